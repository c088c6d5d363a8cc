"""Pictures of the input with its mask: the foreground, and the overlay."""

import cv2
import numpy as np

OUTLINE, BOX = (255, 230, 0), (255, 0, 200)
"""Colours that few scenes have."""


def cut_out(picture: np.ndarray, mask: np.ndarray, alpha: bool) -> np.ndarray:
    """The picture under the mask, and zero elsewhere. With `alpha`, as RGBA.

    The alpha is only ever clear or opaque, so it can be taken as straight or as premultiplied.
    """
    if alpha:
        code = cv2.COLOR_GRAY2RGBA if picture.shape[2] == 1 else cv2.COLOR_RGB2RGBA
        picture = cv2.cvtColor(picture, code)
    return cv2.copyTo(picture, mask, np.zeros_like(picture)).reshape(picture.shape)


def overlay(picture: np.ndarray, mask: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """An 8-bit picture in RGB, with each region's outline, and a box a little outside it."""
    drawn = (
        np.repeat(picture, 3 // picture.shape[2], axis=2)
        if picture.shape[2] == 1
        else picture.copy()
    )
    line = max(1, round(max(mask.shape) / 800))
    for left, top, width, height in regions[:, :4].astype(int).tolist():
        corners = (
            (left - 2 * line, top - 2 * line),
            (left + width + 2 * line - 1, top + height + 2 * line - 1),
        )
        cv2.rectangle(drawn, *corners, BOX, line)
    outlines = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
    return cv2.drawContours(drawn, outlines, -1, OUTLINE, line)
