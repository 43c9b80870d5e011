"""How the adaptive mixture runs from a start, and what the ranking knows of a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.fitting import ranking
from semistat.fitting.criteria import CLOSE
from semistat.fitting.ranking import Traits
from semistat.fitting.tournament import FINALISTS, Tournament
from semistat.models.mixture.components.elliptical import tuning
from semistat.models.mixture.em.convergence import converged
from semistat.models.mixture.em.state import State, started
from semistat.models.mixture.search import settings
from semistat.models.mixture.search.runs import advanced, tuned


class Entry(NamedTuple):
    """A start."""

    posterior: FloatArray  # (k, n)
    source: State  # An earlier fit to the same rows, whose warps and tuning it begins with.
    robust: bool = False  # It expects many outliers.

    def started(self, leave_one_out: bool) -> State:
        units, likelihoods = self.source.units, self.source.likelihoods
        state = started(units, likelihoods, self.posterior, leave_one_out, self.robust)
        return tuning.tuned(state, pooling=not self.robust, tail=False)


def traits_of(state: State, agreement: float, all_rows: float) -> Traits:
    """`all_rows` is the size of the data, of which the state may have a sample."""
    cases = state.units.cases
    squares = sum(each.estimate().squared_distances(cases) for each in state.likelihoods)
    return Traits(
        state.k,
        state.units.total,
        sum(each.cluster_df() for each in state.likelihoods) + 1,
        state.score,
        tuning.with_shared_scatter(state).score,
        ranking.closest(np.sqrt(squares)),
        state.sizes.min() * all_rows / state.units.total,
        agreement,
    )


@dataclass(frozen=True, eq=False)
class AdaptiveTournament(Tournament[Entry, State]):
    adaptive: bool  # Otherwise the model is plain, and its likelihood alone ranks the runs.
    leave_one_out: bool
    all_rows: float
    single: Traits  # Of one cluster, on the same rows.

    def short_run(self, entry: Entry, rng: np.random.Generator) -> State:
        state = advanced(entry.started(self.leave_one_out), settings.SHORT_ITERATIONS)
        return tuning.tuned(state, scatters=False)

    def long_run(self, run: State, rng: np.random.Generator) -> State:
        state = advanced(tuned(run), settings.LONG_ITERATIONS)
        return state if self.adaptive else converged(state, 200, settings.PLAIN_CHANGE).state

    def labels(self, run: State) -> IntArray:
        return run.labels

    def merits(self, runs: Sequence[State], agreement: FloatArray) -> FloatArray:
        if self.adaptive:
            pairs = zip(runs, agreement, strict=True)
            return ranking.merits(
                [traits_of(run, each, self.all_rows) for run, each in pairs], self.single
            )
        scores = np.array([run.score for run in runs])
        # Runs that differ only by rounding keep their order, so that units cannot decide.
        return np.round(scores - scores.max(), 5)

    @property
    def margin(self) -> float:
        return super().margin if self.adaptive else CLOSE / 2

    def goes_on(self, entry: Entry, run: State, earlier: Sequence[Entry]) -> bool:
        if len(earlier) < (FINALISTS if self.adaptive else settings.PLAIN_FINALISTS):
            return True
        # Under heavy tails the other starts may all have spent a cluster on the far rows.
        is_first_robust = entry.robust and not any(each.robust for each in earlier)
        return is_first_robust and tuning.elliptical(run).parameters.tail.df <= settings.HEAVY_DF

    def voters(self, labels: IntArray, places: list[int], alike: FloatArray) -> IntArray:
        """Ordinary EM is far from its end after a short run, so each goes as its nearest did."""
        if self.adaptive:
            return labels
        return labels[np.array(places)[alike[:, places].argmax(axis=1)]]
