"""Painted clips whose objects are known, and an oracle of those in the place of SAM 2."""

import cv2
import numpy as np

from mlrpca_cli.foreground.sam.model import Sighting
from tests.support import texture

HEIGHT, WIDTH = 96, 128
RED, BLUE, GREEN = (220, 40, 50), (30, 50, 210), (40, 200, 60)


class Stage:
    """A textured ground, seen by a camera that may pan. `labels` numbers the objects from 1."""

    def __init__(self, count=41, pan=0):
        wide = np.dstack([texture(HEIGHT, WIDTH + pan * count, seed) for seed in (1, 1, 2)])
        self.grounds = np.array([wide[:, pan * t :][:, :WIDTH] for t in range(count)]) // 2 + 64
        self.frames, self.labels = self.grounds.copy(), np.zeros((count, HEIGHT, WIDTH), np.uint8)

    def add(self, colour, place, size=(30, 20), frames=None):
        """An ellipse in a box of this height and width, whose top and left are `place(t)`."""
        label, shape = self.labels.max() + 1, cv2.getStructuringElement(2, size[::-1]) > 0
        look = (texture(*size, int(label)) / 3 - 42 + colour).clip(0, 255)
        for t in frames or range(len(self.frames)):
            top, left = map(round, place(t))
            box = np.s_[t, top : top + size[0], left : left + size[1]]
            self.frames[box][shape], self.labels[box][shape] = look[shape], label
        return self

    def noisy(self):
        """After this no two frames are alike."""
        noise = np.random.default_rng(0).integers(-2, 3, self.frames.shape)
        self.frames = (self.frames + noise).clip(0, 255).astype(np.uint8)
        return self


class Oracle:
    """A `Model` that recognises the stage's frames. One that `forgets` finds no object again, and
    follows a corner of the ground instead."""

    def __init__(self, stage, on_gpu=False, forgets=False):
        self.on_gpu, self._labels, self._forgets = on_gpu, stage.labels, forgets
        self._indices = {frame.tobytes(): t for t, frame in enumerate(stage.frames)}
        self.encoded, self.longest_memory = [], 0

    def encode(self, picture):
        self.encoded.append(self._indices.get(picture.tobytes(), 0))
        return self._labels[self.encoded[-1]]

    def outline(self, labels, box):
        left, top, right, bottom = (box * (WIDTH, HEIGHT, WIDTH, HEIGHT)).round().astype(int)
        inside = set(labels[top:bottom, left:right].ravel()) - {0}
        return [(_logits(labels == label), 0.9) for label in sorted(inside) or [255]]

    def remember(self, labels, logits):
        return Sighting(logits, labels.flat[logits.argmax()])

    def follow(self, labels, earlier):
        self.longest_memory = max(self.longest_memory, len(earlier))
        found = labels == earlier[0].memory
        if self._forgets:
            found[:] = False
            found[-20:, :20] = True
        return Sighting(_logits(found), None)


def _logits(flags):
    return np.where(flags, 8, -8).astype(np.float32)


def f_of(found, true):
    return 2 * ((found > 0) & (true > 0)).sum() / ((found > 0).sum() + (true > 0).sum())


def wrong_pixels(found, true):
    return int((np.abs(found.astype(float) - true).max(axis=-1) > 60).sum())


def swaying():
    """A subject that never uncovers most of its place, except in the last few frames."""
    return Stage().add(RED, lambda t: (20, 30 + 3 * np.sin(t / 2) + 10 * max(t - 35, 0)), (60, 36))
