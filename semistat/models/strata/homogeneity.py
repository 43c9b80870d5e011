"""The permutation test of "these strata are equal", for any set of strata of an experiment."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import bdtr, bdtrc, betaln, fdtrc

from semistat._types import FloatArray, IntArray
from semistat.inference.parallel import Runner
from semistat.models.strata.experiment import Experiment
from semistat.models.strata.residual_permutation import ResidualPool, residual_pool
from semistat.numerics.means import cuts

_FIRST_DRAWS, _GROWTH, _MOST_DRAWS = 99, 3, 72_899
_MOST_SHUFFLED_ROWS = 10_000_000  # In all draws together.
_ROWS_IN_A_TASK = 200_000
_STOP_RISK = 1e-3  # That stopping early gives another verdict than endless draws would.
_FLOOR_SHARE = 2e-3  # A bound on p below this share of the level needs no permutations.
# A p-value is precise enough with so many draws beyond the data (5% of itself), or so many in all.
_ENOUGH_BEYOND, _ENOUGH_DRAWS = 400, 20_000
_DRAWS_WHEN_NEAR = 2_000  # Enough to say whether a call is close.
_FEW_ROWS = 5  # With so few, skewed rows often look less spread than they are.


@dataclass(frozen=True)
class ClusterTest:
    lowest: int  # The set's stratum with the lowest value,
    highest: int  # and that with the highest.
    size: int
    pvalue: float  # A bound if there are no draws.
    level: float
    draws: int
    unequal: bool


class HomogeneityTest:
    """All tests share one series of draws, which grows while a test is undecided."""

    def __init__(
        self, experiment: Experiment, alpha: float, rng: np.random.Generator, runner: Runner
    ) -> None:
        self._experiment, self._alpha, self._rng, self._runner = experiment, alpha, rng, runner
        self._draws = np.empty((2, 0, len(experiment)))  # The strata's values, and their weights.
        self._verdicts: dict[tuple[bytes, int], ClusterTest] = {}
        affordable = _MOST_SHUFFLED_ROWS // len(experiment.samples.values)
        self._most = max(min(_MOST_DRAWS, affordable), permutation_count(alpha))

    def test(self, strata: IntArray, n_sharing: int) -> ClusterTest:
        """Whether to cut `strata`, which are in rising order.

        The `n_sharing` strata of the family in clusters of two or more share alpha, as in
        Ryan's procedure. So the chance that any cluster of equal strata is cut is alpha.
        """
        key = strata.tobytes(), n_sharing
        if key not in self._verdicts:
            share = len(strata) / n_sharing
            level = self._alpha if share == 1 else 1 - (1 - self._alpha) ** share
            pvalue, draws = self._cut_pvalue(strata, level)
            # With many clusters the level can be below the least p-value that the draws can give.
            is_least = draws > 0 and pvalue * (draws + 1) < 1.5 * self.skewness_factor(strata)
            unequal = pvalue <= level or is_least
            ends = int(strata[0]), int(strata[-1])
            self._verdicts[key] = ClusterTest(*ends, len(strata), pvalue, level, draws, unequal)
        return self._verdicts[key]

    def clusters(self) -> IntArray:
        return self._divided(lambda strata, n_sharing: self.test(strata, n_sharing).unequal)

    def pvalue(self, strata: IntArray) -> tuple[float, int]:
        """Of "these strata are all equal", and the number of draws; with none it is a bound."""
        floor = _pvalue_floor(self._alpha)
        if self._bound(strata, self._experiment.skewness) < floor:
            return floor, 0

        def done(pvalues: FloatArray, draws: int, at: float) -> bool:
            precise = pvalues[0] * draws >= _ENOUGH_BEYOND or draws >= _ENOUGH_DRAWS
            return precise and _is_decided(pvalues[0], draws, at)

        pvalues, draws = self._drawn_until(strata, self._alpha, done)
        return (float(pvalues[0]), draws) if pvalues[0] > floor else (floor, 0)

    def skewness_factor(self, strata: IntArray) -> float:
        """Multiplies p: few skewed rows understate their scale, which can halve the p-value."""
        experiment = self._experiment
        if experiment.variance == "pooled" or not self._pool.uneven:
            return 1.0
        rows = experiment.samples.sizes[strata].min()
        return float(1 + min(experiment.skewness * (_FEW_ROWS / rows) ** 2, 1.0))

    def _divided(self, unequal: Callable[[IntArray, int], bool]) -> IntArray:
        experiment = self._experiment

        def runs(order: IntArray) -> IntArray:
            return cuts.divide(
                experiment.values[order],
                experiment.weights[order],
                lambda start, stop, n_sharing: unequal(order[start:stop], n_sharing),
            )

        return experiment.labels_from([runs(each) for each in experiment.family_members])

    def _cut_pvalue(self, strata: IntArray, level: float) -> tuple[float, int]:
        if self._bound(strata, self._experiment.skewness) < _pvalue_floor(level):
            return _pvalue_floor(level), 0
        # The level may be below what the draws resolve, so a small statistic is accepted here.
        if math.erfc(math.sqrt(self._observed(strata)[1, 0] / 2)) > 4 * level:
            return np.nan, 0
        pvalues, draws = self._drawn_until(strata, level, lambda p, n, at: _is_decided(p[1], n, at))
        return float(pvalues[1]), draws

    def _observed(self, strata: IntArray) -> FloatArray:
        experiment = self._experiment
        return self._statistics(experiment.values[None, strata], experiment.weights[None, strata])

    def _statistics(self, values: FloatArray, weights: FloatArray) -> FloatArray:
        statistics = cuts.cut_statistics(values, weights)
        if not self._experiment.is_studentised:
            return statistics
        # Among many studentised values a tail exceeds its penalty by chance, and hides a far one.
        return np.vstack([statistics, cuts.lone_gains(values, weights)])

    def _drawn_until(
        self, strata: IntArray, level: float, done: Callable[[FloatArray, int, float], bool]
    ) -> tuple[FloatArray, int]:
        """The p-values of "all equal" and of the cut, and the number of draws behind them.

        The best of all cuts detects many small differences, and the best that exceeds its penalty
        detects one large one among many strata. They are combined by the min-p method.
        """
        statistics, count = self._observed(strata), _FIRST_DRAWS
        factor = self.skewness_factor(strata)
        while True:
            self._extend(count)
            fresh = self._draws[:, statistics.shape[1] - 1 : count][:, :, strata]
            statistics = np.hstack([statistics, self._statistics(*fresh)])
            ranks = np.array([_ranks(each) for each in statistics])
            smallest = ranks.min(axis=0)
            pvalues = np.mean(smallest <= [[smallest[0]], [ranks[1:, 0].min()]], axis=1)
            if count >= self._most or done(pvalues, count, level / factor):
                return np.minimum(factor * pvalues, 1.0), count
            count = min(_GROWTH * (count + 1) - 1, self._most)

    def _extend(self, count: int) -> None:
        if (needed := count - self._draws.shape[1]) > 0:
            size = max(_ROWS_IN_A_TASK // len(self._experiment.samples.values), 1)
            tasks = [min(size, needed - start) for start in range(0, needed, size)]
            pool: Any = self._experiment if self._experiment.error_strata else self._pool
            drawn: list = self._runner.map(type(pool).draw, pool, tasks, self._rng, "permutations")
            self._draws = np.concatenate([self._draws, *drawn], axis=1)

    @cached_property
    def _pool(self) -> ResidualPool:
        # Clearly significant differences are removed, so that they do not inflate the residuals.
        total = len(self._experiment)
        clear = self._divided(
            lambda strata, _: self._bound(strata, 0.0) < _pvalue_floor(0.05 * len(strata) / total)
        )
        return residual_pool(self._experiment, clear)

    def _bound(self, strata: IntArray, skewness: float) -> float:
        """A bound on the p-value of the best cut, by Scheffé's method or by Bonferroni's."""
        experiment, size = self._experiment, len(strata)
        values, weights = experiment.values[strata], experiment.weights[strata]
        below, exceeds_penalty = cuts.best_cut(values, weights)
        if not exceeds_penalty:
            return 1.0
        parts = strata[:below], strata[below:]
        shares = np.append(-weights[:below] / weights[:below].sum(), weights[below:])
        shares[below:] /= weights[below:].sum()
        variance, df = experiment.cut_error(parts, shares)
        t = abs(shares @ values) / math.sqrt(variance)
        # Wilson and Hilferty's cube root allows for the long tail of the smaller part's mean.
        rows = min(experiment.replicates[part].sum() for part in parts)
        if skew := 1.5 * skewness / math.sqrt(rows):
            t = 6 / skew * ((1 + skew * t / 2) ** (1 / 3) - 1)
        tail = fdtrc(1, df, t * t)
        log_tail = math.log(tail) if tail else -df / 2 * math.log1p(t * t / df)
        bonferroni = math.exp(min(log_tail - betaln(below + 1, size - below + 1), 0))
        return float(min(fdtrc(size - 1, df, t * t / (size - 1)), bonferroni))


def permutation_count(alpha: float) -> int:
    """At least 199 permutations, and enough for about ten to lie beyond the quantile."""
    return max(200, math.ceil(10 / alpha)) - 1


def _pvalue_floor(level: float) -> float:
    return _FLOOR_SHARE * min(level, 0.05)


def _is_decided(pvalue: float, draws: int, level: float) -> bool:
    if draws < _DRAWS_WHEN_NEAR and level / 2 < pvalue < 2 * level:
        return False
    beyond = round(pvalue * (draws + 1)) - 1
    return bool(min(bdtr(beyond, draws, level), bdtrc(beyond - 1, draws, level)) < _STOP_RISK)


def _ranks(statistics: FloatArray) -> IntArray:
    """How many are at least as large as each; rounding does not break a tie."""
    return len(statistics) - np.searchsorted(np.sort(statistics), statistics * (1 - 1e-9))
