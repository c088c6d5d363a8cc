"""Extending L to new columns, against planted coefficients."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli.rpca.regression import Regression


@given(
    seed=st.integers(0, 1000),
    rank=st.integers(1, 8),
    hidden=st.floats(0, 0.5),
    holes=st.floats(0, 0.5),
    unit=st.sampled_from([1e-12, 1, 1e12]),
)
def test_planted_coefficients_are_found_behind_objects_and_holes(seed, rank, hidden, holes, unit):
    random = np.random.default_rng(seed)
    pictures = np.vstack([random.uniform(50, 200, 5000), random.normal(0, 4, (rank - 1, 5000))])
    true = np.column_stack([random.uniform(0.7, 1.3, 74), random.normal(0, 1, (74, rank - 1))])
    columns = true[64:] @ pictures + random.normal(0, 1, (10, 5000))
    columns[:, : int(5000 * hidden)] = random.uniform(0, 255, (10, int(5000 * hidden)))
    columns[random.random(columns.shape) < holes] = np.nan
    found = Regression(pictures * unit, true[:64], 0)(columns * unit)
    assert np.abs((found - true[64:]) @ pictures).mean(axis=1).max() < 0.5


def test_an_object_does_not_turn_up_a_lamp_that_it_hides():
    lamp = np.r_[np.full(100, 50.0), np.zeros(4900)]
    pictures = np.vstack([np.full(5000, 100.0), lamp])
    regression = Regression(pictures, np.array([[1, 0.0], [1, 0.2]] * 8), 0)
    found = regression(np.array([100 + 0.2 * lamp, 100 - 1.5 * lamp]))
    assert found == pytest.approx(np.array([[1, 0.2], [1, 0]]), abs=0.01)
