"""The search for the best run at each number of clusters, one after another."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from semistat._errors import RECOVERABLE, FitFailure
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.fitting.adaptive.bending import Bender
from semistat.fitting.adaptive.parameters import Parameters
from semistat.fitting.adaptive.partitions import Outlook, posteriors, systematic_sample
from semistat.fitting.adaptive.run import Family, Run
from semistat.fitting.adaptive.steps import Regularity
from semistat.fitting.adaptive.table import Table
from semistat.inference.parallel import Failure, Runner
from semistat.inputs.cases import Cases
from semistat.numerics.adaptive.tails import student_tail
from semistat.numerics.adaptive.warps import Warps
from semistat.numerics.columns.cells import Cells
from semistat.numerics.columns.scaling import quantile
from semistat.numerics.partition.views import standardized


class Search:
    def __init__(
        self,
        cases: Cases,
        family: Family,
        warp: bool,
        n_init: int,
        rng: np.random.Generator,
        runner: Runner,
    ) -> None:
        self.family, self.n_init, self.rng, self.runner = family, n_init, rng, runner
        cells = Cells.of(cases.x, cases.weights)
        self.full = Table.of(cases, cells)
        size = max(1500, 30 * cases.x.shape[1], len(cases) // 100)
        self.table = self.full
        if len(cases) > size:
            rows, counts = np.unique(
                systematic_sample(self.full.weights, size, rng), return_counts=True
            )
            self.table = Table.of(replace(cases.take(rows), weights=counts.astype(float)), cells)
        self.flat, bendable = straight_warps(self.table)
        self.bendable = bendable & (warp and cases.design is None)
        unlabelled = replace(self.table, cases=replace(self.table.cases, known=None))
        lengths = (standardized(unlabelled.cases.x, unlabelled.cases.weights) ** 2).sum(axis=1)
        ones = np.ones((1, len(lengths)))
        regularity = family.regularity or Regularity(shrinkage=0.03)
        tail = student_tail(8.0 if 8.0 in family.dfs else family.dfs[-1])
        self.singles = []
        for free in [self.bendable & False] + [self.bendable] * bool(self.bendable.any()):
            run = Run(
                unlabelled,
                family,
                unlabelled.warped(self.flat),
                Bender(free),
                regularity,
                tail,
                family.regularity is None,
            )
            self.singles.append(self.advance(run.begun(ones, lengths)))
        self.outlooks = [Outlook.of(each, 1000, rng) for each in self.singles]

    def advance(self, run: Run) -> Run:
        for it in range(1, 40):
            run.step(bend=it % 2 == 0 or run.k == 1)
            if it == 2:
                run.tune(pooling=False)
            elif it in (5, 10, 18, 28):
                run.tune()
            if it > 5 and it % 2 == 0 and run.movement < 1e-4 * run.table.total:
                break
        return run

    def begin(self, single: Run, outlook: Outlook, posterior: FloatArray, held_out: bool) -> Run:
        regularity = self.family.regularity or Regularity(
            shrinkage=max(single.regularity.shrinkage, 0.03)
        )
        tail = student_tail(8.0 if 8.0 in self.family.dfs else self.family.dfs[-1])
        run = Run(
            outlook.table if False else self.table,
            self.family,
            single.warped,
            Bender(single.bender.free),
            regularity,
            tail,
            held_out,
        )
        return run.begun(posterior, outlook.lengths)

    def best(self, k: int, smaller: Run | None) -> Run:
        if k == 1 and self.table.cases.known is None:
            return max(self.singles, key=lambda run: run.score)
        reason = ""
        for held_out in dict.fromkeys([self.family.regularity is None, False]):
            runs = []
            for single, outlook in zip(self.singles, self.outlooks, strict=True):
                outlook = replace(outlook, table=self.table)
                found = outlook.partitions(k, max(self.n_init - 4, 1), self.rng)
                found += (
                    []
                    if smaller is None or smaller.k != k - 1
                    else outlook.splits(smaller, self.rng)
                )
                for posterior in posteriors(self.table, found, k):
                    try:
                        runs.append(self.advance(self.begin(single, outlook, posterior, held_out)))
                    except RECOVERABLE as error:
                        reason = str(error)
            if runs:
                weight = 1.0 if self.family.regularity is None and self.table.p else 0.0
                return max(runs, key=lambda run: round(run.score - weight * run.entropy, 4))
        raise FitFailure(reason)

    def from_labels(self, labels: IntArray, k: int) -> Run:
        single = self.singles[-1]
        lengths = (standardized(self.full.cases.x, self.full.cases.weights) ** 2).sum(axis=1)
        regularity = self.family.regularity or Regularity(
            shrinkage=max(single.regularity.shrinkage, 0.03)
        )
        tail = student_tail(8.0 if 8.0 in self.family.dfs else self.family.dfs[-1])
        run = Run(
            self.full,
            self.family,
            self.full.warped(self.flat),
            Bender(self.bendable),
            regularity,
            tail,
            False,
        )
        run.begun(posteriors(self.full, [labels], k)[0], lengths)
        run.held_out = self.family.regularity is None
        return self.advance(run)

    def on_all_rows(self, run: Run) -> Run:
        if self.table is self.full:
            return run
        run = Parameters.of(run).resumed(self.full, self.family, held_out=run.held_out)
        for it in range(3):
            run.step(bend=True)
        run.tune()
        return run

    def ladder(self, most: int) -> Iterator[tuple[int, Run | Failure]]:
        known, smaller = self.table.cases.known, None
        for k in range(1 if known is None else max(known.max() + 1, 1), most + 1):
            try:
                smaller = self.best(k, smaller)
                yield k, smaller
            except RECOVERABLE as error:
                yield k, Failure(str(error))


def straight_warps(table: Table) -> tuple[Warps, BoolArray]:
    """Warps that do nothing yet, and the variables that have enough values to be bent."""
    columns, weights = np.ascontiguousarray(table.cases.x.T), table.cases.weights
    level = min(1.5 / table.total + 0.002, 0.25)  # One wild value must not set the range.
    ends = np.nan_to_num([quantile(columns, each, weights) for each in (level, 1 - level, 0.5)])
    margins = table.cells.widths(ends[:2]) / 2 * np.ones((2, 1))
    ordered = np.sort(columns)
    varied = (ordered[:, 1:] > ordered[:, :-1]).sum(axis=1) >= 3
    warps = Warps(
        ends[0] - margins[0], ends[1] + margins[1], ends[2], np.zeros(table.p), np.ones(table.p)
    )
    return warps, varied & (ends[1] > ends[0])
