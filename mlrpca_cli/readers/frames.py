"""Image sequences, one file per frame.

OpenCV decodes ordinary images, tifffile decodes TIFF, and `photos` the camera formats.
"""

import io
import warnings
from collections import Counter
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageOps

from mlrpca_cli.readers.headers import Header, read_header
from mlrpca_cli.readers.photos import decoders
from mlrpca_cli.readers.photos.clock import by_time, clock_of
from mlrpca_cli.readers.photos.orientation import reoriented, wavering
from mlrpca_cli.readers.source import (
    SKIP,
    Frames,
    ReadOptions,
    Source,
    check_size,
    common_type,
    conformed,
    stored_type,
)
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.usage.errors import MlrpcaError

_FLAGS = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR  # these drop alpha and apply EXIF orientation
_REDUCED = {
    1: 0,
    2: cv2.IMREAD_REDUCED_GRAYSCALE_2,
    4: cv2.IMREAD_REDUCED_GRAYSCALE_4,
    8: cv2.IMREAD_REDUCED_GRAYSCALE_8,
}
"""OpenCV's flag for each downscaling factor. Despite the names, they do not force grayscale."""
_MOST_SHRINKING = max(_REDUCED)
_LOSSY = ("JPEG", "MPO", "HEIF", "AVIF")


class FrameFiles(Source):
    """A sequence of image files. In a mixed one, grey is promoted to colour and 8 bits to 16."""

    kind = "images"

    def __init__(self, path: Path, files: list[Path], reading: ReadOptions) -> None:
        self._reading, self._headers = reading, [read_header(file) for file in files]
        if reading.order == "time":
            order = by_time(self._taken)
            files, self._headers = [files[k] for k in order], [self._headers[k] for k in order]
        self._files, self._steadied = files, dict[int, int]()
        self._balance = next((own.stamp.balance for own in self._headers if own.stamp.balance), ())
        stacks = [file for file, own in zip(files, self._headers, strict=True) if own.pages > 1]
        if stacks and len(stacks) >= len(files) - 1:
            raise MlrpcaError(
                f"{path} holds stacks such as {stacks[0].name}, where a frame has one page; give "
                "--join if they are the parts of one recording, or use `mlrpca batch`"
            )
        self._tiffs = all(header.encoding.startswith("TIFF") for header in self._headers)
        orientations = [header.stamp.orientation for header in self._headers]
        self._steadied = wavering(orientations, lambda k: self._picture(k, _MOST_SHRINKING))
        examples = self._examples()
        dtype = common_type(path, {stored_type(example.dtype) for example in examples})
        height, width = examples[0].shape[:2]
        shape = height, width, max(example.shape[2] for example in examples)
        super().__init__(path, len(files), shape, dtype)
        self.channel = reading.channel if self._tiffs else None
        self.files = files if files != [path] else []
        self.lossy = any(header.encoding.startswith(_LOSSY) for header in self._headers)
        if any(header.encoding == "RAW" for header in self._headers):
            self.resident_bytes = 16 * height * width  # LibRaw's own copies
        if self._steadied:
            self.warnings.append(
                f"the EXIF orientation of {len(self._steadied)} photo(s), from "
                f"{files[min(self._steadied)].name}, was not followed, since they show the scene "
                "the same way up as the others; lock the camera's rotation to avoid this"
            )
        profiles = Counter(header.profile for header in self._headers if header.sides)
        self.profile = max(profiles, key=profiles.__getitem__, default=b"")
        if len(profiles) > 1:
            self.warnings.append(
                f"the pictures in {path} have different colour profiles, and all are read as "
                "having the commonest; export them with one profile"
            )
        self._set_clock()

    @property
    def _taken(self) -> list[datetime | None]:
        return [header.stamp.taken for header in self._headers]

    def _set_clock(self) -> None:
        clock, words = clock_of(self._taken, self._files)
        self.warnings += words
        if clock:
            self.times, self.pauses, self._interval = clock
            self.timed, self.began = True, self._taken[0]
        elif self._reading.order == "time" and not words:
            self.warnings.append(
                f"the pictures in {self.path} have no EXIF times, so they go by their names"
            )

    def until(self, number: int) -> float:
        """Return when a photo ends, in seconds.

        Before a pause, it lasts only the usual interval.
        """
        if number + 1 in self.pauses:
            return min(self.time(number) + self._interval, self.time(number + 1))
        return self.time(number + 1)

    def clock_time(self, number: int) -> datetime | None:
        """Return the photo's EXIF capture time, or None if the sequence has no usable times."""
        return self._headers[number].stamp.taken if self.timed else None

    def _examples(self) -> list[np.ndarray]:
        """One decoded frame for each kind of file of the commonest size, commonest kind first."""
        kinds: dict[Header, list[int]] = {}
        for k, header in enumerate(self._headers):
            kinds.setdefault(header.kind, []).append(k)
        # The first example sets the shape, so it has the most common orientation.
        ways = Counter(header.stamp.orientation for header in self._headers)
        sizes = Counter(header.sides for header in self._headers if header.sides)
        usual = sizes.most_common(1)[0][0] if sizes else ()
        examples = []
        for kind, indices in sorted(kinds.items(), key=lambda item: -len(item[1])):
            if kind.sides != usual:
                continue
            check_size(self._files[indices[0]], *(usual or (1, 1)))
            indices.sort(key=lambda k: -ways[self._headers[k].stamp.orientation])
            decoded = map(self._picture, indices)
            example = next((picture for picture in decoded if picture is not None), None)
            examples += [] if example is None else [example]
        if not examples:
            first, *others = self._files
            rest = ", like every other frame" * bool(others)
            raise MlrpcaError(f"{first} is truncated or is not a picture{rest}; check it")
        return examples

    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
        """Yield (frame index, frame) pairs, decoding the files on up to four threads."""
        numbers = range(self.count)[start:end:step]
        with Workers(1 if self.resident_bytes > 1 << 27 else min(self.threads, 4)) as workers:
            read = workers.stream(partial(self._read, self._shrinking()), numbers)
            for index, frame in zip(numbers, read, strict=True):
                if isinstance(frame, str):
                    remedy = f"{SKIP} or --pattern"
                    self._reject(str(self._files[index]), frame, self._reading, remedy)
                    self.skipped.append(index)
                else:
                    yield index, frame

    def _shrinking(self) -> int:
        """The factor (1, 2, 4 or 8) by which a decoder may downscale each side."""
        room = min(np.divide(self.shape[:2], self.enough or self.shape[:2]))
        return min(1 << int(np.log2(max(room, 1))), _MOST_SHRINKING)

    def _read(self, shrinking: int, index: int) -> np.ndarray | str:
        """Return the decoded frame, or a phrase that says what is wrong with its file."""
        header = self._headers[index]
        if header.pages > 1:
            return f"has {header.pages} pages, where a frame has one (--join reads them all)"
        if shrinking > 1 and header.sides == tuple(sorted(self.shape[:2])):
            small = self._picture(index, shrinking)
            upright = self.shape[0] > self.shape[1]
            if small is not None and (len(small) > small.shape[1]) == upright:
                return conformed(small, (len(small), small.shape[1], self.shape[2]), self.dtype)
        return conformed(self._picture(index), self.shape, self.dtype)

    def _picture(self, index: int, shrinking: int = 1) -> np.ndarray | None:
        header = self._headers[index]
        picture = self._decode(self._files[index], header, shrinking)
        if picture is None or index not in self._steadied:
            return picture
        return reoriented(picture, header.stamp.orientation, self._steadied[index])

    def _decode(self, path: Path, header: Header, shrinking: int) -> np.ndarray | None:
        if header.encoding.startswith(("HEIF", "AVIF", "RAW")):
            return self._photo(path, header, shrinking)
        if header.encoding.startswith("TIFF"):
            from mlrpca_cli.readers.stacks.page import single_picture

            return single_picture(path, self._reading if self._tiffs else ReadOptions())
        try:
            data = path.read_bytes()  # OpenCV cannot open every name, on Windows above all
            flags = _FLAGS
            if data.startswith(b"\xff\xd8"):
                _check_whole(data)
                flags |= _REDUCED[shrinking]
            picture = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
        except (OSError, cv2.error):
            return None
        if picture is None:
            return None
        picture = picture.reshape(*picture.shape[:2], -1)
        if picture.shape[2] < 3 or header.grey:
            return picture[..., :1]
        return cv2.cvtColor(picture, cv2.COLOR_BGR2RGB)

    def _photo(self, path: Path, header: Header, shrinking: int) -> np.ndarray | None:
        try:
            if header.encoding == "RAW":
                picture = decoders.raw(path, self._balance, shrinking > 1)
            else:
                decode = decoders.avif if header.encoding.startswith("AVIF") else decoders.heif
                picture = decode(path)
        except Exception:  # each library has errors of its own for a broken file
            return None
        picture = np.atleast_3d(picture)
        return picture[..., : 1 if picture.shape[2] < 3 or header.grey else 3]


def _check_whole(jpeg: bytes) -> None:
    """Raise OSError for a truncated JPEG, which OpenCV would pad with grey.

    Most complete files end with the end marker, but phones append videos and depth maps after it,
    so Pillow checks those.

    Most whole ones end with their end marker. Phones append videos and depth maps after it.
    """
    if not jpeg.endswith(b"\xff\xd9"):
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(jpeg)) as image:
            image.draft(None, (1, 1))
            image.load()


def opaque(path: Path) -> np.ndarray | None:
    """Return a height × width mask of the pixels with alpha > 0, or None without transparency."""
    with suppress(OSError, Image.DecompressionBombError), Image.open(path) as picture:
        if picture.has_transparency_data:
            return np.asarray(ImageOps.exif_transpose(picture).convert("RGBA"))[..., 3] > 0
    return None
