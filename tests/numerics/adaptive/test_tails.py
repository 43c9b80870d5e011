import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from semistat.numerics.adaptive.tails import KernelTail, StudentTail, student_tail
from semistat.numerics.density.radial import RadialGenerator

DISTANCES = np.array([0.05, 0.7, 3.0, 11.0, 40.0])


def tabulated_t(p, df):
    log_d = np.linspace(-9, 9, 900)
    return KernelTail(
        RadialGenerator.normalized(
            p, log_d, StudentTail(df).log_density(np.exp(log_d), float(p)), df
        )
    )


@pytest.mark.parametrize("df", [3, 15, np.inf])
def test_against_scipy(df):
    tail, points = student_tail(df), np.sqrt(DISTANCES)[:, None] * np.eye(1, 4)
    law = stats.multivariate_t(np.zeros(4), df=df)
    assert_allclose(tail.log_density(DISTANCES, 4.0), law.logpdf(points))
    values = np.linspace(-30, 30, 301)
    assert_allclose(tail.marginal_cdf(values), stats.t.cdf(values, df), atol=2e-6)
    lengths = (tail.sample(40_000, 4, np.random.default_rng(0)) ** 2).sum(axis=1)
    assert_allclose(
        tail.survival(DISTANCES, 4.0), (lengths[:, None] > DISTANCES).mean(0), atol=0.01
    )


@pytest.mark.parametrize("seen", [1.0, 3.0, 5.0])
def test_a_tabulated_t_has_the_margins_of_t(seen):
    table, exact = tabulated_t(5, 4.0), StudentTail(4.0)
    assert_allclose(
        table.log_density(DISTANCES, seen), exact.log_density(DISTANCES, seen), atol=0.01
    )
    assert_allclose(table.weight(DISTANCES, seen), exact.weight(DISTANCES, seen), rtol=0.1)
    assert_allclose(table.survival(DISTANCES, seen), exact.survival(DISTANCES, seen), atol=0.005)


@pytest.mark.parametrize("tail", [StudentTail(4.0), tabulated_t(5, 4.0)])
def test_unseen_lengths_complete_a_point(tail):
    rng = np.random.default_rng(0)
    seen = (StudentTail(4.0).sample(4000, 2, rng) ** 2).sum(axis=1)
    whole = seen + tail.unseen_lengths(seen, 2, 3, rng)
    assert stats.kstest(whole / 5, stats.f(5, 4).cdf).statistic < 0.03
