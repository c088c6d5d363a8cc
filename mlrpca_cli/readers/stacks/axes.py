"""Tell time from channels and focal planes, among the axes of a stack.

Axes have tifffile's letters: T for time, Z for focal planes, C for channels, S for the colours of
a pixel, Y and X for the picture, and Q or I where the file does not say.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mlrpca_cli.readers.source import ReadOptions
from mlrpca_cli.usage.errors import MlrpcaError

MOST_CHANNELS = 7
"""A longer axis of channels, with no time beside it, is more likely a mislabelled movie."""

_WORDS = {"T": "time points", "Z": "focal planes", "C": "channels", "S": "colours"}
_UNNAMED = "QI"

Key = tuple[int | slice, ...]


class Axes:
    """Maps a stack's axes to frames: the time axis, and the chosen channel and focal plane."""

    def __init__(
        self, path: Path, names: str, sizes: Sequence[int], reading: ReadOptions, lax: str = ""
    ) -> None:
        """If there is no time axis, an axis named in `lax` may be used as time, with a warning."""
        self._path, self._names, self._sizes = path, names, sizes
        self.warnings: list[str] = []
        free = [k for k, name in enumerate(names) if name not in "YXS" and sizes[k] > 1]
        roles = {k: names[k] for k in free}
        self.time = self._find_time(roles, reading, lax)
        """The index of the time axis, or -1 for a single image."""
        roles.pop(self.time, None)
        for k in reversed(list(roles)):  # ImageJ's order is T, Z, C
            if roles[k] not in "CZ":
                vacant = [x for x in "CZ" if x not in roles.values()]
                plane = "Z" in vacant and (names[k] not in _UNNAMED or reading.plane is not None)
                both = reading.channel is not None and "C" in vacant
                roles[k] = "Z" if plane and not both else vacant[0] if vacant else "?"
        if "S" in names and "C" not in roles.values() and reading.channel is not None:
            roles[names.index("S")] = "C"
        self.channel = reading.channel
        self._key: list[int | slice] = [slice(None) if n in "YX" else 0 for n in names]
        colours = 1
        if "S" in names and names.index("S") not in roles and sizes[names.index("S")] >= 3:
            self._key[names.index("S")], colours = slice(3), 3
        self._pick(roles, reading)
        self.count = sizes[self.time] if self.time >= 0 else 1
        self.shape = sizes[names.index("Y")], sizes[names.index("X")], colours
        if names == "TYX" and sizes[2] in (3, 4) and min(sizes[:2]) > MOST_CHANNELS:
            self.warnings.append(
                f"{self._described()}, which looks like one colour picture; "
                "if it is a frame, stack all the frames into one array"
            )

    def key(self, frames: int | slice) -> Key:
        """Return the array index that selects these frames at the chosen channel and plane."""
        return tuple(frames if k == self.time else own for k, own in enumerate(self._key))

    def arranged(self, entries: np.ndarray, key: Key) -> np.ndarray:
        """Rearrange the entries that `key` selected to frames × height × width × channels."""
        kept = [k for k, own in enumerate(key) if isinstance(own, slice)]
        order = [self.time, *(self._names.find(name) for name in "YXS")]
        entries = entries.transpose([kept.index(k) for k in order if k in kept])
        return entries.reshape(-1, *self.shape)

    def _find_time(self, roles: dict[int, str], reading: ReadOptions, lax: str) -> int:
        for wanted in ("T", _UNNAMED):
            if found := [k for k, name in roles.items() if name in wanted]:
                return found[0]
        picked = "C" * (reading.channel is not None) + "Z" * (reading.plane is not None)
        left = [k for k, name in roles.items() if name not in picked]
        if not left or reading.frame_axis == "first":
            return left[0] if left else -1
        k = max(left, key=self._sizes.__getitem__)
        if roles[k] not in lax or (roles[k] == "C" and self._sizes[k] <= MOST_CHANNELS):
            raise MlrpcaError(
                f"{self._described()}, and no time; if its first axis is time after all, give "
                "--frame-axis first; if each file is one moment, give --join "
                "with --channel or --plane"
            )
        self.warnings.append(
            f"{self._described()}, and no time, so the {_WORDS[roles[k]]} are read as frames; "
            "if that is right, --frame-axis first says so"
        )
        return k

    def _pick(self, roles: dict[int, str], reading: ReadOptions) -> None:
        if "?" in roles.values() or len(set(roles.values())) < len(roles):
            raise MlrpcaError(f"{self._described()}, which are too many; save one series of it")
        needed = []
        for role, name, index in (("C", "channel", reading.channel), ("Z", "plane", reading.plane)):
            axis = next((k for k, own in roles.items() if own == role), None)
            size = 1 if axis is None else self._sizes[axis]
            if (index is None and size > 1) or (index or 0) >= size:
                needed.append(f"--{name} from 0 to {size - 1}" if size > 1 else f"no --{name}")
            elif axis is not None:
                self._key[axis] = index or 0
        if needed:
            raise MlrpcaError(f"{self._described()}; give {' and '.join(needed)}")

    def _described(self) -> str:
        pairs = zip(self._names, self._sizes, strict=True)
        counts = [f"{n} {_WORDS[name]}" for name, n in pairs if name in _WORDS and n > 1]
        said = f"{self._path} has the axes {self._names} = {tuple(self._sizes)}"
        return f"{said}: {', '.join(counts)}" if counts else said


def unnamed(path: Path, shape: Sequence[int], frame_axis: str | None) -> str:
    """Guess the axis letters of an unlabelled array of three to five dimensions."""
    if not 3 <= len(shape) <= 5:
        raise MlrpcaError(
            f"{path} has shape {tuple(shape)}; give a matrix, frames x height x width, "
            "or frames x height x width x channels"
        )
    frame = shape[:-1] if frame_axis == "last" else shape[1:]
    names = "YX"
    if len(frame) > 2 and frame[-1] <= MOST_CHANNELS:
        names += "S" if frame[-1] in (3, 4) else "C"
    names = names.rjust(len(frame), "Q")
    return names + "T" if frame_axis == "last" else "T" + names
