"""The tournament of the papers' mixtures, whose starts are partitions of complete rows."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from semistat._errors import RECOVERABLE, FitFailure
from semistat._types import FloatArray, IntArray
from semistat.fitting import ranking
from semistat.fitting.estimate import Rival
from semistat.fitting.flaws import counted_peaks
from semistat.fitting.ranking import Traits
from semistat.fitting.tournament import Finalist, Tournament
from semistat.inference.parallel import Runner
from semistat.numerics.density.peaks import hidden_peaks
from semistat.numerics.partition.coordinates import standardized, with_votes

Fit = TypeVar("Fit")

_SAME_START = 0.02  # The share of the rows in which two starts may differ and count as one.


@dataclass(frozen=True, eq=False)
class Trial(Generic[Fit]):
    fit: Fit
    labels: IntArray
    traits: Traits

    def __post_init__(self) -> None:
        if not np.isfinite(self.traits.score):
            raise FitFailure("the likelihood is not finite")


class Winners(NamedTuple, Generic[Fit]):
    fits: list[Finalist[Fit]]  # Best first.
    rival: Rival | None = None


@dataclass(frozen=True, eq=False)
class Trials(Tournament[IntArray, Trial[Fit]]):
    x: FloatArray  # The rows that the runs are fitted to, ...
    all_rows: int  # ... which may be a sample of this many.

    def winners(
        self, partitions: Iterable[IntArray], rng: np.random.Generator, runner: Runner
    ) -> Winners[Fit]:
        found = self.finalists(with_votes(partitions, _SAME_START), rng, runner)
        fits = [Finalist(each.state.fit, each.agreement) for each in found]
        return Winners(fits, self.rival(found, standardized(self.x), slice(None)))

    def labels(self, run: Trial[Fit]) -> IntArray:
        return run.labels

    def merits(self, runs: Sequence[Trial[Fit]], agreement: FloatArray) -> FloatArray:
        share = len(self.x) / self.all_rows
        traits = [
            run.traits._replace(agreement=each, smallest=run.traits.smallest / share)
            for run, each in zip(runs, agreement, strict=True)
        ]
        merits = ranking.merits(traits, self.single if len(runs) > 1 else None)
        merits = merits - self.flaws(runs) * (np.ptp(merits) + self.margin)
        return merits - merits.max()

    def flaws(self, runs: Sequence[Trial[Fit]]) -> IntArray:
        """A run comes after all that have fewer. In one variable a flexible density fits any
        histogram, so each peak that shares a cluster counts."""
        return np.array([hidden_peaks(run.labels[self._peaks]) for run in runs])

    @cached_property
    def single(self) -> Traits | None:
        """Of one cluster, on the same rows."""
        one, rng = replace(self, k=1), np.random.default_rng(0)
        with suppress(*RECOVERABLE):
            return one.long_run(one.short_run(np.zeros(len(self.x), np.intp), rng), rng).traits
        return None

    @cached_property
    def _peaks(self) -> IntArray:
        return counted_peaks(self.x)
