"""Simulated changes that belong in no mask. Each function draws a random `Nuisance`."""

from collections.abc import Callable

import cv2
import numpy as np

from training.painting import SIDE, Dice, X, Y, blend, blurred, per_channel, point

Nuisance = Callable[[np.ndarray], np.ndarray]
"""Applies a new random instance of the effect to a `SIDE` × `SIDE` × 3 frame."""


def _warped(frame: np.ndarray, across: np.ndarray, down: np.ndarray) -> np.ndarray:
    return cv2.remap(frame, X + across, Y + down, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT)


def _strengths(dice: Dice) -> Callable[[], float]:
    """A generator of log-normal strengths, for an effect that is steady or intermittent."""
    gusty = dice.between(0, 0.9) * dice.chance(0.6)
    return lambda: float(np.exp(dice.normal(gusty) - gusty))


def wind(dice: Dice) -> Nuisance:
    """Smooth random warps, as of leaves, grass or hot air."""
    reach, grain, gust = dice.zone() * dice.scale(0.3, 6), dice.scale(4, 40), _strengths(dice)

    def sway(frame: np.ndarray) -> np.ndarray:
        now = reach * gust()
        return _warped(frame, now * dice.field(grain), now * dice.field(grain))

    return sway


def curtain(dice: Dice) -> Nuisance:
    """Upright folds or slats that swing, and let more or less light through."""
    sides = np.abs(X - dice.between(0, SIDE)) < dice.scale(8, 100)
    where = blurred((sides & (dice.between(60, 200) > Y)).astype(np.float32), dice.scale(0.5, 4))
    grain, depth, gust = dice.scale(2, 14), dice.scale(0.04, 0.4), _strengths(dice)
    folds, reach = dice.field(grain, 40).T.copy(), dice.scale(0.5, 12)

    def swing(frame: np.ndarray) -> np.ndarray:
        now = gust() * where
        lit = where * folds + 0.6 * now * dice.field(grain, 20).T
        frame = frame * per_channel(np.exp((depth * lit).clip(-1, 1)))
        return _warped(frame, now * reach * dice.field(4 * grain, 6).T * Y / SIDE, 0 * Y)

    return swing


def water(dice: Dice) -> Nuisance:
    """Ripples on a swell, perhaps with crests that break or glint. The sum has no lasting mean."""
    height, swell = dice.zone(0.6) * dice.scale(2, 35), dice.scale(0.1, 1.5)
    grain, aspect = dice.scale(1.2, 10), dice.scale(1, 7)
    crests = dice.chance(0.45) * dice.between(-1.5, 3.5)
    patchy = dice.between(0, 0.5)

    def ripple(frame: np.ndarray) -> np.ndarray:
        waves = dice.field(grain, aspect) + swell * dice.field(3.5 * grain, aspect)
        waves *= np.exp(patchy * dice.field(40, 2)) / (1 + swell**2) ** 0.5
        return frame + per_channel(height * (waves + crests * np.maximum(waves - 0.8, 0)))

    return ripple


def lake(dice: Dice) -> Nuisance:
    """Water that mirrors the scene: waves of two sizes displace it, and tilt towards the sky."""
    where, grain, aspect = dice.zone(0.6), dice.scale(1.5, 8), dice.scale(1.5, 6)
    reach, sheen, glint = dice.scale(1, 14), dice.scale(0.02, 0.2), dice.scale(5, 70)
    glint *= dice.chance(0.5)

    def mirror(frame: np.ndarray) -> np.ndarray:
        a, b = (0.7 * (dice.field(grain, aspect) + dice.field(3 * grain, aspect)) for _ in range(2))
        frame = _warped(frame, where * reach * a / 3, where * reach * b)
        crests = glint * np.maximum(a + b - 1.8, 0)
        return frame * per_channel(1 + where * sheen * b) + per_channel(where * crests)

    return mirror


def surf(dice: Dice) -> Nuisance:
    """Foam, flames or a fountain: ragged shapes that are never the same twice. They come in fronts,
    between which the ground may be calm."""
    where, aspect = dice.zone(0.6), dice.scale(1, 6)
    foam, swell = dice.texture(0.15).mean(axis=2), dice.scale(6, 60) * dice.chance(0.85)
    foam = (foam - foam.mean()) * np.float32(dice.scale(3, 30) / (foam.std() + 1))
    zoom, lean, patchy = dice.scale(0.7, 2.5), dice.normal(0.15), dice.between(0.2, 0.9)
    rarity, ragged = dice.between(-0.2, 1), dice.between(0.15, 0.5)

    def churn(frame: np.ndarray) -> np.ndarray:
        left, top = dice.position().tolist()
        down = zoom * (Y + lean * X + 2 * dice.field(20)) + top
        now = cv2.remap(foam, zoom * X / aspect + left, down, 1, None, cv2.BORDER_REFLECT)
        waves = dice.field(dice.scale(15, 70), 6) + ragged * dice.field(4, 3) + now / 80
        crests, troughs = (
            (np.tanh(dice.scale(1, 8) * (way * waves - rarity)) + 1) / 2 for way in (1, -0.7)
        )
        busy = 1 - patchy + 2 * patchy * crests
        return frame + per_channel(where * (now * busy + swell * (crests - 0.5 * troughs)))

    return churn


def spray(dice: Dice) -> Nuisance:
    """A wake, a breaking wave or a plume of dust: a long, pale patch that frays at its edge."""
    (x, y), long, lean = dice.position().tolist(), dice.scale(40, 1000), dice.normal(0.15)
    thick, tone, grain = dice.scale(4, 35), dice.between(190, 270), dice.scale(1.2, 4)
    opacity, troughs = min(dice.scale(0.2, 4), 1), dice.scale(0.03, 0.25)
    wander, strength, aspect = dice.scale(0.2, 1.5), _strengths(dice), dice.scale(1, 3)

    def foam(frame: np.ndarray) -> np.ndarray:
        across = (Y - y - lean * (X - x)) / thick + dice.normal(wander) + 0.5 * dice.field(40)
        core = strength() * np.exp(-np.minimum(across**2 + ((X - x) / long) ** 2, 16))
        ragged = 1 + 0.3 * dice.field(grain, aspect) + 0.3 * dice.field(4 * grain, aspect)
        pale = tone * (1 - troughs * np.abs(dice.field(2 * grain, aspect) + dice.field(grain)))
        return blend(frame, per_channel(pale), opacity * (1.6 * core * ragged - 0.25).clip(0, 1))

    return foam


def sun(dice: Dice) -> Nuisance:
    """Sunlight that comes and goes on whole surfaces, with the shadows of stationary objects."""
    hues, phase = dice.random.normal(0, dice.scale(0.005, 0.03), (1, 3)), dice.between(0, 7)
    shade = blurred((dice.texture(1)[..., 0] > dice.between(100, 220)).astype(np.float32), 0.7)
    shade *= dice.zone() * dice.between(0, 2) * dice.chance(0.6)
    depth, spell = dice.zone(0.5) * dice.scale(0.06, 0.45), _strengths(dice)
    warmth = np.float32(1 + dice.between(0, 0.35) * np.array([1, 0, -1]))

    def shine(frame: np.ndarray) -> np.ndarray:
        facing = np.sin(cv2.transform(frame, hues) + phase) - shade
        cloud = dice.normal(1) * spell() + 0.4 * dice.field(100)
        return frame * np.exp(per_channel((depth * facing * cloud).clip(-0.6, 0.6)) * warmth)

    return shine


def tremor(dice: Dice) -> Nuisance:
    """A small random translation, as registration leaves."""
    slip = dice.scale(0.1, 1.2)
    return lambda frame: _warped(frame, *dice.offset(slip).astype(np.float32))


def parallax(dice: Dice) -> Nuisance:
    """Shifts that vary with depth, as things slide past the plane that was registered, or as a
    curtain swings."""
    depth, way = dice.zone(0.2) * dice.field(90) * dice.scale(0.7, 16), dice.offset(0.8)
    return lambda frame: _warped(frame, *(depth * np.float32(x) for x in way * dice.normal(1)))


def light(dice: Dice) -> Nuisance:
    """A smooth gain field: the illumination of clouds, lamps and exposure that L has not
    followed."""
    depth, grain, spell = dice.zone() * dice.scale(0.02, 0.4), dice.scale(30, 250), _strengths(dice)
    warmth = np.float32(1 + dice.normal(0.15) * np.array([1, 0, -1]))
    return lambda frame: frame * np.exp(per_channel(depth * dice.field(grain) * spell()) * warmth)


def lamp(dice: Dice) -> Nuisance:
    """A lamp or a door that lights some surfaces now and then, up to glare. It has soft edges."""
    hues, often = dice.random.normal(0, 0.005, (1, 3)), dice.between(0.1, 0.5)
    pool, gain = blurred(dice.zone(0), dice.scale(1.5, 15)), dice.sign() * dice.scale(0.15, 0.8)
    bloom = dice.between(0, 40) * (gain > 0)

    def switch(frame: np.ndarray) -> np.ndarray:
        lit = pool * dice.chance(often)
        facing = 1 + 0.5 * np.sin(blurred(cv2.transform(frame, hues), 2))
        return frame * per_channel(np.exp(gain * lit * facing)) + per_channel(bloom * lit)

    return switch


def beam(dice: Dice) -> Nuisance:
    """A torch or a headlight, which shows the ground's own texture."""
    gain, width, often = dice.scale(0.15, 3), dice.scale(12, 70), dice.between(0.1, 0.6)
    length, warmth = dice.scale(1, 6), np.float32(1 + dice.normal(0.12) * np.array([1, 0, -1]))

    def sweep(frame: np.ndarray) -> np.ndarray:
        (x, y), turn = dice.position(20).tolist(), np.exp(1j * dice.between(0, np.pi))
        position = ((X - x) + 1j * (Y - y)) * np.complex64(turn / width)
        pool = np.exp(-np.minimum(np.square(position.real / length) + np.square(position.imag), 16))
        return frame * (1 + per_channel(gain * dice.chance(often) * pool) * warmth)

    return sweep


def haze(dice: Dice) -> Nuisance:
    """A veil of varying density, as of drifting smoke or fog."""
    thickness, grain = dice.zone(0.6) * dice.scale(0.02, 0.2), dice.scale(15, 70)
    tone = dice.between(120, 230)
    return lambda frame: frame + (tone - frame) * per_channel(thickness * dice.field(grain))


def rain(dice: Dice) -> Nuisance:
    """Many parallel streaks in every frame. The near ones are longer, wider and brighter."""
    drops, length, glint = dice.scale(3, 35), dice.scale(6, 40), dice.scale(20, 200)
    slant, scatter, softness = dice.normal(0.35), dice.scale(0.02, 0.15), dice.between(0.4, 1.1)
    widest = dice.between(1, 4)

    def pour(frame: np.ndarray) -> np.ndarray:
        plane = np.zeros((SIDE, SIDE), np.uint8)
        for near in np.sort(dice.random.random(dice.random.poisson(drops)) ** 2):
            half = length * (0.3 + 0.7 * near) * np.array([slant + dice.normal(scatter), 1])
            at, ink = dice.position(10), (60 + 195 * near,)
            width = max(1, round(widest * near))
            cv2.line(plane, point(at - half), point(at + half), ink, width, cv2.LINE_AA)
        return frame + per_channel(blurred(plane * np.float32(glint / 255), softness))

    return pour


def bars(dice: Dice) -> Nuisance:
    """Horizontal or vertical bands, as from hum in a cable or flicker under a rolling shutter."""
    along = Y + dice.normal(0.15) * dice.chance(0.3) * X if dice.chance(0.85) else X
    period, height, edge = dice.scale(5, 120), dice.scale(2, 35), dice.scale(0.3, 4)
    rows, adds = dice.chance(0.2), dice.chance(0.7)

    def roll(frame: np.ndarray) -> np.ndarray:
        wave = np.tanh(edge * np.sin(along * (2 * np.pi / period) + dice.between(0, 7)))
        wave = dice.field(period / 5, SIDE * 9.0) if rows else wave / np.float32(np.tanh(edge))
        return frame + per_channel(height * wave) * (1 if adds else frame / 128)

    return roll


def defocus(dice: Dice) -> Nuisance:
    """Occasional blur, as from a lens that hunts or a camera that jerks."""
    often, most, hunts = dice.between(0.1, 0.6), dice.count(3, 8), dice.chance(0.6)

    def soften(frame: np.ndarray) -> np.ndarray:
        if not dice.chance(often):
            return frame
        if hunts:
            return blurred(frame, dice.between(0.6, 0.55 * most))
        return cv2.blur(frame, (dice.count(0, most) | 1, dice.count(0, most) | 1))

    return soften
