"""Choose among the fits from several starts, without rewarding a wrong partition.

Where a model is only roughly true, its best likelihood may come from setting a tail or a few odd
rows apart. So the likelihood rules out only the fits that are clearly worse. Among the rest, a
partition gains by being crisp and by showing in the variables one at a time. In one
variable, it must first part the clear peaks.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.special import entr

from semistat._types import FloatArray, IntArray
from semistat.fitting.restarts import ranked_starts
from semistat.inference.parallel import Runner
from semistat.numerics.density.peaks import clear_peaks, hidden_peaks
from semistat.numerics.partition.coordinates import distinct_indices, ranks

Shared = TypeVar("Shared")
Fit = TypeVar("Fit")

_STANDARD_ERRORS = 3.0  # A fit that trails the best by more is clearly worse.
_ENTROPY_WEIGHT = 0.5
_MARGINS_WEIGHT = 0.2


@dataclass(frozen=True, eq=False)
class Trial(Generic[Fit]):
    fit: Fit
    score: float  # A log-likelihood, less what the model knows it to gain unfairly.
    log_density: FloatArray  # (n,)
    posterior: FloatArray  # (n, k)


def raced(
    first_round: Callable[[Shared, Any, np.random.Generator], Trial[Fit]],
    second_round: Callable[[Shared, Fit, np.random.Generator], Trial[Fit]],
    shared: Shared,
    starts: Sequence[Any],
    x: FloatArray,
    n_finalists: int,
    rng: np.random.Generator,
    runner: Runner,
) -> list[Fit]:
    """A short run from each start, and a longer one for the best. Returns those, best first."""
    ranked, peaks = ranks(x), clear_peaks(x[:, 0]) if x.shape[1] == 1 else np.zeros(0, np.intp)
    trials = _by_merit(
        ranked_starts(first_round, shared, starts, _score, rng, runner), ranked, peaks
    )
    distinct = distinct_indices([trial.posterior.argmax(axis=1) for trial in trials], 0.02)
    finalists = [trials[at].fit for at in distinct[:n_finalists]]
    if len(finalists) == 1:
        return finalists
    trials = _by_merit(
        ranked_starts(second_round, shared, finalists, _score, rng, runner), ranked, peaks
    )
    return [trial.fit for trial in trials]


def _score(trial: Trial[Any]) -> float:
    return trial.score


def _by_merit(trials: list[Trial[Fit]], ranked: FloatArray, peaks: IntArray) -> list[Trial[Fit]]:
    """`trials` come highest score first, and those that are clearly worse keep that order."""
    best, n = trials[0], len(ranked)
    centred = ranked - ranked.mean(axis=0)
    totals = np.sum(centred**2, axis=0) + 1e-9

    def demerit(trial: Trial[Fit]) -> float:
        error = np.sqrt(n) * np.std(trial.log_density - best.log_density)
        if best.score - trial.score > _STANDARD_ERRORS * error:
            return np.inf
        sizes = trial.posterior.sum(axis=0) + 1e-9
        explained = (1 / sizes) @ (trial.posterior.T @ centred) ** 2 / totals
        # What the partition adds to the likelihood of independent Gaussian ranks.
        margins = -0.5 * n * np.log(1.05 - explained).sum()
        entropy = entr(trial.posterior).sum()
        merit = trial.score - best.score + _MARGINS_WEIGHT * margins - _ENTROPY_WEIGHT * entropy
        return round(-merit, 3)

    def hidden(trial: Trial[Fit]) -> int:
        return hidden_peaks(trial.posterior[peaks].argmax(axis=1))

    return sorted(trials, key=lambda trial: (hidden(trial), demerit(trial)))
