"""Pictures of the input with its mask: the foreground, and the overlay."""

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import like, tall

OUTLINE, BOX = (255, 230, 0), (255, 0, 200)
"""Colours that few scenes have."""


def cut_out(frames: np.ndarray, masks: np.ndarray, alpha: bool) -> np.ndarray:
    """The frames under their masks, and zero elsewhere. With `alpha`, as RGBA.

    The alpha is only ever clear or opaque, so it can be taken as straight or as premultiplied.
    """
    picture = tall(frames)
    if alpha:
        picture = cv2.cvtColor(
            picture, cv2.COLOR_GRAY2RGBA if frames.shape[3] == 1 else cv2.COLOR_RGB2RGBA
        )
    return cv2.copyTo(picture, tall(masks), np.zeros_like(picture)).reshape(*masks.shape, -1)


def blended(frames: np.ndarray, alphas: np.ndarray, rgba: bool) -> np.ndarray:
    """The frames under alphas out of 255: as RGBA with straight alpha, or else over black."""
    if not rgba:
        return like(frames * (alphas[..., None] / np.float32(255)), frames)
    pictures = cut_out(frames, alphas, True)
    pictures[..., 3] = alphas * frames.dtype.type(np.iinfo(frames.dtype).max // 255)
    return pictures


def overlay(frames: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """8-bit frames in RGB, with each region's outline, and a box a little outside it."""
    drawn = frames.repeat(3, axis=3) if frames.shape[3] == 1 else frames.copy()
    line = max(1, round(max(masks.shape[1:]) / 800))
    for picture, mask in zip(drawn, masks, strict=True):
        outlines, nesting = cv2.findContours(mask, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
        for outer in (one for k, one in enumerate(outlines) if nesting[0, k, 3] < 0):
            box = cv2.boundingRect(outer) + np.array([-2, -2, 4, 4]) * line
            cv2.rectangle(picture, box.tolist(), BOX, line)
        cv2.drawContours(picture, outlines, -1, OUTLINE, line)
    return drawn
