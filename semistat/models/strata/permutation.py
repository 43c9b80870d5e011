"""Permutations under "all strata are equal": the FWER penalty, and the test before a split."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.inference.parallel import Failure, Runner
from semistat.models.strata.weights import Weights
from semistat.numerics.empirical.likelihood import EXTENDED, EmpiricalLikelihood, Hull
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.fusion.exact import fusing_penalty

_BATCH = 20  # Permutations in one task.
# By Cantelli's inequality, under 1% of any law lies this many SDs above its mean.
_OVERWHELMING = 10.0


def fusing_penalties(
    samples: Samples, hull: Hull, weights: Weights, count: int, rng: Any, runner: Runner
) -> FloatArray:
    """The rising quantiles of the smallest fully fusing penalty: the larger of two schemes'.

    Permuting the pooled rows is exact for one distribution, however skewed, but not where
    variances differ. Giving each cell its own scale copes with that, but trims a heavy tail.
    """
    deviations = _null_deviations(samples)
    own_scales = samples.by_row(np.sqrt(samples.by_cell(np.add, deviations**2) / samples.sizes))
    quantiles = []
    for scales in (np.ones(1), own_scales):
        pool = _Pool(Samples(deviations / scales, samples.sizes), scales, hull, weights)
        quantiles.append(np.sort(pool.draw(_fusing_penalty, _batches(count), rng, runner)))
    return np.asarray(np.maximum(*quantiles))


def equality_pvalue(samples: Samples, alpha: float, rng: Any, runner: Runner) -> float:
    """The p-value of "all equal", exact when the strata share one distribution.

    It combines the deviance, which sees many small differences, with the largest stratum's share
    of it, which sees one large one. Both are studentised, so the rows are pooled unscaled.
    """
    pool = _Pool(Samples(_null_deviations(samples), samples.sizes), 1.0, EXTENDED, Weights())
    observed = _deviances(samples, pool)
    first, *later = _batches(count_for(alpha))
    null = pool.draw(_deviances, [first], rng, runner)
    distance = _OVERWHELMING * math.sqrt(max(1.0, 0.05 / alpha))
    if (observed > null.mean(axis=0) + distance * null.std(axis=0)).any():
        return 0.0
    both = np.vstack([observed, null, pool.draw(_deviances, later, rng, runner)])
    at_least = [len(both) - np.searchsorted(np.sort(x), x * (1 - 1e-9)) for x in both.T]
    rarest = np.min(at_least, axis=0)
    return float(np.mean(rarest <= rarest[0]))


def smallest_pvalue(samples: Samples) -> float:
    """The chance that a permutation gives the same cells, up to swapping strata of one size."""
    _, alike = np.unique(samples.sizes, axis=0, return_counts=True)
    same = gammaln(samples.sizes + 1).sum() + gammaln(alike + 1).sum()
    return float(np.exp(same - gammaln(samples.sizes.sum(axis=0) + 1).sum()))


def count_for(alpha: float) -> int:
    """At least 199 permutations, and enough for about ten to lie beyond the quantile."""
    return max(200, math.ceil(10 / alpha)) - 1


def _batches(total: int) -> list[int]:
    return [min(_BATCH, total - start) for start in range(0, total, _BATCH)]


def _null_deviations(samples: Samples) -> FloatArray:
    """Rows minus their expectation if all strata were equal, each stratum's own level removed."""
    n = samples.sizes.sum(axis=1, keepdims=True)
    if samples.sizes.shape[1] == 1:
        return samples.values - samples.values.mean()
    common = np.average(samples.raw, weights=1 / (1 / samples.sizes).sum(axis=1))
    # A stratum's departure from the common effect falls mostly on its smaller cell.
    shares = samples.sizes[:, ::-1] * [-1, 1] / n
    deviations = samples.residuals + samples.by_row((samples.raw - common)[:, None] * shares)
    return deviations * samples.by_row(np.repeat(np.sqrt(n / (n - 1)), 2, axis=1))


@dataclass(frozen=True, eq=False)
class _Pool:
    """Rows that are exchangeable within a population, and the scale of each row's place."""

    rows: Samples
    scales: FloatArray | float
    hull: Hull
    weights: Weights

    def draw(
        self, statistic: Callable[..., Any], batches: list[int], rng: Any, runner: Runner
    ) -> FloatArray:
        outcomes: list[Any] = runner.map(
            _run_batch, (self, statistic), batches, rng, "permutations"
        )
        for outcome in outcomes:
            if isinstance(outcome, Failure):
                raise FitFailure(f"in a permutation, {outcome.reason}")
        return np.concatenate(outcomes)

    def permuted(self, rng: np.random.Generator) -> Samples:
        values = np.empty_like(self.rows.values)
        for places, rows in self._populations:
            values[places] = rng.permutation(rows)
        return Samples(values * self.scales, self.rows.sizes)

    @cached_property
    def _populations(self) -> list[tuple[IntArray | slice, FloatArray]]:
        places: list[IntArray | slice] = [slice(None)]
        if self.rows.sizes.shape[1] == 2:
            population = self.rows.by_row(np.indices(self.rows.sizes.shape)[1])
            places = [np.flatnonzero(population == each) for each in (0, 1)]
        return [(each, self.rows.values[each] - self.rows.values[each].mean()) for each in places]


def _run_batch(shared: tuple[_Pool, Callable[..., Any]], size: int, rng: Any) -> FloatArray:
    pool, statistic = shared
    return np.array([statistic(pool.permuted(rng), pool) for _ in range(size)])


def _fusing_penalty(samples: Samples, pool: _Pool) -> float:
    varied = samples.varied()
    if varied.sum() < 2:
        return 0.0
    samples, weights = samples.take(varied), pool.weights.take(varied)
    return fusing_penalty(EmpiricalLikelihood(samples, pool.hull), weights.graph(samples))


def _deviances(samples: Samples, pool: _Pool) -> FloatArray:
    """The mean and the largest of the strata's deviances from their common value."""
    varied = samples.varied()
    if varied.sum() < 2:
        return np.zeros(2)
    likelihood = EmpiricalLikelihood(samples.take(varied), pool.hull)
    together = np.zeros(varied.sum(), dtype=np.int64)
    deviances = 2 * likelihood.at(likelihood.refit(together)[together]).loss
    return np.array([deviances.mean(), deviances.max()])
