"""The shadow of a subject that lingers: its planted projection is found, and the ground relit."""

import cv2
import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.backgrounds import sunlit, wrong
from mlrpca_cli.background.plate.projection import Ground, fit_shadow
from mlrpca_cli.imaging.variation import flattening
from tests.support import masks_of, texture

FEET = 66


def figures(count, zoom=1):
    """A stout figure that sways and waves an arm, as height × width × frames."""
    covers = np.zeros((count, 96 * zoom, 112 * zoom), np.uint8)
    for t, cover in enumerate(covers):
        x, hand = 56 + 4 * np.sin(t / 3), 28 + 10 * np.sin(t / 2)
        hip, shoulder, *limbs = zoom * np.int32(
            [(x, 46), (x, 30), (x - 7, FEET - 2), (x + 7, FEET - 2), (x + 22, hand)]
        )
        cv2.line(cover, hip, shoulder, 1, 18 * zoom)
        for joint, end in zip((hip, hip, shoulder), limbs, strict=True):
            cv2.line(cover, joint, end, 1, 4 * zoom)
    return np.moveaxis(covers, 0, 2).astype(np.float32)


def shadows_of(covers, shear, scale, zoom=1):
    """Each row of the figures, moved to where its height takes it."""
    shadows = np.zeros_like(covers)
    for row in np.flatnonzero(covers.any(axis=(1, 2))):
        height = zoom * FEET - row
        there = shadows[round(zoom * FEET - scale * height)]
        np.maximum(there, np.roll(covers[row], round(-shear * height), axis=0), out=there)
    return cv2.GaussianBlur(shadows, (0, 0), zoom)


def fitted(seed, covers, darkening):
    generator = np.random.default_rng(seed)
    logs = generator.normal(0, 0.3, (96, 112, 1)) + generator.normal(0, 0.02, covers.shape)
    parts = logs - darkening, 1 - covers, np.full((96, 112, 1), 0.02)
    ground = Ground(*(np.ascontiguousarray(x, np.float32) for x in parts))
    return fit_shadow(ground, np.ascontiguousarray(covers), FEET)


@settings(max_examples=8)
@given(
    st.integers(0, 999), st.floats(0.4, 0.7), st.floats(0.25, 0.55), st.booleans(), st.booleans()
)
def test_a_planted_shadow_is_found(seed, shear, scale, left, behind):
    covers, shear, scale = figures(24), shear * (2 * left - 1), scale * (2 * behind - 1)
    projection, depth, _ = fitted(seed, covers, 0.5 * shadows_of(covers, shear, scale))
    assert projection[:2] == pytest.approx((shear, scale), abs=0.08)
    assert depth == pytest.approx(0.5, rel=0.25)


@pytest.mark.parametrize("strength", [0, 0.5])
def test_neither_bare_ground_nor_the_shadow_of_something_else_is_taken_for_one(strength):
    covers = figures(24)
    others = shadows_of(covers[..., np.random.default_rng(1).permutation(24)], 0.6, 0.4)
    assert fitted(0, covers, strength * others) is None


def test_ground_that_is_never_out_of_the_shadow_is_relit(cli):
    covers = figures(32, zoom=2)
    shade = np.moveaxis(0.35 * shadows_of(covers, 0.8, -0.4, zoom=2), 2, 0)[..., None]
    ground = 90 + 0.6 * np.atleast_3d(texture(192, 224))[..., :1] * (1, 0.9, 0.8)
    frames = np.where(np.moveaxis(covers, 2, 0)[..., None], (30, 60, 200), ground * (1 - shade))
    frames += np.random.default_rng(0).normal(0, 1.5, frames.shape)
    masks_of(cli, frames.clip(0, 255).astype(np.uint8), "--outputs", "mask,background")
    umbra = (shade.min(axis=0)[..., 0] > 0.25) & ~covers.any(axis=2)
    assert umbra.sum() > 100
    ratios = cv2.imread("out/background.png")[..., ::-1][umbra] / ground[umbra]
    assert np.quantile(ratios, [0.05, 0.95]) == pytest.approx(1, abs=0.12)


def test_ground_that_is_seen_without_the_subject_is_not_relit(cli):
    frames, _, ground = sunlit(8, count=48, dappled=True)
    frames[:16] = ground + np.random.default_rng(0).normal(0.5, 1.5, frames[:16].shape)
    masks_of(cli, frames, "--outputs", "mask,background")
    assert np.abs(cv2.imread("out/background.png")[..., ::-1] - ground).max() < 8


def test_the_flattening_correction_is_as_good_as_a_convex_solvers():
    generator = np.random.default_rng(0)
    picture, weights = generator.uniform((0, 0.6), (0.05, 1), (14, 20, 2)).astype(np.float32).T
    picture[6:14, 4:9] -= 0.4
    lower, upper = np.full_like(picture, -0.1), np.full_like(picture, 0.3)
    limits = np.minimum(weights[1:], weights[:-1]), np.minimum(weights[:, 1:], weights[:, :-1])
    u = cvxpy.Variable(picture.shape)
    cost = 0.05 * cvxpy.sum(cvxpy.abs(u))
    for axis, limit in enumerate(limits):
        edges, slopes = (cvxpy.abs(cvxpy.diff(x, axis=axis)) for x in (picture + u, u))
        cost += cvxpy.sum(cvxpy.multiply(limit, edges) + 0.3 * slopes)
    least = cvxpy.Problem(cvxpy.Minimize(cost), [lower <= u, u <= upper]).solve()
    lifted = u.value[6:14, 4:9].mean()
    u.value = flattening(picture, weights, (lower, upper), 0.3, 0.05, iterations=500)
    assert cost.value == pytest.approx(least, rel=0.01)
    assert lifted > 0.25
    assert u.value[6:14, 4:9].mean() == pytest.approx(lifted, abs=0.01)


def test_a_solid_bodys_thicker_shadow_is_lifted_from_ground_that_has_shadows_of_its_own(cli):
    frames, truth, ground = sunlit(8, count=48, dappled=True)
    masks_of(cli, frames, "--outputs", "mask,background")
    shown = (~truth).sum(axis=0) >= 3
    shadow = wrong(np.median(frames, axis=0), ground) & ~truth.any(axis=0)
    left = wrong(cv2.imread("out/background.png")[..., ::-1], ground) & shown
    assert left.sum() < 0.1 * shadow.sum()


@pytest.mark.parametrize("seed", [1, 7])
def test_an_animal_whose_back_runs_along_its_motion_leaves_neither_trunk_nor_shadow(cli, seed):
    frames, truth, ground = sunlit(seed, count=48)
    masks_of(cli, frames, "--outputs", "mask,background")
    assert wrong(cv2.imread("out/background.png")[..., ::-1], ground).sum() < 0.02 * truth[0].sum()
