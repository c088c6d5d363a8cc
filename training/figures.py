"""Draw creatures, people and vehicles from simple parts, each of which has its own colour."""

from collections.abc import Callable

import cv2
import numpy as np

from training.painting import SIDE, Dice, point

_MIDDLE = np.full(2, SIDE / 2)


class Pen:
    """Draws on an RGBA canvas with premultiplied alpha. Positions count from its middle."""

    def __init__(self, dice: Dice) -> None:
        self.canvas = np.zeros((SIDE, SIDE, 4), np.uint8)
        self._dice, saturation = dice, dice.scale(2, 50)
        self._colours = [
            dice.colour(saturation) * dice.scale(0.25, 1) ** dice.chance(0.5)
            for _ in range(dice.count(1, 4))
        ]
        self.dip()

    def dip(self, darkness: float = 0) -> None:
        """Take any of the figure's colours, less a share of its light."""
        colour = self._colours[self._dice.count(1, len(self._colours)) - 1]
        self._ink = *(colour * (1 - darkness) * self._dice.scale(0.8, 1.2)).tolist(), 255

    def stroke(self, start: np.ndarray, end: np.ndarray, width: float) -> None:
        """A line with round ends."""
        ends = point(_MIDDLE + start), point(_MIDDLE + end)
        cv2.line(self.canvas, *ends, self._ink, max(1, round(width)), cv2.LINE_AA)

    def oval(self, at: np.ndarray, long: float, short: float, turn: float) -> None:
        """An ellipse with these semi-axes, turned by some degrees."""
        axes = max(1, round(long)), max(1, round(short))
        cv2.ellipse(
            self.canvas, point(_MIDDLE + at), axes, turn, 0, 360, self._ink, -1, cv2.LINE_AA
        )

    def polygon(self, corners: np.ndarray) -> None:
        """A filled polygon, from rows (x, y)."""
        corners = (_MIDDLE + corners).round().astype(np.int32)
        cv2.fillPoly(self.canvas, [corners], self._ink, cv2.LINE_AA)

    def limb(self, root: np.ndarray, length: float, width: float, angle: float) -> None:
        """Two tapering strokes with a joint, at an `angle` in radians from straight down."""
        for taper in 1, self._dice.between(0.5, 1):
            root, before = root + length * np.array([np.sin(angle), np.cos(angle)]), root
            self.stroke(before, root, width * taper)
            angle += self._dice.normal(0.45)


Figure = Callable[[Dice, Pen, float], None]
"""Draws a shape of about some radius."""


def creature(dice: Dice, pen: Pen, radius: float) -> None:
    """An ellipse with up to six jointed limbs."""
    pen.oval(np.zeros(2), radius, radius * dice.between(0.3, 1), dice.between(0, 180))
    for _ in range(dice.count(0, 6)):
        pen.dip()
        width = radius * dice.scale(0.06, 0.6)
        pen.limb(dice.offset(0.3 * radius), radius * dice.between(0.3, 0.7), width, dice.normal(2))


def animal(dice: Dice, pen: Pen, radius: float) -> None:
    """A quadruped or a bird from the side, or a bird that swims."""
    long, short = 0.75 * radius * dice.sign(), radius * dice.between(0.22, 0.45)
    for k in range(2 * dice.count(0, 2)):
        root, width = np.array([0.6 * long * (-1) ** k, 0]), radius * dice.between(0.05, 0.25)
        pen.limb(root, 0.45 * radius, width, dice.normal(0.3))
    pen.dip()
    pen.oval(np.zeros(2), abs(long), short, dice.normal(10))
    pen.limb(np.array([-0.9 * long, 0]), 0.2 * radius, 0.1 * radius, dice.normal(2))
    head = np.array([long * dice.between(0.8, 1.3), -radius * dice.between(0, 0.8)])
    pen.stroke(np.array([0.6 * long, 0]), head, radius * dice.between(0.1, 0.4))
    pen.dip()
    pen.oval(head, 0.22 * radius, 0.13 * radius, dice.normal(40))


def person(dice: Dice, pen: Pen, radius: float) -> None:
    """An upright figure in a random pose."""
    hip, neck = np.array([0, 0.05 * radius]), np.array([dice.normal(0.12), -0.6]) * radius
    stout, lively = dice.between(0.75, 1.3) * radius, dice.scale(0.15, 1.2)
    for _ in range(2):
        pen.limb(hip, 0.47 * radius, 0.22 * stout, dice.normal(0.3))
    pen.dip()
    pen.stroke(hip, neck + np.array([0, 0.1 * radius]), 0.4 * stout)
    for side in -1, 1:
        pen.limb(
            np.add(neck, (0.15 * side * stout, 0)), 0.32 * radius, 0.12 * stout, dice.normal(lively)
        )
    pen.dip(dice.between(0, 0.8))
    pen.oval(neck - (0, 0.22 * radius), 0.15 * radius, 0.12 * radius, 90)


def vehicle(dice: Dice, pen: Pen, radius: float) -> None:
    """A body and a cabin, perhaps with wheels and windows."""
    turn, height = np.exp(1j * dice.normal(0.3) * dice.chance(0.7)), dice.scale(0.28, 0.85)
    cabin, detailed = dice.between(0.4, 0.95), dice.chance(0.75)

    def placed(*points: complex) -> np.ndarray:
        return (np.array(points, complex) * turn * radius).view(float).reshape(-1, 2)

    def trapezium(wide: float, narrow: float, bottom: float, top: float) -> None:
        low, high = 1j * bottom * height, 1j * top * height
        pen.polygon(placed(low - wide, low + wide, high + narrow, high - narrow))

    trapezium(dice.between(0.8, 1), 1, 1, -0.3)
    trapezium(cabin, cabin * dice.between(0.6, 1), -0.3, -1.4)
    pen.dip(dice.between(0.5, 0.9))
    if detailed:
        trapezium(0.85 * cabin, 0.6 * cabin, -0.3, -dice.between(0.7, 1.2))
        for at in placed(-0.62 + 0.9j * height, 0.62 + 0.9j * height):
            pen.oval(at, 0.22 * radius, radius * dice.between(0.12, 0.22), 90)


def bough(dice: Dice, pen: Pen, radius: float) -> None:
    """Leaves close to the lens, or a crowd: a large area, with gaps."""
    leaf = radius * dice.between(0.15, 0.4)
    for _ in range(dice.count(8, 40)):
        pen.dip()
        at = dice.offset(0.6 * radius).clip(-50, 50)
        pen.oval(at, leaf, leaf * dice.between(0.3, 0.7), dice.between(0, 180))


def streak(dice: Dice, pen: Pen, radius: float) -> None:
    """A meteor, or a moth that is smeared by its speed."""
    half = dice.offset(1)
    half *= max(radius, 6) / np.hypot(*half)
    pen.stroke(-half, half, dice.scale(1.5, 8))
