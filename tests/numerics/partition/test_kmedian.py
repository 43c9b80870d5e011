import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import semistat as ss
from semistat.numerics.partition.kmedian import SparseKMedian, permutation_threshold


@pytest.mark.parametrize("n", [40, 41, 57])
@pytest.mark.parametrize("threshold", [0.0, 0.8, 1e9])
def test_a_fit_is_a_fixed_point_of_the_naive_steps(n, threshold):
    rng = np.random.default_rng(n)
    x = rng.normal(size=(n, 9)).round(1)
    fit = SparseKMedian(x, 3).fit(threshold, rng)
    medians = np.array([np.median(x[fit.labels == c], axis=0) for c in range(3)])
    assert_allclose(fit.medians, medians)

    separation = np.abs(medians - medians.mean(axis=0)).sum(axis=0)
    assert_allclose(fit.separation, separation)
    used = fit.separation >= (threshold if threshold < 1e9 else 0)
    distance = np.abs(x[:, None, used] - medians[:, used]).sum(axis=2)
    assert_allclose(distance[np.arange(n), fit.labels], distance.min(axis=1))
    assert fit.loss == pytest.approx(distance.min(axis=1).sum())
    assert fit.between == pytest.approx(
        np.abs(medians[fit.labels] - np.median(x, axis=0))[:, used].sum()
    )


def test_the_chosen_threshold_keeps_the_signal_and_drops_noise():
    simulation, rng = ss.simulate.feng_zhuang(p=60, delta=2), np.random.default_rng(0)
    x = simulation.data.to_numpy()
    threshold = permutation_threshold(x, 3, rng)
    fit = SparseKMedian(x, 3).best_start(threshold, rng)
    assert_array_equal(np.sort(np.argsort(-fit.separation)[:6]), np.arange(6))
    assert 6 <= np.sum(fit.separation >= threshold) < 50
    assert ss.metrics.accuracy(simulation.labels, fit.labels) > 0.93
