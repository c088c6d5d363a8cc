"""A part of a decoded frame, so that the rest need not be converted."""

import av
import numpy as np

from mlrpca_cli.imaging.pictures import Box, coarser, counted_from
from mlrpca_cli.readers.video.cells import planes_of

BLOCK = 32
"""FFmpeg converts up to so many pixels of a row at once, and a remainder in another way."""


def cropped(frame: av.VideoFrame, box: Box) -> tuple[av.VideoFrame, Box] | None:
    """A frame around a box, and the box within it. None unless its pixels are sure to convert as
    they would in the whole, which takes 4:2:0 bytes, even sides and no fields."""
    down, across = coarser(box[0], 2), coarser(box[1], BLOCK)
    top, left, right = 2 * down.start, BLOCK * across.start, BLOCK * across.stop
    usual = frame.format.name in ("yuv420p", "yuvj420p") and not frame.interlaced_frame
    if not usual or frame.height % 2 or right > frame.width:
        return None
    luma, *chroma = planes_of(frame)
    parts = (
        luma[top : 2 * down.stop, left:right],
        *(x[down, left // 2 : right // 2] for x in chroma),
    )
    joined = np.concatenate(parts, axis=None).reshape(-1, right - left)
    part = av.VideoFrame.from_numpy_buffer(joined, frame.format.name)
    part.colorspace, part.color_range = frame.colorspace, frame.color_range
    return part, (counted_from(top, box[0]), counted_from(left, box[1]))
