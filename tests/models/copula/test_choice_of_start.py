import numpy as np
import pytest

import semistat as ss


@pytest.mark.parametrize(("n", "d", "shift"), [(500, 30, 1.0), (180, 13, 1.3)])
def test_overfitted_correlations_do_not_beat_the_true_clusters(n, d, shift):
    group = np.arange(n) % 2
    x = np.random.default_rng(9).normal(size=(n, d)) + shift * group[:, None]
    assert ss.metrics.accuracy(group, ss.copula_mixture("~ .", x, 2).labels) > 0.95


def test_a_start_that_empties_between_distant_clusters_is_passed_over():
    group = np.repeat([0, 1], 150)
    x = np.random.default_rng(0).normal(size=(300, 3)) + 1e4 * group[:, None]
    assert ss.metrics.accuracy(group, ss.copula_mixture("~ .", x, [2, 3]).labels) == 1
