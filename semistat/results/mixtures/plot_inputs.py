"""A fitted mixture as the plots need it: coordinates for the rows, and each cluster's shape.

A cluster's shape is read from rows that the model simulates, so one mechanism serves every model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.display.plot_data import Axis, Contours, Margin, View
from semistat.fitting.estimate import GeneralEstimate, MixtureEstimate
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.numerics.columns.measurement import interval_cells
from semistat.numerics.pictures import discriminants, smoothing

ENCLOSED = (0.9, 0.5)
_DRAWN_VALUES = 1_000_000  # For each cluster's curves and contours.
_CLOUD_ROWS = 2_000
_PLANE_COLUMNS = 100  # A category counts once for each level.
_PAIR_VARIABLES = 12
_MOST_LEVELS = 40
_MOST_OVERLAP = 0.8  # Bhattacharyya's coefficient, as when one spread is three times another.
_COPY_CORRELATION = 0.97
_TOLERATED_CONFUSION = 0.01  # What a view may lose for the sake of the user's own axes.
_JITTER = 0.12  # Of the distance between two levels of a category, ...
_STEP_JITTER = 0.22  # ... and between two values of a discrete number.


@dataclass(frozen=True, eq=False, kw_only=True)
class PlotInputs:
    """Variables are numbered with the p numeric ones first, and then the categories."""

    cases: Cases
    completed: FloatArray  # cases.x, with its gaps filled
    names: list[str]
    levels: Mapping[int, Sequence[Any]]  # By the number of each category.
    shares: Mapping[int, FloatArray]  # Likewise: each cluster's probabilities, (k, levels).
    steps: Mapping[int, Sequence[Any]]  # The values of each discrete number, as the user's codes.
    posterior: FloatArray
    estimate: MixtureEstimate
    notable: BoolArray  # Whether the clusters differ in each variable's mean or shares.

    @property
    def p(self) -> int:
        return self.cases.x.shape[1]

    @cached_property
    def labels(self) -> IntArray:
        return self.posterior.argmax(axis=1)

    @cached_property
    def _overlaps(self) -> FloatArray:
        if self.estimate.k == 1:
            return np.zeros(len(self.names))
        overlaps = [discriminants.share_overlap(shares) for shares in self.shares.values()]
        clouds = [cloud[:, : self.p] for cloud in self._plain_clouds]
        found = np.append(discriminants.column_overlaps(clouds), overlaps)
        for j, each in self.estimate.discrete.items():
            found[j] = discriminants.share_overlap(np.maximum(each.probabilities, 0))
        return found

    @cached_property
    def ranking(self) -> list[int]:
        """The variables, from that which separates the clusters best."""
        return np.argsort(self._overlaps, kind="stable").tolist()

    @property
    def separating(self) -> list[int]:
        """Those of them in which the clusters differ notably."""
        return [j for j in self.ranking if self.notable[j] or self._overlaps[j] < _MOST_OVERLAP]

    def shortlist(self, count: int, least: int = 1) -> list[int]:
        """The variables that separate best, passing over any near copy of a better one."""
        separating = self.separating or self.ranking
        best = list(dict.fromkeys(separating + self.ranking))[: max(len(separating), least)]
        best = best[: 5 * count]
        ranks = pd.DataFrame(np.vstack([cloud[:, best] for cloud in self._plain_clouds])).rank()
        is_copy = np.triu(ranks.corr().abs() > _COPY_CORRELATION, 1).any(axis=0)
        return sorted(best[i] for i in np.argsort(is_copy, kind="stable")[:count])

    def level_names(self, j: int) -> list[str]:
        """Such as "sex = male" for each level of a category; a numeric variable's own name."""
        name = self.names[j]
        return [f"{name} = {level}" for level in self.levels[j]] if j >= self.p else [name]

    def distinguishing_levels(
        self, variables: Sequence[int], shares: Mapping[int, FloatArray], both: bool = True
    ) -> tuple[list[str], FloatArray]:
        """The categories' levels side by side; of very many, those that differ most.

        Without `both`, of two levels only the last.
        """
        names = [name for j in variables for name in self.level_names(j)]
        spread = np.concatenate([np.ptp(self.shares[j], axis=0) for j in variables])
        sizes = [len(self.levels[j]) for j in variables]
        wanted = np.flatnonzero([both or n != 2 or at == 1 for n in sizes for at in range(n)])
        kept = np.sort(wanted[np.argsort(-spread[wanted], kind="stable")[:_MOST_LEVELS]])
        side_by_side = np.concatenate([shares[j] for j in variables], -1)
        return [names[i] for i in kept], side_by_side[..., kept]

    def best_view(self) -> View:
        """Two of the variables if they separate nearly as well as any plane; else that plane."""
        if len(self.names) <= 2 or self.estimate.k == 1:
            return self.view(range(min(2, len(self.names))))
        widths = np.cumsum([len(self.level_names(j)) for j in self.ranking])
        used = sorted(self.ranking[: max(2, int(np.sum(widths <= _PLANE_COLUMNS)))])
        clouds = self._clouds(20 + 5 * widths[len(used) - 1])
        features = [self._features(cloud, used, _JITTER) for cloud in clouds]
        moments = discriminants.ClusterMoments.of(features)
        plane = discriminants.best_plane(moments)
        if len(numeric := sorted([j for j in self.ranking if j < self.p][:_PAIR_VARIABLES])) > 1:
            raw = discriminants.ClusterMoments.of([cloud[:, numeric] for cloud in clouds])
            pair, confusion = discriminants.best_pair(raw)
            if confusion <= moments.along(plane).confusion() + _TOLERATED_CONFUSION:
                return self.view([numeric[i] for i in pair])
        return self._plane_view(used, plane, features)

    def view(self, variables: Sequence[int]) -> View:
        """The rows on these variables. A category or a discrete number is jittered."""
        variables = list(variables)
        jitter = np.array([self._jitter(j) for j in variables])
        points, *clouds = (
            _jittered(np.column_stack([self._placed(rows, j) for j in variables]), jitter)
            for rows in (self._rows, *self._plain_clouds)
        )
        axes = [(self.names[j], self._ticks(j)) for j in variables]
        return self._view(points, clouds, axes, self._gaps[:, variables], bool(jitter.any()))

    def _ticks(self, j: int) -> Sequence[Any]:
        """The levels of a variable that is drawn at 0, 1 and so on; none for the others."""
        is_rating = j in self.steps and self.estimate.measurements[j].is_rating
        return self.steps[j] if is_rating else self.levels.get(j, ())

    def _placed(self, rows: FloatArray, j: int) -> FloatArray:
        if j >= self.p or not self._ticks(j):
            return rows[:, j]
        return self.estimate.measurements[j].span(rows[:, j])[0] * 1.0

    def _jitter(self, j: int) -> float:
        if j not in self.steps:
            return _JITTER * (j >= self.p)
        return _STEP_JITTER * (
            1 if self._ticks(j) else np.diff(self.estimate.discrete[j].values).min()
        )

    def contours(self, first: int, second: int) -> list[Contours]:
        if any(j >= self.p or j in self.steps for j in (first, second)):
            return []
        pairs = (draws[:20_000, [first, second]] for draws in self._many_draws)
        return [Contours(*smoothing.density_surface(pair, ENCLOSED)) for pair in pairs]

    def margin(self, j: int) -> Margin:
        """The data's distribution of a variable, and each cluster's part of the fitted one."""
        seen = ~self._gaps[:, j]
        values, weights = self._placed(self._rows[seen], j), self.cases.frequencies[seen]
        clouds = [cloud[:, j] for cloud in self._plain_clouds]
        limits = smoothing.readable_range(values, weights, clouds)
        axis = Axis(self.names[j], *limits, self._ticks(j))
        if len(axis.levels):
            edges = np.arange(len(axis.levels) + 1) - 0.5
            heights = np.histogram(values, edges, weights=weights, density=True)[0]
            shares = self.shares[j] if j >= self.p else self.estimate.discrete[j].probabilities
            return Margin(
                axis, heights, edges, pd.DataFrame(shares.T * self.estimate.proportions), True
            )
        heights, edges = smoothing.histogram(values, weights, axis.low, axis.high)
        axis = replace(axis, n_far=int(np.sum((values < edges[0]) | (values > edges[-1]))))
        if self.estimate.has_counts or (self.estimate.measurements and j in self._with_intervals):
            return self._binned_margin(j, axis, heights, edges)
        return Margin(axis, heights, edges, self._fitted_parts(j, edges[0], edges[-1]))

    @cached_property
    def _with_intervals(self) -> IntArray:
        cells = interval_cells(self.estimate.measurements, self.cases.x, self.cases.limits)
        return np.flatnonzero(cells.any(axis=0))

    def _binned_margin(self, j: int, axis: Axis, heights: FloatArray, edges: FloatArray) -> Margin:
        """A pile has no density, so the fit is put in the histogram's bins."""
        draws = [x[:, j] for x in self._many_draws]
        parts = np.column_stack([np.histogram(x, edges)[0] / len(x) for x in draws])
        middles = (edges[1:] + edges[:-1]) / 2
        fitted = pd.DataFrame(parts * self.estimate.proportions, middles)
        return Margin(axis, heights * np.diff(edges), edges, fitted, True)

    def _fitted_parts(self, j: int, low: float, high: float) -> pd.DataFrame:
        curves = [smoothing.density_curve(x[:, j], low, high) for x in self._many_draws]
        grid = np.unique(np.concatenate([points for points, _ in curves]).clip(low, high))
        if self.p == 1 and self.cases.design is None:  # Nothing has to be integrated out.
            return pd.DataFrame(np.exp(self.estimate.log_joint(grid[:, None])), grid)
        parts = np.column_stack([np.interp(grid, *curve, left=0, right=0) for curve in curves])
        return pd.DataFrame(parts * self.estimate.proportions, grid)

    def _plane_view(self, used: list[int], plane: FloatArray, clouds: list[FloatArray]) -> View:
        """Each axis is named after the variable that it follows most closely, and rises with it."""
        rows = self._features(self._rows, used, 0 if self.p else _JITTER)
        names = [name for j in used for name in self.level_names(j)]
        pooled = np.vstack(clouds)
        ranks = pd.DataFrame(np.hstack([pooled @ plane, pooled])).rank().corr().fillna(0)
        likeness, axes = ranks.to_numpy(copy=True)[:2, 2:], []
        for i in range(2):
            closest = np.abs(likeness[i]).argmax()
            plane[:, i] *= np.copysign(1, likeness[i, closest])
            axes.append((f"discriminant {i + 1} (rises with {names[closest]})", ()))
            likeness[:, closest] = 0
        middle = np.median(pooled, axis=0)
        points, *clouds = ((each - middle) @ plane for each in (rows, *clouds))
        # Only a row with nothing observed counts as lacking both coordinates.
        gaps = self._gaps[:, used]
        gaps = np.column_stack([gaps.any(1), gaps.all(1)])
        return self._view(points, clouds, axes, gaps, self.p == len(self.steps))

    def _view(
        self,
        points: FloatArray,
        clouds: list[FloatArray],
        axes: Sequence[tuple[str, Sequence[Any]]],
        gaps: np.ndarray,
        is_jittered: bool,
    ) -> View:
        weights, limited = self.cases.frequencies, []
        for i, (name, levels) in enumerate(axes):
            limits = smoothing.readable_range(points[:, i], weights, [c[:, i] for c in clouds])
            limited.append(Axis(name, *limits, levels))
        return View(
            axes=limited,
            points=points,
            labels=self.labels,
            weights=self.cases.weights,
            gaps=gaps,
            is_jittered=is_jittered,
            quartiles=np.array([np.quantile(c, [0.25, 0.5, 0.75], axis=0) for c in clouds]),
        )

    def _features(self, rows: FloatArray, used: list[int], jitter: float) -> FloatArray:
        """The numbers on the model's scale, and an indicator for each level of the categories."""
        numeric = [j for j in used if j < self.p]
        # Rows that tie would hide each other.
        gaps = {j: np.diff(each.values).min() for j, each in self.estimate.discrete.items()}
        x = _jittered(
            rows[:, : self.p], _STEP_JITTER * np.array([gaps.get(j, 0) for j in range(self.p)])
        )
        parts = [self.estimate.working_scale(x)[:, numeric]]
        parts += [rows[:, [j]] == np.arange(len(self.levels[j])) for j in used if j >= self.p]
        features = np.hstack(parts)
        return _jittered(features, jitter * (np.arange(features.shape[1]) >= len(numeric)))

    @cached_property
    def _gaps(self) -> np.ndarray:
        gaps, codes = np.isnan(self.cases.x), self.cases.codes
        return gaps if codes is None else np.hstack([gaps, codes == UNKNOWN])

    @cached_property
    def _rows(self) -> FloatArray:
        """Every variable of every row. A missing level is the row's most probable one."""
        if self.cases.codes is None:
            return self.completed
        likeliest = [(self.posterior @ shares).argmax(axis=1) for shares in self.shares.values()]
        codes = np.where(self.cases.codes == UNKNOWN, np.transpose(likeliest), self.cases.codes)
        return np.hstack([self.completed, codes])

    def _clouds(self, n_draws: int) -> list[FloatArray]:
        """Each cluster's rows, with some of the model's, which decide where the rows are few."""
        rng, clouds = np.random.default_rng(0), []
        for c, draws in enumerate(self._draws(n_draws)):
            members = np.flatnonzero(self.labels == c)
            weights = self.cases.frequencies[members]
            size = int(min(max(len(members), weights.sum()), _CLOUD_ROWS))
            # Evenly spaced through the weights: every row once, if they are few and unweighted.
            places = (np.arange(size) + 0.5) * weights.sum() / max(size, 1)
            rows = self._rows[members[np.searchsorted(np.cumsum(weights), places)]]
            codes = [
                rng.choice(s.shape[1], len(draws), p=s[c] / s[c].sum())
                for s in self.shares.values()
            ]
            clouds.append(np.vstack([rows, np.column_stack([draws, *codes])]))
        return clouds

    @cached_property
    def _plain_clouds(self) -> list[FloatArray]:
        return self._clouds(20)

    @cached_property
    def _many_draws(self) -> list[FloatArray]:
        return self._draws(int(np.clip(_DRAWN_VALUES / self.p, 4_000, 100_000)))

    def _draws(self, n: int) -> list[FloatArray]:
        """The numbers of n rows from each cluster, over the data's covariates and limits."""
        rng, estimate, cases = np.random.default_rng(0), self.estimate, self.cases
        if cases.design is None and cases.limits is None:
            return [estimate.sample_given(np.full(n, c), rng) for c in range(estimate.k)]
        size = max(n * estimate.k, 20_000)
        like = cases.take(rng.choice(len(cases), size, p=cases.frequencies / cases.total))
        simulated, labels = estimate.simulate_cases(like, rng)
        draws = [simulated.x[labels == c][:n] for c in range(estimate.k)]
        for c in np.flatnonzero([len(x) < min(n, 20) for x in draws]):
            general = cast(GeneralEstimate, estimate)
            draws[c] = general.simulated_in(like.take(slice(n)), np.full(n, c), rng).x
        return draws


def _jittered(values: FloatArray, spreads: FloatArray) -> FloatArray:
    if not spreads.any():
        return values
    return values + spreads * np.random.default_rng(0).uniform(-1.7, 1.7, values.shape)
