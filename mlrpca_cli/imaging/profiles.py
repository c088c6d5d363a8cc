"""ICC profiles of photos whose colours are not sRGB's."""

import io
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from PIL import Image

_RGB_SPACE = slice(16, 20), b"RGB "
"""Where a profile's header names its colour space, and the name."""


@lru_cache(16)
def unless_srgb(profile: bytes) -> bytes:
    """The profile, if it is a usable RGB one that changes some colours visibly; else no bytes."""
    if profile[_RGB_SPACE[0]] != _RGB_SPACE[1]:
        return b""
    colours = np.array([list(product((30, 128, 220), repeat=3))], np.uint8)
    try:
        change = np.subtract(in_srgb(colours, profile), colours, dtype=int)
    except Exception:  # a damaged profile, or a Pillow without colour management
        return b""
    return profile if np.abs(change).max() > 2 else b""


def in_srgb(picture: np.ndarray, profile: bytes) -> np.ndarray:
    """Convert height × width × (RGB or RGBA) bytes from a profile's space to sRGB."""
    image = Image.fromarray(picture)
    return np.array(_transform(profile, image.mode).apply(image))


@lru_cache(4)
def _transform(profile: bytes, mode: str) -> Any:
    from PIL import ImageCms

    own = ImageCms.ImageCmsProfile(io.BytesIO(profile))
    return ImageCms.buildTransform(own, ImageCms.createProfile("sRGB"), mode, mode)
