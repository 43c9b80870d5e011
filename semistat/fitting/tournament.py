"""From many starts to the best few runs with k clusters, for any mixture."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.fitting import ranking
from semistat.fitting.estimate import Rival
from semistat.fitting.ranking import agreements
from semistat.inference.parallel import Failure, Runner
from semistat.numerics.partition.coordinates import winsorized

Entry = TypeVar("Entry")
Run = TypeVar("Run")

FINALISTS = 4
_SAME_PARTITION = 0.97  # The adjusted Rand index at which two runs count as one, ...
_OTHER_PARTITION = 0.5  # ... and that below which they are different answers.


class Finalist(NamedTuple, Generic[Run]):
    state: Run
    agreement: float = 1.0  # As in `Traits`.
    is_close: bool = False  # To the winner.


@dataclass(frozen=True, eq=False)
class Tournament(ABC, Generic[Entry, Run]):
    """A model says how to run from a start, and what the traits of a run are."""

    k: int
    weights: FloatArray  # Of the rows that the runs are fitted to.

    @abstractmethod
    def short_run(self, entry: Entry, rng: np.random.Generator) -> Run: ...

    @abstractmethod
    def long_run(self, run: Run, rng: np.random.Generator) -> Run: ...

    @abstractmethod
    def labels(self, run: Run) -> IntArray: ...

    @abstractmethod
    def merits(self, runs: Sequence[Run], agreement: FloatArray) -> FloatArray:
        """0 for the best, and negative for the others."""

    @property
    def margin(self) -> float:
        """The difference in merit within which a run is nearly as good."""
        return ranking.NEARLY_AS_GOOD

    def goes_on(self, entry: Entry, run: Run, earlier: Sequence[Entry]) -> bool:
        """Whether a short run gets a long one, given the entries that already have."""
        return len(earlier) < FINALISTS

    def voters(self, labels: IntArray, places: list[int], alike: FloatArray) -> IntArray:
        """The partition that each start counts for. `places` are those that had a long run."""
        return labels

    def finalists(
        self,
        entries: Sequence[tuple[Entry, int]],
        rng: np.random.Generator,
        runner: Runner,
    ) -> list[Finalist[Run]]:
        """A short run from every start, and a long one from the best that differ; best first.

        Each entry comes with the number of ways of splitting the rows that gave it.
        """
        short = runner.map(_short_run, self, [entry for entry, _ in entries], rng, "starts")
        runs = _succeeded(short)
        kept = [e for e, run in zip(entries, short, strict=True) if not isinstance(run, Failure)]
        votes = np.array([count for _, count in kept]) / sum(count for _, count in kept)
        labels = np.array([self.labels(run) for run in runs])
        alike = agreements(labels, self.k, self.weights)
        places: list[int] = []
        long: list[Run | Failure] = []
        for place in np.argsort(-self.merits(runs, alike @ votes), kind="stable").tolist():
            repeated = (alike[place, places] > _SAME_PARTITION).any()
            earlier = [kept[at][0] for at in places]
            if not repeated and self.goes_on(kept[place][0], runs[place], earlier):
                long += runner.map(_long_run, self, [runs[place]], rng, "finals")
                if not isinstance(long[-1], Failure):
                    places.append(place)
                    labels[place] = self.labels(long[-1])
        finished, labels = _succeeded(long), self.voters(labels, places, alike)
        return self.ranked(finished, (agreements(labels, self.k, self.weights) @ votes)[places])

    def ranked(self, runs: Sequence[Run], agreement: FloatArray) -> list[Finalist[Run]]:
        merits = self.merits(runs, agreement)
        # How many starts reach a partition says nothing of how well it describes the data.
        alone, best = self.merits(runs, np.zeros(len(runs))), merits.argmax()
        close = np.maximum(merits, alone - alone[best]) > -self.margin
        order = np.argsort(-merits, kind="stable")
        return [Finalist(runs[at], agreement[at], close[at]) for at in order]

    def rival(
        self, finalists: Sequence[Finalist[Run]], columns: FloatArray, rows: IntArray | slice
    ) -> Rival | None:
        """The best finalist that is nearly as good as the winner, and quite different from it.

        `columns` are the standardised variables of some `rows`.
        """
        labels = np.array([self.labels(each.state) for each in finalists])
        alike = agreements(labels, self.k, self.weights)[0]
        for each, own, agreement in list(zip(finalists, labels, alike, strict=True))[1:]:
            if each.is_close and agreement < _OTHER_PARTITION:
                return Rival(float(agreement), _most_explained(columns, own[rows], self.k))
        return None


def _short_run(tournament: Tournament[Entry, Run], entry: Entry, rng: np.random.Generator) -> Run:
    return tournament.short_run(entry, rng)


def _long_run(tournament: Tournament[Any, Run], run: Run, rng: np.random.Generator) -> Run:
    return tournament.long_run(run, rng)


def _succeeded(outcomes: Sequence[Run | Failure]) -> list[Run]:
    if runs := [run for run in outcomes if not isinstance(run, Failure)]:
        return runs
    raise FitFailure(next(each.reason for each in outcomes if isinstance(each, Failure)))


def _most_explained(columns: FloatArray, labels: IntArray, k: int) -> tuple[int, ...]:
    """The variables whose variance the clusters explain most, best first."""
    columns = winsorized(columns, 0.95)
    columns -= columns.mean(axis=0)
    members = (labels == np.arange(k)[:, None]) * 1.0
    between = (members @ columns) ** 2 / np.maximum(members.sum(axis=1, keepdims=True), 1)
    shares = between.sum(axis=0) / np.maximum((columns**2).sum(axis=0), 1e-9)
    return tuple(np.argsort(-shares.round(6), kind="stable")[:3].tolist())
