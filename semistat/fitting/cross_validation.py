"""Cross-validation: each row's log density under a fit that never saw it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from semistat._errors import ConvergenceWarning, DataError, warn
from semistat._types import FloatArray, IntArray
from semistat.fitting.estimate import MixtureEstimator, searched
from semistat.fitting.units import units_of
from semistat.inference.parallel import Failure, Runner
from semistat.inputs.mixtures.cases import Cases


@dataclass(frozen=True, eq=False)
class Folds:
    """A weighted row is split among the folds, as its repeats would be."""

    count: int
    rows: IntArray  # (pieces,)
    weights: FloatArray  # (pieces,)
    folds: IntArray  # (pieces,)

    @classmethod
    def dealt(cls, cases: Cases, count: int, rng: np.random.Generator) -> Self:
        return cls(count, *units_of(cases).dealt(count, rng))

    def renumbered(self, numbers: IntArray) -> Self:
        """The same folds, where the old row i is now row ``numbers[i]``."""
        return replace(self, rows=numbers[self.rows])

    def mass(self, chosen: Any, n: int) -> FloatArray:
        """The weight of each of the `n` rows in the `chosen` pieces."""
        return np.bincount(self.rows[chosen], self.weights[chosen], n).astype(np.float64)


def held_out_scores(
    cases: Cases,
    estimator: MixtureEstimator[Any],
    k: int,
    folds: Folds,
    rng: np.random.Generator,
    runner: Runner,
) -> FloatArray:
    """NaN, with a warning, for the rows of a fold whose fit failed."""
    shared = (cases, estimator, k, folds)
    outcomes = runner.map(_fold, shared, range(folds.count), rng, "cross-validation")
    totals, n = np.zeros(len(cases)), len(cases)
    for fold, outcome in enumerate(outcomes):
        held = folds.mass(folds.folds == fold, n)
        totals[held > 0] += np.nan if isinstance(outcome, Failure) else held[held > 0] * outcome[0]
    if reasons := [each.reason.rstrip(".") for each in outcomes if isinstance(each, Failure)]:
        failed = f"The fit failed in {len(reasons)} of {folds.count} folds ({reasons[0]})"
        if np.isnan(totals).all():
            raise DataError(f"{failed}. Use more folds, or fewer clusters.")
        warn(f"{failed}, so their rows have no score. Use more folds.", ConvergenceWarning)
    if slow := sum(not each[1] for each in outcomes if not isinstance(each, Failure)):
        warn(
            f"The fit did not converge in {slow} of {folds.count} folds, so the score may be too "
            "low. Fit with a larger max_iter.",
            ConvergenceWarning,
        )
    return totals / cases.frequencies


def _fold(
    shared: tuple[Cases, MixtureEstimator[Any], int, Folds], fold: int, rng: np.random.Generator
) -> tuple[FloatArray, bool]:
    cases, estimator, k, folds = shared
    training = units_of(cases).subset(folds.mass(folds.folds != fold, len(cases)))
    # Afresh: a start at the full fit would bring in a partition that the held-out rows chose.
    estimate = searched(estimator, training, k, rng)
    held = replace(cases, known=None).take(folds.mass(folds.folds == fold, len(cases)) > 0)
    return estimate.classify_cases(held)[1], bool(estimate.converged)
