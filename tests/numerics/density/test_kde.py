import numpy as np
import pytest
from scipy import stats

from semistat.numerics.density import kde


@pytest.mark.parametrize("reflect", [False, True])
def test_binned_estimate_matches_the_direct_sum(reflect):
    rng = np.random.default_rng(0)
    values, weights, nodes = (
        rng.gamma(2, size=300),
        rng.dirichlet(np.ones(300)),
        np.arange(900) * 0.02,
    )
    binned = kde.smooth(kde.linear_bin(values, weights, 0.0, 0.02, 900), 0.02, 0.3, reflect=reflect)
    kernels = stats.norm.pdf(nodes[:, None], values, 0.3)
    kernels += reflect * stats.norm.pdf(nodes[:, None], -values, 0.3)
    np.testing.assert_allclose(binned, kernels @ weights, atol=2e-4)


def test_values_off_the_grid_keep_their_mass():
    mass = kde.linear_bin(np.array([-5, 0.25, 99]), np.ones(3), 0.0, 1.0, 3)
    np.testing.assert_allclose(mass, [1.75, 0.25, 1])


def test_bandwidth_survives_a_zero_iqr():
    assert kde.silverman_bandwidth(sd=2, iqr=0, n=32) == pytest.approx(1.06)
    assert kde.silverman_bandwidth(sd=2, iqr=1.34, n=32) == pytest.approx(0.53)
