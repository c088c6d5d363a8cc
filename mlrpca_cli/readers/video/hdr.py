"""Tone-map HLG and PQ video to SDR, which every player and image viewer shows alike."""

from functools import cache

import numpy as np

from mlrpca_cli.imaging.colour import BT709, HLG
from mlrpca_cli.runtime.jit import kernel

WHITE = 203
"""The luminance of diffuse white in cd/m² (ITU-R BT.2408), which becomes about white."""

KNEE = 0.8
"""Above this share of that white, highlights are compressed and not clipped."""

_TO_BT709 = np.array(
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]], np.float32
)
_CODES = np.linspace(0, 1, 65536)


def ordinary(picture: np.ndarray, transfer: int, primaries: int) -> np.ndarray:
    """Tone-map 16-bit HDR RGB to 16-bit RGB with BT.709 primaries and a gamma of 2.4."""
    gamut = np.eye(3, dtype=np.float32) if primaries == BT709 else _TO_BT709
    result = np.empty_like(picture)
    _convert(picture.reshape(-1, 3), *_tables(transfer), gamut, result.reshape(-1, 3))
    return result


@cache
def _tables(transfer: int) -> tuple[np.ndarray, np.ndarray]:
    """Build lookup tables: code to linear light (1 is white), and sqrt(light) to output code.

    The curves are those of BT.2100. HLG's gamma acts on each channel, as on an ordinary display.
    """
    if transfer == HLG:
        upper = (np.exp((_CODES - 0.55991073) / 0.17883277) + 0.28466892) / 12
        light = 1000 * np.where(_CODES <= 0.5, _CODES**2 / 3, upper) ** 1.2
    else:
        root = _CODES ** (32 / 2523)
        ratio = np.maximum(root - 3424 / 4096, 0) / (2413 / 128 - 2392 / 128 * root)
        light = 10000 * ratio ** (16384 / 2610)
    codes = np.round(65535 * _CODES ** (2 / 2.4)).astype(np.uint16)
    return (light / WHITE).astype(np.float32), codes


@kernel
def _convert(
    pixels: np.ndarray,
    light: np.ndarray,
    codes: np.ndarray,
    gamut: np.ndarray,
    result: np.ndarray,
) -> None:
    for i in range(len(pixels)):
        red, green, blue = light[pixels[i, 0]], light[pixels[i, 1]], light[pixels[i, 2]]
        for c in range(3):
            share = max(gamut[c, 0] * red + gamut[c, 1] * green + gamut[c, 2] * blue, 0)
            excess = max(share - KNEE, 0)
            share = min(share, KNEE) + excess * (1 - KNEE) / (excess + 1 - KNEE)
            result[i, c] = codes[int(65535 * np.sqrt(share) + 0.5)]
