"""Pictures of the input with its mask: the foreground, the overlay, and the marks of tracks."""

import colorsys
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import GOLDEN, like, tall

OUTLINE, BOX = (255, 230, 0), (255, 0, 200)
"""Colours that few scenes have."""


class Mark(NamedTuple):
    """A track in a picture: its box (left, top, right, bottom), and its trail as rows (x, y)."""

    track: int
    box: Sequence[int]
    trail: np.ndarray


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


def overlay(frame: np.ndarray, mask: np.ndarray, marks: Sequence[Mark]) -> np.ndarray:
    """An 8-bit frame in RGB, with its mask's outlines, and each track's trail, box and number."""
    picture, line = frame.repeat(3 // frame.shape[2], axis=2), _line(frame)
    outlines, _ = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    cv2.drawContours(picture, outlines, -1, OUTLINE, line)
    for track, (left, top, right, bottom), trail in marks:
        draw_path(picture, track, trail)
        start, end = (
            (left - 2 * line, top - 2 * line),
            (right + 2 * line - 1, bottom + 2 * line - 1),
        )
        cv2.rectangle(picture, start, end, colour_of(track), line)
        draw_label(picture, track, (start[0], end[1]))
    return picture


def colour_of(track: int) -> list[int]:
    """A track's colour in RGB. Those of near numbers differ widely in hue."""
    return [round(255 * x) for x in colorsys.hsv_to_rgb(track * GOLDEN % 1, 0.8, 1)]


def draw_path(picture: np.ndarray, track: int, points: np.ndarray) -> None:
    """Draw a line through rows (x, y), without those that are NaN."""
    points = points[~np.isnan(points).any(axis=1)].round().astype(np.int32)
    if len(points) > 1:
        cv2.polylines(picture, [points], False, colour_of(track), _line(picture) + 1)


def draw_start(picture: np.ndarray, track: int, point: np.ndarray) -> None:
    """Draw the dot with which a path begins, unless it is NaN."""
    if not np.isnan(point).any():
        centre = point.round().astype(int).tolist()
        cv2.circle(picture, centre, 3 * _line(picture), colour_of(track), cv2.FILLED)


def draw_label(picture: np.ndarray, track: int, corner: Sequence[float]) -> None:
    """Draw a track's number on its colour, from this top left corner, or as near as it fits."""
    line, font = _line(picture), cv2.FONT_HERSHEY_SIMPLEX
    size = np.add(cv2.getTextSize(str(track), font, 0.4 * line, line)[0], 2 * line)
    x, y = np.minimum(corner, picture.shape[1::-1] - size).clip(0).astype(int).tolist()
    picture[y : y + size[1], x : x + size[0]] = colour_of(track)
    origin = x + line, y + int(size[1]) - 2 * line
    cv2.putText(picture, str(track), origin, font, 0.4 * line, (0, 0, 0), line, cv2.LINE_AA)


def _line(picture: np.ndarray) -> int:
    """The width of lines, in pixels."""
    return max(1, round(max(picture.shape[:2]) / 800))
