"""From many starts to one run with k clusters.

On real data no cluster is elliptical, and the likelihood alone often prefers a partition that one
start stumbled on to one that most starts reach. `Contest.merits` says what else counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.inference.parallel import Failure, Runner
from semistat.models.mixture.em import finish
from semistat.models.mixture.em.bending import Bender
from semistat.models.mixture.em.run import Family, Run
from semistat.models.mixture.em.steps import Regularity
from semistat.models.mixture.em.table import Table, Warped
from semistat.numerics.adaptive.tails import student_tail

_HEAT_ITERATIONS = 6
_FINAL_ITERATIONS = 30
_FINALISTS = 4
_PLAIN_FINALISTS = 6
_HEAVY_DF = 5.0
_LIGHT_DF = 30.0
_DF_PER_VARIABLE = 5.0
_SAME = 0.97  # The adjusted Rand index at which two runs count as one.
_PLAIN_ALLOWANCE = 0.05  # Of log-likelihood, when that alone ranks the finalists.

# The weights of the merit. They were chosen on public labelled data, and are flat near the best.
_BALANCE = 0.4
_HANDFUL = 2.0  # The charge is this over the smallest cluster's rows.
_CLARITY = 0.25
_CLEAR = 0.05  # An entropy by row below which little more is gained.
_USUAL_VARIABLES = 6


class Entry(NamedTuple):
    """A start."""

    posterior: FloatArray  # (k, n)
    warped: Warped
    lengths: FloatArray  # (n,) Rows that are far out count for less in the first step.
    regularity: Regularity
    votes: int = 1  # How many ways of splitting the rows gave it.
    robust: bool = False  # To be run with the heaviest tails, and one scatter.

    def begun(self, table: Table, family: Family, held_out: bool) -> Run:
        """Very heavy tails let a run drift to wherever the rows are densest, and with many
        variables they are heavier in effect. So most runs set out with light ones."""
        lightest = 0 if self.robust else min(_DF_PER_VARIABLE * max(table.p, 1), _LIGHT_DF)
        df = max(df for df in family.dfs if df <= max(lightest, family.dfs[0]))
        regularity = self.regularity
        if self.robust or not held_out:
            regularity = Regularity(shrinkage=regularity.shrinkage)
        regularity, bender = family.regularity or regularity, Bender(self.warped.warps.bends != 0)
        run = Run(table, family, self.warped, bender, regularity, student_tail(df), held_out)
        run.begun(self.posterior, self.lengths).tune(pooling=not self.robust, tail=False)
        return run


@dataclass(frozen=True, eq=False)
class Contest:
    table: Table
    family: Family
    held_out: bool
    all_rows: float  # Of the data, of which the table may be a sample.

    def winner(self, entries: Sequence[Entry], rng: np.random.Generator, runner: Runner) -> Run:
        """A few iterations from every start, and more from the best that differ."""
        heats = runner.map(Contest._heat, self, entries, rng, "starts")
        runs = _survivors(heats)
        entries = [entry for entry, run in zip(entries, heats, strict=True) if isinstance(run, Run)]
        votes = np.array([entry.votes for entry in entries]) / sum(entry.votes for entry in entries)
        labels = np.array([run.labels for run in runs])
        alike = agreements(labels, runs[0].k, self.table.weights)
        places: list[int] = []
        finals: list[Run | Failure] = []
        most = _FINALISTS if self.family.adaptive else _PLAIN_FINALISTS
        for place in np.argsort(-self.merits(runs, alike @ votes), kind="stable").tolist():
            # Under heavy tails the other starts may all have spent a cluster on the far rows.
            owed = entries[place].robust and not any(entries[i].robust for i in places)
            owed = owed and runs[place].tail.df <= _HEAVY_DF
            if (len(places) < most or owed) and not (alike[place, places] > _SAME).any():
                finals += runner.map(Contest._final, self, [runs[place]], rng, "finals")
                if isinstance(finals[-1], Run):
                    places.append(place)
                    labels[place] = finals[-1].labels
        finalists = _survivors(finals)
        support = (agreements(labels, runs[0].k, self.table.weights) @ votes)[places]
        return finalists[self.merits(finalists, support).argmax()]

    def merits(self, runs: Sequence[Run], support: FloatArray) -> FloatArray:
        """By row: the held-out log-likelihood, less the entropy of the posterior, plus that of the
        proportions, plus the `support`: a run's mean adjusted Rand index with where the starts
        led. A plain family has its likelihood alone.

        The posterior's entropy counts by its logarithm too, so that slices of one cloud cannot
        outvote groups that are really clear. That of the proportions keeps a run from gaining by
        merging groups that overlap, and a charge for its smallest cluster keeps it from doing so by
        giving the spare one a handful of odd rows. Differences in likelihood grow with the
        variables, so with many they are scaled.
        """
        total, width = self.table.total, max(self.table.p / _USUAL_VARIABLES, 1)
        merits = np.array([run.score for run in runs]) / total
        if self.family.adaptive:
            entropies = np.array([run.entropy for run in runs]) / total
            entropies += _CLARITY * np.log(entropies + _CLEAR)
            shares = np.array([run.clusters.sizes for run in runs]) / total
            balance = -(shares * np.log(shares)).sum(axis=1)
            merits = merits / width - entropies + _BALANCE * balance + support
            merits -= _HANDFUL / (self.all_rows * shares.min(axis=1))
        # Runs that differ only by rounding keep their order, so that units cannot decide.
        return np.round(merits - merits.max(), 7)

    def _heat(self, entry: Entry, _: np.random.Generator) -> Run:
        run = entry.begun(self.table, self.family, self.held_out).advanced(_HEAT_ITERATIONS)
        run.tune(scatters=False)
        return run

    def _final(self, run: Run, _: np.random.Generator) -> Run:
        run.tune()
        run = run.advanced(_FINAL_ITERATIONS)
        return run if self.family.adaptive else finish.finished(run, 200, _PLAIN_ALLOWANCE).run


def agreements(labels: IntArray, k: int, weights: FloatArray) -> FloatArray:
    """The adjusted Rand index, in its large-sample form, between each two rows of `labels`."""
    members = (labels[:, None] == np.arange(k)[:, None]).reshape(-1, labels.shape[1]) * 1.0
    shares = (members * (weights / weights.sum())) @ members.T
    together = (shares.reshape(len(labels), k, len(labels), k) ** 2).sum(axis=(1, 3))
    own = np.diag(together)
    chance = np.outer(own, own)
    return (together - chance) / np.maximum((own[:, None] + own) / 2 - chance, 1e-12)


def _survivors(outcomes: Sequence[Run | Failure]) -> list[Run]:
    if runs := [run for run in outcomes if isinstance(run, Run)]:
        return runs
    raise FitFailure(next(each.reason for each in outcomes if isinstance(each, Failure)))
