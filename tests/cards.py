"""Photos with EXIF, and a trail camera's card."""

from datetime import datetime, timedelta
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from tests.support import texture

NOON = datetime(2024, 6, 1, 12)


def photo(path, picture, taken=None, orientation=1, fraction=None, offset=None, **options):
    """`taken` is a time, or the very text to store."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    exif, text = (
        Image.Exif(),
        f"{taken:%Y:%m:%d %H:%M:%S}" if isinstance(taken, datetime) else taken,
    )
    exif[0x0112] = orientation
    for tag, value in {0x9003: text, 0x9291: fraction, 0x9011: offset}.items():
        if value is not None:
            exif.get_ifd(0x8769)[tag] = value
    options = {name: value for name, value in ({"quality": 92} | options).items() if value}
    Image.fromarray(picture).save(path, exif=exif.tobytes(), **options)
    return Path(path)


def card(folder="card", visits=(2, 3, 8), bursts=14, drift=0, seed=0):
    """Bursts of two, five hours apart: each day under another sun, and infrared at night. There is
    a bar with the time. Returns the animal's masks."""
    generator, masks = np.random.default_rng(seed), []
    ground = np.dstack([texture(170, 250, k) for k in range(3)]) / 4 + texture(170, 250, 3) / 3
    for burst in range(bursts):
        when = NOON + timedelta(hours=5 * burst)
        shade = cv2.resize(generator.uniform(0.75, 1.2, (5, 7)), (240, 160), interpolation=2)
        top, left = 5 + generator.integers(-drift, drift + 1, 2)
        for k in range(2):
            scene, mask = (
                ground[top : top + 160, left : left + 240].copy(),
                np.zeros((160, 240), "u1"),
            )
            if burst in visits:
                cv2.ellipse(
                    mask, (50 + 12 * (burst % 12) + 9 * k, 90), (26, 15), 0, 0, 360, 255, -1
                )
            scene[mask > 0] = 190, 160, 120
            night = not 7 <= when.hour < 20
            lit = (
                scene.mean(axis=2, keepdims=True) * np.full(3, 0.6)
                if night
                else scene * shade[..., None]
            )
            picture = np.clip(lit + generator.normal(0, 1.5, (160, 240, 1)), 0, 255).astype("u1")
            taken, picture[-16:] = when + timedelta(seconds=k), 0
            cv2.putText(picture, f"{taken:%m/%d %H:%M:%S}", (8, 156), 0, 0.4, (255, 255, 255))
            photo(f"{folder}/IMG_{len(masks):04}.JPG", picture, taken)
            masks.append(mask)
    return np.array(masks)
