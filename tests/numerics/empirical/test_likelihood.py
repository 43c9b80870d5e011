import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.stats import chi2
from statsmodels.emplike.descriptive import DescStatUV

from semistat.numerics.empirical.likelihood import EXTENDED, STRICT, EmpiricalLikelihood
from semistat.numerics.empirical.samples import Samples
from tests.numerics.empirical import emplike

ROWS = np.random.default_rng(0).gamma(2, size=30)
OTHER = np.random.default_rng(1).normal(5, 2, size=17)


def likelihood(*cells, hull=STRICT, populations=1):
    sizes = np.array([len(cell) for cell in cells]).reshape(-1, populations)
    return EmpiricalLikelihood(Samples(np.concatenate(cells), sizes), hull)


def loss(of, value):
    return of.at(np.array([value])).loss[0]


@pytest.mark.parametrize("rows", [ROWS, ROWS.round()], ids=["distinct", "tied"])
@pytest.mark.parametrize("hull", [STRICT, EXTENDED])
def test_one_stratum_agrees_with_statsmodels(rows, hull):
    ours = likelihood(rows, hull=hull)
    for mean in rows.mean() + np.array([-0.9, 0.01, 2.0, -0.3, 0.5]):
        assert_allclose(2 * loss(ours, mean), emplike.deviance(rows, mean), rtol=1e-7)


def test_a_cell_that_stands_for_more_rows_has_the_likelihood_of_its_rows_repeated():
    ours = EmpiricalLikelihood(Samples(ROWS, np.array([[30]]), np.array([[90.0]])), STRICT)
    assert_allclose(2 * loss(ours, 2.5), emplike.deviance(np.tile(ROWS, 3), 2.5), rtol=1e-7)


def test_intervals_agree_with_statsmodels():
    limits = likelihood(ROWS, OTHER).intervals(chi2.ppf(0.95, 1))
    assert_allclose(limits, [DescStatUV(rows).ci_mean() for rows in (ROWS, OTHER)], rtol=1e-5)


def test_interval_of_two_rows_stays_within_a_strict_hull():
    # With two rows the likelihood ratio is 4 p (1 - p).
    half_width = np.sqrt(1 - np.exp(-4.0)) / 2
    limits = likelihood(np.array([0.0, 1.0])).intervals(8.0)
    assert_allclose(limits, [[0.5 - half_width, 0.5 + half_width]], rtol=1e-6)


@pytest.mark.parametrize("effect", [1.5, 3.0, 4.5])
def test_two_populations_profile_out_their_level(effect):
    def joint(level):
        return emplike.deviance(ROWS, level) + emplike.deviance(OTHER, level + effect)

    expected = minimize_scalar(joint, bounds=(1, 3), method="bounded", options={"xatol": 1e-9}).fun
    assert_allclose(2 * loss(likelihood(ROWS, OTHER, populations=2), effect), expected, rtol=1e-6)


@pytest.mark.parametrize("cells", [(ROWS[:5],), (ROWS[:5], OTHER[:4])])
def test_the_extension_is_convex_and_its_slope_is_its_derivative(cells):
    ours = likelihood(*cells, hull=EXTENDED, populations=len(cells))
    grid = np.linspace(-10, 15, 2001)
    losses, slopes, _ = np.array([ours.at(np.array([value])) for value in grid])[..., 0].T
    assert (np.diff(slopes) > 0).all()
    assert_allclose(np.diff(losses) / np.diff(grid), (slopes[1:] + slopes[:-1]) / 2, atol=0.1)


def test_a_strict_hull_is_infinite_from_the_extremes_outwards():
    ours = likelihood(ROWS)
    assert [loss(ours, value) for value in (ROWS.min(), ROWS.max(), 99.0)] == [np.inf] * 3


def test_the_common_value_minimises_the_total_loss():
    ours = likelihood(ROWS, OTHER, hull=EXTENDED)
    best = minimize_scalar(lambda value: ours.at(np.full(2, value)).loss.sum(), (2, 5)).x
    assert_allclose(ours.refit(np.zeros(2, dtype=np.int64)), best, rtol=1e-6)


def test_resampling_stays_within_cells_and_never_gives_a_constant_one():
    samples = Samples(np.array([0.0, 1, 10, 10, 11]), np.array([[2], [3]]))
    rng = np.random.default_rng(0)
    draws = [samples.resampled(rng).values for _ in range(30)]
    assert all(set(draw[:2]) == {0, 1} and set(draw[2:]) == {10, 11} for draw in draws)
    assert {draw[2:].sum() for draw in draws} == {31, 32}
