"""From many starts to one run with k clusters.

On real data no cluster is elliptical, and the likelihood alone often prefers a partition that one
start stumbled on to one that most starts reach. `Tournament.merits` says what else counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.inference.parallel import Failure, Runner
from semistat.models.mixture.components.elliptical import tuning
from semistat.models.mixture.em.convergence import converged
from semistat.models.mixture.em.state import State, started
from semistat.models.mixture.search import settings
from semistat.models.mixture.search.runs import advanced

# The weights of the merit. They were chosen on public labelled data, and are flat near the best.
_BALANCE = 0.4
_HANDFUL = 2.0  # The charge is this over the smallest cluster's rows.
_CLARITY = 0.25
_CLEAR = 0.05  # An entropy by row below which little more is gained.
_USUAL_VARIABLES = 6


class Entry(NamedTuple):
    """A start."""

    posterior: FloatArray  # (k, n)
    source: State  # An earlier fit to the same rows, whose warps and tuning it begins with.
    votes: int = 1  # How many ways of splitting the rows gave it.
    robust: bool = False  # It expects many outliers.

    def started(self, leave_one_out: bool) -> State:
        source = self.source
        state = started(
            source.units, source.likelihoods, self.posterior, leave_one_out, self.robust
        )
        return tuning.tuned(state, pooling=not self.robust, tail=False)


@dataclass(frozen=True, eq=False)
class Tournament:
    adaptive: bool  # Otherwise the model is plain, and its likelihood alone ranks the runs.
    leave_one_out: bool
    all_rows: float  # Of the data, of which the runs may see a sample.

    def winner(self, entries: Sequence[Entry], rng: np.random.Generator, runner: Runner) -> State:
        """A short run from every start, and a long one from the best that differ."""
        short = runner.map(Tournament._short_run, self, entries, rng, "starts")
        runs = _succeeded(short)
        entries = [e for e, run in zip(entries, short, strict=True) if isinstance(run, State)]
        votes = np.array([entry.votes for entry in entries]) / sum(entry.votes for entry in entries)
        labels, k, weights = (
            np.array([run.labels for run in runs]),
            runs[0].k,
            runs[0].units.weights,
        )
        alike = agreements(labels, k, weights)
        places: list[int] = []
        long: list[State | Failure] = []
        most = settings.FINALISTS if self.adaptive else settings.PLAIN_FINALISTS
        for place in np.argsort(-self.merits(runs, alike @ votes), kind="stable").tolist():
            # Under heavy tails the other starts may all have spent a cluster on the far rows.
            extra = entries[place].robust and not any(entries[i].robust for i in places)
            extra = extra and tuning.elliptical(runs[place]).parameters.tail.df <= settings.HEAVY_DF
            repeated = (alike[place, places] > settings.SAME_PARTITION).any()
            if (len(places) < most or extra) and not repeated:
                long += runner.map(Tournament._long_run, self, [runs[place]], rng, "finals")
                if isinstance(long[-1], State):
                    places.append(place)
                    labels[place] = long[-1].labels
        finalists = _succeeded(long)
        support = (agreements(labels, k, weights) @ votes)[places]
        return finalists[self.merits(finalists, support).argmax()]

    def merits(self, runs: Sequence[State], support: FloatArray) -> FloatArray:
        """By row: the held-out log-likelihood, less the entropy of the posterior, plus that of the
        proportions, plus the `support`: a run's mean adjusted Rand index with where the starts
        led. A plain family has its likelihood alone.

        The posterior's entropy counts by its logarithm too, so that slices of one cloud cannot
        outvote groups that are really clear. That of the proportions keeps a run from gaining by
        merging groups that overlap, and a charge for its smallest cluster keeps it from doing so by
        giving the spare one a handful of odd rows. Differences in likelihood grow with the
        variables, so with many they are scaled.
        """
        total, p = runs[0].units.total, runs[0].units.cases.x.shape[1]
        width = max(p / _USUAL_VARIABLES, 1)
        merits = np.array([run.score for run in runs]) / total
        if self.adaptive:
            entropies = np.array([run.entropy for run in runs]) / total
            entropies += _CLARITY * np.log(entropies + _CLEAR)
            shares = np.array([run.sizes for run in runs]) / total
            balance = -(shares * np.log(shares)).sum(axis=1)
            merits = merits / width - entropies + _BALANCE * balance + support
            merits -= _HANDFUL / (self.all_rows * shares.min(axis=1))
        # Runs that differ only by rounding keep their order, so that units cannot decide.
        return np.round(merits - merits.max(), 7)

    def _short_run(self, entry: Entry, _: np.random.Generator) -> State:
        state = advanced(entry.started(self.leave_one_out), settings.SHORT_ITERATIONS)
        return tuning.tuned(state, scatters=False)

    def _long_run(self, state: State, _: np.random.Generator) -> State:
        state = advanced(tuning.tuned(state), settings.LONG_ITERATIONS)
        return state if self.adaptive else converged(state, 200, settings.PLAIN_TOLERANCE).state


def agreements(labels: IntArray, k: int, weights: FloatArray) -> FloatArray:
    """The adjusted Rand index, in its large-sample form, between each two rows of `labels`."""
    members = (labels[:, None] == np.arange(k)[:, None]).reshape(-1, labels.shape[1]) * 1.0
    shares = (members * (weights / weights.sum())) @ members.T
    together = (shares.reshape(len(labels), k, len(labels), k) ** 2).sum(axis=(1, 3))
    own = np.diag(together)
    chance = np.outer(own, own)
    return (together - chance) / np.maximum((own[:, None] + own) / 2 - chance, 1e-12)


def _succeeded(outcomes: Sequence[State | Failure]) -> list[State]:
    if runs := [run for run in outcomes if isinstance(run, State)]:
        return runs
    raise FitFailure(next(each.reason for each in outcomes if isinstance(each, Failure)))
