"""Fit one number of clusters after another, and choose."""

from collections.abc import Iterator

import pandas as pd

from semistat._errors import RECOVERABLE
from semistat._threads import single_thread
from semistat.fitting.problem import MixtureProblem
from semistat.fitting.selection import (
    Candidate,
    Contest,
    MixtureFit,
    in_order_of_size,
    too_few_rows,
)
from semistat.inference.parallel import Failure
from semistat.models.mixture.criteria import compared, held_out_criteria, likelihood_criteria
from semistat.models.mixture.em.run import Run
from semistat.models.mixture.em.search import Search
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.models.mixture.estimator import AdaptiveEstimator

_COLUMNS = ("llf", "llf_loo", "df", "auto", "cv", "bic", "icl")
_CLOSE = 6.0  # On the deviance scale, ...
_CLOSE_BY_ROW = 0.03  # ... or this much for each row, if that is more.
_ROWS_PER_DEFAULT_CLUSTER = 3
_PATIENCE = 2  # The default search stops this far past the best k.


def fit_mixture(
    problem: MixtureProblem, estimator: AdaptiveEstimator
) -> MixtureFit[AdaptiveEstimate]:
    """Clusters come back in order of falling proportion."""
    call, criterion = problem.call, estimator.criterion
    outcomes: dict[int, AdaptiveEstimate | Failure] = {}
    figures: dict[int, dict[str, float]] = {}
    with single_thread(), call.runner.following("fitting"):
        for k, outcome in _fits(problem, estimator, figures):
            outcomes[k] = outcome
            ranking = compared(figures)
            best = min(ranking, key=lambda k: ranking[k][criterion], default=k)
            if problem.default_range and k >= best + _PATIENCE:
                break
    candidates = [Candidate(k, estimator) for k in outcomes]
    contest = Contest.of(problem, candidates, list(outcomes.values()))
    table = contest.table(lambda estimate: {name: ranking[estimate.k][name] for name in _COLUMNS})
    return contest.decided(table, criterion)


def close_rivals(selection: pd.DataFrame, criterion: str, total: float = 0.0) -> list[int]:
    """The other k that are nearly as good as the chosen one, on `total` rows."""
    behind = selection[criterion] - selection[criterion].min()
    margin = max(_CLOSE, _CLOSE_BY_ROW * total * (criterion == "auto"))
    return selection["k"][(behind < margin) & ~selection["selected"]].tolist()


def _fits(
    problem: MixtureProblem, estimator: AdaptiveEstimator, figures: dict[int, dict[str, float]]
) -> Iterator[tuple[int, AdaptiveEstimate | Failure]]:
    """The outcome at each k in turn. The criteria of those that succeed go into `figures`."""
    most = max(problem.cases.total / _ROWS_PER_DEFAULT_CLUSTER, problem.ks[0])
    wanted = [k for k in problem.ks if k <= most or not problem.default_range]
    possible = [k for k in wanted if k <= problem.n_distinct]
    try:
        search = estimator.search(problem.cases, problem.call.rng(), problem.call.runner)
        for k, winner in search.ladder(possible, problem.init):
            yield (
                k,
                winner if isinstance(winner, Failure) else _fit(search, winner, estimator, figures),
            )
    except RECOVERABLE as error:
        yield possible[0], Failure(str(error))
    for k in wanted[len(possible) :]:
        yield k, Failure(too_few_rows(problem.n_distinct))


def _fit(
    search: Search,
    winner: Run,
    estimator: AdaptiveEstimator,
    figures: dict[int, dict[str, float]],
) -> AdaptiveEstimate | Failure:
    try:
        run = search.on_all_rows(winner)
        found = held_out_criteria(run, search.spread(run))
        # Too many clusters converge slowly, and one that has lost already need not go far.
        name, final = estimator.criterion, estimator.tails != "kernel" and run.family.adaptive
        rivals = [each[name] for k, each in figures.items() if k > 1]
        lost = final and name in found and min(rivals, default=found[name]) < found[name]
        ended = estimator.finished(run, roughly=lost)
        estimate = in_order_of_size(estimator.estimate(ended))
        if not final and ended.converged:
            found = held_out_criteria(ended.run, search.spread(ended.run))
    except RECOVERABLE as error:
        return Failure(str(error))
    figures[estimate.k] = found | likelihood_criteria(ended, estimate.df)
    return estimate
