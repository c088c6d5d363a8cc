"""What is drawn in a scene. A figure is its shadow, and then its parts from back to front."""

import numpy as np

Colour = tuple[float, ...]
Shape = tuple[np.ndarray, Colour]
"""A polygon of (x, y) points, in image heights, with its RGB colour."""


def car(paint: Colour) -> list[Shape]:
    """Return the shapes of a car facing right, with its wheels on y = 0."""
    cabin = np.array([(-0.13, -0.09), (-0.09, -0.155), (0.05, -0.155), (0.11, -0.09)])
    glass = np.array([(-0.105, -0.095), (-0.08, -0.143), (0.043, -0.143), (0.085, -0.095)])
    return [
        (oval(0.03, 0, 0.22, 0.025), ()),
        (cabin, paint),
        (glass, (35, 45, 60)),
        (box(-0.18, -0.095, 0.18, -0.025), paint),
        *((oval(x, -0.028, 0.03, 0.03), (22, 22, 25)) for x in (-0.11, 0.11)),
    ]


def bird(paint: Colour, frame: int) -> list[Shape]:
    """Return the shapes of a flapping bird. Its shadow is a placeholder outside the image."""
    tips = -0.006 * np.sin(frame)
    wings = np.array([(-0.011, tips), (0, -0.006), (0.011, tips), (0, 0.007)])
    return [(np.full((3, 2), -9.0), paint), (wings, paint)]


def walker(paint: Colour, phase: float) -> list[Shape]:
    """Return the shapes of a pedestrian standing on y = 0, at a gait `phase` in radians."""
    stride = 0.045 * np.sin(phase)
    legs = [
        np.array([(-0.026, -0.16), (0.026, -0.16), (foot + 0.016, 0), (foot - 0.016, 0)])
        for foot in (stride, -stride)
    ]
    return [
        (oval(0.04, 0, 0.09, 0.018), ()),
        *((leg, (40, 45, 80)) for leg in legs),
        (oval(0, -0.22, 0.042, 0.085), paint),
        (oval(0, -0.33, 0.026, 0.03), (120, 78, 58)),
    ]


def animal(paint: Colour, phase: float) -> list[Shape]:
    """Return the shapes of a large, dappled quadruped, at a gait `phase` in radians."""
    generator, legs = np.random.default_rng(0), []
    for hip, lag in ((-0.25, 0), (-0.2, 3), (0.2, 1.5), (0.25, 4.5)):
        foot = hip + 0.05 * np.sin(phase + lag)
        ends = (hip - 0.05, -0.35), (hip + 0.05, -0.35), (foot + 0.03, 0), (foot - 0.03, 0)
        legs.append((np.array(ends), paint))
    spots = np.sqrt(generator.random(120)) * np.exp(2j * np.pi * generator.random(120))
    dapples = [
        (oval(0.31 * z.real, 0.14 * z.imag - 0.42, 0.025, 0.02), tuple(np.multiply(paint, shade)))
        for z, shade in zip(spots, generator.uniform(0.7, 1.3, 120), strict=True)
    ]
    trunk, head = oval(0, -0.42, 0.36, 0.18), oval(0.4, -0.52, 0.11, 0.07)
    return [(oval(0.05, 0, 0.36, 0.02), ()), *legs, (trunk, paint), (head, paint), *dapples]


def box(left: float, top: float, right: float, bottom: float) -> np.ndarray:
    """Return the four corners of an axis-aligned rectangle, as 4 × 2."""
    return np.array([(left, top), (right, top), (right, bottom), (left, bottom)])


def oval(x: float, y: float, across: float, down: float) -> np.ndarray:
    """Return a 24-point ellipse centred on (x, y), with semi-axes `across` and `down`."""
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    return np.column_stack([x + across * np.cos(angles), y + down * np.sin(angles)])
