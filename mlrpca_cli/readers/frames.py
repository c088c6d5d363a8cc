"""A frame a file. OpenCV decodes ordinary pictures, and tifffile TIFF."""

import io
from collections import Counter
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageOps

from mlrpca_cli.readers.headers import Header, read_header
from mlrpca_cli.readers.source import (
    SKIP,
    Frames,
    Reading,
    Source,
    check_size,
    common_type,
    conformed,
    stored_type,
)
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.usage.errors import MlrpcaError

_FLAGS = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR  # these drop alpha and apply EXIF orientation


class FrameFiles(Source):
    """Grey frames join colour ones, and 8-bit join 16-bit."""

    kind = "images"

    def __init__(self, path: Path, files: list[Path], reading: Reading) -> None:
        self._reading, self._headers = reading, [read_header(file) for file in files]
        stacks = [file for file, own in zip(files, self._headers, strict=True) if own.pages > 1]
        if stacks and len(stacks) >= len(files) - 1:
            raise MlrpcaError(
                f"{path} holds stacks such as {stacks[0].name}, where a frame has one page; give "
                "--join if they are the parts of one recording, or use `mlrpca batch`"
            )
        self._tiffs = all(header.encoding.startswith("TIFF") for header in self._headers)
        examples = self._examples(files)
        dtype = common_type(path, {stored_type(example.dtype) for example in examples})
        height, width = examples[0].shape[:2]
        shape = height, width, max(example.shape[2] for example in examples)
        super().__init__(path, len(files), shape, dtype)
        self.channel = reading.channel if self._tiffs else None
        self.files = files if files != [path] else []
        self._files = files
        self.lossy = any(header.encoding.startswith(("JPEG", "MPO")) for header in self._headers)

    def _examples(self, frames: list[Path]) -> list[np.ndarray]:
        """One decoded frame for each kind of file of the commonest size, commonest kind first."""
        kinds: dict[Header, list[Path]] = {}
        for file, header in zip(frames, self._headers, strict=True):
            kinds.setdefault(header, []).append(file)
        sizes = Counter(header.sides for header in self._headers if header.sides)
        usual = sizes.most_common(1)[0][0] if sizes else ()
        examples = []
        for kind, files in sorted(kinds.items(), key=lambda item: -len(item[1])):
            if kind.sides != usual:
                continue
            check_size(files[0], *(usual or (1, 1)))
            decoded = (self._decode(file, kind) for file in files)
            example = next((picture for picture in decoded if picture is not None), None)
            examples += [] if example is None else [example]
        if not examples:
            what = f"{frames[0]} is truncated or is not a picture"
            raise MlrpcaError(f"{what}{', like every other frame' * (len(frames) > 1)}; check it")
        return examples

    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
        numbers = range(self.count)[start:end:step]
        with Workers(min(self.threads, 4)) as workers:
            for index, frame in zip(numbers, workers.stream(self._read, numbers), strict=True):
                if isinstance(frame, str):
                    remedy = f"{SKIP} or --pattern"
                    self._reject(str(self._files[index]), frame, self._reading, remedy)
                    self.skipped.append(index)
                else:
                    yield index, frame

    def _read(self, index: int) -> np.ndarray | str:
        """A frame, or what is wrong with its file."""
        header = self._headers[index]
        if header.pages > 1:
            return f"has {header.pages} pages, where a frame has one (--join reads them all)"
        return conformed(self._decode(self._files[index], header), self.shape, self.dtype)

    def _decode(self, path: Path, header: Header) -> np.ndarray | None:
        if header.encoding.startswith("TIFF"):
            from mlrpca_cli.readers.stacks.page import single_picture

            return single_picture(path, self._reading if self._tiffs else Reading())
        try:
            data = path.read_bytes()  # OpenCV cannot open every name, on Windows above all
            if data.startswith(b"\xff\xd8"):
                _check_whole(data)
            picture = cv2.imdecode(np.frombuffer(data, np.uint8), _FLAGS)
        except (OSError, cv2.error):
            return None
        if picture is None:
            return None
        picture = picture.reshape(*picture.shape[:2], -1)
        if picture.shape[2] < 3 or header.grey:
            return picture[..., :1]
        return cv2.cvtColor(picture, cv2.COLOR_BGR2RGB)


def _check_whole(jpeg: bytes) -> None:
    """OpenCV pads a truncated JPEG with grey, where Pillow raises OSError.

    Most whole ones end with their end marker. Phones append videos and depth maps after it.
    """
    if not jpeg.endswith(b"\xff\xd9"):
        with Image.open(io.BytesIO(jpeg)) as image:
            image.draft(None, (1, 1))
            image.load()


def opaque(path: Path) -> np.ndarray | None:
    """Flags of what is not wholly clear, if the file is a picture with transparency."""
    with suppress(OSError, Image.DecompressionBombError), Image.open(path) as picture:
        if picture.has_transparency_data:
            return np.asarray(ImageOps.exif_transpose(picture).convert("RGBA"))[..., 3] > 0
    return None
