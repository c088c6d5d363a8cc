"""Brightness and colour, in which kernels measure a change."""

from typing import Any

import numpy as np

from mlrpca_cli.runtime.jit import inlined

_f = np.float32


@inlined
def luma_chroma(red: Any, green: Any, blue: Any) -> tuple[Any, Any, Any]:
    """One pixel's BT.601 Y, Cr and Cb, in its own units and without offsets."""
    luma = _f(0.299) * red + _f(0.587) * green + _f(0.114) * blue
    return luma, _f(0.713) * (red - luma), _f(0.564) * (blue - luma)
