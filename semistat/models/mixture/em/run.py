"""One run of EM from a start, with the tuning of its scatters and its tail."""

import math
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.models.mixture.em import bending, steps
from semistat.models.mixture.em.steps import Clusters, Expectation, Geometry, Regularity, Statistics
from semistat.models.mixture.em.table import Table, Warped
from semistat.numerics.adaptive.pooling import Scatters
from semistat.numerics.adaptive.tails import Tail, student_tail

POOLINGS = (np.inf, np.inf, 40.0, 12.0, 4.0, 1.5, 0.5)  # The first is the shared scatter.
SHRINKAGES = (0.0, 0.01, 0.03, 0.1, 0.25, 0.5, 0.9)
DFS = (3.0, 5.0, 8.0, 15.0, 30.0, np.inf)
_RETUNING_ITERATION = 16
_NEARLY_STILL = 2e-4  # A step's squared length, by row.
_WORTHWHILE = 0.5  # The log-likelihood that a move on these grids must gain.


@dataclass(frozen=True)
class Family:
    """What a run may adapt."""

    regularity: Regularity | None = None  # None to tune it; else plain maximum likelihood.
    dfs: tuple[float, ...] = DFS
    shared_slopes: bool = False

    @property
    def adaptive(self) -> bool:
        return self.regularity is None


@dataclass(eq=False)
class Run:
    table: Table
    family: Family
    warped: Warped
    bender: bending.Bender
    regularity: Regularity
    tail: Tail
    held_out: bool  # Whether the E-step leaves each row out.
    clusters: Clusters = None  # type: ignore[assignment]
    statistics: Statistics = None  # type: ignore[assignment]
    scatters: Scatters = None  # type: ignore[assignment]
    expectation: Expectation = None  # type: ignore[assignment]
    score: float = -np.inf
    movement: float = np.inf  # The last step's squared length, as a log-likelihood.
    iterations: int = 0

    @property
    def k(self) -> int:
        return len(self.clusters.sizes)

    @property
    def labels(self) -> IntArray:
        return self.expectation.posterior.argmax(axis=0)

    @property
    def entropy(self) -> float:
        posterior = self.expectation.posterior
        return -float((posterior * np.log(posterior)).sum(axis=0) @ self.table.weights)

    @property
    def log_densities(self) -> FloatArray:
        return self.expectation.log_densities + self.warped.log_jacobians

    @property
    def pulls(self) -> FloatArray:
        """The posterior times the tail's weights."""
        geometry, posterior, _ = self.expectation
        pull = self.tail.pull(geometry.distances, self.table.gaps.seen)
        return posterior if isinstance(pull, float) else posterior * pull

    @property
    def llf(self) -> float:
        return float(self.log_densities @ self.table.weights)

    def become(self, other: Self) -> None:
        vars(self).update(vars(other))

    def begun(self, posterior: FloatArray, lengths: FloatArray) -> Self:
        """After the first iteration. Rows with large squared `lengths` count for less in it."""
        table, k = self.table, len(posterior)
        pulls = posterior * self.tail.pull(lengths, float(table.p))
        weights, d = pulls * table.weights, len(table.design.rows)
        masses = weights @ table.seen.T if table.gaps else weights.sum(axis=1, keepdims=True)
        values = self.warped.y * table.seen if table.gaps else self.warped.y
        coefficients = np.zeros((k, d, table.p))
        if table.design.has_intercept:
            pivots = self.warped.warps.pivots
            coefficients[:, 0] = (weights @ values.T + 1e-9 * pivots) / (masses + 1e-9)
        logits = None if table.membership is None else np.zeros((k, len(table.membership.rows)))
        blank = Clusters(coefficients, np.ones(k), logits, None)
        self._advance(blank, None, posterior, pulls, np.zeros((k, len(table.gaps.columns))))
        return self

    def placed(self, clusters: Clusters, scatters: Scatters) -> Self:
        """After an ordinary E-step at these parameters."""
        self.clusters, self.scatters = clusters, scatters
        geometry = steps.measure(self.table, self.warped.y, clusters, scatters)
        self.expectation = steps.expect(self.table, geometry, self.tail)
        return self

    def step(self, *, bend: bool = False) -> None:
        (geometry, posterior, _), before, pulls = self.expectation, self.log_densities, self.pulls
        clusters = self.clusters
        if bend and (self.bender.free.any() or self.warped.warps.bends.any()):
            clusters = self._bend(clusters, pulls)
        self._advance(clusters, self.scatters, posterior, pulls, geometry.fills)
        change = self.log_densities - before
        self.movement = 0.5 * float(change**2 @ self.table.weights)

    def advanced(self, until: int) -> Self:
        """After that many iterations in all, or fewer if the run has nearly stopped."""
        while self.iterations < until:
            self.step(bend=self.iterations % 3 == 0)
            if self.iterations == _RETUNING_ITERATION:
                self.tune()
            if self.movement < _NEARLY_STILL * self.table.total:
                break
        return self

    def judged(self) -> Self:
        """A copy whose score and posterior leave each row out."""
        run = replace(self, held_out=True)
        run.score, run.scatters, run.expectation = run._under(run.regularity)
        return run

    def score_if_shared(self) -> float:
        """The score with the same centres and one scatter."""
        if self.regularity.shared or self.k == 1:
            return self.score
        return self._under(Regularity(shrinkage=self.regularity.shrinkage))[0]

    def tune(self, *, scatters: bool = True, pooling: bool = True, tail: bool = True) -> bool:
        """Climb the grids of the scatters and of the tail. Returns whether anything moved."""
        before = self.regularity, self.tail
        if tail:
            self._climb_tail()
        if scatters and self.held_out and self.family.adaptive and self.table.p:
            if self.table.p > 1:
                self._climb_shrinkage()
            if pooling and self.k > 1:
                self._climb_pooling()
            if tail and self.regularity != before[0]:
                self._climb_tail()
        return (self.regularity, self.tail) != before

    @property
    def _fewest_rows(self) -> float:
        """One row must be left when the centre and any scatter of a cluster's own are paid for."""
        table, regularity = self.table, self.regularity
        centre = 1 if self.family.shared_slopes else len(table.design.rows)
        if regularity.pooling == 0:
            return centre + (table.p if regularity.shrinkage < 1 else 1) - 0.1
        return centre + 0.5 if self.held_out and self.iterations else 0.0

    def _advance(
        self,
        clusters: Clusters,
        scatters: Scatters | None,
        posterior: FloatArray,
        pulls: FloatArray,
        fills: FloatArray,
    ) -> None:
        statistics = steps.maximize(
            self.table,
            self.warped,
            clusters,
            scatters,
            posterior,
            pulls,
            fills,
            shared_slopes=self.family.shared_slopes,
            unbiased=self.held_out,
        )
        self.adopt(statistics)

    def adopt(self, statistics: Statistics) -> None:
        """Finish an M-step, and take the E-step."""
        if min(statistics.clusters.sizes.tolist()) < self._fewest_rows:
            raise FitFailure("a cluster had too few rows for its parameters")
        self.statistics, self.clusters = statistics, statistics.clusters
        self.score, self.scatters, self.expectation = self._under(self.regularity)
        if not math.isfinite(self.score):
            raise FitFailure("the likelihood was not finite")
        self.iterations += 1

    def _under(self, regularity: Regularity) -> tuple[float, Scatters, Expectation]:
        scatters = steps.regularized(self.statistics, regularity)
        held_out = (self.statistics, regularity.shrinkage) if self.held_out else None
        geometry = steps.measure(self.table, self.warped.y, self.clusters, scatters, held_out)
        expectation = steps.expect(self.table, geometry, self.tail)
        return self._scored(expectation, scatters, regularity), scatters, expectation

    def _scored(
        self, expectation: Expectation, scatters: Scatters, regularity: Regularity
    ) -> float:
        """The log-likelihood, less one for each parameter that leaving a row out does not undo."""
        table, k, unearned = self.table, self.k, self.warped.charge
        if self.held_out:
            own = sum(scatters.own_shares.tolist())
            unearned += regularity.shrinkage * table.p * (own + 1 - own / k)
            unearned += 0 if regularity.shared else (k - own) * (1 - 1 / k)
            unearned += 0 if table.membership is None else (k - 1) * len(table.membership.rows)
        return float(expectation.log_densities @ table.weights) - unearned

    def _climb_tail(self) -> None:
        dfs = self.family.dfs
        if self.tail.df not in dfs or not self.table.p:
            return
        start = dfs.index(self.tail.df)
        for direction in (1, -1):
            place = start + direction
            while 0 <= place < len(dfs):
                trial = self._with_tail(student_tail(dfs[place]))
                if trial.score < self.score - direction * _WORTHWHILE:  # A tie goes to the lighter.
                    break
                self.become(trial)
                place += direction
            if self.tail.df != dfs[start]:
                return

    def _with_tail(self, tail: Tail) -> Self:
        """The scatters are rescaled as the next M-step would, or no other tail could compete."""
        table, (geometry, posterior, _), run = self.table, self.expectation, copy(self)
        distances, seen, counts = geometry.distances, table.gaps.seen, table.weighted(posterior)
        new, old = (counts * each.pull(distances, seen) for each in (tail, self.tail))
        factor = (np.vdot(new, distances) * old.sum() + 1e-300) / (
            np.vdot(old, distances) * new.sum() + 1e-300
        )
        geometry = Geometry(
            distances / factor, geometry.offsets - 0.5 * math.log(factor) * seen, geometry.fills
        )
        run.tail, run.expectation = tail, steps.expect(table, geometry, tail)
        run.scatters = self.scatters.times(factor)
        run.statistics = self.statistics._replace(squares=self.statistics.squares * factor)
        run.score = run._scored(run.expectation, run.scatters, run.regularity)
        return run

    def _climb_shrinkage(self) -> None:
        self._climb([self.regularity._replace(shrinkage=each) for each in SHRINKAGES[::-1]], 1)

    def _climb_pooling(self) -> None:
        shrinkage = self.regularity.shrinkage
        grid = [Regularity(each, place == 0, shrinkage) for place, each in enumerate(POOLINGS)]
        self._climb(grid, 2 if self.regularity.pooling < np.inf else 3)

    def _climb(self, grid: list[Regularity], patience: int) -> None:
        """The grid runs from simple to flexible. Look `patience` places past the best so far."""
        start = best = grid.index(self.regularity)
        for direction in (1, -1):
            place = start + direction
            while 0 <= place < len(grid) and abs(place - best) <= (patience if best < 2 else 1):
                score, scatters, expectation = self._under(grid[place])
                if score > self.score + (_WORTHWHILE if direction > 0 else 0):
                    self.score, self.scatters, self.expectation = score, scatters, expectation
                    self.regularity, best = grid[place], place
                place += direction
            if best != start:
                return

    def _bending_slopes(self, pulls: FloatArray) -> tuple[FloatArray, FloatArray]:
        return bending.bending_slopes(
            self.table, self.warped, self.clusters, self.scatters, self.expectation, pulls
        )

    def keep_needed_warps(self) -> bool:
        """Set the next step to straighten the warps that the data do not call for, if any."""
        if not (bends := self.warped.warps.bends).any():
            return False
        self.bender = bending.Bender(bending.needed(bends, self._bending_slopes(self.pulls)[1]))
        return bool((self.bender.free != (bends != 0)).any())

    def _bend(self, clusters: Clusters, pulls: FloatArray) -> Clusters:
        old = self.warped.warps
        slopes = self._bending_slopes(pulls)
        self.bender, bends = self.bender.stepped(old.bends, *slopes)
        self.warped = self.table.warped(old.bent(bends), normalize=True)
        if not self.table.gaps:
            return clusters
        # The fills are residuals, so the centres must move with the values.
        return clusters._replace(
            coefficients=self.warped.warps.apply(old.invert(clusters.coefficients))
        )
