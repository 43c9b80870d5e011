"""The interval that each recorded value stands for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.inputs.mixtures.cases import Cases
from semistat.models.mixture.components.elliptical.rows import NumericRows, Warped
from semistat.numerics.adaptive.intervals import Patterns
from semistat.numerics.adaptive.warps import Warps
from semistat.numerics.columns.measurement import Measurement, interval_cells, limits_of

_LEAST_SD = 1 / 8  # Given the other variables, in steps; an ordinal's step is its pooled SD.
_INFINITIES = np.array([-np.inf, np.inf])


def threshold_columns(measurements: Sequence[Measurement]) -> IntArray:
    """The thresholds of all ordinal variables are numbered in one run."""
    counts = [max(len(each.levels) - 1, 0) for each in measurements]
    return np.repeat(np.arange(len(counts)), counts)


@dataclass(frozen=True, eq=False)
class IntervalRows(NumericRows):
    """`gaps` are all the cells that are not exact, and `x` is held within the limits.

    The edges of their intervals stand in one run: -inf, inf, the thresholds, and `raw_edges`.
    """

    patterns: Patterns
    places: IntArray  # (cells, 2) among the edges
    raw_edges: FloatArray  # In the user's units.
    edge_columns: IntArray  # The variable of each.
    is_ordinal: BoolArray  # (p,)

    @classmethod
    def around(
        cls, rows: NumericRows, measurements: Sequence[Measurement], order: IntArray
    ) -> Self:
        cases, floors = rows.units.cases, rows.floors.copy()
        below, above = (
            np.broadcast_to(e, cases.x.shape).T for e in limits_of(measurements, cases.limits)
        )
        hidden = np.ascontiguousarray(
            (interval_cells(measurements, cases.x, cases.limits) | np.isnan(cases.x)).T
        )
        hidden[[each.is_discrete for each in measurements]] = True
        places = np.zeros((*hidden.shape, 2), np.int32)
        thresholds = threshold_columns(measurements)
        edges: list[FloatArray] = []
        count = 2 + len(thresholds)
        for j, each in enumerate(measurements):
            values, known = cases.x[:, j], hidden[j] & ~np.isnan(cases.x[:, j])
            places[j, :, 1], found = 1, np.empty(0)
            if each.levels:
                own = np.r_[0, 2 + np.flatnonzero(thresholds == j), 1]
                first, last = each.span(values[known])
                places[j, known] = np.column_stack([own[first], own[last + 1]])
            elif known.any():
                bounds = _bounds(values[known], each, below[j, known], above[j, known])
                found, codes = np.unique(np.append(bounds, _INFINITIES), return_inverse=True)
                own, found = np.r_[0, count + np.arange(len(found) - 2), 1], found[1:-1]
                places[j, known] = own[codes[:-2]].reshape(-1, 2)
            if each.is_discrete:
                floors[j] = ((each.step or 1.0) * _LEAST_SD) ** 2
            edges.append(found)
            count += len(found)
        patterns = Patterns.of(hidden, order)
        cells = patterns.cells
        return cls(
            rows.units,
            np.ascontiguousarray(np.clip(rows.x, below, above)),
            cells,
            rows.design,
            floors,
            patterns,
            places[cells.columns, cells.rows],
            np.concatenate(edges),
            np.repeat(np.arange(len(edges)), list(map(len, edges))),
            np.array([bool(each.levels) for each in measurements]),
        )

    @cached_property
    def exact(self) -> FloatArray:
        """(p, n): 1 where a value is exact, and else 0."""
        exact = np.ones(self.x.shape)
        exact[self.gaps.columns, self.gaps.rows] = 0.0
        return exact

    @cached_property
    def n_seen(self) -> FloatArray:
        return self.seen.sum(axis=0)

    @cached_property
    def fewest_exact(self) -> int:
        return int(np.min(self.gaps.seen))

    @cached_property
    def has_exact(self) -> bool:
        return bool(np.max(self.gaps.seen))

    @cached_property
    def ordinal_gaps(self) -> IntArray:
        """Which of the cells they are."""
        missing = (self.places[:, 0] == 0) & (self.places[:, 1] == 1)
        return np.flatnonzero(missing & self.is_ordinal[self.gaps.columns])

    def edges(self, thresholds: FloatArray, warps: Warps) -> FloatArray:
        """On the latent scale."""
        warped = warps.of(self.edge_columns).apply(self.raw_edges)
        return np.concatenate([_INFINITIES, thresholds, warped])

    def warped(self, warps: Warps, *, normalize: bool = False) -> tuple[Warps, Warped]:
        """Every value sets the gains, and only an exact one has a Jacobian."""
        if not warps.bends.any():
            return super().warped(warps)
        warps, warped = super().warped(warps, normalize=normalize)
        jacobians = warps.of_columns(self.x, self.exact)[3] if self.has_exact else None
        return warps, warped._replace(log_jacobians=jacobians)


def _bounds(
    values: FloatArray, measurement: Measurement, below: FloatArray, above: FloatArray
) -> FloatArray:
    """(values, 2), of values that are rounded or censored."""
    half = measurement.step / 2
    low = np.where(values >= above, above, np.where(values <= below, -np.inf, values - half))
    high = np.where(values <= below, below, np.where(values >= above, np.inf, values + half))
    return np.column_stack([low, high])


def within_limits(measurements: Sequence[Measurement], cases: Cases) -> Cases:
    return replace(cases, x=np.clip(cases.x, *limits_of(measurements, cases.limits)))
