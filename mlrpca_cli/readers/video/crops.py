"""Crop a decoded frame before colour conversion, so that the rest need not be converted."""

import av
import numpy as np

from mlrpca_cli.imaging.pictures import Box, coarser, counted_from
from mlrpca_cli.readers.video.cells import planes_of

BLOCK = 32
"""FFmpeg converts rows in blocks of up to this many pixels, and any remainder differently."""


def cropped(frame: av.VideoFrame, box: Box) -> tuple[av.VideoFrame, Box] | None:
    """Return an aligned crop of the frame that contains `box`, and the box relative to the crop.

    Return None unless it converts exactly as the full frame would, which requires progressive 8-bit
    4:2:0 with even sides.
    """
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
