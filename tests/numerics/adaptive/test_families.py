import numpy as np
import pytest
from scipy import special, stats

from semistat.numerics.adaptive.families import COUNT_LAWS

Y, TRIALS = np.array([0.0, 1, 3, 7, 7]), np.array([4.0, 1, 9, 7, 30])
ETA, SHAPES = np.array([[0.3, -1, 1, 2, -2], [-3, 0, 0.5, 1, 3]]), np.array([[0.7], [1e5]])
LAWS = {
    "binomial": stats.binom(TRIALS, special.expit(ETA)),
    "poisson": stats.poisson(np.exp(ETA)),
    "negative_binomial": stats.nbinom(SHAPES, SHAPES / (SHAPES + np.exp(ETA))),
}


def counts_of(family):
    return COUNT_LAWS[family](Y, TRIALS if family == "binomial" else np.ones(5))


def differences(function, step):
    low, middle, high = map(function, (-step, 0, step))
    return (high - low) / (2 * step), (2 * middle - low - high) / step**2


@pytest.mark.parametrize("family", COUNT_LAWS)
def test_the_laws_are_scipys(family):
    counts, law = counts_of(family), LAWS[family]
    assert counts.log_density(ETA, SHAPES) == pytest.approx(law.logpmf(Y), abs=1e-8)
    assert counts.mean(ETA) == pytest.approx(law.mean())
    assert counts.variance(ETA, SHAPES) == pytest.approx(law.var())
    chances = special.ndtr(counts.normal_scores(ETA, SHAPES, 0.25))
    assert chances == pytest.approx(law.cdf(Y - 1) + 0.25 * law.pmf(Y), abs=1e-8)


@pytest.mark.parametrize("family", COUNT_LAWS)
def test_the_slopes_are_derivatives(family):
    counts = counts_of(family)
    expected = differences(lambda step: counts.log_density(ETA + step, SHAPES), 1e-4)
    assert np.array(counts.slopes(ETA, SHAPES)) == pytest.approx(np.array(expected), abs=1e-4)


def test_the_slopes_in_the_shape_are_derivatives():
    counts, shapes = counts_of("negative_binomial"), np.array([[0.7], [40.0]])
    expected = differences(lambda step: counts.log_density(ETA, shapes * np.exp(step)), 1e-3)
    assert np.array(counts.shape_slopes(ETA, shapes)) == pytest.approx(np.array(expected), abs=1e-4)
