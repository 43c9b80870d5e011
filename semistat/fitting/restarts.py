"""Run an estimator from several starts and keep the best."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from semistat._errors import FitFailure
from semistat.inference.parallel import Failure, Runner

Shared = TypeVar("Shared")
Start = TypeVar("Start")
Fit = TypeVar("Fit")


def ranked_starts(
    fit_from: Callable[[Shared, Start, np.random.Generator], Fit],
    shared: Shared,
    starts: Iterable[Start],
    score: Callable[[Fit], float],
    rng: np.random.Generator,
    runner: Runner,
) -> list[Fit]:
    """The fits from the starts that did not fail, highest score first.

    Scores that differ only by rounding keep the order of the starts, so that a change of units
    does not change the winner. Raises `FitFailure` if every start failed.
    """
    outcomes = runner.map(fit_from, shared, starts, rng, "starts")
    fits = [fit for fit in outcomes if not isinstance(fit, Failure) and np.isfinite(score(fit))]
    if not fits:
        reasons = dict.fromkeys(fit.reason for fit in outcomes if isinstance(fit, Failure))
        raise FitFailure("; ".join(reasons) or "no start reached a finite likelihood")
    best = max(map(score, fits))
    return sorted(fits, key=lambda fit: round(best - score(fit), 5))
