"""Labelled clips, and copies of them as a worse camera or light would have recorded them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import read_frames
from mlrpca_cli.imaging.pictures import evenly_spaced, grey, resized
from mlrpca_cli.jobs.evaluate import open_masks
from mlrpca_cli.jobs.pairing import numbering, pair_masks
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.storage.layout import truth_in


@dataclass(frozen=True)
class Clip:
    frames: np.ndarray
    labels: dict[int, np.ndarray]
    """By frame, for those that have any."""
    background: np.ndarray | None
    """Grey."""

    @classmethod
    def load(cls, scene: Path) -> "Clip":
        frames, (masks, picture) = read_frames(scene), truth_in(scene)
        true = open_masks(masks or scene)
        indices = pair_masks(true, len(frames), numbering(open_source(scene)), None)
        size = frames.shape[1:3]
        labels = {indices[k]: resized(grey(m), size, cv2.INTER_NEAREST) for k, m in true.frames()}
        background = picture and grey(next(open_source(picture).frames())[1])
        return cls(frames, labels, background)

    def recoloured(self, change: Callable[[np.ndarray, int], np.ndarray]) -> "Clip":
        """Each frame is replaced by its changed copy. The true background no longer holds."""
        frames = np.empty_like(self.frames)
        for t, frame in enumerate(self.frames):
            frames[t] = np.clip(change(frame.astype(np.float32), t) + 0.5, 0, 255)
        return Clip(frames, self.labels, None)

    def filmed(self, view: Callable[[int], np.ndarray], size: tuple[int, int]) -> "Clip":
        """Seen through a moving view of this width and height: an affine map into the frame."""

        def seen(picture: np.ndarray, t: int, how: int) -> np.ndarray:
            how |= cv2.WARP_INVERSE_MAP
            return cv2.warpAffine(picture, view(t), size, None, how, cv2.BORDER_REFLECT)

        frames = [np.atleast_3d(seen(f, t, cv2.INTER_CUBIC)) for t, f in enumerate(self.frames)]
        labels = {t: seen(m, t, cv2.INTER_NEAREST) for t, m in self.labels.items()}
        return Clip(np.array(frames), labels, None)

    def spot(self, x: float, y: float, radius: float) -> np.ndarray:
        """A soft disc from 0 to 1. Its position and radius are shares of the frame's sides."""
        height, width = self.frames.shape[1:3]
        down, across = np.ogrid[: 1 : height * 1j, : 1 : width * 1j]
        return np.exp(-((np.hypot(across - x, down - y) / radius) ** 4))[..., None].astype("f4")


def low_contrast(clip: Clip) -> Clip:
    return clip.recoloured(lambda frame, _: 96 + frame / 4)


def noise(clip: Clip) -> Clip:
    generator = np.random.default_rng(0)
    return clip.recoloured(
        lambda frame, _: frame + 8 * generator.standard_normal(frame.shape, "f4")
    )


def greyed(clip: Clip) -> Clip:
    return replace(clip, frames=np.array([grey(frame)[..., None] for frame in clip.frames]))


def flicker(clip: Clip) -> Clip:
    return clip.recoloured(lambda frame, t: frame * (0.8 + 0.2 * np.sin(1.3 * t)))


def switch(clip: Clip) -> Clip:
    return clip.recoloured(lambda frame, t: frame * (1 if 2 * t < len(clip.frames) else 0.55))


def lamp(clip: Clip) -> Clip:
    """It lights one corner by 60% more, for the middle third of the clip."""
    lit, n = 1 + 0.6 * clip.spot(0.1, 0.85, 0.4), len(clip.frames)
    return clip.recoloured(lambda frame, t: frame * lit if n <= 3 * t < 2 * n else frame)


def cloud(clip: Clip) -> Clip:
    """Its shadow takes 40% of the light, and crosses the scene once."""
    n = len(clip.frames)
    return clip.recoloured(lambda f, t: f * (1 - 0.4 * clip.spot(2 * t / n - 0.5, 0.5, 0.4)))


def wobble(clip: Clip) -> Clip:
    """A hand-held camera: up to 12 pixels in 320 each way, and half a degree."""
    height, width = clip.frames.shape[1:3]
    reach = round(12 * width / 320)

    def view(t: int) -> np.ndarray:
        x, y, turn = (np.sin(t / a) + np.sin(t / b + 1) for a, b in ((3, 17), (4, 13), (7, 23)))
        moved = cv2.getRotationMatrix2D((width / 2, height / 2), turn / 4, 1)
        moved[:, 2] += reach * (1 + x / 2), reach * (1 + y / 2)
        return moved

    return clip.filmed(view, (width - 2 * reach, height - 2 * reach))


def pan(clip: Clip) -> Clip:
    """A view of 60% of the width moves from one side to the other."""
    (n, height, width, _), part = clip.frames.shape, round(0.6 * clip.frames.shape[2])
    step = (width - part) / (n - 1)
    return clip.filmed(lambda t: np.array([[1, 0, step * t], [0, 1, 0]]), (part, height))


def bump(clip: Clip) -> Clip:
    """The camera is knocked once, by 10 and 6 pixels."""
    n, height, width, _ = clip.frames.shape

    def view(t: int) -> np.ndarray:
        return np.column_stack([np.eye(2), np.array([10, 6]) * (5 * t > 3 * n)])

    return clip.filmed(view, (width - 10, height - 6))


def cuts(clip: Clip) -> Clip:
    """The clip, and then the same turned half round."""
    n = len(clip.frames)
    turned = {n + t: labels[::-1, ::-1].copy() for t, labels in clip.labels.items()}
    return Clip(np.vstack([clip.frames, clip.frames[:, ::-1, ::-1]]), clip.labels | turned, None)


def night(clip: Clip) -> Clip:
    """The clip, and then the same in grey, under the camera's own beam."""
    n, beam = len(clip.frames), 0.45 + 0.55 * clip.spot(0.5, 0.6, 0.45)
    dark = clip.recoloured(lambda frame, _: frame[..., :1] * beam)
    again = {n + t: labels for t, labels in clip.labels.items()}
    return Clip(np.vstack([clip.frames, dark.frames]), clip.labels | again, None)


def long(clip: Clip) -> Clip:
    """Each frame is repeated until the clip fills four windows."""
    times = -(-12_500 // len(clip.frames))
    labels = {times * t: one for t, one in clip.labels.items()}
    return Clip(clip.frames.repeat(times, axis=0), labels, clip.background)


def handful(clip: Clip) -> Clip:
    """Seven frames. Lacking a true background, take each pixel's median while it is uncovered."""
    labelled, background = sorted(clip.labels), clip.background
    if background is None:
        some = [labelled[k] for k in evenly_spaced(len(labelled), 300)]
        clear = [np.where(clip.labels[t] == 0, grey(clip.frames[t]), np.nan) for t in some]
        known = np.ma.median(np.ma.masked_invalid(np.array(clear, np.float32)), axis=0)
        background = np.where(known.mask, np.median([grey(clip.frames[t]) for t in some], 0), known)
    taken = [labelled[k] for k in evenly_spaced(len(labelled), 7)]
    return Clip(clip.frames[taken], {k: clip.labels[t] for k, t in enumerate(taken)}, background)


ALTERATIONS: dict[str, Callable[[Clip], Clip]] = {
    "low-contrast": low_contrast,
    "noise": noise,
    "grey": greyed,
    "flicker": flicker,
    "switch": switch,
    "lamp": lamp,
    "cloud": cloud,
    "wobble": wobble,
    "pan": pan,
    "bump": bump,
    "cuts": cuts,
    "night": night,
    "long": long,
    "handful": handful,
}
