import numpy as np
import pytest

import semistat as ss
from semistat.numerics.columns.resolution import Resolution, rounding_variances, tie_offsets
from semistat.numerics.columns.rounding import recording_grids, rounded_to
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
    x = columns()
    tied = (np.sum(x[:, None] == x, axis=(0, 1)) - 400) / (400 * 399)
    from_ties = np.pi / 3 * tied**2 * clipped_standardization(x)[1] ** 2
    from_steps = [0, 2.5**2 / 12, 0.1**2 / 12, 0]
    np.testing.assert_allclose(variances, np.maximum(from_steps, from_ties), atol=1e-5)


def test_only_tied_values_are_spread_and_each_stays_in_its_step():
    offsets = tie_offsets(columns())
    assert not offsets[:, 0].any()
    assert 1.1 < np.abs(offsets[:, 1]).max() < 1.25 * 1.05


def test_a_spike_is_told_from_a_common_rounded_value():
    assert Resolution.of(columns()).spikes.tolist() == [False, False, False, True]


def recorded_widths(x, weights=None):
    resolution = Resolution.of(x, weights)
    return resolution.steps, resolution.atom_widths


@pytest.mark.parametrize(
    "account",
    [recorded_widths, recording_grids, robust_standardization, clipped_standardization],
)
def test_weights_are_repeats_and_gaps_are_skipped(account):
    x, rng = columns(), np.random.default_rng(1)
    weights = rng.integers(1, 5, len(x))
    expected = account(np.repeat(x, weights, axis=0))
    np.testing.assert_allclose(account(x, weights.astype(float)), expected, atol=1e-12)
    gappy = rng.permuted(np.r_[x, np.full((50, 4), np.nan)], axis=0)
    np.testing.assert_allclose(account(gappy), account(x), atol=1e-12)


def test_ties_of_rounded_gaussian_values_give_their_step():
    x = (3 * np.random.default_rng(0).normal(size=(5000, 1))).round()
    np.testing.assert_allclose(rounding_variances(x), 1 / 12, rtol=0.05)


def test_the_grid_of_single_precision_values_is_seen():
    iris = ss.datasets.load("iris").drop(columns="species").to_numpy()
    stored = (iris + 9999).astype(np.float32).astype(float)
    np.testing.assert_allclose(recording_grids(stored)[1], 0.1, rtol=1e-3)
    continuous = np.random.default_rng(0).normal(size=(300, 1)).astype(np.float32).astype(float)
    assert not recording_grids(np.r_[continuous, continuous])[1].any()
