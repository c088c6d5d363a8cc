"""The part of the input's picture that a job works on, and its size there."""

import math
from typing import NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.config.settings import SCAN_OUTPUTS, Settings
from mlrpca_cli.frames.parameters import FRAMES
from mlrpca_cli.imaging.pictures import grey, resized
from mlrpca_cli.readers.source import Source, check_size
from mlrpca_cli.usage.errors import MlrpcaError


def scale_for(source: Source, settings: Settings) -> float | None:
    """The default scale, a power of 1/2, for large photos that are only scanned for events. None
    for any other job, or if an option refers to the input's pixels."""
    outputs = set(settings.outputs or ())
    width, height = (settings.crop or (0, 0, *source.shape[1::-1]))[2:]
    scanned = "events" in outputs and outputs <= {*SCAN_OUTPUTS, "clips"}
    if (
        not (source.are_photos and scanned)
        or settings.resize
        or settings.min_object
        or settings.model
    ):
        return None
    halvings = math.ceil(math.log(width * height / FRAMES.scan_pixels, 4))
    return 0.5**halvings if halvings > 0 else None


class View(NamedTuple):
    """The crop, channel selection and resizing that turn an input frame into a job's frame."""

    crop: tuple[int, int, int, int]
    """The left, top, width and height, in the input's pixels."""
    channel: int | None
    shape: tuple[int, int, int]
    """Height, width and channels of the result."""

    @classmethod
    def of(cls, source: Source, settings: Settings) -> Self:
        """The view that the settings ask for. Raises `MlrpcaError` if it does not fit the
        source."""
        rows, columns, channels = source.shape
        left, top, width, height = crop = settings.crop or (0, 0, columns, rows)
        if left + width > columns or top + height > rows:
            raise MlrpcaError(
                f"--crop {left},{top},{width},{height} reaches beyond the {columns}x{rows} frames "
                f"of {source.path}; give the left, top, width and height of a part of them"
            )
        if settings.scale:
            height, width = (max(1, round(side * settings.scale)) for side in (height, width))
        elif settings.resize:
            width, height = settings.resize
        check_size(source.path, height, width)
        channel = settings.channel if source.channel is None else None
        if (channel or 0) >= channels:
            raise MlrpcaError(
                f"{source.path} has {channels} channel(s); give a --channel under {channels}"
            )
        monochrome = settings.gray or channel is not None
        return cls(crop, channel, (height, width, 1 if monochrome else channels))

    def picture(self, whole: np.ndarray) -> np.ndarray:
        """Apply the crop, channel selection and resizing to one input frame."""
        left, top, width, height = self.crop
        picture = whole[top : top + height, left : left + width]
        if self.channel is not None:
            picture = picture[..., self.channel, None]
        picture = np.ascontiguousarray(picture)
        if picture.shape[2] != self.shape[2]:
            picture = grey(picture)[..., None]
        larger = self.shape[0] * self.shape[1] > height * width
        return resized(picture, self.shape[:2], cv2.INTER_LINEAR if larger else cv2.INTER_AREA)

    @property
    def zoom(self) -> np.ndarray:
        """Input pixels per pixel of the job, in x and y."""
        return np.divide(self.crop[2:], self.shape[1::-1])
