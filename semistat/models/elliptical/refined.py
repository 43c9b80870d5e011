"""The refined method: many cheap starts, of which the best run on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice
from typing import ClassVar

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.fitting.restarts import ranked_starts
from semistat.inference.parallel import SERIAL, Runner
from semistat.inputs.cases import Cases
from semistat.models.elliptical.estimate import (
    SparseEstimate,
    Units,
    partial_correlations,
)
from semistat.models.elliptical.refined_step import (
    Assignment,
    Iterate,
    advance,
    from_estimate,
    from_labels,
)
from semistat.models.elliptical.starts import EQUAL_SPREADS, OWN_UNITS, Recipe, Views
from semistat.numerics.columns.rounding import relative_rounding_variances
from semistat.numerics.columns.scaling import clipped_standardization
from semistat.numerics.scatter.glasso import GlassoSolver
from semistat.numerics.scatter.shrinkage import Prior

_SEARCH_ROWS = 10_000  # Starts are compared on at most this many rows.
_ROUND = 3  # Iterations between comparisons of the starts.
_FINALISTS = 4
_SELECTING = 3  # Iterations of the last run that may still change the factors and penalties.


@dataclass(frozen=True, eq=False)
class _Trial:
    score: float
    state: Assignment


@dataclass(frozen=True)
class RefinedEstimator:
    name: ClassVar[str] = "refined"
    solver: GlassoSolver
    standardize: bool = False
    n_init: int = 14
    max_iter: int = 200
    tol: float = 1e-3

    def fit(
        self, cases: Cases, k: int, init: IntArray | None, rng: np.random.Generator, runner: Runner
    ) -> SparseEstimate:
        x = cases.x
        units = _units(x)
        z = units.apply(x)
        if init is not None or k == 1:
            start = from_labels(z, np.zeros(len(x), dtype=np.intp) if init is None else init, k)
        elif len(x) <= _SEARCH_ROWS:
            start = self._search(z, units, k, rng, runner)
        else:
            few = z[rng.choice(len(x), _SEARCH_ROWS, replace=False)]
            pilot = self._finish(few, units, self._search(few, units, k, rng, runner))
            start = from_estimate(z, pilot)
        return self._finish(z, units, start)

    def refit(
        self, cases: Cases, start: SparseEstimate, rng: np.random.Generator
    ) -> SparseEstimate:
        """The prior is kept: a resample has twice the noise, which a new one would call signal."""
        x = cases.x
        z = start.units.apply(x)
        return self._finish(z, start.units, from_estimate(z, start), start.prior)

    def fit_reference(self, x: FloatArray, k: int, rng: np.random.Generator) -> SparseEstimate:
        """A short fit to permuted data, which hold no structure for more starts to find."""
        return replace(self, n_init=2, max_iter=_SELECTING).fit(Cases(x), k, None, rng, SERIAL)

    def scatter_size(self, estimate: SparseEstimate) -> float:
        """Dividing the working scatter by this gives it the determinant 1."""
        return float(np.exp(2 * np.log(np.diag(estimate.cholesky) / estimate.units.scale).mean()))

    def _search(
        self, z: FloatArray, units: Units, k: int, rng: np.random.Generator, runner: Runner
    ) -> Assignment:
        # Columns in shared units say by their width where the signal is; in mixed units they lie.
        own = z if self.standardize else z * (units.scale / np.median(units.scale))
        scalings = [Views(own, k), Views(z, k)]
        starts = [(0, each) for each in OWN_UNITS] + [(1, each) for each in EQUAL_SPREADS]
        shared, chosen = (z, units, scalings), islice(cycle(starts), self.n_init)
        trials = ranked_starts(self._first_round, shared, chosen, _score, rng, runner)
        n_finalists = min(_FINALISTS, (self.n_init + 2) // 3)
        finalists = _distinct([trial.state for trial in trials])[:n_finalists]
        if len(finalists) == 1:
            return finalists[0]
        return ranked_starts(self._round, (z, units), finalists, _score, rng, runner)[0].state

    def _first_round(
        self,
        shared: tuple[FloatArray, Units, list[Views]],
        start: tuple[int, Recipe],
        rng: np.random.Generator,
    ) -> _Trial:
        z, units, scalings = shared
        views, recipe = scalings[start[0]], start[1]
        return self._round((z, units), from_labels(z, recipe(views, rng), views.k), rng)

    def _round(
        self, shared: tuple[FloatArray, Units], start: Assignment, rng: np.random.Generator
    ) -> _Trial:
        z, units = shared
        step = partial(advance, z, ridge=units.ridge, solver=self.solver, reselect=True)
        state = step(start)
        for _ in range(min(_ROUND, self.max_iter) - 1):
            state = step(state)
        return _Trial(state.score, state.assignment())

    def _finish(
        self, z: FloatArray, units: Units, start: Assignment, prior: Prior | None = None
    ) -> SparseEstimate:
        step = partial(advance, z, ridge=units.ridge, solver=self.solver, fixed_prior=prior)
        state = step(start, reselect=True)
        for done in range(1, self.max_iter):
            if done >= _SELECTING and state.change < self.tol:
                break
            state = step(state, reselect=done < _SELECTING)
        return _estimate(state, units, converged=bool(state.change < self.tol))


def _units(x: FloatArray) -> Units:
    return Units(*clipped_standardization(x), relative_rounding_variances(x))


def _score(trial: _Trial) -> float:
    return trial.score


def _distinct(fits: list[Assignment]) -> list[Assignment]:
    """Without the fits that repeat an earlier one's partition, to within 2% of the rows."""
    kept: list[tuple[Assignment, IntArray]] = []
    for fit in fits:
        k, labels = len(fit.proportions), fit.posterior.argmax(axis=1)
        tables = (np.bincount(k * labels + other, minlength=k * k) for _, other in kept)
        if all(t.reshape(k, k).max(axis=0).sum() < 0.98 * len(labels) for t in tables):
            kept.append((fit, labels))
    return [fit for fit, _ in kept]


def _estimate(state: Iterate, units: Units, *, converged: bool) -> SparseEstimate:
    return units.estimate(
        state.proportions / state.proportions.sum(),
        state.centers,
        state.shape.precision,
        state.generator,
        graph=partial_correlations(state.shape.sparse.precision),
        n_factors=state.shape.n_factors,
        history=np.array(state.history),
        n=len(state.radii),
        converged=converged,
        score=state.score,
        prior=state.prior,
        center_df=state.center_df,
    )
