"""What subjects that linger leave in the background, against the temporal median."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from benchmarks.sunlit import animal, drawn
from mlrpca_cli import separate
from mlrpca_cli.imaging.pictures import evenly_spaced
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.synth import figures
from mlrpca_cli.synth.scenes import Scene
from mlrpca_cli.synth.settings import SynthSettings


class Take(NamedTuple):
    """Rendered frames, the true masks and the true background."""

    frames: np.ndarray
    truth: np.ndarray
    ground: np.ndarray


def wrong(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Flag the pixels that lie over 30 levels off in any channel, after a blur of 1.5 pixels."""
    difference = cv2.GaussianBlur(np.subtract(found, true, dtype=np.float32), (0, 0), 1.5)
    return np.abs(np.atleast_3d(difference)).max(axis=2) > 30


def swaying(
    seed: int, size: tuple[int, int] = (320, 240), count: int = 80, sway: float = 0.03
) -> Take:
    """Someone close to the camera, who sways by this share of the width and never leaves."""
    generator, (width, height) = np.random.default_rng(seed), size
    ground = Scene(SynthSettings(size=size, frames=8, seed=seed)).background()
    paint = tuple(generator.permutation([210.0, 40, generator.uniform(30, 200)]))
    frames, truth = np.repeat(ground[None], count, 0), np.zeros((count, height, width), np.uint8)
    middle, phase = generator.uniform(0.4, 0.6), generator.uniform(0, 6)
    for t in range(count):
        feet = width * (middle + sway * np.sin(t / 5 + phase)), 0.95 * height
        for points, colour in figures.walker(paint, t / 3)[1:]:
            outline = [(2.2 * height * points + feet).round().astype(np.int32)]
            cv2.fillPoly(frames[t], outline, colour)
            cv2.fillPoly(truth[t], outline, 1)
    return Take(_noisy(frames, generator), truth.view(bool), ground)


def distant(
    seed: int, share: float = 0.12, size: tuple[int, int] = (480, 360), count: int = 48
) -> Take:
    """A dappled animal, as tall as this share of the picture, walks a third of its length."""
    generator, (width, height) = np.random.default_rng(seed), size
    ground = Scene(SynthSettings(size=size, frames=8, seed=seed)).background()
    paint, tall = tuple(generator.permutation([190.0, 50, 110])), share * height
    frames, truth = np.repeat(ground[None], count, 0), np.zeros((count, height, width), np.uint8)
    start = generator.uniform((0.3, 0.7), (0.7, 0.9)) * (width, height)
    for t in range(count):
        feet = start + np.array([0.4 * tall * t / count, 0])
        for points, colour in figures.animal(paint, t / 3)[1:]:
            outline = [(16 * (tall / 0.6 * points + feet)).round().astype(np.int32)]
            cv2.fillPoly(frames[t], outline, colour, cv2.LINE_AA, 4)
            cv2.fillPoly(truth[t], outline, 1, cv2.LINE_8, 4)
    return Take(_noisy(frames, generator), truth.view(bool), ground)


def sunlit(seed: int, count: int = 64, shade: float = 0.45, dappled: bool = False) -> Take:
    """An animal treads and turns on one spot, and its shadow takes this share of the light. The
    ground is a lawn, or a `dappled` pavement with the shade of trees, and grass beyond."""
    generator, size = np.random.default_rng(seed), (320, 240)
    grains = generator.standard_normal((2, *size[::-1], 3), np.float32)
    fine, coarse = cv2.GaussianBlur(grains[0], (0, 0), 1), cv2.GaussianBlur(grains[1], (0, 0), 4)
    ground = (140, 160, 130) + 30 * fine[..., :1] + 50 * coarse
    if dappled:
        ground = (170, 165, 160) + 10 * fine[..., :1]
        ground[:110] *= 1 - shade * (20 * coarse[:110, :, :1] + 0.7).clip(0, 1)
        ground[:50] *= 0.6, 1, 0.5
    azimuth, elevation, heading = generator.uniform((0, 0.6, -0.5), (2 * np.pi, 1.1, 0.5))
    sun = np.array([np.cos(azimuth), np.tan(elevation), np.sin(azimuth)]) * np.cos(elevation)
    frames, truth = [], []
    for t in range(count):
        spheres = animal(t / 2.5, heading + 0.2 * np.sin(t / 9))
        spheres[:, 0] += 0.18 * np.sin(t / 6)
        body, shadow = (cover[..., None] for cover in drawn(spheres, sun, size))
        frames.append(np.where(body, (170, 70, 40), ground * (1 - shade * shadow)))
        truth.append(body[..., 0] > 0)
    return Take(_noisy(np.array(frames), generator), np.array(truth), ground)


def resting(seed: int, size: tuple[int, int] = (320, 240), count: int = 100) -> Take:
    """A fly circles in each well of a dish, and every other one rests for a third of the time."""
    generator, ground = np.random.default_rng(seed), np.full(size[::-1], 110, np.uint8)
    truth = np.zeros((count, *ground.shape), np.uint8)
    for k, well in enumerate(np.mgrid[20 : size[0] : 40, 20 : size[1] : 40].reshape(2, -1).T):
        cv2.circle(ground, well.tolist(), 18, 200, -1, cv2.LINE_AA)
        steps = generator.uniform(0.1, 0.2, count)
        steps[generator.integers(count // 2) :][: k % 2 * count // 3] = 0
        for flags, angle in zip(truth, generator.uniform(0, 7) + steps.cumsum(), strict=True):
            centre = (well + 13 * np.array([np.cos(angle), np.sin(angle)])).round().astype(int)
            cv2.ellipse(flags, centre.tolist(), (2, 4), np.degrees(angle), 0, 360, 1, -1)
    return Take(_noisy(np.where(truth, 45, ground), generator), truth.view(bool), ground)


def afloat(seed: int, swell: float = 20, drift: float = 0, count: int = 50) -> Take:
    """A red, patterned figure bobs amid random waves, which deviate by `swell` levels.
    With a `drift`, in pixels a frame, the camera follows it over a textured bed."""
    generator, (width, height) = np.random.default_rng(seed), (size := (200, 150))

    def field(across: int, down: int, length: int = width) -> np.ndarray:
        noise = generator.standard_normal((down, across), np.float32)
        return cv2.resize(noise, (length, height), interpolation=cv2.INTER_CUBIC)[..., None]

    outline = cv2.ellipse(np.zeros((height, width)), (100, 75), (30, 20), 0, 0, 360, 1, -1)
    figure, sea = (200, 80, 50) + 25 * field(50, 40), np.float32((50, 110, 150))
    bed = sea + 15 * bool(drift) * field(100, 40, 2 * width)
    frames, truth = [], []
    for t in range(count):
        move = np.array([[1, 0, 5 * np.sin(t / 6)], [0, 1, 3 * np.sin(t / 4)]])
        own, cover = (cv2.warpAffine(layer, move, size) for layer in (figure, outline))
        middle = (width - 1) / 2 + drift * t, (height - 1) / 2
        water = cv2.getRectSubPix(bed, size, middle) + swell * field(14, 30)
        frames.append(water + cover[..., None] * (own - water))
        truth.append(cover > 0.5)
    return Take(_noisy(np.array(frames), generator), np.array(truth), bed[:, :width])


def _noisy(frames: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    noise = 1.5 * generator.standard_normal(frames.shape, np.float32)
    return (frames + noise).round().clip(0, 255).astype(np.uint8)


TAKES: dict[str, Callable[[int], Take]] = {
    "swaying": swaying,
    "crossing": lambda seed: swaying(seed, sway=0.4),
    "distant": distant,
    "sunlit": sunlit,
    "dappled": lambda seed: sunlit(seed, dappled=True),
    "resting": resting,
    "afloat": afloat,
}


def on_take(name: str, seed: int) -> dict[str, Any]:
    """The scores of a rendered clip. Wrong pixels count where three frames show the ground."""
    frames, truth, ground = TAKES[name](seed)
    with tempfile.TemporaryDirectory() as folder:
        np.save(clip := Path(folder) / "clip.npy", frames)
        result = separate(clip, Path(folder) / "result", outputs="mask,background", threads=1)
        mask, background = result.mask, result.background
    shown = (~truth).sum(axis=0) >= 3
    scores = _scores(lambda x: wrong(x, ground) & shown, background, frames, result)
    return scores | {"F": float(2 * (mask & truth).sum() / (mask.sum() + truth.sum()))}


def on_subject(path: Path, **options: Any) -> dict[str, Any]:
    """The scores of a video, against NAME_background.png where that is opaque. Without that file,
    the video is taken to be shot before a blue screen."""
    known = path.with_name(f"{path.stem}_background.png")

    def faults(picture: np.ndarray) -> np.ndarray:
        if not known.exists():
            return picture[..., 2] - picture[..., :2].max(axis=2).astype(float) < 40
        true = np.asarray(cv2.imread(str(known), cv2.IMREAD_UNCHANGED))
        return wrong(picture, true[..., 2::-1]) & (true[..., 3:] > 0).all(axis=2)

    source = open_source(path)
    frames = np.array([x.whole() for _, x in source.sample(evenly_spaced(source.count, 49))])
    with tempfile.TemporaryDirectory() as folder:
        result = separate(path, Path(folder) / "result", outputs="background", threads=1, **options)
        return _scores(faults, result.background, frames, result)


def _scores(
    faults: Callable[[np.ndarray], np.ndarray],
    background: np.ndarray,
    frames: np.ndarray,
    report: dict[str, Any],
) -> dict[str, Any]:
    return {
        "wrong pixels": int(faults(background).sum()),
        "the median's": int(faults(np.median(frames, axis=0)).sum()),
        "inpainted": report["inpainted_share"],
        "warnings": len(report["warnings"]),
    }
