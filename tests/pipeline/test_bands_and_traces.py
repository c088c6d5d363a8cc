"""Rolling bands belong in L, and thin stationary objects do not."""

import cv2
import numpy as np
import pytest

from mlrpca_cli import decompose
from mlrpca_cli.background.plate.bands import find_bands
from mlrpca_cli.background.plate.response import Response
from mlrpca_cli.background.plate.traces import find_traces
from tests.support import parts, rendered, saved

COUNT = 48
TIMES = np.arange(COUNT)


def street(**options):
    frames, labels, background = rendered(size=(128, 96), frames=COUNT, **options)
    return frames.astype(np.float32), labels == 255, background.astype(np.float32)


def as_bytes(frames):
    return np.clip(frames.round(), 0, 255).astype(np.uint8)


def wave(period, roll):
    rows = np.arange(96, dtype=np.float32)[:, None, None]
    return np.sin(2 * np.pi * rows / period + roll * TIMES.astype(np.float32)[:, None, None, None])


BANDS = {
    "hum": lambda x: 0.8 * x + 20 + 14 * wave(17, 0.9),
    "lamp": lambda x: x * (0.8 + 0.2 * wave(26, 1.7)),
    "dimmer": lambda x: x * (0.85 + 0.15 * np.tanh(2 * wave(30, 0.7))),
}


@pytest.mark.parametrize("kind", ["lamp", "dimmer"])
def test_rolling_bands_are_followed_behind_the_traffic_too(kind):
    frames, objects, background = street()
    low_rank = decompose(as_bytes(BANDS[kind](frames))).low_rank
    errors = np.abs(low_rank - BANDS[kind](background))
    assert errors.mean() < 1.5 and errors[objects].mean() < 3


def test_bands_are_followed_in_frames_that_were_not_fitted(cli):
    frames, _, background = street()
    clip = saved("clip.npy", as_bytes(BANDS["hum"](frames)))
    cli.separate(clip, "--fit-frames", 24, "--outputs", "low_rank,sparse")
    assert np.abs(parts()[0] - BANDS["hum"](background)).mean() < 2


def with_truck(frames):
    """A uniform object as wide as the picture, which moves down it for a third of the frames."""
    covered = np.zeros(frames.shape[:3], bool)
    for step in range(16):
        covered[16 + step, 4 * step : 4 * step + 30] = True
    return np.where(covered[..., None], frames[0, -1].mean() + 40, frames), covered


def test_a_thing_as_wide_as_the_picture_is_not_taken_up_with_the_bands():
    frames, _, background = street(objects=0)
    frames, covered = with_truck(frames)
    low_rank = decompose(as_bytes(BANDS["hum"](frames))).low_rank
    assert np.abs(low_rank - BANDS["hum"](background))[covered].mean() < 3


def test_neither_a_wide_thing_nor_a_crowd_nor_flicker_has_bands():
    uniform = np.random.default_rng(0).normal(100, 2, (COUNT, 96, 128, 1)).astype(np.float32)
    clips = with_truck(uniform)[0], street(crowd=True)[0], street(flicker=True)[0]
    assert [find_bands(clip) for clip in clips] == [None] * 3


def wire():
    drawn = np.zeros((96, 128), np.uint8)
    cv2.polylines(drawn, [np.int32([(8, 30), (60, 85), (120, 62)])], False, 1)
    return drawn > 0


@pytest.mark.parametrize(("first", "end"), [(9, COUNT), (0, 39), (7, 41)])
def test_a_faint_wire_that_is_there_for_most_of_a_clip_stays_out_of_l(first, end):
    frames, _, background = street(objects=0)
    frames[first:end, wire()] -= 9
    errors = (decompose(as_bytes(frames)).low_rank - background)[:, wire()]
    assert np.abs(errors.mean(axis=(1, 2))).max() < 1.5


def traces_in(frames, settling=np.inf):
    still = Response(np.zeros(1), np.zeros((1, 0)), np.zeros((2, *frames.shape[1:]), np.float32))
    return find_traces(frames, np.zeros((COUNT, 1)), TIMES / COUNT, still, TIMES / settling)


def test_a_thin_object_is_background_once_it_has_stayed_long_enough():
    frames = street(objects=0)[0]
    frames[9:, wire()] -= 9
    assert traces_in(frames, settling=45) and not traces_in(frames, settling=30)


@pytest.mark.parametrize("change", ["blur", "shift", "blinking"])
def test_the_scene_s_own_thin_lines_are_no_traces(change):
    frames = street(objects=0)[0]
    frames[:, wire()] -= 30
    if change == "blur":
        frames[:12] = [cv2.GaussianBlur(frame, (0, 0), 3) for frame in frames[:12]]
    elif change == "shift":
        frames[:12] = np.roll(frames[:12], 1, axis=1)
    else:
        frames[TIMES % 14 < 7] += 30 * wire()[..., None]
    assert traces_in(frames) is None
