"""A street as a fixed camera would see it: texture, cars and walkers, shadows and sensor noise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from mlrpca_cli.synth.camera import Camera
from mlrpca_cli.synth.figures import Colour, Shape, animal, bird, box, car, walker
from mlrpca_cli.synth.foliage import Foliage
from mlrpca_cli.synth.settings import SynthSettings

_SHADOW_LABEL = 50
_PAINTS = ((200, 45, 40), (40, 80, 190), (235, 200, 50), (235, 235, 240), (30, 140, 120))
_CROWD = 24
_SUBPIXEL = 4  # OpenCV draws with this many fractional bits


@dataclass(frozen=True)
class _Actor:
    is_car: bool
    paint: Colour
    ground: float
    """The y coordinate at which it touches the ground, in image heights."""
    start: float
    speed: float
    """Image crossings per frame; negative is leftwards."""
    departs: int = 0
    flies: bool = False
    grazes: bool = False
    once: bool = False

    def shapes(self, frame: int, width: float) -> list[Shape]:
        """Its shadow, then its parts from back to front."""
        travelled = self.start + self.speed * max(0, frame - self.departs)
        travelled = min(max(travelled, 0), 0.999) if self.departs or self.once else travelled % 1
        position = np.array([travelled * (width + 0.5) - 0.25, self.ground])
        parts = car(self.paint) if self.is_car else walker(self.paint, 40 * travelled * np.pi)
        if self.grazes:
            parts = animal(self.paint, frame / 6)
        if self.flies:
            position[1] += 0.03 * np.sin(frame / 7 + 20 * self.start)
            return [(points + position, colour) for points, colour in bird(self.paint, frame)]
        flip = np.array([np.sign(self.speed), 1]) * self.ground
        return [(points * flip + position, colour) for points, colour in parts]


class Scene:
    """A synthetic street clip.

    Frames are drawn one at a time, so memory does not grow with length.
    """

    def __init__(self, settings: SynthSettings) -> None:
        self._settings = settings
        self._width, self._height = settings.size
        generator = np.random.default_rng(settings.seed)
        self._camera = Camera(settings)
        self._latest = 0, _street(self._camera.size, generator)
        actors = [
            _Actor(
                is_car=k % 2 == 0,
                paint=_PAINTS[(k + settings.seed) % len(_PAINTS)],
                ground=generator.uniform(0.8, 0.97) if k % 2 == 0 else generator.uniform(0.6, 0.66),
                start=generator.uniform(0.1, 0.9),
                speed=generator.choice([-1, 1]) * generator.uniform(1, 1.5) / (70 + 90 * (k % 2)),
            )
            for k in range(settings.objects)
        ]
        if settings.visits:
            times = (
                (np.arange(len(actors)) + generator.uniform(0.3, 0.7, len(actors)))
                * settings.frames
                / max(len(actors), 1)
            )
            actors = [
                replace(actor, start=0.5 - actor.speed * time, once=True)
                for actor, time in zip(actors, times, strict=True)
            ]
        if settings.parked:
            n = settings.frames
            actors.append(_Actor(True, (150, 60, 170), 0.76, 0.4, 3 / n, max(1, round(0.65 * n))))
        for _ in range(_CROWD * settings.crowd):
            paint, ground = tuple(generator.uniform(20, 235, 3)), generator.uniform(1, 1.3)
            speed = generator.choice([-1, 1]) * generator.uniform(1, 2) / 120
            actors.append(_Actor(False, paint, ground, generator.uniform(), speed))
        for _ in range(settings.birds):
            height = generator.uniform(0.05, 0.5)
            speed = generator.choice([-1, 1]) * generator.uniform(1, 2) / 150
            actors.append(
                _Actor(False, (25, 25, 30), height, generator.uniform(), speed, flies=True)
            )
        if settings.animal:  # it goes a third of its length, unless a pan keeps up with it
            speed = (1e-9 if settings.pan else 0.12) / settings.frames
            actors.append(_Actor(False, (125, 85, 50), 0.9, 0.45, speed, grazes=True))
        if settings.pan:  # going against it, they might stand still on the ground
            actors = [
                actor if actor.once else replace(actor, speed=abs(actor.speed)) for actor in actors
            ]
        self._actors = sorted(actors, key=lambda actor: actor.ground)
        self._foliage = Foliage(settings.size, settings.seed) if settings.foliage else None

    def light(self, frame: int) -> np.ndarray:
        """Return a frame's illumination gain, which broadcasts to height × width × channels."""
        settings, time = self._settings, frame / self._settings.frames
        light = np.full((1, 1, 1), 0.55 if settings.light_switch and time >= 0.5 else 1, np.float32)
        if settings.flicker:
            light *= 0.8 + 0.2 * np.sin(1.3 * frame)
        if settings.lamp and 1 <= 3 * time < 2:
            light = light * (1 + 0.6 * self._patch(0.15, 0.85))
        if settings.cloud:
            light = light * (1 - 0.4 * self._patch(2 * time - 0.5, 0.6))
        return light

    def background(self) -> np.ndarray:
        """The empty street of the longest shot's middle frame, lit as in the frame of median
        brightness."""
        frames = range(0, self._settings.frames, self._settings.frames // 1000 + 1)
        ranked = sorted(frames, key=lambda frame: float(self.light(frame).mean()))
        shots = {self._camera.shot(frame)[1] for frame in frames}
        longest = max(shots, key=lambda shot: (len(shot), -shot.start))
        return _bytes(
            self._empty(longest[len(longest) // 2]) * self.light(ranked[len(ranked) // 2])
        )

    def _empty(self, frame: int) -> np.ndarray:
        """Render the street without actors. Every second shot is a closer view."""
        number, camera = self._camera.shot(frame)[0], self._camera
        if number != self._latest[0]:
            seed = [self._settings.seed, 2, number] if number else self._settings.seed
            street = _street(camera.size, np.random.default_rng(seed))
            near = street[round(0.3 * len(street)) :, : max(1, round(0.7 * street.shape[1]))]
            self._latest = number, cv2.resize(near, camera.size) if number % 2 else street
        if not camera.moves:
            return self._latest[1]
        picture = camera.film(self._latest[1], frame)
        for shape in self._poles(frame):
            _fill(picture, shape, cv2.LINE_AA)
        return picture

    def _poles(self, frame: int) -> list[Shape]:
        """Return the shapes of the foreground poles, which occlude the street and the actors."""
        if not self._settings.depth:
            return []
        shift = self._camera.travel(frame) * (1 + self._camera.nearness(1.2)) / self._height
        view, poles = self._camera.view(frame), list[Shape]()
        sway = (view[0, 2] + self._camera.travel(frame)) / self._height
        for x in np.arange(-1, self._width / self._height + 0.6, 0.6) - shift % 0.6 + sway:
            poles += [
                (box(x, -1, x + 0.05, 2), (50, 60, 55)),
                (box(x, -1, x + 0.015, 2), (85, 95, 90)),
            ]
        return poles

    def _patch(self, x: float, y: float) -> np.ndarray:
        """A soft disc from 0 to 1, centred at these shares of the width and the height."""
        down, across = np.ogrid[: 1 : self._height * 1j, : 1 : self._width * 1j]
        return np.exp(-((np.hypot(across - x, down - y) / 0.4) ** 4))[..., None].astype(np.float32)

    def frames(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each uint8 RGB frame with its height × width CDnet labels."""
        generator = np.random.default_rng([self._settings.seed, 1])
        for frame in range(self._settings.frames):
            empty = _bytes(self._empty(frame))
            drawn = [self._filmed(a, frame) for a in self._actors]
            shade, silhouettes = np.zeros((2, self._height, self._width), np.uint8)
            for shapes in drawn:
                _fill(shade, (shapes[0][0], (80,)), cv2.LINE_AA)
            picture = cv2.multiply(empty, cv2.merge([255 - shade] * 3), scale=1 / 255)
            for points, colour in (shape for shapes in drawn for shape in shapes[1:]):
                _fill(picture, (points, colour), cv2.LINE_AA)
                _fill(silhouettes, (points, (255,)), cv2.LINE_AA)
            labels = np.where(silhouettes > 127, 255, (shade > 40) * _SHADOW_LABEL).astype(np.uint8)
            for shape in self._poles(frame):
                _fill(picture, shape, cv2.LINE_AA)
                _fill(labels, (shape[0], (0,)))
            if self._foliage:
                picture, hidden = self._foliage.over(picture, frame)
                labels[hidden > 0.5] = 255
            noise = generator.standard_normal(picture.shape, np.float32) * self._settings.noise
            yield _bytes(picture * self.light(frame) + noise), labels

    def _filmed(self, actor: _Actor, frame: int) -> list[Shape]:
        """An actor's shapes in the frame. Traffic keeps up with a pan; a parked car does not."""
        shapes = actor.shapes(frame, self._width / self._height)
        if not self._camera.moves:
            return shapes
        view, ahead = self._camera.view(frame), self._camera.travel(frame)
        ahead *= -self._camera.nearness(actor.ground) if actor.departs else 1
        shift = (
            view[:, :2] @ (self._camera.margin + ahead, self._camera.margin) + view[:, 2]
        ) / self._height
        return [(points @ view[:, :2] + shift, colour) for points, colour in shapes]


def _fill(picture: np.ndarray, shape: Shape, line: int = cv2.LINE_8) -> None:
    points = np.round(shape[0] * len(picture) * 2**_SUBPIXEL).astype(np.int32)
    cv2.fillPoly(picture, [points], shape[1], line, _SUBPIXEL)


def _street(size: tuple[int, int], generator: np.random.Generator) -> np.ndarray:
    width = size[0] / size[1]
    picture = np.full((size[1], size[0], 3), (170, 200, 228), np.uint8)
    shapes = [
        (box(0, 0.46, width, 0.57), (88, 132, 70)),
        (box(0, 0.57, width, 0.68), (176, 168, 156)),
        (box(0, 0.68, width, 1), (112, 112, 118)),
    ]
    shapes += [(box(x, 0.83, x + 0.1, 0.84), (225, 225, 215)) for x in np.arange(0, width, 0.2)]
    left = 0.0
    while left < width:
        right, top = left + generator.uniform(0.2, 0.35), generator.uniform(0.05, 0.25)
        wall = np.array([175, 150, 130]) + generator.uniform(-30, 30) + generator.normal(0, 9, 3)
        shapes.append((box(left, top, right, 0.48), tuple(wall.tolist())))
        shapes += [
            (box(x, y, x + 0.03, y + 0.045), (70, 85, 105))
            for x in np.arange(left + 0.025, right - 0.04, 0.06)
            for y in np.arange(top + 0.03, 0.41, 0.08)
        ]
        left = right + generator.uniform(0, 0.06)
    for shape in shapes:
        _fill(picture, shape, cv2.LINE_AA)
    grain = np.ones(picture.shape[:2], np.float32)
    for cells in (6, 24, 96):
        coarse = generator.standard_normal((cells, max(2, round(cells * width))), np.float32)
        grain += 0.03 * cv2.resize(coarse, size, interpolation=cv2.INTER_CUBIC)
    return picture * grain[..., None]


def _bytes(picture: np.ndarray) -> np.ndarray:
    return np.clip(picture + 0.5, 0, 255).astype(np.uint8)
