"""Fit each candidate, tabulate them, and choose one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic

import numpy as np
import pandas as pd

from semistat._errors import ConvergenceWarning, DataError, FitFailure
from semistat._types import IntArray
from semistat.fitting.call import Call
from semistat.fitting.estimate import Estimate, MixtureEstimator
from semistat.fitting.problem import MixtureProblem
from semistat.inference.parallel import SERIAL, Failure, Runner
from semistat.inputs.mixtures.cases import Cases
from semistat.inputs.mixtures.data import MixtureData


@dataclass(frozen=True, eq=False)
class Candidate(Generic[Estimate]):
    k: int
    estimator: MixtureEstimator[Estimate]
    tags: Mapping[str, Any] = field(default_factory=dict)  # More columns that name it: a copula.

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value}" for name, value in {"k": self.k, **self.tags}.items())


@dataclass(frozen=True, eq=False)
class MixtureFit(Generic[Estimate]):
    """All that a mixture's result is made from."""

    call: Call
    data: MixtureData
    estimator: MixtureEstimator[Estimate]
    estimate: Estimate
    selection: pd.DataFrame
    criterion: str  # The column of `selection` that decided.


@dataclass(frozen=True, eq=False)
class Contest(Generic[Estimate]):
    """The candidates, fitted."""

    problem: MixtureProblem
    candidates: Sequence[Candidate[Estimate]]
    outcomes: Sequence[Estimate | Failure]

    @classmethod
    def of(
        cls,
        problem: MixtureProblem,
        candidates: Sequence[Candidate[Estimate]],
        outcomes: Sequence[Estimate | Failure],
    ) -> "Contest[Estimate]":
        """Refuses a contest in which every candidate failed."""
        reasons = [
            outcome.reason.rstrip(".") for outcome in outcomes if isinstance(outcome, Failure)
        ]
        if len(reasons) == len(outcomes):
            others = " or any other candidate" if len(reasons) > 1 else ""
            raise DataError(
                f"No fit was found for {candidates[0]}{others}: {reasons[0]}. "
                "Try fewer clusters, or other variables."
            )
        return cls(problem, candidates, outcomes)

    def table(self, columns: Callable[[Estimate], Mapping[str, Any]]) -> pd.DataFrame:
        """One row a candidate: k, its tags, `columns` (which include llf), converged and reason."""
        names = pd.DataFrame([{"k": each.k, **each.tags} for each in self.candidates])
        figures = [{} if isinstance(o, Failure) else dict(columns(o)) for o in self.outcomes]
        return pd.concat([names, pd.DataFrame(figures)], axis=1).assign(
            converged=[not isinstance(o, Failure) and o.converged for o in self.outcomes],
            reason=[o.reason if isinstance(o, Failure) else "" for o in self.outcomes],
        )

    def decided(
        self, table: pd.DataFrame, criterion: str, row: int | None = None
    ) -> MixtureFit[Estimate]:
        """The fit in `row`, by default that with the smallest `criterion`. Warns of any trouble."""
        row = int(table[criterion].idxmin()) if row is None else row
        estimate = self.outcomes[row]
        assert not isinstance(estimate, Failure)
        table = table.copy()
        table.insert(table.columns.get_loc("reason"), "selected", table.index == row)
        call = self.problem.call.warned(self._troubles(estimate), ConvergenceWarning)
        estimator = self.candidates[row].estimator
        return MixtureFit(call, self.problem.data, estimator, estimate, table, criterion)

    def _troubles(self, chosen: Estimate) -> list[str]:
        notes = list(chosen.notes)
        if not chosen.converged:
            notes.append(
                "The fit did not converge, so its estimates may be off. Raise max_iter, or try "
                "fewer clusters."
            )
        failed = [
            f"{candidate} ({outcome.reason.rstrip('.')})"
            for candidate, outcome in zip(self.candidates, self.outcomes, strict=True)
            if isinstance(outcome, Failure)
            # Nobody asked for a k of the default range that is too large for the data.
            and not (self.problem.default_range and candidate.k > chosen.k)
        ]
        if failed:
            notes.append(f"Candidates that failed were left out: {'; '.join(failed)}.")
        return notes


def fit_candidates(
    problem: MixtureProblem, candidates: Sequence[Candidate[Estimate]]
) -> Contest[Estimate]:
    """Parallel over the candidates, or over the starts if there is only one.

    Clusters come back in order of falling proportion. A candidate's seed depends on k alone, so
    choosing k gives the same fit as asking for that k.
    """
    call = problem.call
    inner = call.runner if len(candidates) == 1 else SERIAL
    outer = SERIAL if len(candidates) == 1 else call.runner
    shared = _Shared(problem.cases, problem.init, problem.n_distinct, call, inner)
    with inner.following("fitting"):
        outcomes = outer.map(_fit_candidate, shared, candidates, call.rng(), "candidates")
    return Contest.of(problem, candidates, outcomes)


@dataclass(frozen=True, eq=False)
class _Shared:
    cases: Cases
    init: IntArray | None
    n_distinct: int
    call: Call
    runner: Runner


def _fit_candidate(
    shared: _Shared, candidate: Candidate[Estimate], _: np.random.Generator
) -> Estimate:
    k = candidate.k
    if k > shared.n_distinct:
        raise FitFailure(too_few_rows(shared.n_distinct))
    estimate = candidate.estimator.fit(
        shared.cases, k, shared.init, shared.call.rng(k), shared.runner
    )
    return in_order_of_size(estimate)


def too_few_rows(n_distinct: int) -> str:
    return f"there are only {n_distinct} distinct rows"


def in_order_of_size(estimate: Estimate) -> Estimate:
    """Largest cluster first. Raises `FitFailure` if a parameter is not finite."""
    estimate.require_finite()
    # Proportions that tie, up to rounding, are ordered by the first variable.
    order = np.lexsort([*estimate.centers.T[:1], -np.round(estimate.proportions, 9)])
    return estimate.reordered(order)
