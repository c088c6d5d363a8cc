"""FITS cubes, and files with a picture in each extension, by Astropy. Rows keep their order."""

import warnings
from pathlib import Path
from typing import Any

from mlrpca_cli.readers.extras import library
from mlrpca_cli.readers.source import ReadOptions, check_size
from mlrpca_cli.readers.stacks.axes import Axes, unnamed
from mlrpca_cli.readers.stacks.stack import RUN_BYTES, Pictures, Stack, chosen, parsing
from mlrpca_cli.usage.errors import MlrpcaError

_FORMAT = "a FITS file"


class Fits(Stack):
    """A FITS file's frames: the slices of one cube, or one image per header-data unit (HDU)."""

    def __init__(self, path: Path, reading: ReadOptions) -> None:
        self._fits = library("astropy.io.fits", path, _FORMAT)
        with parsing(path, _FORMAT), self._opened(path) as file:
            images = {
                k: unit for k, unit in enumerate(file) if unit.is_image and len(unit.shape) > 1
            }
            if not images:
                raise MlrpcaError(f"{path} holds tables and no pictures; give an image cube")
            self._hdu_indices = self._choose(path, images, reading.variable)
            unit = images[self._hdu_indices[0]]
            check_size(path, *unit.shape[-2:])
            if len(unit.shape) == 2:
                axes = Axes(path, "TYX", (len(self._hdu_indices), *unit.shape), reading)
            else:
                axes = Axes(path, _names(path, unit.shape, reading), unit.shape, reading)
            corner = unit.section[(slice(1),) * len(unit.shape)]  # its type is that after scaling
        self._cube = len(unit.shape) > 2
        super().__init__(path, axes, corner.dtype.newbyteorder("="), reading)
        self.resident_bytes = 3 * RUN_BYTES
        self._check_reach()

    def _choose(self, path: Path, images: dict[int, Any], variable: str | None) -> list[int]:
        """Return the index of the one HDU with a cube, or those of the HDUs with the frames."""
        cubes = [k for k, unit in images.items() if len(unit.shape) > 2]
        names = {k: unit.name or str(k) for k, unit in images.items()}
        if variable and variable.isdecimal() and int(variable) in images:
            return [int(variable)]
        if (
            not cubes
            and not variable
            and len(set(names.values()) - {"PRIMARY"} - set(map(str, images))) < 2
        ):
            return list(images)
        candidates = list(dict.fromkeys(names[k] for k in cubes or images))
        wanted = chosen(path, list(names.values()), candidates, variable and variable.upper())
        indices = [k for k in images if names[k] == wanted]
        if len(indices) > 1 and set(indices) & set(cubes):
            return [int(chosen(path, [], list(map(str, indices)), None))]
        return indices

    def _opened(self, path: Path) -> Any:
        # Astropy would take some names for URLs. Mapped pages would count as our memory.
        return self._fits.open(path.absolute().open("rb"), memmap=False)

    def _pictures(self, numbers: range) -> Pictures:
        with warnings.catch_warnings(action="ignore"):
            file = self._opened(self.path)
            file.readall()
        with file:
            if self._cube:
                yield from self._sliced(file[self._hdu_indices[0]].section, numbers)
                return
            for number in numbers:
                try:
                    picture = file[self._hdu_indices[number]].section[:, :][..., None]
                except (OSError, TypeError, ValueError):
                    picture = None
                yield picture


def _names(path: Path, shape: tuple[int, ...], reading: ReadOptions) -> str:
    """Guess a cube's axis letters. FITS stores colours as planes, and often has spare axes."""
    names = unnamed(path, shape, reading.frame_axis)
    if reading.frame_axis or names.endswith("S"):
        return names
    coloured = shape[-3] == 3 and (len(shape) == 3 or (len(shape) == 4 and shape[0] > 3))
    return ("S" * coloured + "YX").rjust(len(shape), "Q")
