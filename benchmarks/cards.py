"""Occupied and empty photos told apart, on camera cards with labels and on rendered ones.

A card's labels lie in a JSON file of its folder's name: the `occupied` files, and `unsure` ones
that may go either way.
"""

import csv
import json
import tempfile
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from PIL import Image

from mlrpca_cli import separate


class Card(NamedTuple):
    """What happens before a camera with a flash, which looks down on a floor."""

    bursts: int = 40
    burst: int = 1
    """Photos in each."""
    hours: float = 8
    """Between bursts, on average."""
    visited: float = 0.25
    """The share of the bursts with an animal."""
    stay: int = 1
    """Bursts for which an animal stays on its spot, and only turns."""
    length: float = 0.2
    """An animal's, as a share of the width."""
    litter: float = 0
    """The share of the litter that shifts from one burst to the next. Insects come with it."""
    snowfalls: int = 0
    flash: float = 0.05
    """How far the flash's strength and aim vary."""


CARDS = {
    "litter": Card(litter=0.25),
    "snow": Card(litter=0.05, snowfalls=5),
    "flash": Card(litter=0.05, flash=0.4),
    "bursts": Card(bursts=20, burst=3, litter=0.1, flash=0.15),
    "stays": Card(hours=0.2, stay=2, litter=0.05),
    "busy": Card(visited=0.8, litter=0.1, flash=0.15),
    "small": Card(length=0.07, litter=0.1, flash=0.15),
    "all": Card(bursts=30, burst=2, visited=0.4, stay=2, litter=0.2, snowfalls=3, flash=0.3),
}

WIDTH, HEIGHT = 400, 240


def rendered(card: Card, seed: int) -> Iterator[tuple[np.ndarray, datetime, np.ndarray]]:
    """Each photo in grey, its time, and flags of its animal."""
    generator, taken = np.random.default_rng(seed), datetime(2024, 10, 1)
    y, x = np.mgrid[:HEIGHT, :WIDTH] / WIDTH

    def blotches(size: float) -> np.ndarray:
        field = cv2.GaussianBlur(generator.standard_normal(x.shape, np.float32), (0, 0), size)
        return field / field.std()

    def pieces(count: int) -> np.ndarray:
        """Each one's x, y, half length, half width, angle and grey level."""
        return generator.uniform((0, 0, 1, 0.5, 0, 50), (WIDTH, HEIGHT, 4, 2, 180, 210), (count, 6))

    floor = 120 + 6 * blotches(1.5) + 8 * blotches(12) - 60 * (np.abs(x - 0.5) > 0.36 + y / 6)
    litter, drifts, depth = pieces(120), blotches(20) + 0.1 * blotches(2), -9.0
    snow = 215 + 5 * blotches(3)
    falls = generator.choice(range(2, card.bursts - 2), card.snowfalls, replace=False)
    starts = np.arange(0, card.bursts, card.stay)
    visits = generator.choice(starts, round(card.visited * len(starts)), replace=False)
    for k in range(card.bursts):
        taken += timedelta(hours=card.hours * generator.uniform(0.5, 1.5))
        shifts = generator.random(len(litter)) < card.litter
        litter[shifts] = pieces(shifts.sum())
        depth = generator.uniform(-1.2, 0.3) if k in falls else depth
        ground = floor.astype(np.float32)
        for piece in (*litter, *pieces(generator.poisson(10 * card.litter))):
            _ellipse(ground, *piece)
        ground += (snow - ground) * np.clip(6 * (depth - drifts), 0, 1)
        strength, across, down = card.flash * generator.uniform(-1, 1, 3)
        beam = np.exp(-6 * ((x - 0.5 - across / 3) ** 2 + (y - 0.3 - down / 3) ** 2))
        if k in visits:
            spot = generator.uniform((0.1 * WIDTH, 0.45 * HEIGHT), (0.9 * WIDTH, 0.8 * HEIGHT))
            coat = generator.uniform(50, 95) + 7 * blotches(1)
        for j in range(card.burst):
            animal, photo = np.zeros_like(ground), ground
            if k - k % card.stay in visits:
                half, angle = card.length * WIDTH / 2, generator.uniform(-40, 40)
                centre = spot + generator.normal(0, half / 8, 2)
                head = centre + half * np.array([1, np.tan(np.radians(angle))]) * 0.8
                _ellipse(animal, *centre, half, 0.45 * half, angle, 1)
                _ellipse(animal, *head, 0.35 * half, 0.25 * half, angle, 1)
                photo = ground + (coat - ground) * cv2.GaussianBlur(animal, (0, 0), 0.8)
            photo = photo * (1 + strength) * (0.35 + 0.65 * beam) + generator.normal(0, 2, x.shape)
            yield photo.clip(0, 255).astype(np.uint8), taken + timedelta(seconds=j), animal > 0


def _ellipse(picture: np.ndarray, *shape: float) -> None:
    x, y, along, across, angle, level = map(float, shape)
    cv2.ellipse(picture, ((x, y), (2 * along, 2 * across), angle), level, -1)


def write_card(folder: Path, card: Card, seed: int) -> dict[str, np.ndarray]:
    """Write a rendered card as JPEG files with EXIF times. Returns the animal's flags by file."""
    folder.mkdir(exist_ok=True)
    truth = {}
    for k, (photo, taken, animal) in enumerate(rendered(card, seed)):
        exif, name = Image.Exif(), f"IMG_{k:04}.JPG"
        exif.get_ifd(0x8769)[0x9003] = f"{taken:%Y:%m:%d %H:%M:%S}"
        Image.fromarray(photo).save(folder / name, exif=exif.tobytes(), quality=90)
        truth[name] = animal
    return truth


def scored(table: Path, occupied: Collection[str], unsure: Collection[str] = ()) -> dict[str, Any]:
    """Score a photos.csv. AUC is the chance that an occupied photo outranks an empty one."""
    lines = table.read_text("utf-8-sig").splitlines()
    rows = [row for row in csv.DictReader(lines) if row["file"] not in unsure]
    truly, called, scores = map(
        np.array,
        zip(
            *((r["file"] in occupied, bool(r["event"]), float(r["score"])) for r in rows),
            strict=True,
        ),
    )
    return {
        "occupied": int(truly.sum()),
        "missed": int((truly & ~called).sum()),
        "empty": int((~truly).sum()),
        "false": int((called & ~truly).sum()),
        "AUC": float(np.sign(np.subtract.outer(scores[truly], scores[~truly])).mean() + 1) / 2,
    }


def on_card(folder: Path, labels: dict[str, list[str]] | None = None) -> dict[str, Any]:
    labels = labels or json.loads(folder.with_suffix(".json").read_text())
    with tempfile.TemporaryDirectory() as result:
        report = separate(folder, result, outputs="events", threads=1)
        figures = scored(Path(result, report["outputs"]["photos"]), **labels)
    return figures | {"warnings": len(report["warnings"])}


def on_rendered_card(name: str, seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        truth = write_card(Path(folder), CARDS[name], seed)
        return on_card(Path(folder), {"occupied": [file for file in truth if truth[file].any()]})
