"""Random numbers, smooth noise and procedural textures. No photograph goes into any of it."""

from functools import cache

import cv2
import numpy as np

SIDE = 128
"""The side of a scene, in pixels."""

Y, X = np.indices((SIDE, SIDE), np.float32)


class Dice:
    """Random numbers, and random pictures of a scene's size."""

    def __init__(self, *seed: int) -> None:
        self.random = np.random.default_rng(seed)

    def chance(self, probability: float) -> bool:
        """True with this probability."""
        return self.random.random() < probability

    def between(self, low: float, high: float) -> float:
        """A uniform draw from `low` to `high`."""
        return low + (high - low) * self.random.random()

    def scale(self, low: float, high: float) -> float:
        """A log-uniform draw from `low` to `high`."""
        return low * (high / low) ** self.random.random()

    def count(self, low: int, high: int) -> int:
        """A uniform integer from `low` to `high`, inclusive."""
        return int(self.random.integers(low, high + 1))

    def normal(self, deviation: float) -> float:
        """A normal draw with mean 0 and this standard deviation."""
        return deviation * self.random.standard_normal()

    def sign(self) -> int:
        """1 or −1, with equal probability."""
        return 1 if self.chance(0.5) else -1

    def offset(self, deviation: float) -> np.ndarray:
        """A normal (x, y) with mean 0 and this standard deviation."""
        return self.random.normal(0, deviation, 2)

    def position(self, margin: float = 0) -> np.ndarray:
        """A uniform (x, y) in the scene, or up to `margin` pixels outside it."""
        return self.random.uniform(-margin, SIDE + margin, 2)

    def colour(self, saturation: float) -> np.ndarray:
        """An RGB from 0 to 255: a random grey, plus noise of deviation `saturation` per channel."""
        return np.float32(self.between(5, 250) + self.random.normal(0, saturation, 3)).clip(0, 255)

    def field(self, grain: float, aspect: float = 1, side: int = SIDE) -> np.ndarray:
        """Smooth noise of about unit deviation, in blobs `grain` pixels high and `aspect` times as
        wide."""
        shape = int(side / grain) + 2, int(side / grain / aspect) + 2
        coarse = self.random.standard_normal(shape, np.float32)
        return cv2.resize(coarse, (side, side), interpolation=cv2.INTER_CUBIC)

    def zone(self, everywhere: float = 0.35) -> np.ndarray:
        """A soft mask from 0 to 1 of a part of the scene, or with probability `everywhere` all."""
        if self.chance(everywhere):
            return np.ones_like(X)
        if self.chance(0.3):  # on one side of a horizon
            depth = Y + self.normal(0.15) * (X - SIDE / 2) - self.between(0.2, 0.8) * SIDE
            return np.clip(self.sign() * depth / self.scale(1, 30), 0, 1)
        return np.clip(4 * (self.field(self.scale(30, 150)) + self.between(-0.5, 0.8)), 0, 1)

    def cut(self, picture: np.ndarray) -> np.ndarray:
        """A random `SIDE` × `SIDE` crop of a larger picture."""
        top, left = self.random.integers(np.subtract(picture.shape[:2], SIDE))
        return picture[top : top + SIDE, left : left + SIDE]

    def texture(self, faintest: float = 0.05) -> np.ndarray:
        """An RGB dead-leaves texture, with a random tint and a contrast of at least `faintest`."""
        collage = _collage(self.count(0, 499))
        if self.chance(0.5):  # as sharp as a reduced picture, and perhaps foreshortened
            size = self.count(SIDE + 1, 256), self.count(SIDE + 1, 170)
            collage = cv2.resize(collage, size, interpolation=cv2.INTER_AREA)
        elif self.chance(0.2):  # drawn out into planks, lanes or trunks
            collage = cv2.resize(collage[: self.count(4, 60)], (256, SIDE + 1))
            collage = collage.swapaxes(0, self.count(0, 1))
        part = self.cut(collage)[..., self.random.permutation(3)]
        if self.chance(0.5):  # most of a photograph is darker than its mid-grey
            part = 255 * (part.clip(0) / 255) ** self.between(1, 2.2)
        contrast = self.scale(faintest, 1) if self.chance(0.5) else self.between(0.4, 1.3)
        tone = (1 - contrast) * self.colour(self.scale(2, 40))
        return np.ascontiguousarray((part * np.float32(contrast) + tone).clip(0, 255))

    def sky(self) -> np.ndarray:
        """Nearly black, with stars or far lamps."""
        stars, count = np.zeros_like(X), self.count(0, 40)
        stars.flat[self.random.integers(stars.size, size=count)] = 50 / self.random.random(count)
        glow = self.scale(0.5, 25) * (1 + 0.1 * self.field(120))
        return per_channel(np.minimum(glow + blurred(stars, self.between(0.6, 1.2)), 255))

    def grain(self) -> np.ndarray:
        """White noise in three channels."""
        return self.cut(_white_noise())


def point(position: np.ndarray) -> tuple[int, int]:
    """Round an (x, y) to the integers that OpenCV draws at."""
    return round(position[0]), round(position[1])


def blurred(picture: np.ndarray, deviation: float) -> np.ndarray:
    """A Gaussian blur, approximated by two box filters from a deviation of 4 pixels on."""
    if deviation < 4:
        return cv2.GaussianBlur(picture, (0, 0), deviation) if deviation else picture
    return cv2.blur(cv2.blur(picture, (2 * round(deviation) + 1,) * 2), (round(deviation) | 1,) * 2)


def per_channel(plane: np.ndarray) -> np.ndarray:
    """Repeat a plane in three channels, which is far quicker to compute with than a broadcast."""
    return cv2.merge([plane] * 3)


def blend(under: np.ndarray, over: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Composite `over` onto `under` with a plane of opacities from 0 to 1."""
    return cv2.blendLinear(under, over, 1 - alpha, alpha)


@cache
def _white_noise() -> np.ndarray:
    return np.random.default_rng(0).standard_normal((700, 700, 3), np.float32)


@cache
def _collage(seed: int, side: int = 256) -> np.ndarray:
    """A dead-leaves picture: occluding shapes sized by a power law, which has the statistics of
    photographs."""
    dice = Dice(seed)
    saturation, least, straight = dice.scale(3, 45), dice.scale(1.2, 25), dice.between(0, 1)
    picture = np.full((side, side, 3), dice.colour(saturation), np.float32)
    radii = np.minimum(least / np.sqrt(dice.random.random(int(dice.scale(15, 2000)))), 110)
    for radius in np.sort(radii)[::-1]:
        at, colour = dice.random.uniform(0, side, 2), dice.colour(saturation).tolist()
        if not dice.chance(straight):
            axes = int(radius), int(radius * dice.between(0.2, 1))
            cv2.ellipse(picture, point(at), axes, dice.between(0, 180), 0, 360, colour, -1)
        elif dice.chance(0.5):
            corner = at + radius * dice.random.uniform(0.2, 2, 2)
            cv2.rectangle(picture, point(at), point(corner), colour, -1)
        else:
            end = at + dice.offset(4 * radius)
            cv2.line(picture, point(at), point(end), colour, int(dice.scale(1, 7)))
    for grain in (1.5, 4, 12, 50):
        picture += dice.scale(0.3, 18) * dice.field(grain, side=side)[..., None]
    return blurred(picture, dice.between(0.35, 0.8))
