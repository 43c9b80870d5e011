"""Thresholds are put where the fitted margin of an ordinal variable equals the observed one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from semistat._types import FloatArray, IntArray
from semistat.models.mixture.components.elliptical.intervals.cells import IntervalRows
from semistat.models.mixture.components.elliptical.intervals.parameters import (
    Latent,
    cumulative_shares,
    level_counts,
)
from semistat.numerics.adaptive.intervals import Filtered
from semistat.numerics.adaptive.tails import scale_nodes
from semistat.numerics.adaptive.thresholds import mixture_quantiles


@dataclass(frozen=True, eq=False)
class Margins:
    rows: IntervalRows
    columns: IntArray  # The variable of each threshold, ...
    observed: FloatArray  # ... the share of its values that lie below, ...
    shares: FloatArray  # ... and the same with what is expected in the gaps.
    gap_pairs: tuple[IntArray, IntArray]  # Each gap's cell, with each threshold of its variable.
    posterior: FloatArray = None  # type: ignore[assignment]

    @classmethod
    def of(cls, rows: IntervalRows, parameters: Latent) -> Self:
        counts = level_counts(parameters.measurements, rows.units.cases)
        shares = cumulative_shares(counts)
        columns, gaps = parameters.threshold_columns, rows.ordinal_gaps
        numbers = np.bincount(columns, minlength=rows.p)
        own = numbers[rows.gaps.columns[gaps]]
        firsts = (np.cumsum(numbers) - numbers)[rows.gaps.columns[gaps]]
        places = np.arange(own.sum()) + np.repeat(firsts - (np.cumsum(own) - own), own)
        return cls(rows, columns, shares, shares, (np.repeat(gaps, own), places))

    def given(self, posterior: FloatArray, parameters: Latent, found: Filtered) -> Self:
        """Values that are missing at random leave the observed ones with another margin."""
        (cells, places), rows = self.gap_pairs, self.rows
        if not cells.size:
            return replace(self, posterior=posterior)
        at, columns = rows.gaps.rows[cells], rows.gaps.columns[cells]
        centers = np.einsum(
            "cai,ai->ci", parameters.coefficients[:, :, columns], rows.design.rows[:, at]
        )
        gaps = parameters.thresholds[places] - centers - found.fills[:, cells]
        below = special.ndtr(gaps / np.sqrt(found.variances[:, cells] + 1e-12)) * posterior[:, at]
        excess = (below.sum(axis=0) - self.observed[places]) * rows.units.weights[at]
        shares = self.observed + np.bincount(places, excess, len(self.columns)) / rows.units.total
        return replace(self, posterior=posterior, shares=shares)

    def thresholds(self, parameters: Latent) -> FloatArray:
        if not self.columns.size:
            return parameters.thresholds
        rows, df = self.rows, parameters.tail.df
        weights = rows.units.weighted(self.posterior)
        means = parameters.coefficients.transpose(2, 0, 1)
        if parameters.is_regression:
            means = means @ rows.design.rows
        else:
            weights = weights.sum(axis=1, keepdims=True)
        (nodes,), (node_weights,) = scale_nodes(df, 0, 0)
        sds = parameters.scales.T[..., None, None] * (1.0 if df == np.inf else np.sqrt(df) / nodes)
        terms = np.broadcast_arrays(weights[..., None] * node_weights, means[..., None], sds)
        flat = (np.array(each, order="C").reshape(rows.p, -1) for each in terms)
        return mixture_quantiles(self.shares, parameters.thresholds, self.columns, *flat)

    def rough_values(self, y: FloatArray, parameters: Latent) -> tuple[FloatArray, FloatArray]:
        """For the first start: normal scores, a rounded or censored value as it stands, and the
        median in a gap, (p, n); and a diagonal scatter of what they leave out."""
        rows, y = self.rows, y.copy()
        ordinal = rows.is_ordinal[rows.gaps.columns]
        shares = np.r_[0, 1, self.observed][rows.places[ordinal]].mean(axis=1)
        y[rows.gaps.columns[ordinal], rows.gaps.rows[ordinal]] = special.ndtri(shares)
        y = np.where(rows.seen, y, parameters.warps.pivots[:, None])
        weights = rows.units.weights / rows.units.total
        variances = (y - (y @ weights)[:, None]) ** 2 @ weights
        rest = np.where(
            rows.is_ordinal, 1 - variances, variances * ((1 - rows.exact) @ weights) / 4
        )
        return y, np.diag(np.maximum(rest, 0))
