"""The parameters of latent elliptical clusters, and what they imply for the recorded values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from semistat._types import FloatArray, IntArray
from semistat.display.summary import Table
from semistat.fitting.estimate import Discrete
from semistat.inputs.mixtures.cases import Cases
from semistat.inputs.mixtures.data import MixtureData
from semistat.models.mixture.components.base import ModelOptions
from semistat.models.mixture.components.elliptical.intervals import cells
from semistat.models.mixture.components.elliptical.parameters import Elliptical
from semistat.models.mixture.components.measured import Measured, treatment
from semistat.numerics.adaptive.warps import Warps
from semistat.numerics.columns.measurement import Measurement, interval_cells, limits_of
from semistat.numerics.columns.rounding import tally

_PRIOR_ROWS = 0.5  # Spread over an ordinal's levels, so that a resample that lacks one keeps it.


@dataclass(eq=False)
class Latent(Elliptical, Measured):
    """An ordinal's latent variable has the overall mean 0, and the pooled scatter 1."""

    measurements: tuple[Measurement, ...]
    thresholds: FloatArray
    order: IntArray  # In which a row's intervals are filtered.
    mean_design: FloatArray  # (d,)
    _warped_centers = "Centres of exact or censored values are medians. Centres and spreads are"

    @classmethod
    def initial(cls, cases: Cases, sample: Cases, options: ModelOptions) -> Self | None:
        if not (measurements := options.measurements):
            return None
        below, above = limits_of(measurements, sample.limits)
        sample = cells.within_limits(measurements, sample)
        hidden = interval_cells(measurements, cases.x, cases.limits)
        exact = replace(cases, x=np.where(hidden, np.nan, cases.x))
        plain = Elliptical.initial(exact, sample, options)
        assert plain is not None
        ordinal, steps = np.array([(bool(m.levels), m.step / 2) for m in measurements]).T
        lower, upper = plain.warps.lower - steps, plain.warps.upper + steps
        warps = replace(
            plain.warps,
            lower=np.where(ordinal, -1.0, np.maximum(lower, below.min(axis=0))),
            upper=np.where(ordinal, 1.0, np.minimum(upper, above.max(axis=0))),
            pivots=np.where(ordinal, 0.0, plain.warps.pivots),
        )
        tallies = (tally(column, cases.weights)[1] for column in cases.x.T)
        # The approximation is best with the narrowest intervals first.
        ties = np.round([each @ each / max(each.sum(), 1e-300) ** 2 for each in tallies], 12)
        shares = cumulative_shares(level_counts(measurements, cases))
        design = np.ones((len(cases), 1)) if cases.design is None else cases.design
        return cls(
            **vars(replace(plain, warps=warps)),
            measurements=measurements,
            thresholds=special.ndtri(shares),
            order=np.argsort(ties, kind="stable"),
            mean_design=cases.frequencies @ design / cases.total,
        )

    def like(self, plain: Elliptical) -> Self:
        """With the clusters of a fit to plain numbers, and a threshold midway between levels."""
        columns = self.threshold_columns
        is_ordinal = np.array([bool(m.levels) for m in self.measurements])
        middles = [np.add(m.levels[1:], m.levels[:-1]) / 2 for m in self.measurements]
        thresholds = plain.warps.of(columns).apply(np.concatenate(middles))
        pairs = zip(vars(self.warps).values(), vars(plain.warps).values(), strict=True)
        warps = Warps(*(np.where(is_ordinal, own, theirs) for own, theirs in pairs))
        fields = vars(replace(plain, warps=warps, resolution=self.resolution))
        return replace(self, **fields, thresholds=thresholds)

    @cached_property
    def threshold_columns(self) -> IntArray:
        return cells.threshold_columns(self.measurements)

    @property
    def thresholds_by_variable(self) -> list[FloatArray]:
        return np.split(
            self.thresholds, np.searchsorted(self.threshold_columns, range(1, len(self.order)))
        )

    @cached_property
    def discrete(self) -> dict[int, Discrete]:
        """In a regression, at the mean covariates."""
        centers = self.mean_design @ self.coefficients
        variables = (j for j, each in enumerate(self.measurements) if each.is_discrete)
        return {j: self._discrete(j, centers[:, j]) for j in variables}

    def _discrete(self, j: int, centers: FloatArray) -> Discrete:
        """`centers` are (..., k)."""
        each = self.measurements[j]
        if each.levels:
            values, edges = np.array(each.levels), self.thresholds_by_variable[j]
        else:
            reach = self.warps.upper[j] - self.warps.lower[j] + 2 * each.step
            ends = each.recorded(
                np.array([self.warps.lower[j] - reach, self.warps.upper[j] + reach])
            )
            values = each.recorded(
                np.linspace(ends[0], ends[1], round(np.ptp(ends) / each.step) + 1)
            )
            edges = self.warps.of(np.array([j])).apply(values[:-1, None] + each.step / 2)[:, 0]
        below = self.tail.marginal_cdf((edges - centers[..., None]) / self.scales[:, j, None])
        return Discrete(values, np.diff(below, prepend=0, append=1))

    def centers(self, cases: Cases) -> FloatArray:
        """Those of a censored variable are of its uncensored law."""
        centers = self.warps.invert(self.mean_design @ self.coefficients)
        for j, each in self.discrete.items():
            centers[:, j] = each.means
        return centers

    def expected(self, locations: FloatArray) -> FloatArray:
        values = locations.copy()
        for j in self.discrete:
            values[..., j] = self._discrete(j, locations[..., j]).means
        return values

    def working_scale(self, x: FloatArray) -> FloatArray:
        """Straight between the thresholds, which lie midway between the levels. An end level is
        given the width 1."""
        y = self.warps.apply(x)
        for j in np.unique(self.threshold_columns):
            own = self.thresholds_by_variable[j]
            levels = np.pad(self.measurements[j].levels, 1, "reflect", reflect_type="odd")
            y[..., j] = np.interp(
                x[..., j], (levels[1:] + levels[:-1]) / 2, np.r_[own[0] - 1, own, own[-1] + 1]
            )
        return y

    def about(self, centers: FloatArray) -> Self:
        """`centers` are in the user's codes, which do not determine the latent ones."""
        if not self.is_regression:
            return self
        coefficients = (self.mean_design @ self.coefficients)[:, None]
        return replace(self, coefficients=coefficients, is_regression=False, mean_design=np.ones(1))

    def simulated(self, like: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        return replace(like, x=self.recorded(super().simulated(like, labels, rng)))

    def recorded(self, latent: Cases) -> FloatArray:
        """What is written down of rows whose `x` is latent, with the warps undone."""
        x = (
            latent.x.copy()
            if latent.limits is None
            else np.clip(latent.x, *np.hsplit(latent.limits, 2))
        )
        for j, each in enumerate(self.measurements):
            if each.levels:
                codes = np.searchsorted(self.thresholds_by_variable[j], x[:, j])
                x[:, j] = np.array(each.levels)[codes]
            else:
                x[:, j] = each.recorded(x[:, j])
        return x

    def values(self) -> FloatArray:
        return super().values() if self.is_regression else self.level_values()

    def names(self, data: MixtureData) -> list[str]:
        return super().names(data) if self.is_regression else self.level_names(data)

    def facts(self, data: MixtureData, options: ModelOptions) -> dict[str, Any]:
        facts = self.treatment_facts(data) | super().facts(data, options)
        if all(each.levels for each in self.measurements):
            facts.pop("Warped for skewness", None)
        return facts

    def tables(self, data: MixtureData) -> list[Table]:
        levels = [] if self.is_regression else self.level_tables(data)
        return [*super().tables(data), self.treatment_table(data), *levels]

    def warp_formulas(self) -> list[str]:
        pairs = zip(self.measurements, super().warp_formulas(), strict=True)
        return ["ordinal" if each.levels else formula for each, formula in pairs]

    def _spreads(self) -> FloatArray:
        spreads = super()._spreads()
        for j, (values, shares) in ({} if self.is_regression else self.discrete).items():
            spreads[:, j] = np.sqrt(
                (shares * (values - (shares @ values)[:, None]) ** 2).sum(axis=1)
            )
        return spreads

    def notes(self, data: MixtureData) -> list[str]:
        notes = [] if self.is_regression else self.level_notes(data)
        if self.thresholds.size:
            notes.append(
                "An ordinal variable is a latent one, cut at thresholds that all clusters share. "
                + (
                    "Its coefficients and spreads are latent, as in an ordered probit; only "
                    "differences between intercepts have a meaning."
                    if self.is_regression
                    else "Groups that differ in one such variable alone cannot be seen."
                )
            )
        if "censored" in map(treatment, self.measurements, data.declarations):
            notes.append(
                "The estimates for a censored variable are of its uncensored law, and so may lie "
                "past the limit. If the values there are real, as true zeros are, write I(x)."
            )
        return [*notes, *super().notes(data)]


def level_counts(measurements: tuple[Measurement, ...], cases: Cases) -> list[FloatArray]:
    """For each variable; empty unless it is ordinal."""
    counts = []
    for each, column in zip(measurements, cases.x.T, strict=True):
        seen = ~np.isnan(column) & bool(each.levels)
        codes = each.span(column[seen])[0] if each.levels else np.empty(0, np.intp)
        counts.append(np.bincount(codes, cases.frequencies[seen], len(each.levels)) * 1.0)
    return counts


def cumulative_shares(counts: list[FloatArray]) -> FloatArray:
    """At each threshold."""
    totals = [np.cumsum(each + _PRIOR_ROWS / len(each)) for each in counts if len(each)]
    return np.concatenate([np.empty(0), *(each[:-1] / each[-1] for each in totals)])
