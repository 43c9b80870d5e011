"""Fit each candidate, tabulate them, and choose one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import entr

from semistat._errors import ConvergenceWarning, DataError, FitFailure
from semistat._threads import single_thread
from semistat._types import IntArray
from semistat.fitting.call import Call
from semistat.fitting.criteria import AIC, FitStatistics, relative_entropy
from semistat.fitting.estimate import Estimate, MixtureEstimator, Ranked, RankedEstimator
from semistat.fitting.problem import MixtureProblem
from semistat.fitting.ranking import Traits, losses_by_k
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


class Totals(NamedTuple):
    llf: float
    nobs: float
    entropy: float  # Relative, from 0 to 1.


@dataclass(frozen=True, eq=False)
class MixtureFit(Generic[Estimate]):
    """All that a mixture's result is made from."""

    call: Call
    data: MixtureData
    estimator: MixtureEstimator[Estimate]
    estimate: Estimate
    selection: pd.DataFrame
    criterion: str  # The column of `selection` that decided.
    rule: str = ""  # How that column was read, in a model that has several ways.
    totals: Totals | None = None  # As saved. Without its rows, a fit cannot compute them.
    names: tuple[str, ...] = ()  # The user's, for the clusters.


@dataclass(frozen=True, eq=False)
class FittedCandidates(Generic[Estimate]):
    problem: MixtureProblem
    candidates: Sequence[Candidate[Estimate]]
    outcomes: Sequence[Estimate | Failure]
    traits: Sequence[Traits | None]

    def table(self, columns: Callable[[Estimate], Mapping[str, Any]]) -> pd.DataFrame:
        """One row a candidate: k, its tags, `columns` (which include llf), and the common ones."""
        names = pd.DataFrame([{"k": each.k, **each.tags} for each in self.candidates])
        figures = [
            {} if isinstance(o, Failure) else self._completed(o, columns(o)) for o in self.outcomes
        ]
        return pd.concat([names, pd.DataFrame(figures)], axis=1).assign(
            converged=[not isinstance(o, Failure) and o.converged for o in self.outcomes],
            reason=[o.reason if isinstance(o, Failure) else "" for o in self.outcomes],
        )

    def with_ranking(self, table: pd.DataFrame, rows: Iterable[int], before: str) -> pd.DataFrame:
        """With the columns ``auto`` and ``evidence`` for some `rows`, of which no two share a k."""
        winners = {row: each for row in rows if (each := self.traits[row]) is not None}
        losses = losses_by_k({each.k: each for each in winners.values()})
        found = [(losses[each.k], each.evidence(winners.values())) for each in winners.values()]
        added = pd.DataFrame(found, list(winners), ["auto", "evidence"]).reindex(table.index)
        at = table.columns.get_loc(before)
        return pd.concat([table.iloc[:, :at], added, table.iloc[:, at:]], axis=1)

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

    def _completed(self, estimate: Estimate, given: Mapping[str, Any]) -> dict[str, Any]:
        cases, found = self.problem.cases, dict(given)
        found.setdefault("aic", AIC(FitStatistics(found["llf"], estimate.df_model, cases.total)))
        if "entropy" not in found:
            with single_thread():
                entropy = cases.frequencies @ entr(estimate.classify_cases(cases)[0]).sum(axis=1)
            found["entropy"] = relative_entropy(entropy, cases.total, estimate.k)
        return found | {"smallest": estimate.proportions.min()}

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


# Gives the outcome of each candidate in turn, and may stop early.
Sweep = Callable[[MixtureProblem, Sequence[Candidate[Estimate]]], list[Ranked[Estimate] | Failure]]


def independently(
    problem: MixtureProblem, candidates: Sequence[Candidate[Estimate]]
) -> list[Ranked[Estimate] | Failure]:
    """Parallel over the candidates, or over the starts if there is only one."""
    call = problem.call
    inner, outer = (call.runner, SERIAL) if len(candidates) == 1 else (SERIAL, call.runner)
    shared = problem.cases, problem.init, call, inner
    with inner.showing("fitting"):
        return outer.map(_fit_candidate, shared, candidates, call.rng(), "candidates")


def _fit_candidate(
    shared: tuple[Cases, IntArray | None, Call, Runner],
    candidate: Candidate[Estimate],
    _: np.random.Generator,
) -> Ranked[Estimate]:
    """The seed depends on k alone, so that choosing k gives the same fit as asking for that k."""
    cases, init, call, runner = shared
    assert isinstance(candidate.estimator, RankedEstimator)
    return candidate.estimator.ranked(cases, candidate.k, init, call.rng(candidate.k), runner)


def fit_candidates(
    problem: MixtureProblem,
    candidates: Sequence[Candidate[Estimate]],
    sweep: Sweep[Estimate] = independently,
) -> FittedCandidates[Estimate]:
    """Clusters come back in order of falling proportion. It is an error if every one fails."""
    possible = [each for each in candidates if each.k <= problem.n_distinct]
    swept = dict(zip(possible, sweep(problem, possible), strict=False))
    found = {candidate: _ordered(outcome) for candidate, outcome in swept.items()}
    traits = {each: o.traits for each, o in swept.items() if not isinstance(o, Failure)}
    too_many = Failure(f"there are only {problem.n_distinct} distinct rows")
    tried = [each for each in candidates if each in found or each not in possible]
    outcomes = [found.get(each, too_many) for each in tried]
    reasons = [outcome.reason.rstrip(".") for outcome in outcomes if isinstance(outcome, Failure)]
    if len(reasons) == len(outcomes):
        others = " or any other candidate" if len(reasons) > 1 else ""
        raise DataError(
            f"No fit was found for {tried[0]}{others}: {reasons[0]}. "
            "Try fewer clusters, or other variables."
        )
    return FittedCandidates(problem, tried, outcomes, list(map(traits.get, tried)))


def _ordered(ranked: Ranked[Estimate] | Failure) -> Estimate | Failure:
    if isinstance(ranked, Failure):
        return ranked
    outcome = ranked.estimate
    try:
        outcome.require_finite()
    except FitFailure as failure:
        return Failure(str(failure))
    # Proportions that tie, up to rounding, are ordered by the first variable.
    order = np.lexsort([*outcome.centers.T[:1], -np.round(outcome.proportions, 9)])
    return outcome.reordered(order)
