"""Find the bars in which a trail camera writes the date, the temperature and its own name."""

import numpy as np

from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.cells import DISTINCT
from mlrpca_cli.imaging.pictures import Box, evenly_spaced, grey
from mlrpca_cli.scene.parameters import SCENE


def find_bars(window: Window) -> list[Box]:
    """The boxes of the bars at the top and bottom, including the rows of codec ringing."""
    height, width = window.shape[:2]
    reach, boxes = int(SCENE.max_text_height * height), list[Box]()
    pictures = (grey(window.levels(j)[0]) for j in evenly_spaced(window.length, SCENE.clock_frames))
    strips = np.array([(one[:reach, ::2], one[::-1][:reach, ::2]) for one in pictures], np.int16)
    for at_bottom in range(2 * (reach > 4)):
        if rows := _bar_height(strips[:, at_bottom]):
            rows += 2 + rows // 16
            boxes.append(
                np.s_[(height - rows) * at_bottom : height if at_bottom else rows, 0:width]
            )
    return boxes


def _bar_height(strips: np.ndarray) -> int:
    """The height in rows of a bar at the start of photos × rows × columns, or 0. A bar has one grey
    level under any illumination, contains text, and ends along a straight line."""
    apart = np.abs(strips - np.median(strips[:, :4]))
    blank = np.quantile((apart < 2 * DISTINCT).mean(axis=2), 0.1, axis=0)
    rows = int(np.argmax(blank < 0.2))
    ink = (apart[:, :rows] > 2 * SCENE.glyph_contrast).sum(axis=(1, 2))
    written = np.quantile(ink, 0.25) > 2 * rows
    return rows if rows > 3 and written and blank[rows - 3 : rows].max() > blank[rows] + 0.6 else 0
