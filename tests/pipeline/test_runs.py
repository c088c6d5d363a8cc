"""Sets of pixels as runs, and the filters and tiles on them, against dense arrays."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from mlrpca_cli.foreground import regions
from mlrpca_cli.foreground.evidence import ONE, Tolerances, evidence, least_in_tiles
from mlrpca_cli.foreground.features import Units, sizes
from mlrpca_cli.imaging import filters
from mlrpca_cli.imaging.runs import Runs

shapes = st.tuples(st.integers(1, 3), st.integers(1, 14), st.integers(1, 70))
seeds = st.integers(0, 10**6)


def runs_of(flags):
    return Runs.whole(*flags.shape).where(flags.ravel())


def flags_of(runs, shape):
    return (runs & Runs.whole(*shape)).picture(shape) > 0


@given(shapes, seeds, st.integers(1, 5))
def test_algebra_and_morphology(shape, seed, radius):
    a, b = np.random.default_rng(seed).random((2, *shape)) < np.reshape([0.1, 0.9], (2, 1, 1, 1))
    first, second, side = runs_of(a), runs_of(b), np.ones((1, 2 * radius + 1, 2 * radius + 1))
    pairs = (
        (first | second, a | b),
        (first & second, a & b),
        (second - first, b & ~a),
        (first.grown(radius), ndimage.binary_dilation(a, side)),
        (second.grown(-radius), ndimage.binary_erosion(b, side)),
    )
    for found, expected in pairs:
        assert np.array_equal(flags_of(found, shape), expected)
    assert first.area == a.sum() and np.array_equal((first | second).edges, runs_of(a | b).edges)


@given(shapes, seeds, st.sampled_from([np.uint8, np.uint16]), st.integers(0, 255))
def test_a_level_is_exceeded_where_the_dense_plane_says(shape, seed, dtype, level):
    generator = np.random.default_rng(seed)
    plane, among = generator.integers(0, 256, shape, dtype), generator.random(shape) < 0.97
    found = runs_of(among).above(plane, level)
    assert np.array_equal(flags_of(found, shape), among & (plane > level))
    assert (np.diff(found.edges) > 0).all()


@given(shapes, seeds, st.sampled_from([1, 3]), st.integers(1, 4))
def test_sizes_are_the_lengths_of_mean_changes(shape, seed, channels, step):
    pair = np.random.default_rng(seed).integers(0, 256, (2, *shape[1:], channels), np.uint8)
    means = ndimage.uniform_filter(np.subtract(*pair, dtype=float), (3, 3, 1), mode="mirror")
    red, green, blue = np.moveaxis(np.broadcast_to(means, (*shape[1:], 3)), 2, 0)
    luma = 0.299 * red + 0.587 * green + 0.114 * blue
    lengths = np.linalg.norm([luma, 0.713 * (red - luma), 0.564 * (blue - luma)], axis=0)
    assert np.allclose(sizes(*pair, Units(5, 0.5), step), 2 * lengths[::step, ::step], atol=1e-3)


@given(shapes, seeds, st.booleans())
def test_regions(shape, seed, corners):
    mask, marks = np.random.default_rng(seed).random((2, *shape)) < 0.45
    joins = np.zeros((3, 3, 3), bool)
    joins[1] = ndimage.generate_binary_structure(2, 1 + corners)
    numbers, count = ndimage.label(mask, joins)
    found, counts = runs_of(mask).regions(corners), np.bincount(numbers[marks], minlength=count + 1)
    assert np.array_equal(found.areas, np.bincount(numbers.ravel())[1:])
    assert np.array_equal(found.counts(runs_of(marks)), counts[1:])
    assert np.array_equal(flags_of(found.only(counts[1:] > 1), shape), mask & (counts[numbers] > 1))
    if count:
        boxes = ndimage.find_objects(numbers)
        expected = [[j.start, y.start, y.stop, x.start, x.stop] for j, y, x in boxes]
        assert found.bounds().tolist() == expected


@given(shapes, seeds)
def test_filters(shape, seed):
    generator = np.random.default_rng(seed)
    plane, at = generator.integers(0, 256, shape, np.uint8), generator.random(shape) < 0.7
    clipped = plane.clip(20, 200).astype(float)
    blurred = ndimage.gaussian_filter(clipped, (0, 1.5, 1.5), mode="nearest", radius=3)
    found = filters.smoothed(plane, runs_of(at), filters.gaussian(1.5), (20, 200))
    assert np.allclose(found, blurred[at], atol=1e-3)
    peaks = ndimage.maximum_filter(plane, (1, 7, 7), mode="nearest")
    assert np.array_equal(filters.peaks(plane, runs_of(at)), peaks[at])


def test_small_holes_are_filled_and_large_ones_only_where_they_changed():
    ring, change = np.zeros((1, 30, 40), bool), np.zeros((1, 30, 40), np.uint8)
    ring[0, 2:28, 2:38] = True
    expected = ring.copy()
    ring[0, 5:7, 5:7] = ring[0, 10:25, 10:35] = expected[0, 10:25, 10:35] = False
    change[0, 12:14, 12:14], expected[0, 12:14, 12:14] = 2 * ONE, True
    assert np.array_equal(
        flags_of(regions.without_holes(runs_of(ring), change), ring.shape), expected
    )


def test_only_the_tiles_that_changed_are_scored():
    background = np.full((1, 100, 200, 1), 100, np.uint8)
    frame = background.copy()
    frame[0, 10:90, 20:23] = frame[0, 87:90, 20:190] = 116
    frame[0, 10:20, 150:160] = 113
    planes = np.tile(np.float32([4, 50**2])[:, None], (100, 1, 200))
    gates = np.sqrt(least_in_tiles(planes[:, 0] + 14**2, 1, 100))
    tolerances = Tolerances(planes, np.zeros((100, 200), "f4"), gates, 1, 1.0, Units(0.0, 1.0), 0.0)
    scores = evidence(frame, background, tolerances)
    assert np.array_equal(scores.change > ONE, frame[..., 0] == 116)
    assert scores.scored.area == 8 * 32 * (11 + 2 * 5)
