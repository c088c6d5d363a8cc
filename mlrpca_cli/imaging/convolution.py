"""A convolutional layer, by indirect convolution (Dukhan, The Indirect Convolution Algorithm).

A layer is a product of matrices, patches × entries by entries × channels. The first is never
formed: an entry lies at a fixed offset from its patch's start. On a network this narrow that is
about 1.5 times as fast as OpenCV, and it holds no state, so threads share the filters.

Activations are float32, height × width × channels, with a border of one pixel of zeros.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from mlrpca_cli.runtime.jit import inlined, kernel, unsigned
from mlrpca_cli.runtime.lanes import NARROW, magnitude, narrow, store

_TOGETHER = 6
"""The pixels whose sums are held in registers at once. More would not fit those of AVX2."""

_NOTHING = np.zeros((0, 0), np.float32)


def packed(filters: np.ndarray) -> np.ndarray:
    """Filters in the layout that the kernel reads, with outputs of zero up to whole vectors."""
    padded = np.pad(filters, ((0, 0), (0, -filters.shape[1] % NARROW)))
    return np.ascontiguousarray(padded, np.float32)


def convolved(
    picture: np.ndarray,
    filters: np.ndarray,
    stride: float = 1,
    added: np.ndarray | None = None,
    rectified: bool = True,
) -> np.ndarray:
    """The next layer's activations.

    Parameters
    ----------
    picture : ndarray
        Activations, whose axes may be stored in any order. For filters of even side, no border.
    filters : ndarray, (side · side · channels + 1) × outputs
        As `packed` gives them. The last row is the bias.
    stride : float
        In pixels. At ½, each result is repeated down and across.
    added : ndarray, optional
        Activations of the result's shape, which are added last.
    rectified : bool
        Whether to apply a ReLU.
    """
    side, outputs = math.isqrt(len(filters) // picture.shape[2]), filters.shape[1]
    size, *indices = _indices(picture.shape, picture.strides, side, stride)
    result = np.empty((*size, outputs), np.float32)
    result[:: size[0] - 1] = result[:, :: size[1] - 1] = 0
    residual = _NOTHING if added is None else added.reshape(-1, outputs)
    _multiply(
        picture.ravel("K"), *indices, filters, rectified, residual, result.reshape(-1, outputs)
    )
    return result


@lru_cache(256)
def _indices(shape: Any, strides: Any, side: int, stride: float) -> tuple[Any, ...]:
    """The result's size; each patch's start and its pixel of the result; each entry's offset."""
    border, (down, across, deep) = side % 2, np.array(strides) // 4
    rows, columns = (np.arange(round((n - 2 * border) / stride)) for n in shape[:2])
    top, left = ((x * stride).astype(int) + (side == 1) for x in (rows, columns))
    starts = np.add.outer(top * down, left * across)
    pixels = np.add.outer((rows + 1) * (len(columns) + 2), columns + 1)
    y, x, channel = np.ogrid[:side, :side, : shape[2]]
    offsets = (y * down + x * across + channel * deep).ravel()
    count = -(-starts.size // _TOGETHER) * _TOGETHER  # some are computed twice
    tables = np.resize(starts, count), np.resize(pixels, count), offsets
    return (len(rows) + 2, len(columns) + 2), *(table.astype(np.uint32) for table in tables)


@kernel
def _multiply(
    values: np.ndarray,
    starts: np.ndarray,
    pixels: np.ndarray,
    offsets: np.ndarray,
    filters: np.ndarray,
    rectified: bool,
    added: np.ndarray,
    result: np.ndarray,
) -> None:
    for first in range(0, len(starts), _TOGETHER):
        patches = _patches(values, starts[first:])
        for channel in range(0, filters.shape[1], NARROW):
            a = b = c = d = e = f = narrow(filters, len(offsets), channel)
            for k in range(unsigned(len(offsets))):
                w, at = narrow(filters, k, channel), offsets[k]
                a, b = a + patches[0][at] * w, b + patches[1][at] * w
                c, d = c + patches[2][at] * w, d + patches[3][at] * w
                e, f = e + patches[4][at] * w, f + patches[5][at] * w
            for i, x in enumerate((a, b, c, d, e, f)):
                pixel, y = pixels[first + i], (x + magnitude(x)) * 0.5 if rectified else x
                if len(added):
                    y += narrow(added, pixel, channel)
                store(result, pixel, channel, y)


@inlined
def _patches(x: np.ndarray, at: np.ndarray) -> Any:
    return x[at[0] :], x[at[1] :], x[at[2] :], x[at[3] :], x[at[4] :], x[at[5] :]
