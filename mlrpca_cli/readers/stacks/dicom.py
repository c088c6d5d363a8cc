"""DICOM cine loops, a frame at a time, by pydicom. Values are the stored ones."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mlrpca_cli.readers.extras import library
from mlrpca_cli.readers.source import ReadOptions, check_size
from mlrpca_cli.readers.stacks.axes import Axes
from mlrpca_cli.readers.stacks.stack import Pictures, Stack, parsing, positive
from mlrpca_cli.usage.errors import MlrpcaError

_FORMAT = "a DICOM file"


class Dicom(Stack):
    """A DICOM file's frames, with any palette applied and MONOCHROME1 inverted."""

    def __init__(self, path: Path, reading: ReadOptions) -> None:
        self._pixels = library("pydicom.pixels", path, _FORMAT)
        with parsing(path, _FORMAT):
            read = library("pydicom", path, _FORMAT).dcmread
            self._tags = tags = read(path, stop_before_pixels=True)
            if "Rows" not in tags:
                raise MlrpcaError(f"{path} is DICOM without pictures; give a cine loop")
            check_size(path, tags.Rows, tags.Columns)
            self._check_decoder(path, tags.file_meta.TransferSyntaxUID)
            # A file that is deflated as a whole cannot be streamed.
            self._data = read(path) if tags.file_meta.TransferSyntaxUID.is_deflated else path
            example = self._shown(next(self._pixels.iter_pixels(self._data, indices=[0])))
            count = int(tags.get("NumberOfFrames") or 1)
            volume = "SpacingBetweenSlices" in tags or tags.get("DimensionOrganizationType") == "3D"
            timed = any(name in tags for name in ("FrameTime", "FrameTimeVector", "CineRate"))
            names = ("Z" if volume and not timed else "T") + "YXS"[: example.ndim]
            super().__init__(
                path, Axes(path, names, (count, *example.shape), reading), example.dtype, reading
            )
            self.lossy = tags.get("LossyImageCompression") == "01"
            self.resident_bytes = len(getattr(self._data, "PixelData", b""))
            self.instance = None if tags.get("InstanceNumber") is None else int(tags.InstanceNumber)
            self._check_reach()
            self._set_times(tags)

    def _check_decoder(self, path: Path, syntax: Any) -> None:
        try:
            available = self._pixels.get_decoder(syntax).is_available
        except NotImplementedError:
            available = False
        if not available:
            raise MlrpcaError(
                f"{path} is compressed as {syntax.name}, which pydicom cannot decode here; "
                "install python-gdcm or pylibjpeg[all], or export it uncompressed"
            )

    def _set_times(self, tags: Any) -> None:
        gaps = np.array(tags.get("FrameTimeVector") or [], float).ravel()
        if len(gaps) == self.count > 1 and (gaps[1:] > 0).all():
            self.times = np.cumsum([0, *gaps[1:], gaps[-1]]) / 1000
            self.uneven = bool(np.ptp(gaps[1:]))
            self._set_rate(self.count / float(self.times[-1]))
        elif tags.get("FrameTime"):
            self._set_rate(1000 / float(tags.FrameTime))
        elif rate := tags.get("CineRate") or tags.get("RecommendedDisplayFrameRate"):
            self._set_rate(float(rate))

    def _pictures(self, numbers: range) -> Pictures:
        # Asked for one frame, pydicom walks through all compressed ones before it.
        whole = numbers == range(self.count)
        frames = self._pixels.iter_pixels(self._data, indices=None if whole else numbers)
        for k in range(len(numbers)):
            try:
                with warnings.catch_warnings(action="ignore"):
                    picture = self._shown(next(frames))
            except MemoryError:
                raise
            except Exception:  # exception types vary, and any ends the iteration
                frames = self._pixels.iter_pixels(self._data, indices=numbers[k + 1 :])
                yield None
            else:
                key = self._axes.key(0)
                key = (0, *key[1:])
                yield self._axes.arranged(picture[key[1:]], key)[0]

    def _shown(self, picture: np.ndarray) -> np.ndarray:
        kind = self._tags.PhotometricInterpretation
        if kind == "PALETTE COLOR":
            return self._pixels.apply_color_lut(picture, self._tags)[..., :3]
        return positive(picture, self._tags.BitsStored) if kind == "MONOCHROME1" else picture
