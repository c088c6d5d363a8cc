"""The kernels on SIMD pixels, against plain formulas, at widths that end within a vector."""

import cv2
import numpy as np
import pytest
from scipy import ndimage

from mlrpca_cli.foreground.evidence import ONE, Tolerances, evidence, least_in_tiles
from mlrpca_cli.foreground.features import Units, features
from mlrpca_cli.runtime.jit import kernel
from mlrpca_cli.runtime.lanes import NARROW
from mlrpca_cli.runtime.pixels import read, write

UNITS = Units(7.0, 0.8)
SHAPES = pytest.mark.parametrize("shape", [(9, 5, 3), (12, 37, 1), (32, 64, 3)])


def pictures(shape, dtype):
    return np.random.default_rng(0).uniform(0, 255, (2, *shape)).astype(dtype)


def luma_chroma(picture):
    red, green, blue = np.broadcast_to(picture.astype(float), (*picture.shape[:2], 3)).T
    luma = 0.299 * red + 0.587 * green + 0.114 * blue
    return luma.T + UNITS.lift, 0.713 * (red - luma).T, 0.564 * (blue - luma).T


@kernel
def _scaled(source, width, target):
    for x in range(0, width, NARROW):
        write(target, 1, x, 300 * read(source, 1, x))


@pytest.mark.parametrize("width", [1, 15, 16, 17, 40])
def test_a_store_rounds_and_saturates_and_stops_at_the_end_of_its_row(width):
    source = np.resize(np.float32([-1, 0.104, 0.5, 1, 1e30, np.inf]), (3, width))
    target = np.full((3, width), 7, np.uint8)
    _scaled(source, width, target)
    assert np.array_equal(target[1], (300 * source[1]).clip(0, 255).round())
    assert (target[[0, 2]] == 7).all()


@SHAPES
@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_the_features_are_their_formulas(shape, dtype):
    frame, background = pictures(shape, dtype)
    statistics = np.random.default_rng(1).uniform(0, 20, (*shape[:2], 5)).astype(np.float32)
    (y, u, v), (y0, u0, v0) = (np.array(luma_chroma(x)) / UNITS.level for x in (frame, background))
    ratio = y.clip(8) / y0.clip(8)
    tint = np.hypot(u - ratio.clip(max=1) * u0, v - ratio.clip(max=1) * v0)
    beyond = y - y.clip(ndimage.minimum_filter(y0, 3), ndimage.maximum_filter(y0, 3))
    a, b = (x - cv2.blur(x, (5, 5)) for x in (y, y0))
    own, shared, known = (cv2.blur(x, (5, 5)) + 1 for x in (a * a, a * b, b * b))
    calm, usual, often, relit, streaks = statistics.transpose(2, 0, 1)
    unusual = cv2.blur(y - y0, (3, 3)) / (usual + 0.5)
    scaled = y / 96, y0 / 96, u / 16, v / 16, (y - y0) / 6, tint / 3, beyond / 6, unusual / 2
    scaled += calm / 3, usual / 4, often / 6, streaks / 8, relit / 3
    expected = [np.sign(x) * np.log1p(np.abs(x)) for x in scaled]
    expected += 2 * np.log(ratio), 2 * shared / np.sqrt(own * known) - 1, np.log(own / known) / 2
    found = features(frame, background, statistics, UNITS, True)
    assert np.allclose(found[:-1], expected, atol=1e-4) and (found[-1] == 1).all()


@SHAPES
@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_the_scores_are_their_formulas(shape, dtype):
    (frame, background), noise, candidate = pictures(shape, dtype), 30.0, 50.0**2
    planes = np.tile(np.float32([noise, candidate])[:, None], (shape[0], 1, shape[1]))
    gates = 0 * least_in_tiles(planes[:, 0], 1, shape[0])
    per_usual = np.full(shape[:2], 1 / 100, np.float32)
    tolerances = Tolerances(planes, per_usual, gates, 1, 1.0, UNITS, 0.0)
    (y, u, v), (y0, u0, v0) = map(luma_chroma, (frame, background))
    dimmed, light = (y / y0).clip(0, 1), (y0 / 100).clip(0.25, 2)
    rise, tint = (y - y0) ** 2, (u - dimmed * u0) ** 2 + (v - dimmed * v0) ** 2
    floor = light * (14 * UNITS.level) ** 2
    change = np.sqrt((rise / (noise + floor) + tint / (noise + floor / 4)) / light)
    size = np.sqrt((rise + tint) / light)
    found = evidence(frame[None], background[None], tolerances)
    assert np.allclose(found.change[0], (ONE * change).clip(max=255), atol=0.51)
    assert np.allclose(found.candidate[0], (ONE * size / 50).clip(max=255), atol=0.51)
    assert np.allclose(found.size[0], ONE * size / (45 * UNITS.level), atol=0.51)
