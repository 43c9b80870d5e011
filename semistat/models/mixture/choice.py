"""Fit one number of clusters after another, and choose."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from semistat._errors import RECOVERABLE
from semistat._threads import single_thread
from semistat.fitting.criteria import BIC, ICL, FitStatistics, relative_entropy
from semistat.fitting.estimate import Ranked
from semistat.fitting.problem import MixtureProblem
from semistat.fitting.ranking import Traits, losses_by_k
from semistat.fitting.selection import Candidate, MixtureFit, fit_candidates
from semistat.fitting.tournament import Finalist
from semistat.inference.parallel import Failure
from semistat.models.mixture.em.state import State
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.models.mixture.estimator import AdaptiveEstimator, estimate_of
from semistat.models.mixture.search import settings
from semistat.models.mixture.search.intervals import search_of
from semistat.models.mixture.search.ladder import Search
from semistat.models.mixture.search.tournament import traits_of


def fit_mixture(
    problem: MixtureProblem, estimator: AdaptiveEstimator
) -> MixtureFit[AdaptiveEstimate]:
    most = max(problem.cases.total / settings.ROWS_PER_DEFAULT_CLUSTER, problem.ks[0])
    ks = [k for k in problem.ks if k <= most or not problem.default_range]
    sweep = _Sweep(problem, estimator)
    fitted = fit_candidates(problem, [Candidate(k, estimator) for k in ks], sweep)
    columns = sweep.columns()
    return fitted.decided(fitted.table(lambda each: columns[each.k]), estimator.criterion)


@dataclass(frozen=True, eq=False)
class _Sweep:
    """Up the ladder. In the default range it stops soon after the best k."""

    problem: MixtureProblem
    estimator: AdaptiveEstimator
    traits: dict[int, Traits] = field(default_factory=dict)  # By k, as is the next.
    statistics: dict[int, FitStatistics] = field(default_factory=dict)
    # Those not run to the end.
    rough: dict[int, list[Finalist[State]]] = field(default_factory=dict)

    def __call__(
        self, problem: MixtureProblem, candidates: Sequence[Candidate[AdaptiveEstimate]]
    ) -> list[Ranked[AdaptiveEstimate] | Failure]:
        call, estimator = problem.call, self.estimator
        outcomes: dict[int, AdaptiveEstimate | Failure] = {}
        try:
            with single_thread(), call.runner.showing("fitting"):
                search = search_of(
                    problem.cases, estimator, estimator.n_init, call.rng(), call.runner
                )
                for k, found in search.ladder([each.k for each in candidates], problem.init):
                    outcomes[k] = (
                        found
                        if isinstance(found, Failure)
                        else self._fit(search, found, len(candidates) > 1)
                    )
                    if problem.default_range and k >= (self._best() or k) + settings.PATIENCE:
                        break
                while (k := self._best()) in self.rough:
                    outcomes[k] = self._fit(search, self.rough.pop(k))
        except RECOVERABLE as error:
            return [Failure(str(error))]
        return [o if isinstance(o, Failure) else Ranked(o) for o in outcomes.values()]

    def columns(self) -> dict[int, dict[str, float]]:
        """Those of `selection`, by k."""
        losses, columns = losses_by_k(self.traits), {}
        for k, fit in self.statistics.items():
            traits = self.traits[k]
            columns[k] = {
                "llf": fit.llf,
                "llf_loo": traits.score,
                "df": fit.df,
                # Latent classes overlap by their nature, so distinctness cannot be asked of them.
                "auto": losses[k] if self.problem.x.shape[1] else BIC(fit),
                "cv": -2 * (traits.score - traits.allowance),
                "bic": BIC(fit),
                "icl": ICL(fit),
                "entropy": relative_entropy(fit.entropy, fit.n, k),
                "evidence": traits.evidence(self.traits.values()),
            }
        return columns

    def _best(self) -> int:
        """0 if no k has been fitted."""
        columns = self.columns()
        return min(columns, key=lambda k: columns[k][self.estimator.criterion], default=0)

    def _fit(
        self, search: Search, finalists: list[Finalist[State]], may_lose: bool = False
    ) -> AdaptiveEstimate | Failure:
        estimator, winner, k = self.estimator, finalists[0], finalists[0].state.k
        try:
            state = search.on_all_rows(winner.state)
            known = winner.agreement, state.units.total
            if search.adaptive and estimator.tails != "kernel":
                self.traits[k] = traits_of(state.leaving_one_out(), *known)
                # Too many clusters converge slowly, and the default rule does not wait for that.
                if estimator.criterion == "auto" and may_lose:
                    self.rough[k] = finalists
                ended = estimator.finished(state, roughly=k in self.rough)
            else:
                ended = estimator.finished(state)
                state = ended.state if ended.converged else state
                self.traits[k] = traits_of(state.leaving_one_out(), *known)
            estimate = replace(estimate_of(ended), rival=search.rival(finalists))
            estimate.require_finite()
        except RECOVERABLE as error:
            for each in (self.traits, self.statistics, self.rough):
                each.pop(k, None)
            return Failure(str(error))
        state = ended.state
        self.statistics[k] = FitStatistics(state.llf, estimate.df, state.units.total, state.entropy)
        return estimate
