from dataclasses import dataclass

import numpy as np
import pytest

import semistat as ss
from semistat._errors import FitFailure
from semistat.inference import resampling
from semistat.inference.matching import best_assignment, jaccard_table
from semistat.inference.parallel import SERIAL
from semistat.inference.protocol import Replicate

VALUES = np.random.default_rng(0).normal(size=100)


@dataclass
class Mean:
    """The simplest model. Its simulations have a standard deviation of 3."""

    failure_rate: float = 0
    converged: bool = True

    def resample(self, rng):
        return rng.choice(VALUES, 100)

    def simulate(self, rng):
        return rng.normal(0, 3, 100)

    def refit(self, sample, rng):
        if rng.random() < self.failure_rate:
            raise FitFailure("bad luck")
        return sample.mean()

    def replicate(self, refit):
        return Replicate(np.array([refit]), np.ones(1), self.converged)


def bootstrap(model, kind="nonparametric", n_boot=1000):
    return resampling.bootstrap_draws(model, kind, n_boot, np.random.default_rng(0), SERIAL)


@pytest.mark.parametrize(("kind", "sd"), [("nonparametric", VALUES.std()), ("parametric", 3)])
def test_standard_error_of_a_mean(kind, sd):
    draws = [draw.values for draw in bootstrap(Mean(), kind).successes]
    assert np.std(draws) == pytest.approx(sd / 10, rel=0.07)


def test_failures_are_counted_and_warned_of():
    with pytest.warns(
        ss.ConvergenceWarning, match=r"\d+ of 1000 bootstrap refits failed.*bad luck"
    ):
        draws = bootstrap(Mean(failure_rate=0.3))
    assert 250 < draws.n_failed == 1000 - len(draws.successes) < 350
    with pytest.raises(ss.DataError, match="too fragile"):
        bootstrap(Mean(failure_rate=1), n_boot=5)


def test_unconverged_refits_are_kept_and_warned_of():
    with pytest.warns(ss.ConvergenceWarning, match="5 of 5 .* did not converge"):
        assert len(bootstrap(Mean(converged=False), n_boot=5).successes) == 5


def test_pvalue_counts_ties_and_the_data():
    assert resampling.resampling_pvalue(2, [1, 2 - 1e-14, 3, 0]) == 3 / 5
    assert resampling.resampling_pvalue(np.inf, [1, np.inf]) == 2 / 3


def test_matching():
    labels = np.array([0, 0, 0, 1, 1, 2])
    switched = np.array([2, 2, 0, 0, 0, 1])
    assert best_assignment(np.eye(3)[labels], np.eye(3)[switched]).tolist() == [2, 0, 1]
    expected = [[1 / 5, 0, 2 / 3], [2 / 3, 0, 0], [0, 1, 0]]
    np.testing.assert_allclose(jaccard_table(labels, switched, (3, 3)), expected)
