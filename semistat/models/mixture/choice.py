"""Fit one number of clusters after another, and choose."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from semistat._errors import RECOVERABLE
from semistat._threads import single_thread
from semistat.fitting.problem import MixtureProblem
from semistat.fitting.selection import Candidate, MixtureFit, fit_candidates
from semistat.inference.parallel import Failure
from semistat.models.mixture.criteria import compared, leave_one_out_criteria, likelihood_criteria
from semistat.models.mixture.em.state import State
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.models.mixture.estimator import AdaptiveEstimator, estimate_of
from semistat.models.mixture.search import settings
from semistat.models.mixture.search.ladder import Search

_COLUMNS = ("llf", "llf_loo", "df", "auto", "cv", "bic", "icl")


def fit_mixture(
    problem: MixtureProblem, estimator: AdaptiveEstimator
) -> MixtureFit[AdaptiveEstimate]:
    most = max(problem.cases.total / settings.ROWS_PER_DEFAULT_CLUSTER, problem.ks[0])
    ks = [k for k in problem.ks if k <= most or not problem.default_range]
    sweep = _Sweep(estimator)
    fitted = fit_candidates(problem, [Candidate(k, estimator) for k in ks], sweep)
    criteria = compared(sweep.criteria)
    table = fitted.table(lambda estimate: {name: criteria[estimate.k][name] for name in _COLUMNS})
    return fitted.decided(table, estimator.criterion)


@dataclass(frozen=True, eq=False)
class _Sweep:
    """Up the ladder. In the default range it stops soon after the best k."""

    estimator: AdaptiveEstimator
    criteria: dict[int, dict[str, float]] = field(default_factory=dict)  # By k.

    def __call__(
        self, problem: MixtureProblem, candidates: Sequence[Candidate[AdaptiveEstimate]]
    ) -> list[AdaptiveEstimate | Failure]:
        call, estimator = problem.call, self.estimator
        outcomes: list[AdaptiveEstimate | Failure] = []
        try:
            with single_thread(), call.runner.showing("fitting"):
                search = Search(problem.cases, estimator, estimator.n_init, call.rng(), call.runner)
                for k, winner in search.ladder([each.k for each in candidates], problem.init):
                    outcomes.append(
                        winner if isinstance(winner, Failure) else self._fit(search, winner)
                    )
                    found = compared(self.criteria)
                    best = min(found, key=lambda k: found[k][estimator.criterion], default=k)
                    if problem.default_range and k >= best + settings.PATIENCE:
                        break
        except RECOVERABLE as error:
            return [Failure(str(error))]
        return outcomes

    def _fit(self, search: Search, winner: State) -> AdaptiveEstimate | Failure:
        estimator, name = self.estimator, self.estimator.criterion
        try:
            state = search.on_all_rows(winner)
            if search.adaptive and estimator.tails != "kernel":
                found = leave_one_out_criteria(state, search.spread(state))
                # Too many clusters converge slowly, and a k that has lost need not go far.
                others = [each[name] for k, each in self.criteria.items() if k > 1]
                lost = name in found and min(others, default=found[name]) < found[name]
                ended = estimator.finished(state, roughly=lost)
            else:
                ended = estimator.finished(state)
                state = ended.state if ended.converged else state
                found = leave_one_out_criteria(state, search.spread(state))
            estimate = estimate_of(ended)
            estimate.require_finite()
        except RECOVERABLE as error:
            return Failure(str(error))
        self.criteria[estimate.k] = found | likelihood_criteria(ended.state, estimate.df)
        return estimate
