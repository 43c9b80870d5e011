"""The search for the best run at each number of clusters, each helped by the one before."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from semistat._errors import RECOVERABLE
from semistat._types import BoolArray, IntArray
from semistat.inference.parallel import Failure, Runner
from semistat.inputs.mixtures.cases import Cases
from semistat.models.mixture.em import bending
from semistat.models.mixture.em.contest import Contest, Entry
from semistat.models.mixture.em.parameters import Parameters
from semistat.models.mixture.em.partitions import Outlook, posteriors, squared_lengths
from semistat.models.mixture.em.run import Family, Run
from semistat.models.mixture.em.sampling import screening_cases
from semistat.models.mixture.em.steps import Regularity
from semistat.models.mixture.em.table import Table
from semistat.numerics.adaptive.warps import Warps
from semistat.numerics.columns.resolution import Resolution
from semistat.numerics.columns.scaling import quantile

_HIGHEST_RUNG = 12  # A larger k that is asked for alone is fitted without the ones below it.
_ITERATIONS = 30
_FIRST_REGULARITY = Regularity(4.0, False, 0.03)
_LAST_RESORT = Regularity(shrinkage=0.25)


class Search:
    """Large data are searched on a sample, `table`; `full` holds all the rows."""

    def __init__(
        self,
        cases: Cases,
        family: Family,
        warp: bool,
        n_init: int,
        rng: np.random.Generator,
        runner: Runner,
    ) -> None:
        # Where the likelihood alone decides, more starts can only help.
        self.family, self._n_init = family, n_init * (1 if family.adaptive else 2)
        self._runner = replace(runner, progress=False)  # Its maps are many, and each is brief.
        self._seed = int(rng.integers(2**63))
        cells, sample = (
            Resolution.of(cases.x, cases.weights, spikes=family.adaptive),
            screening_cases(cases),
        )
        self.full = Table.of(cases, cells)
        self.table = self.full if sample is cases else Table.of(sample, cells)
        self._straight, varied = _straight_warps(self.table)
        self._bendable = varied & (warp and cases.design is None)

        # A warp can hide clusters as well as reveal them, so the starts look both ways.
        unlabelled = replace(self.table, cases=replace(sample, known=None))
        self._singles = [self._from_labels(unlabelled, np.zeros(len(sample), dtype=np.intp), 1)]
        if self._bendable.any() and (bent := self._bent(self._singles[0])).warped.warps.bends.any():
            self._singles.append(bent)
        self._outlooks = [Outlook.of(single, self.table) for single in self._singles]

    def ladder(
        self, ks: Collection[int], init: IntArray | None = None
    ) -> Iterator[tuple[int, Run | Failure]]:
        """The winner at each of `ks`, rising. It does not depend on what else is asked for.

        With the user's own labels, `init`, there is one k and one run, on all the rows.
        """
        if init is not None:
            yield max(ks), self._from_labels(self.full, init, max(ks))
            return
        known, smaller = self.table.cases.known, None
        least = 1 if known is None else max(int(known.max()) + 1, 1)
        highest = max((k for k in ks if k <= _HIGHEST_RUNG), default=0)
        for k in sorted({*ks, *range(least, highest)}):
            outcome: Run | Failure
            try:
                if k < least:
                    outcome = Failure(f"there are {least} known classes")
                else:
                    outcome = smaller = self._winner(k, smaller if k <= _HIGHEST_RUNG else None)
            except RECOVERABLE as error:
                outcome, smaller = Failure(str(error)), None
            if k in ks:
                yield k, outcome

    def on_all_rows(self, run: Run) -> Run:
        """A winner with its warps chosen afresh, and taken from the sample to all the rows."""
        run = self._adapted(run)
        if len(run.table.weights) == len(self.full.weights):
            return run
        run = Parameters.of(run).resumed(self.full, self.family, held_out=run.held_out)
        run.step(bend=True)
        run.tune()
        return run.advanced(3)

    def spread(self, run: Run) -> float:
        """How much of the rows' spread a run's centres explain."""
        if len(run.table.weights) != len(self.table.weights):
            run = Parameters.of(run).resumed(self.table, self.family)
        return self._outlooks[-1].explained(run.labels, run.k)

    def _winner(self, k: int, smaller: Run | None) -> Run:
        if k == 1:
            single = max(self._singles, key=lambda run: run.score)
            return replace(single, table=self.table)
        rng = np.random.default_rng([self._seed, k])
        entries = list(self._entries(k, smaller, rng))
        contest = Contest(self.table, self.family, self.family.adaptive, self.full.total)
        if contest.held_out:
            with suppress(*RECOVERABLE):
                return contest.winner(entries, rng, self._runner)
            # No run keeps k clusters when each row must be foretold by the others.
            entries = [entry._replace(regularity=_LAST_RESORT) for entry in entries]
        return replace(contest, held_out=False).winner(entries, rng, self._runner)

    def _entries(self, k: int, smaller: Run | None, rng: np.random.Generator) -> Iterator[Entry]:
        table, shrinkage = self.table, self._singles[0].regularity.shrinkage
        regularity = _FIRST_REGULARITY._replace(shrinkage=shrinkage)
        if smaller is not None and smaller.k > 1:
            regularity = smaller.regularity
            outlook = self._outlooks[-1 if smaller.warped.warps.bends.any() else 0]
            for posterior, votes in posteriors(table, outlook.from_smaller(smaller), k):
                yield Entry(posterior, smaller.warped, outlook.lengths, regularity, votes)
        for single, outlook in zip(self._singles, self._outlooks, strict=True):
            for posterior, votes in posteriors(table, outlook.partitions(k, self._n_init, rng), k):
                yield Entry(posterior, single.warped, outlook.lengths, regularity, votes)
        if len(self.family.dfs) > 1 and table.p:
            outlook, warped = self._outlooks[0], self._singles[0].warped
            for posterior, _ in posteriors(table, outlook.robust_partitions(k, rng), k):
                yield Entry(posterior, warped, outlook.lengths, regularity, robust=True)

    def _from_labels(self, table: Table, labels: IntArray, k: int) -> Run:
        (posterior, _), lengths = posteriors(table, [labels], k)[0], squared_lengths(table)
        entry = Entry(posterior, table.warped(self._straight), lengths, _FIRST_REGULARITY)
        with suppress(*RECOVERABLE):
            return entry.begun(table, self.family, self.family.adaptive).advanced(_ITERATIONS)
        entry = entry._replace(regularity=_LAST_RESORT)
        return entry.begun(table, self.family, False).advanced(_ITERATIONS)

    def _adapted(self, run: Run) -> Run:
        run = copy(run)
        with suppress(*RECOVERABLE):
            run = self._tuned(run)
            if self._bendable.any():
                bent = self._tuned(self._bent(run))
                run = bent if bent.score > run.score or run.bender.free.any() else run
        return run

    @staticmethod
    def _tuned(run: Run) -> Run:
        run = copy(run)
        for _ in range(3):
            if not run.tune():
                break
            run.advanced(run.iterations + 3)
        return run

    def _bent(self, run: Run) -> Run:
        """With every warp set free, and then those straightened that the data do not call for."""
        run = copy(run)
        run.bender = bending.Bender(self._bendable)
        for _ in range(8):
            run.step(bend=True)
            if run.movement < 1e-3 * run.table.total:
                break
        run.keep_needed_warps()
        run.step(bend=True)
        return run


def _straight_warps(table: Table) -> tuple[Warps, BoolArray]:
    """Warps that do nothing yet, and the variables that have enough values to be bent."""
    assert table.cells is not None
    columns, weights = np.ascontiguousarray(table.cases.x.T), table.cases.weights
    level = min(1.5 / table.total + 0.002, 0.25)  # One wild value must not set the range.
    low, high, middle = (
        np.nan_to_num(quantile(columns, q, weights)) for q in (level, 1 - level, 0.5)
    )
    below, above = np.broadcast_to(table.cells.widths(np.array([low, high])) / 2, (2, table.p))
    ordered = np.sort(columns)
    varied = (ordered[:, 1:] > ordered[:, :-1]).sum(axis=1) >= 3
    warps = Warps(low - below, high + above, middle, np.zeros(table.p), np.ones(table.p))
    return warps, varied & (high > low)
