"""Long recordings of a quiet scene, small and slow so that minutes take few frames."""

import cv2
import numpy as np

from tests.support import rendered, write_video

FPS, MINUTE = 2, 120
"""At this rate a chunk has 600 frames, and a stationary object becomes background in 1,200."""

HEIGHT, WIDTH = 96, 128
CAMERA = "-c:v libx264 -preset ultrafast -crf 18 -g 6 -pix_fmt yuv420p"


class Recording:
    """Each method paints on the frames and returns the recording. `truth` flags the objects."""

    def __init__(self, minutes, seed=1, size=(WIDTH, HEIGHT)):
        self._random = np.random.default_rng(seed)
        ground = rendered(size=size, frames=8, seed=seed)[2].astype(np.float32)
        grain = cv2.GaussianBlur(self._random.normal(0, 30, size[::-1]), (0, 0), 1.2)
        self.ground = (0.8 * ground + 15 + grain[..., None]).clip(0, 255).astype(np.uint8)
        self.frames = np.tile(self.ground, (round(minutes * MINUTE), 1, 1, 1))
        self.truth = np.zeros(self.frames.shape[:3], bool)

    def visit(self, start, end, top=40, size=(24, 10), colour=(230, 40, 60), pace=20):
        """A thing comes from the left within `pace` frames, stays, and leaves to the right."""
        width = self.frames.shape[2] - size[1]
        times = [start, start + pace, max(end - 1 - pace, start + pace), end - 1]
        look = (np.array(colour) + self._random.normal(0, 8, (*size, 1))).clip(0, 255)
        for t in range(max(start, 0), min(end, len(self.frames))):
            left = round(np.interp(t, times, [0, width / 2, width / 2, width]))
            box = np.s_[t, top : top + size[0], left : left + size[1]]
            self.frames[box], self.truth[box] = look, True
        return self

    def changed(self, change, start=0, end=None):
        """`change` takes a frame and its number."""
        for t in range(len(self.frames))[start:end]:
            self.frames[t] = np.clip(change(self.frames[t], t), 0, 255)
        return self

    def dusk(self):
        return self.changed(lambda frame, t: frame * np.float32(1 - 0.6 * t / len(self.frames)))

    def infrared(self, start, end=None):
        y, x = np.indices(self.frames.shape[1:3]) / self.frames.shape[2]
        beam = (0.4 + 0.6 * np.exp(-4 * ((x - 0.5) ** 2 + (y - 0.4) ** 2)))[..., None]
        return self.changed(lambda frame, _: frame[..., 1:2] * beam, start, end)

    def shifted(self, shift, start=0, end=None):
        """`shift` gives a frame's x and y. The truth stays where it was."""

        def moved(frame, t):
            motion = np.column_stack([np.eye(2), shift(t)])
            return cv2.warpAffine(frame, motion, frame.shape[1::-1], borderMode=cv2.BORDER_REFLECT)

        return self.changed(moved, start, end)

    def clock(self):
        for t, frame in enumerate(self.frames):
            second = 58 * 60 + t // FPS
            text = f"{9 + second // 3600:02d}:{second // 60 % 60:02d}:{second % 60:02d}"
            frame[2:13, 2:60] = 20
            for k, glyph in enumerate(text):
                cv2.putText(
                    frame, glyph, (3 + 7 * k, 11), cv2.FONT_HERSHEY_SIMPLEX, 0.33, (250,) * 3
                )
        return self

    def noisy(self):
        noise = self._random.normal(0, 1.5, (61, *self.frames.shape[1:])).round().astype(np.int16)
        turns = self._random.integers(len(noise), size=len(self.frames))
        return self.changed(lambda frame, t: frame + noise[turns[t]])

    def write(self, path="watch.mp4", options=CAMERA):
        return write_video(path, self.noisy().frames, options, FPS)


def events_of(report):
    return [(event["start"], event["end"]) for event in report["events"]]


def shots_of(report):
    return [(shot["start"], shot["end"], shot["camera"]) for shot in report["shots"]]
