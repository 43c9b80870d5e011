import numpy as np
import pytest
from scipy import special, stats

from semistat.numerics.density.kernel_generator import KernelGenerator, Radii


def direct_log_g(radii, h, leave_own_out):
    """The estimator's definition, summed over every pair."""
    n, p, d, a = len(radii.y), radii.p, np.exp(radii.log_d), np.exp(radii.log_anchor)
    y = 2 / p * np.log1p((d / a) ** (p / 2))
    kernels = sum(stats.norm.pdf(y[:, :, None, None], sign * y, h) for sign in (1, -1))
    by_row = (kernels * radii.posterior).sum(axis=3)
    if leave_own_out:
        by_row[np.arange(n), :, np.arange(n)] = 0
    f = (by_row.sum(axis=2) + 0.5 * np.exp(-y / 2)) / (n + 1 - leave_own_out)
    return np.log(special.gamma(p / 2) / np.pi ** (p / 2) * f / (a ** (p / 2) + d ** (p / 2)))


@pytest.mark.parametrize("p", [1, 2, 7])
def test_matches_the_direct_sum(p):
    rng = np.random.default_rng(p)
    d, posterior = p * rng.f(p, 8, (120, 2)), rng.dirichlet([1, 1], 120)
    radii = Radii.of(p, d, posterior, 1e-9)
    generator = KernelGenerator.fit(radii, 0.4)
    level = {1: 0.6, 2: 0.15, 7: 0.05}[p]
    assert posterior[d < np.exp(radii.log_anchor)].sum() / 120 == pytest.approx(level, abs=0.01)
    np.testing.assert_allclose(
        generator.tabulated().log(d), direct_log_g(radii, 0.4, False), atol=0.03
    )
    np.testing.assert_allclose(generator.log_loo(radii), direct_log_g(radii, 0.4, True), atol=0.06)


def test_an_isolated_row_is_held_out_to_the_tail_alone():
    d = np.r_[np.random.default_rng(0).chisquare(3, 99), 1e9][:, None]
    radii = Radii.of(3, d, np.ones((100, 1)), 1e-9)
    held_out = KernelGenerator.fit(radii, 0.2).log_loo(radii)
    assert held_out[-1, 0] == pytest.approx(direct_log_g(radii, 0.2, True)[-1, 0], abs=0.01)
