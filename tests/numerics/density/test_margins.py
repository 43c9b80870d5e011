import numpy as np
import pytest
from scipy import integrate, stats

from semistat.numerics.density.margins import average_margins, fit_margins, grid_step
from semistat.numerics.density.moment_weights import solve_auto, solve_cvxpy
from semistat.numerics.density.residual_kernels import bin_residuals, look_up, weighted_moments

ZERO, ONE = np.zeros((1, 1)), np.ones((1, 1))
N = 400


def margins_of(values, solver=solve_auto, narrowest=0.0, warped=False):
    mass = bin_residuals(values[None], np.ones((1, N)), ZERO, ONE, grid_step(N))
    return fit_margins(mass, N, np.array([narrowest]), solver, warped=warped)


def density(margins, z):
    return np.exp(look_up(z[None], ZERO, ONE, margins.step, margins.density, margins.cdf)[0][0])


def moments(margins):
    z = np.linspace(-40, 40, 80_001)
    return [integrate.simpson(density(margins, z) * z**power, x=z) for power in range(3)]


@pytest.mark.parametrize("solver", [None, solve_auto])
def test_binned_density_equals_the_direct_sum(solver):
    values, z = (np.random.default_rng(0).gamma(4, size=N) - 4) / 2, np.linspace(-9, 9, 301)
    margins = margins_of(values, solver)
    h = margins.bandwidths[0]
    assert h == pytest.approx(
        1.06 * min(values.std(), stats.iqr(values) / 1.34) * N**-0.2, rel=0.02
    )
    equal = np.full(N, 1 / N)
    weights = equal if solver is None else solve_cvxpy(values, equal, 1 - h**2)
    direct = stats.norm.pdf(z[:, None], values, h) @ weights
    direct = (N * direct + stats.laplace.pdf(z, scale=0.5**0.5)) / (N + 1)
    np.testing.assert_allclose(density(margins, z), direct, atol=3e-4)


@pytest.mark.parametrize(
    ("draw", "narrowest"),
    [
        (lambda rng: rng.standard_t(3, N) / 1.7, 0),
        (lambda rng: stats.zscore(rng.random(N) < 0.05), 0),
        (lambda rng: rng.uniform(-0.3, 0.5, N), 0),
        (lambda rng: rng.choice([-1.5, 1.5], N), 0),
        (lambda rng: np.zeros(N), 0),
        (lambda rng: rng.standard_normal(N), 3),
    ],
    ids=["heavy", "zero IQR", "too narrow", "hollow", "constant", "bandwidth above 1"],
)
def test_constraints_hold(draw, narrowest):
    margins = margins_of(draw(np.random.default_rng(0)), narrowest=narrowest)
    np.testing.assert_allclose(moments(margins), [1, 0, 1], atol=1e-4)


def test_average_of_unequal_grids_keeps_the_constraints():
    values = np.random.default_rng(0).standard_normal(N)
    several = [margins_of(values), margins_of(np.append(values[1:], 9.0))]
    assert several[0].density.size < several[1].density.size
    mean, z = average_margins(several, N), np.linspace(-15, 15, 101)
    np.testing.assert_allclose(moments(mean), [1, 0, 1], atol=1e-4)
    np.testing.assert_allclose(2 * density(mean, z), sum(density(m, z) for m in several), rtol=1e-2)


def test_many_small_densities_do_not_underflow():
    margins, far = margins_of(np.random.default_rng(0).standard_normal(N)), 7.5
    table = np.repeat(margins.density, 200, axis=0)
    logs, _ = look_up(
        np.full((200, 1), far), np.zeros((1, 200)), np.ones((1, 200)), margins.step, table, table
    )
    assert logs.item() == pytest.approx(200 * np.log(density(margins, np.array([far]))).item())


def test_only_a_deep_valley_is_multimodal():
    noise = np.random.default_rng(0).standard_normal(N)
    assert not margins_of(noise).multimodal().item()
    assert margins_of(stats.zscore(noise + 6 * (np.arange(N) % 2))).multimodal().item()


def test_weighted_moments_survive_a_large_shift():
    rng = np.random.default_rng(0)
    x, weights = rng.standard_normal((1, N)), rng.random((1, N))
    mean, deviation = weighted_moments(x + 1e9, weights)
    assert mean.item() - 1e9 == pytest.approx(np.average(x, weights=weights), abs=1e-6)
    assert deviation.item() ** 2 == pytest.approx(np.cov(x[0], aweights=weights[0], ddof=0))


@pytest.mark.parametrize("law", [stats.lognorm(0.4), stats.gamma(4), stats.norm()])
def test_the_warped_kernel_keeps_both_tails(law):
    values = (law.ppf((np.arange(N) + 0.5) / N) - law.mean()) / law.std()
    margins, levels = margins_of(values, warped=True), np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    np.testing.assert_allclose(moments(margins), [1, 0, 1], atol=1e-3)
    expected = (law.ppf(levels) - law.mean()) / law.std()
    np.testing.assert_allclose(margins.quantiles(levels[:, None])[:, 0], expected, atol=0.07)
