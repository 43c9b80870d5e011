"""From many starts to the best few runs with k clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray
from semistat.fitting import ranking
from semistat.fitting.criteria import CLOSE
from semistat.fitting.ranking import Traits, agreements
from semistat.inference.parallel import Failure, Runner
from semistat.models.mixture.components.elliptical import tuning
from semistat.models.mixture.em.convergence import converged
from semistat.models.mixture.em.state import State, started
from semistat.models.mixture.search import settings
from semistat.models.mixture.search.runs import advanced, tuned


class Entry(NamedTuple):
    """A start."""

    posterior: FloatArray  # (k, n)
    source: State  # An earlier fit to the same rows, whose warps and tuning it begins with.
    votes: int = 1  # How many ways of splitting the rows gave it.
    robust: bool = False  # It expects many outliers.

    def started(self, leave_one_out: bool) -> State:
        units, likelihoods = self.source.units, self.source.likelihoods
        state = started(units, likelihoods, self.posterior, leave_one_out, self.robust)
        return tuning.tuned(state, pooling=not self.robust, tail=False)


class Finalist(NamedTuple):
    state: State
    agreement: float = 1.0  # As in `Traits`.
    is_close: bool = False  # To the winner.


def traits_of(state: State, agreement: float, all_rows: float) -> Traits:
    """`all_rows` is the size of the data, of which the state may have a sample."""
    cases = state.units.cases
    squares = sum(each.estimate().squared_distances(cases) for each in state.likelihoods)
    distance = np.sqrt(np.min(squares + np.diag(np.full(state.k, np.inf))))
    return Traits(
        state.k,
        state.units.total,
        sum(each.cluster_df() for each in state.likelihoods) + 1,
        state.score,
        tuning.with_shared_scatter(state).score,
        float(distance),
        state.sizes.min() * all_rows / state.units.total,
        agreement,
    )


@dataclass(frozen=True, eq=False)
class Tournament:
    adaptive: bool  # Otherwise the model is plain, and its likelihood alone ranks the runs.
    leave_one_out: bool
    all_rows: float
    single: Traits  # Of one cluster, on the same rows.

    def finalists(
        self, entries: Sequence[Entry], rng: np.random.Generator, runner: Runner
    ) -> list[Finalist]:
        """A short run from every start, and a long one from the best that differ; best first."""
        short = runner.map(Tournament._short_run, self, entries, rng, "starts")
        runs = _succeeded(short)
        entries = [e for e, run in zip(entries, short, strict=True) if isinstance(run, State)]
        votes = np.array([entry.votes for entry in entries]) / sum(entry.votes for entry in entries)
        labels = np.array([r.labels for r in runs])
        k, weights = (runs[0].k, runs[0].units.weights)
        alike = agreements(labels, k, weights)
        places: list[int] = []
        long: list[State | Failure] = []
        most = settings.FINALISTS if self.adaptive else settings.PLAIN_FINALISTS
        for place in np.argsort(-self._merits(runs, alike @ votes), kind="stable").tolist():
            # Under heavy tails the other starts may all have spent a cluster on the far rows.
            extra = entries[place].robust and not any(entries[i].robust for i in places)
            extra = extra and tuning.elliptical(runs[place]).parameters.tail.df <= settings.HEAVY_DF
            repeated = (alike[place, places] > settings.SAME_PARTITION).any()
            if (len(places) < most or extra) and not repeated:
                long += runner.map(Tournament._long_run, self, [runs[place]], rng, "finals")
                if isinstance(long[-1], State):
                    places.append(place)
                    labels[place] = long[-1].labels
        if places and not self.adaptive:
            # Ordinary EM is far from its end after a short run, so each goes as its nearest did.
            labels = labels[np.array(places)[alike[:, places].argmax(axis=1)]]
        return self.ranked(_succeeded(long), (agreements(labels, k, weights) @ votes)[places])

    def ranked(self, states: Sequence[State], agreement: FloatArray) -> list[Finalist]:
        merits = self._merits(states, agreement)
        # How many starts reach a partition says nothing of how well it describes the data.
        alone, best = self._merits(states, np.zeros(len(states))), merits.argmax()
        margin = ranking.NEARLY_AS_GOOD if self.adaptive else CLOSE / 2
        close = np.maximum(merits, alone - alone[best]) > -margin
        order = np.argsort(-merits, kind="stable")
        return [Finalist(states[at], agreement[at], close[at]) for at in order]

    def _merits(self, runs: Sequence[State], agreement: FloatArray) -> FloatArray:
        if self.adaptive:
            pairs = zip(runs, agreement, strict=True)
            return ranking.merits(
                [traits_of(run, each, self.all_rows) for run, each in pairs], self.single
            )
        scores = np.array([run.score for run in runs])
        # Runs that differ only by rounding keep their order, so that units cannot decide.
        return np.round(scores - scores.max(), 5)

    def _short_run(self, entry: Entry, _: np.random.Generator) -> State:
        state = advanced(entry.started(self.leave_one_out), settings.SHORT_ITERATIONS)
        return tuning.tuned(state, scatters=False)

    def _long_run(self, state: State, _: np.random.Generator) -> State:
        state = advanced(tuned(state), settings.LONG_ITERATIONS)
        return state if self.adaptive else converged(state, 200, settings.PLAIN_CHANGE).state


def _succeeded(outcomes: Sequence[State | Failure]) -> list[State]:
    if runs := [run for run in outcomes if isinstance(run, State)]:
        return runs
    raise FitFailure(next(each.reason for each in outcomes if isinstance(each, Failure)))
