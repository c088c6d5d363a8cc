"""Compose a short clip, film it, and give it the flawed background that a solver would find."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.foreground.features import Units, sizes, temporal_statistics
from mlrpca_cli.imaging.cells import median
from mlrpca_cli.imaging.pictures import grey
from training import figures, nuisances, things
from training.camera import Camera
from training.painting import SIDE, Dice, blend, blurred, per_channel
from training.things import Thing

SHADOW, UNSURE, OBJECT = 50, 170, 255
"""The labels, as CDnet has them."""

OF_GROUND = {
    nuisances.wind: 0.2,
    nuisances.water: 0.12,
    nuisances.lake: 0.12,
    nuisances.surf: 0.11,
    nuisances.spray: 0.11,
    nuisances.curtain: 0.06,
}
WET = {nuisances.water, nuisances.lake, nuisances.surf, nuisances.spray}
SUNNY = 0.16
OF_PICTURE = {
    nuisances.light: 0.25,
    nuisances.lamp: 0.08,
    nuisances.beam: 0.08,
    nuisances.haze: 0.05,
    nuisances.rain: 0.13,
    nuisances.bars: 0.03,
    nuisances.defocus: 0.07,
}
OF_FIXED = {nuisances.tremor: 0.25, nuisances.parallax: 0.06}
OF_MOVING = {nuisances.tremor: 1.0, nuisances.parallax: 0.65, nuisances.defocus: 0.15}
"""How likely each nuisance is. Those of the picture also affect the objects."""

Course = Callable[[float], tuple[np.ndarray, float]]
"""A trajectory: maps a time from 0 to 1 to an (x, y), and the object's opacity from 0 to 1."""


class Scene(NamedTuple):
    """A synthetic clip with its ground truth.

    `frames` and `backgrounds` are frames × `SIDE` × `SIDE` × 3 bytes, and `labels` has no channels.
    The other fields are the arguments of `features`.
    """

    frames: np.ndarray
    backgrounds: np.ndarray
    labels: np.ndarray
    statistics: np.ndarray
    units: Units
    misaligned: bool


def paint(*seed: int) -> Scene:
    """Generate the scene of 7 to 14 frames that a seed determines."""
    dice = Dice(*seed)
    moving, times = dice.chance(0.33), dice.random.random(dice.count(7, 14)).tolist()
    ground = dice.texture(0.2 if moving else 0.03)
    if dice.chance(0.6):
        ground = blend(ground, dice.texture(), dice.zone(0))
    if dark := not moving and dice.chance(0.05):
        ground = dice.sky()
    below, above = (
        {kind: kind(dice) for kind, odds in kinds.items() if dice.chance(odds / (1 + 4 * dark))}
        for kinds in (OF_GROUND | (OF_MOVING if moving else OF_FIXED), OF_PICTURE)
    )
    if nuisances.surf in below or (below.keys() & WET and dice.chance(0.6)):
        ground = blurred(ground, dice.scale(1, 25))  # water has no detail of its own
    smallest = 9 if moving or nuisances.rain in above else 6 if nuisances.surf in below else 0
    distant, swarming = (not smallest and dice.chance(odds) for odds in (0.22, 0.1))
    if swarming:
        cast, ground = [], blurred(ground, dice.scale(0.5, 20))
        below = {kind: one for kind, one in below.items() if kind not in WET}
    elif distant:  # many small things, which hardly get on in a short clip
        cast = [(thing, _line(dice, thing, 6)) for thing in _throng(dice, ground)]
    else:
        cast = [(thing, _course(dice, thing)) for thing in _things(dice, ground, smallest, dark)]
        if (
            cast
            and cast[0][0].manner == "hides"
            and dice.chance(0.5 if moving or below.keys() & WET else 0.1)
        ):
            cast[0] = cast[0][0], _followed(dice, cast[0][0])
    wet = dice.chance(0.5 if below.keys() & WET else 0.04)
    for thing, _ in cast:
        thing.reflection = wet * (thing.manner == "hides") * dice.between(0.15, 0.55)
    sun = nuisances.sun(dice) if dice.chance(SUNNY) else None
    lit = [sun(ground) if sun else ground for _ in times]
    empty = [_through(below.values(), frame) for frame in lit]
    frames, labels = zip(*map(partial(_with_objects, dice, cast), empty, times), strict=True)
    if swarming:
        frames, labels = _spotted(dice, frames)

    # Small things that linger stay in L, as they would in a median.
    small = all(thing.radius < 15 for thing, _ in cast)
    if small and not sun and dice.chance(0.8 if distant or swarming else 0.3):
        plate, smear = median(np.array(frames[::2])), dice.between(0, 0.6 + 0.4 * swarming)
        plate += smear * (np.mean(frames, axis=0) - plate)
    else:
        plate = _flawed(dice, ground, empty, cast, moving)
    camera, follows = Camera(dice, dark), dice.between(0.4, 1)
    filmed, lasting = camera.film([_through(above.values(), frame) for frame in frames])
    backgrounds = np.array([camera.image(plate)] * len(times))
    for t, gain in enumerate((np.abs(lit) + 1) / (np.abs(lit).mean(axis=0) + 1) if sun else ()):
        backgrounds[t] = camera.image(plate * (1 + (follows + dice.normal(0.15)) * (gain - 1)))

    backgrounds = (backgrounds + lasting + 0.5).clip(0, 255).astype(np.uint8)
    units = camera.units(filmed[:3], backgrounds[:1])
    changes = np.array([sizes(*pair, units) for pair in zip(filmed, backgrounds, strict=True)])
    visible = np.array(list(map(_visible, labels, changes)))
    if dice.chance(0.7):  # as in `noise.measure`, if the coarse mask has found them
        hidden = (np.array(labels) == OBJECT).mean(axis=0) > 0.85
        changes[:, hidden] = np.median(changes[:, ::4, ::4])
    if moving:
        statistics = temporal_statistics(_panned(dice, changes), None)
    else:
        lumas = np.array([grey(one.astype(np.float32)) for one in backgrounds])
        statistics = temporal_statistics(changes, (lumas + np.float32(units.lift)) / units.level)
    return Scene(filmed, backgrounds, visible, statistics, units, moving)


def _through(some: Iterable[nuisances.Nuisance], frame: np.ndarray) -> np.ndarray:
    for nuisance in some:
        frame = nuisance(frame)
    return frame


def _things(dice: Dice, ground: np.ndarray, smallest: float, dark: bool) -> Iterator[Thing]:
    """Random objects of one kind. Under the `smallest` radius, none could be told from
    nuisances."""
    kind = dice.between(0.2 if smallest else 0, 1)
    if kind < 0.03 or (dark and kind < 0.5):
        yield things.body(dice, ground, dice.scale(6, 28), figures.streak, 0)
    elif kind < 0.11:
        radius, height = dice.scale(2, 10), dice.scale(15, 130) * (1 if dice.chance(0.7) else -1)
        for _ in range(int(dice.scale(2, 16))):
            yield things.flash(dice, radius * dice.scale(0.8, 1.3), height * dice.scale(0.5, 1.3))
    elif kind < 0.2:
        yield things.vessels(dice, dice.between(0.2, 0.7))
    elif kind < 0.24:
        for _ in range(dice.count(1, 3)):
            yield things.body(dice, ground, dice.scale(30, 90), figures.bough, 0.1)
    elif kind < 0.94:
        usual = dice.scale(max(smallest, 3), 90)
        yield from _bodies(dice, ground, usual, max(smallest, 2.5))


def _bodies(dice: Dice, ground: np.ndarray, usual: float, smallest: float) -> Iterator[Thing]:
    kinds = figures.creature, figures.animal, figures.person, figures.vehicle
    figure, faint = kinds[dice.count(0, 3)], 0.85 if dice.chance(0.25) else 0.08
    grounded = dice.chance(0.7 if figure is figures.vehicle else 0.3)
    beneath = np.array([dice.normal(0.15), dice.between(0.05, 0.3)]), dice.between(0.3, 0.85)
    sun = None
    if dice.chance(0.6):
        length, hard = dice.sign() * dice.between(0.15, 0.9), dice.chance(0.55)
        aside = np.array([dice.normal(1), dice.normal(0.25)]) * (length > 0) * dice.chance(0.7)
        softness = dice.scale(0.5, 2) if hard else dice.scale(2, 9)
        lean = dice.normal(0.8)
        if dice.chance(0.3):  # a low sun, from the side
            lean, length, hard = dice.sign() * dice.between(1, 3), length / 2.5, True
        sun = lean, length, aside, softness, dice.between(*(0.25, 0.78) if hard else (0.1, 0.45))
    sheer = not (sun or grounded) and dice.chance(0.12)
    for _ in range(int(dice.scale(1, min(max(140 / usual, 3), 16)))):
        radius = usual * dice.scale(0.6, 1.5) if dice.chance(0.85) else dice.scale(smallest, 60)
        thing = things.body(dice, ground, radius, figure, faint)
        if sun and radius > 5:
            things.cast_shadow(thing, *sun)
        if grounded and radius > 5:
            things.contact_shadow(thing, *beneath)
        yield things.stain(thing, dice.between(0.15, 0.6)) if sheer else thing


def _throng(dice: Dice, ground: np.ndarray) -> Iterator[Thing]:
    figure = figures.person if dice.chance(0.4) else figures.vehicle
    usual, faint, foggy = dice.scale(3, 11), dice.between(0, 1), dice.chance(0.4)
    for _ in range(dice.count(4, 14)):
        thing = things.body(dice, ground, usual * dice.scale(0.7, 1.3), figure, faint * (not foggy))
        thing.opacity = dice.scale(0.1, 0.7) if foggy else 1
        yield thing


def _line(dice: Dice, thing: Thing, farthest: float) -> Course:
    """A straight trajectory at constant speed, up to `farthest` radii long."""
    home, way = dice.position(0.3 * thing.radius), dice.offset(1)
    way *= thing.radius * dice.scale(1.5, farthest) / np.hypot(*way)
    return lambda time: (home + (time - 0.5) * way, 1)


def _followed(dice: Dice, thing: Thing) -> Course:
    """The trajectory of a subject that the camera keeps in view."""
    home, stir = SIDE / 2 + dice.offset(15), thing.radius * dice.scale(0.1, 1)
    return lambda _: (home + dice.offset(min(stir, 25)), 1)


def _course(dice: Dice, thing: Thing) -> Course:
    """A random trajectory: lingering, straight, or anywhere in each frame, perhaps intermittent."""
    home, manner = dice.position(0.3 * thing.radius), dice.between(0, 1)
    stay = dice.between(0.15, 0.9) if dice.chance(0.7) else 1
    if thing.rooted:
        home = SIDE / 2 + dice.offset(8)
        return lambda time: (home, float(time < min(stay, 0.88)))
    if thing.manner == "shines" and manner < 0.6:
        return lambda _: (home, dice.between(0.3, 1) * dice.chance(0.4 * stay))
    if manner < 0.3:
        stir = thing.radius * dice.scale(0.03, 0.7)
        return lambda time: (home + dice.offset(stir), float(time < stay))
    if manner < 0.65:
        return _line(dice, thing, 14)
    return lambda _: (dice.position(0.5 * thing.radius), float(dice.chance(stay)))


def _with_objects(
    dice: Dice, cast: list[tuple[Thing, Course]], frame: np.ndarray, time: float
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the objects at a time, with shadows and reflections. Returns the frame and its
    labels."""
    labels = np.zeros((SIDE, SIDE), np.uint8)
    present = [(thing, *course(time)) for thing, course in cast]
    present = [(x, at, y) for x, at, y in present if y and abs(at - SIDE / 2).max() < SIDE * x.zoom]
    shadows = [x.placed(x.shadow, at) for x, at, _ in present if x.shadow is not None]
    if shadows:
        shade = np.max(shadows, axis=0)
        frame = frame * (1 - cv2.merge([shade, shade, shade * dice.between(0.88, 1)]))
        labels[shade > 0.08] = SHADOW
    for thing, at, _ in present:
        if thing.reflection:
            frame, alpha = thing.reflected(dice, frame, at)
            labels[alpha > 0.5] = SHADOW
    for thing, at, share in present:
        turn = dice.normal(4) * (thing.manner == "hides")
        frame, alpha = thing.drawn(frame, at, turn, share)
        low, high = thing.fringe
        labels[(alpha > low) & (labels != OBJECT)] = UNSURE
        labels[alpha > high] = OBJECT
    return frame, labels


def _spotted(dice: Dice, frames: Iterable[np.ndarray]) -> Iterator[tuple[np.ndarray, ...]]:
    """Add a swarm of spots. Yields the tuple of frames, and then the tuple of their labels."""
    spots, height = things.swarm(dice), dice.sign() * dice.scale(20, 150)

    def spotted(frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        plane = spots()
        labels = np.select([plane > 0.25, plane > 0.12], [OBJECT, UNSURE]).astype(np.uint8)
        return frame + per_channel(height * plane), labels

    return zip(*map(spotted, frames), strict=True)


def _flawed(
    dice: Dice,
    ground: np.ndarray,
    empty: list[np.ndarray],
    cast: list[tuple[Thing, Course]],
    moving: bool,
) -> np.ndarray:
    """An imperfect L: partly a temporal mean, perhaps with ghosts of what lingered or has gone."""
    plate = ground + min(dice.between(0.2, 1.5), 1) * (np.mean(empty, axis=0) - ground)
    if dice.chance(0.25):  # a montage keeps the waves of single frames
        plate += dice.between(0.3, 1) * (empty[-1] - plate)
    if dice.chance(0.1):
        gone = things.body(dice, ground, dice.scale(4, 35), figures.creature, 0.3)
        plate = gone.drawn(plate, dice.position(), 0, dice.between(0.2, 1))[0]
    for thing, course in cast:
        if thing.manner == "hides" and dice.chance(0.4 if moving else 0.1):
            trace = thing.drawn(plate, course(0.4)[0] + dice.offset(0.2 * thing.radius))[0]
            where = dice.zone(0.4) * dice.between(0.2, 0.9)
            plate = plate + blurred(trace - plate, dice.scale(0.5, 6)) * per_channel(where)
        elif thing.manner == "hides" and dice.chance(0.12):  # inpainted behind it
            hole = thing.placed(thing.alpha, course(0)[0])
            plate = blend(plate, blurred(plate, dice.scale(4, 15)), blurred(hole, 1.5).clip(0, 1))
    return blurred(plate, dice.between(0.3, 1.2) * dice.chance(0.7 if moving else 0.2))


def _visible(labels: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Relabel as `UNSURE` the objects that hardly differ from L, or the network would learn to
    imagine them."""
    objects = labels == OBJECT
    count, numbers = cv2.connectedComponents(objects.view(np.uint8))
    means = np.bincount(numbers.ravel(), change.ravel(), count) / np.maximum(
        np.bincount(numbers.ravel(), minlength=count), 1
    )
    faint = means < 3 + 1.5 * np.quantile(change[::4, ::4], 0.2)
    return np.where(objects & faint[numbers], UNSURE, labels).astype(np.uint8)


def _panned(dice: Dice, changes: np.ndarray) -> np.ndarray:
    """Shift each frame's changes along a pan, so that a pixel sees several parts of the scene."""
    pan = dice.offset(dice.scale(2, 60)) * dice.chance(0.6)
    shifts = np.rint(np.outer(dice.random.uniform(-1, 1, len(changes)), pan)).astype(int)
    return np.array([np.roll(*pair, (0, 1)) for pair in zip(changes, shifts, strict=True)])
