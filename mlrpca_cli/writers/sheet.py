"""Contact sheets: labelled pictures in a grid."""

from collections.abc import Sequence

import cv2
import numpy as np

CELL = 320
"""The longer side of each thumbnail, in pixels."""

_GAP, _LABEL, _PAPER = 4, 22, 32


def cell(picture: np.ndarray, pixel_aspect: float = 1.0) -> np.ndarray:
    """Resize an 8-bit image to an RGB thumbnail, corrected for its pixel aspect ratio."""
    height, width = picture.shape[0], picture.shape[1] * pixel_aspect
    zoom = CELL / max(height, width)
    size = max(1, round(width * zoom)), max(1, round(height * zoom))
    while picture.shape[1] >= 2 * size[0] and picture.shape[0] >= 2 * size[1]:  # a fast step
        picture = cv2.resize(picture, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    small = cv2.resize(picture, size, interpolation=cv2.INTER_LINEAR)
    return small if small.ndim == 3 else cv2.cvtColor(small, cv2.COLOR_GRAY2RGB)


def shrunk(picture: np.ndarray, width: int = 5 * CELL) -> np.ndarray:
    """Downscale an image, if needed, to at most `width` pixels across and two cells high."""
    zoom = min(1, width / picture.shape[1], 2 * CELL / picture.shape[0])
    size = max(1, int(picture.shape[1] * zoom)), max(1, int(picture.shape[0] * zoom))
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA)


def with_banner(sheet: np.ndarray, label: str, picture: np.ndarray) -> np.ndarray:
    """The sheet with one wide picture beneath it."""
    banner = contact_sheet([[(label, shrunk(picture, sheet.shape[1] - 2 * _GAP))]])[
        :, : sheet.shape[1]
    ]
    spare = (0, 0), (0, sheet.shape[1] - banner.shape[1]), (0, 0)
    return np.vstack([sheet, np.pad(banner, spare, constant_values=_PAPER)])


def contact_sheet(rows: Sequence[Sequence[tuple[str, np.ndarray]]]) -> np.ndarray:
    """Lay out rows of (label, thumbnail) pairs as one 8-bit RGB image."""
    height, width = rows[0][0][1].shape[:2]
    down, across = height + _LABEL + _GAP, max(width, CELL // 2) + _GAP
    size = len(rows) * down, max(map(len, rows)) * across + _GAP, 3
    sheet = np.full(size, _PAPER, np.uint8)
    for i, row in enumerate(rows):
        for j, (label, picture) in enumerate(row):
            top, left = i * down + _LABEL, j * across + _GAP
            sheet[top : top + height, left : left + width] = picture
            font, ink = cv2.FONT_HERSHEY_SIMPLEX, (235, 235, 235)
            cv2.putText(sheet, label, (left, top - 6), font, 0.45, ink, 1, cv2.LINE_AA)
    return sheet
