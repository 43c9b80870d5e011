import numpy as np
import pytest

import semistat as ss
from semistat.numerics.columns.rounding import (
    recording_grids,
    relative_rounding_variances,
    rounded_to,
    rounding_variances,
)
from semistat.numerics.columns.scaling import clipped_standardization, robust_standardization


def columns():
    continuous = np.random.default_rng(0).normal(size=400)
    imputed = np.r_[continuous[3:].round(1), [0.0312] * 3]
    return np.c_[continuous, 2.5 * continuous.round() + 1, imputed, np.maximum(continuous, 0)]


def test_grids_are_found_only_where_there_are_some():
    origins, steps = recording_grids(columns())
    np.testing.assert_allclose(steps, [0, 2.5, 0.1, 0], atol=1e-12)
    np.testing.assert_allclose(
        rounded_to(np.full((1, 4), 2.87), origins, steps), [[2.87, 3.5, 2.9, 2.87]]
    )


def test_rounding_variances():
    variances = rounding_variances(columns())
    np.testing.assert_allclose(variances[:3], [0, 2.5**2 / 12, 0.1**2 / 12], atol=1e-5)
    assert 1e-3 < variances[3] < 0.02


@pytest.mark.parametrize(
    "account",
    [rounding_variances, recording_grids, robust_standardization, clipped_standardization],
)
def test_weights_are_repeats_and_gaps_are_skipped(account):
    x, rng = columns(), np.random.default_rng(1)
    weights = rng.integers(1, 5, len(x))
    expected = account(np.repeat(x, weights, axis=0))
    np.testing.assert_allclose(account(x, weights.astype(float)), expected, atol=1e-12)
    gappy = rng.permuted(np.r_[x, np.full((50, 4), np.nan)], axis=0)
    np.testing.assert_allclose(account(gappy), account(x), atol=1e-12)


def test_both_accounts_agree_on_rounded_gaussian_values():
    x = (3 * np.random.default_rng(0).normal(size=(5000, 1))).round()
    np.testing.assert_allclose(relative_rounding_variances(x) * x.var(), 1 / 12, rtol=0.05)


def test_the_grid_of_single_precision_values_is_seen():
    iris = ss.datasets.load("iris").drop(columns="species").to_numpy()
    stored = (iris + 9999).astype(np.float32).astype(float)
    np.testing.assert_allclose(recording_grids(stored)[1], 0.1, rtol=1e-3)
    continuous = np.random.default_rng(0).normal(size=(300, 1)).astype(np.float32).astype(float)
    assert not recording_grids(np.r_[continuous, continuous])[1].any()
