"""The permutations of select="fwer": the penalties that would fuse strata which are all equal."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.inference.parallel import Failure, Runner
from semistat.models.strata.experiment import Experiment
from semistat.models.strata.weights import Weights
from semistat.numerics.empirical.likelihood import EmpiricalLikelihood, Hull
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.fusion.exact import fusing_penalty

_BATCH = 20  # Permutations in one task.


def fusing_penalties(
    experiment: Experiment, hull: Hull, weights: Weights, count: int, rng: Any, runner: Runner
) -> FloatArray:
    """The rising quantiles of the smallest fully fusing penalty: the larger of two schemes'.

    Permuting the pooled rows is exact for one distribution, however skewed, but not where
    variances differ. Giving each cell its own scale copes with that, but trims a heavy tail.
    """
    samples = experiment.samples
    deviations = _null_deviations(samples)
    own = samples.by_cell(np.add, deviations**2) / samples.sizes
    # A cell that borrows may have one row, or none that departs, so it cannot set its scale alone.
    own = np.where(experiment.own_likelihood, own, (own + experiment.errors.variances) / 2)
    batches = [min(_BATCH, count - start) for start in range(0, count, _BATCH)]
    quantiles = []
    for scales in (np.ones(1), samples.by_row(np.sqrt(own))):
        pool = _PermutationPool(experiment, deviations / scales, scales, hull, weights)
        outcomes: list[Any] = runner.map(_PermutationPool.batch, pool, batches, rng, "permutations")
        for outcome in outcomes:
            if isinstance(outcome, Failure):
                raise FitFailure(f"in a permutation, {outcome.reason}")
        quantiles.append(np.sort(np.concatenate(outcomes)))
    return np.asarray(np.maximum(*quantiles))


def smallest_pvalue(samples: Samples) -> float:
    """The chance that a permutation gives the same cells, up to swapping strata of one size."""
    _, alike = np.unique(samples.sizes, axis=0, return_counts=True)
    same = gammaln(samples.sizes + 1).sum() + gammaln(alike + 1).sum()
    return float(np.exp(same - gammaln(samples.sizes.sum(axis=0) + 1).sum()))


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
class _PermutationPool:
    """Rows that are exchangeable within a population, and the scale of each row's place."""

    experiment: Experiment
    rows: FloatArray
    scales: FloatArray
    hull: Hull
    weights: Weights

    def batch(self, size: int, rng: np.random.Generator) -> FloatArray:
        return np.array([self.fusing_penalty(rng) for _ in range(size)])

    def fusing_penalty(self, rng: np.random.Generator) -> float:
        values = np.empty_like(self.rows)
        for places, rows in self._populations:
            values[places] = rng.permutation(rows)
        permuted = self.experiment.with_rows(values * self.scales)
        if not permuted.is_plain and not permuted.squares.any():
            return np.inf
        varied = permuted.profiles.varied()
        if varied.sum() < 2:
            return 0.0
        samples, weights = permuted.profiles.take(varied), self.weights.take(varied)
        return fusing_penalty(EmpiricalLikelihood(samples, self.hull), weights.graph(samples))

    @cached_property
    def _populations(self) -> list[tuple[IntArray | slice, FloatArray]]:
        places: list[IntArray | slice] = [slice(None)]
        samples = self.experiment.samples
        if samples.sizes.shape[1] == 2:
            population = samples.by_row(np.indices(samples.sizes.shape)[1])
            places = [np.flatnonzero(population == each) for each in (0, 1)]
        return [(each, self.rows[each] - self.rows[each].mean()) for each in places]
