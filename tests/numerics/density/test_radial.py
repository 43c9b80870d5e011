import numpy as np
import pytest
from scipy import stats

from semistat.numerics.density.radial import RadialGenerator


def student(p, df=4):
    log_d = np.linspace(-14, 9, 600)
    return RadialGenerator.normalized(p, log_d, 7 - (p + df) / 2 * np.log1p(np.exp(log_d) / df), df)


@pytest.mark.parametrize("p", [1, 2, 5, 60])
def test_reproduces_the_student_t(p):
    generator, levels = student(p), np.array([0.001, 0.1, 0.5, 0.9, 0.999999])
    x = np.outer([0, 0.3, 2, 1e4], np.ones(p))
    expected = stats.multivariate_t(np.zeros(p), df=4).logpdf(x)
    np.testing.assert_allclose(generator.log((x**2).sum(axis=1)), expected, atol=0.03)
    np.testing.assert_allclose(generator.quantile(levels), p * stats.f(p, 4).ppf(levels), rtol=0.02)
    values = np.linspace(-8, 8, 41)
    np.testing.assert_allclose(generator.marginal_cdf(values), stats.t(4).cdf(values), atol=2e-3)
    sample = generator.sample(5000, np.random.default_rng(0))
    assert stats.kstest(sample[:, -1], stats.t(4).cdf).pvalue > 0.01


def test_rescaling_is_a_change_of_variables():
    generator, d = student(3), np.array([0.1, 5, 1e6])
    np.testing.assert_allclose(generator.rescaled(4).log(4 * d), generator.log(d) - 3 * np.log(2))
