"""Brightness and colour, in which kernels measure a change."""

from typing import Any

import numpy as np

from mlrpca_cli.runtime.jit import inlined
from mlrpca_cli.runtime.pixels import broadcast, read, read_rgb

_f = np.float32


@inlined
def luma_chroma(red: Any, green: Any, blue: Any) -> tuple[Any, Any, Any]:
    """One pixel's BT.601 Y, Cr and Cb, in its own units and without offsets."""
    luma = _f(0.299) * red + _f(0.587) * green + _f(0.114) * blue
    return luma, _f(0.713) * (red - luma), _f(0.564) * (blue - luma)


@inlined
def read_luma_chroma(picture: np.ndarray, grey: bool, y: int, x: int) -> tuple[Any, Any, Any]:
    """The `luma_chroma` of the pixels from column x on, in a picture of height × values."""
    if grey:
        return read(picture, y, x), broadcast(0), broadcast(0)
    return luma_chroma(*read_rgb(picture, y, x))
