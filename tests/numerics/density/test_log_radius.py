import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from semistat.numerics.density.log_radius import StudentGuide, spline_generator

N = 20_000
WHOLE = np.ones((N, 1))


def guided(d, posterior, p):
    return StudentGuide.matching(d, posterior, p).corrected(d, posterior)


def spline(d, posterior, p):
    return spline_generator(d, posterior, p).generator


def t_radii(p, df):
    return p * np.random.default_rng(0).f(p, df, size=(N, 1))


@pytest.mark.parametrize("estimator", [guided, spline])
@pytest.mark.parametrize("p", [3, 50])
def test_the_t_generator_is_recovered(estimator, p):
    d = p * stats.f(p, 5).ppf([0.1, 0.3, 0.5, 0.7, 0.95])
    truth = stats.multivariate_t(np.zeros(p), df=5).logpdf(np.sqrt(d)[:, None] * np.eye(p)[0])
    assert_allclose(estimator(t_radii(p, 5), WHOLE, p).log(d), truth, atol=0.12)


def test_the_kernel_corrects_a_guide_that_is_wrong():
    d = np.random.default_rng(0).uniform(5, 15, size=(N, 1))  # A shell, which no t law is.
    assert_allclose(
        guided(d, WHOLE, 10).quantile(np.array([0.1, 0.5, 0.9])), [6, 10, 14], rtol=0.03
    )


@pytest.mark.parametrize("estimator", [guided, spline])
def test_an_outlier_changes_little_and_the_tail_falls(estimator):
    d, at = t_radii(10, 8)[:300], np.array([5.0, 10, 20])
    clean = estimator(d, WHOLE[:300], 10)
    assert_allclose(
        estimator(np.vstack([d, 1e30]), WHOLE[:301], 10).log(at), clean.log(at), atol=0.05
    )
    assert (np.diff(clean.log(np.array([1e4, 1e8, 1e12]))) < -50).all()


def test_the_guide_finds_the_degrees_of_freedom_and_is_a_density():
    guide = StudentGuide.matching(3 * t_radii(6, 4), WHOLE, 6)
    assert (guide.df, guide.scale) == pytest.approx((4, 3), rel=0.06)
    law = stats.multivariate_t(np.zeros(6), guide.scale * np.eye(6), df=guide.df)
    assert guide.log(np.array(6.0)) == pytest.approx(law.logpdf(np.ones(6)))


def test_the_spline_weights_are_the_radial_score():
    d = np.array([12.0, 20, 40])
    weights = spline_generator(t_radii(20, 5), WHOLE, 20).weights(d)
    assert_allclose(weights / weights[0], (5 + d[0]) / (5 + d), rtol=0.05)
