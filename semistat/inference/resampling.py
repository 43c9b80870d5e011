"""The bootstrap, and the null distribution of a test statistic."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from semistat._errors import ConvergenceWarning, DataError, warn
from semistat.inference.parallel import Failure, Runner
from semistat.inference.protocol import NullModel, Replicate, Resampler

BOOTSTRAP_KINDS = {"nonparametric": "resample", "parametric": "simulate"}
_TOLERATED_UNCONVERGED = 0.1

Draw = TypeVar("Draw")


@dataclass(frozen=True)
class Draws(Generic[Draw]):
    successes: list[Draw]
    n_failed: int
    notes: list[str]


def bootstrap_draws(
    resampler: Resampler, kind: str, n_boot: int, rng: np.random.Generator, runner: Runner
) -> Draws[Replicate]:
    outcomes = runner.map(_replicate, resampler, [kind] * n_boot, rng, "bootstrap")
    draws = collected(outcomes, "bootstrap refits", "The standard errors may be too small.")
    # Slow refits are the ones that moved furthest: leaving them out would shrink the errors more.
    unconverged = sum(not draw.converged for draw in draws.successes)
    if unconverged > _TOLERATED_UNCONVERGED * n_boot:
        draws.notes.append(
            f"{unconverged} of {n_boot} bootstrap refits did not converge, and were kept where "
            "they stopped. The standard errors may be too small; fit with a larger max_iter."
        )
        warn(draws.notes[-1], ConvergenceWarning)
    return draws


def null_draws(
    model: NullModel,
    n_sim: int,
    rng: np.random.Generator,
    runner: Runner,
    test: str = "goodness of fit",
) -> Draws[float]:
    outcomes = runner.map(null_statistic, model, range(n_sim), rng, test)
    return collected(outcomes, f"refits for the {test}", "The p-value rests on the others.")


def resampling_pvalue(statistic: float, null: Sequence[float]) -> float:
    """(1 + the number at least as large) / (1 + their number); rounding does not break a tie."""
    threshold = statistic - 1e-9 * max(1.0, abs(statistic)) if np.isfinite(statistic) else statistic
    return (1 + sum(value >= threshold for value in null)) / (1 + len(null))


def _replicate(resampler: Resampler, kind: str, rng: np.random.Generator) -> Replicate:
    sample = getattr(resampler, BOOTSTRAP_KINDS[kind])(rng)
    return resampler.replicate(resampler.refit(sample, rng))


def null_statistic(model: NullModel, _: int, rng: np.random.Generator) -> float:
    sample = model.simulate(rng)
    return float(model.discrepancy(sample, model.refit(sample, rng)))


def collected(outcomes: list[Draw | Failure], what: str, consequence: str) -> Draws[Draw]:
    successes = [outcome for outcome in outcomes if not isinstance(outcome, Failure)]
    reasons = Counter(outcome.reason for outcome in outcomes if isinstance(outcome, Failure))
    if not reasons:
        return Draws(successes, 0, [])
    commonest = reasons.most_common(1)[0][0].rstrip(".")
    failed = f"{reasons.total()} of {len(outcomes)} {what} failed (most often: {commonest})."
    if len(successes) < 2:
        raise DataError(f"{failed} The fit is too fragile to resample; try fewer clusters.")
    note = f"{failed} {consequence}"
    warn(note, ConvergenceWarning)
    return Draws(successes, reasons.total(), [note])
