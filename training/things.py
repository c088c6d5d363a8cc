"""Synthetic foreground objects: solid bodies, flashes and vessels, with shadows and reflections."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import SQUARE
from training.figures import Figure, Pen
from training.painting import SIDE, Dice, X, Y, blend, blurred, per_channel, point

_MIDDLE = np.full(2, SIDE / 2)


@dataclass
class Thing:
    """A sprite: an alpha matte, a texture or colour (`skin`), and a rule for compositing them."""

    alpha: np.ndarray
    """The coverage from 0 to 1, `SIDE` × `SIDE`, with the object in the middle."""
    zoom: float
    radius: float
    skin: np.ndarray
    manner: Literal["hides", "shines", "absorbs"] = "hides"
    fringe: tuple[float, float] = 0.45, 0.45
    """The range of alpha that is labelled unsure, since what fades out has no one outline."""
    opacity: float = 1
    """Under 1, fog or glare has taken some of its contrast."""
    rooted: bool = False
    shadow: np.ndarray | None = None
    """Per pixel, the share of the light that it takes from the ground."""
    reflection: float = 0
    """The opacity of its reflection in the ground, from 0 to 1."""

    def placed(self, plane: np.ndarray, at: np.ndarray, turn: float = 0) -> np.ndarray:
        """Zoom a centred plane, rotate it by `turn` degrees, and move its centre to `at`."""
        move = cv2.getRotationMatrix2D(tuple(_MIDDLE), turn, self.zoom)
        move[:, 2] += at - _MIDDLE
        border = cv2.BORDER_REFLECT if plane.ndim == 3 else cv2.BORDER_CONSTANT
        return cv2.warpAffine(plane, move, (SIDE, SIDE), borderMode=border)

    def drawn(
        self, frame: np.ndarray, at: np.ndarray, turn: float = 0, share: float = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Composite it at an opacity of `share`. Returns the frame, and its unscaled alpha
        there."""
        alpha = self.placed(self.alpha, at, turn)
        if self.manner == "hides":
            alpha = ((alpha - 0.5) * self.zoom + 0.5).clip(0, 1)  # as sharp as before its zoom
            skin = self.placed(self.skin, at, turn)
            return blend(frame, skin, share * self.opacity * alpha), alpha
        effect = per_channel(share * alpha) * self.skin
        return frame + effect if self.manner == "shines" else frame * (1 - effect), alpha

    def reflected(
        self, dice: Dice, frame: np.ndarray, at: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Like `drawn`, for its rippled mirror image."""
        depth = (np.flatnonzero(self.alpha.any(axis=1))[-1] - SIDE / 2) * self.zoom
        across = X + min(self.radius / 8, 3) * dice.field(2.5, 8)
        alpha, skin = (
            cv2.remap(
                self.placed(plane[::-1], np.add(at, (0, 2 * depth))), across, Y, cv2.INTER_LINEAR
            )
            for plane in (self.alpha, self.skin)
        )
        return blend(frame, blurred(skin, 1.2), self.reflection * blurred(alpha, 1.2)), alpha


def body(dice: Dice, ground: np.ndarray, radius: float, figure: Figure, faint: float) -> Thing:
    """An opaque object of about `radius` pixels. With probability `faint`, it resembles the
    ground."""
    zoom, pen = max(1, radius / 26), Pen(dice)
    figure(dice, pen, radius / zoom)
    alpha: np.ndarray = pen.canvas[..., 3] * np.float32(1 / 255)
    skin = pen.canvas[..., :3] / per_channel(np.maximum(alpha, 0.01))
    skin = blend(blurred(skin, 4) / per_channel(blurred(alpha, 4) + 1e-3), skin, alpha)
    for _ in range(dice.count(0, 3)):  # patterns, straps, reflections
        part = dice.field(radius / zoom * dice.scale(0.15, 1.5) + 2) > dice.between(-0.5, 1.2)
        skin = blend(skin, dice.texture(0.02), blurred(part.astype(np.float32), 0.5))
    skin = skin * per_channel(_shading(dice, alpha, radius / zoom))
    if dice.chance(faint):
        tone = np.float32(cv2.mean(ground)[:3] + dice.random.normal(0, 2, 3))
        tone += dice.sign() * dice.scale(6, 40)
        skin = tone + (skin - skin[alpha >= alpha.max() / 2].mean(axis=0)) * dice.scale(0.05, 0.7)
    if radius > 4 and dice.chance(0.2):  # in motion, or out of focus
        alpha, skin = (cv2.blur(x, (dice.count(2, 6), dice.count(1, 3))) for x in (alpha, skin))
    return Thing(alpha, zoom, radius, skin.clip(0, 255))


def _shading(dice: Dice, alpha: np.ndarray, radius: float) -> np.ndarray:
    """The light on a rounded shape with folds, as a factor."""
    height = blurred(alpha, width := max(radius * dice.scale(0.05, 0.3), 0.8))
    down, across = np.gradient(height * np.float32(2.5 * width))
    lit = dice.normal(0.4) * across + (0.3 + dice.normal(0.3)) * down
    folds = dice.field(dice.scale(1.5, 10), dice.scale(0.4, 2.5)) * dice.scale(0.04, 0.35)
    return np.exp(lit + dice.between(0, 0.6) * (height - 1) + folds)


def stain(thing: Thing, depth: float) -> Thing:
    """A translucent copy that absorbs `depth` of the light: a fish, or a uniform animal on a
    textureless floor."""
    skin = np.full(3, depth, np.float32)
    return replace(thing, manner="absorbs", skin=skin, fringe=(0.3, 0.5))


def flash(dice: Dice, radius: float, height: float) -> Thing:
    """A soft patch that is brighter or darker than its ground: a cell, a particle, a far lamp."""
    distance = np.hypot(X - SIDE / 2, (Y - SIDE / 2) * dice.scale(0.7, 1.4)) / radius
    alpha = np.exp(-(np.minimum(distance, 3) ** dice.between(2, 4)))
    return Thing(alpha, 1, radius, np.full(3, height, np.float32), "shines", (0.12, 0.28))


def vessels(dice: Dice, depth: float) -> Thing:
    """A translucent tree, whose thin ends are faint."""
    plane, widest = np.zeros((2 * SIDE, 2 * SIDE), np.uint8), dice.between(2.5, 10)

    def grow(at: np.ndarray, heading: float, width: float) -> None:
        bend, ink = 0.0, 255 * (width / widest) ** 0.8
        for _ in range(dice.count(3, 10)):
            bend = 0.6 * bend + dice.normal(0.15)
            heading += bend
            at, before = at + 10 * np.array([np.cos(heading), np.sin(heading)]), at
            cv2.line(plane, point(before), point(at), (ink,), max(round(2 * width) - 1, 1))
        for side in (-1, 1) if width > 1.8 else ():
            grow(at, heading + side * dice.between(0.2, 0.9), width * dice.between(0.55, 0.8))

    for _ in range(dice.count(1, 3)):
        grow(np.array([SIDE + dice.normal(50), 0]), np.pi / 2 + dice.normal(0.3), widest)
    alpha = cv2.resize(np.rot90(plane, dice.count(0, 3)), (SIDE, SIDE), None, 0, 0, cv2.INTER_AREA)
    alpha = blurred(alpha * np.float32(1 / 255), dice.between(0.4, 0.9))
    return Thing(alpha, 1, SIDE / 2, np.full(3, depth, np.float32), "absorbs", (0.06, 0.13), True)


def swarm(dice: Dice) -> Callable[[], np.ndarray]:
    """Many small spots, as under a microscope: particles that jitter, or cells that flash. A call
    gives their strength in another frame, which is about 1 at a strong one's middle."""
    count, width = int(dice.scale(8, 160)), dice.scale(0.65, 2.6)
    homes, depths = dice.random.uniform(0, SIDE, (count, 2)), dice.random.uniform(0.25, 1.3, count)
    flashes = dice.chance(0.45)
    jitter, active = (0, dice.scale(0.05, 0.4)) if flashes else (width * dice.scale(0.7, 15), 1)

    def spots() -> np.ndarray:
        positions = (homes + dice.random.normal(0, jitter, homes.shape)).astype(int) % SIDE
        plane = np.zeros_like(X)
        plane[tuple(positions.T)] = depths * dice.random.random(count) ** (1 / active - 0.7)
        return blurred(plane, width) * np.float32(2 * np.pi * width**2)

    return spots


def cast_shadow(
    thing: Thing, lean: float, length: float, aside: np.ndarray, softness: float, depth: float
) -> None:
    """Give the object a shadow, sheared from its foot. A negative length points at the camera.

    Seen from above, it also lies `aside` by so many radii.
    """
    foot = SIDE / 2 + 0.8 * thing.radius / thing.zoom
    shear = np.array([[1, lean, -lean * foot], [0, length, (1 - length) * foot]], np.float32)
    shear[:, 2] += aside * thing.radius / thing.zoom
    shape = cv2.warpAffine(cv2.dilate(thing.alpha, SQUARE), shear, (SIDE, SIDE))
    shape *= np.clip((SIDE / 2 - np.hypot(X - SIDE / 2, Y - SIDE / 2)) / softness, 0, 1)
    thing.shadow = depth * blurred(shape, softness)


def contact_shadow(thing: Thing, reach: np.ndarray, depth: float) -> None:
    """Darken the ground beneath the object, which the sky does not light either. It extends by
    `reach`, as (x, y) in radii."""
    rows, radius = np.flatnonzero(thing.alpha.any(axis=1)), thing.radius / thing.zoom
    low = thing.alpha * (rows[-1] - 0.35 * len(rows) < Y)
    shape = cv2.warpAffine(low, np.c_[np.eye(2), reach * radius], (SIDE, SIDE))
    shade = depth * blurred(cv2.dilate(np.maximum(shape, low), SQUARE), 0.5 + radius / 25)
    thing.shadow = shade if thing.shadow is None else 1 - (1 - shade) * (1 - thing.shadow)
