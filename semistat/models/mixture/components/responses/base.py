"""What the regressions of one response share. Arrays by cluster and row are (k, rows)."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.display.summary import Table
from semistat.fitting.units import Units
from semistat.inputs.mixtures.cases import Cases, Subjects
from semistat.inputs.mixtures.data import MixtureData
from semistat.models.mixture.coefficient_tables import (
    coefficient_names,
    regression_tables,
    slope_facts,
)
from semistat.models.mixture.components.base import Component, Likelihood, ModelOptions
from semistat.numerics.adaptive.basis import Basis
from semistat.numerics.partition.coordinates import standardized
from semistat.results.bootstrap import BootstrapResult


@dataclass(eq=False)
class Regression(Component):
    coefficients: FloatArray  # (k, d)
    shared: bool  # Whether the clusters have the same variances, or the same dispersion.
    part = "x"
    method: ClassVar[str]  # For the report.

    @property
    def ratio(self) -> str:
        """What the exponential of a coefficient is called, if it means anything."""
        return ""

    def inverse_link(self, eta: FloatArray) -> FloatArray:
        return eta

    def eta(self, rows: Cases) -> FloatArray:
        assert rows.design is not None
        return self.coefficients @ rows.design.T + (0.0 if rows.offset is None else rows.offset)

    def centers(self, cases: Cases) -> FloatArray:
        shares = cases.by_row(cases.frequencies)
        return self.inverse_link(self.eta(cases.rows) @ shares / shares.sum())[:, None]

    def values(self) -> FloatArray:
        return np.append(self.coefficients, self.spreads())

    def names(self, data: MixtureData) -> list[str]:
        k = len(self.coefficients)
        keys = product(range(k), self.spread_names(data))
        return coefficient_names(k, data) + [name.format(c) for c, name in keys]

    @abstractmethod
    def spreads(self) -> FloatArray:
        """The rest of `values`, a row for each cluster."""

    @abstractmethod
    def spread_names(self, data: MixtureData) -> list[str]:
        """Each with {} for its cluster."""

    def facts(self, data: MixtureData, options: ModelOptions) -> dict[str, Any]:
        return slope_facts(len(self.coefficients), data, options.slopes)

    def coefficient_tables(
        self, data: MixtureData, params: pd.Series, boot: BootstrapResult | None
    ) -> list[Table]:
        return regression_tables(len(self.coefficients), data, params, boot, self.ratio)

    def notes(self, data: MixtureData) -> list[str]:
        return ["Centres are each cluster's regression at the mean of the covariates."]


@dataclass(frozen=True, eq=False)
class ResponseRows:
    """A row without a response has zeros throughout."""

    units: Units
    seen: FloatArray  # (rows,): 1 or 0
    y: FloatArray
    offset: FloatArray
    design: Basis

    @classmethod
    def of(cls, units: Units, for_fitting: bool) -> Self:
        rows = units.cases.rows
        assert rows.design is not None
        seen = ~np.isnan(rows.x[:, 0])
        offset = np.zeros(len(rows)) if rows.offset is None else rows.offset * seen
        design = basis_of(rows.design * seen[:, None], units, for_fitting)
        return cls(units, seen * 1.0, np.nan_to_num(rows.x[:, 0]), offset, design)

    @cached_property
    def sizes(self) -> FloatArray:
        """Each case's number of responses."""
        return self.units.cases.sums(self.seen)

    def cross_products(self, weights: FloatArray) -> FloatArray:
        """Of the design, (k, d, d)."""
        x = self.design.rows
        return np.array([(x * each) @ x.T for each in weights])

    def least_squares(self, values: FloatArray) -> FloatArray:
        weights = self.units.cases.by_row(self.units.weights)
        return self.design.rows @ (weights * (values - self.offset)) / weights.sum()


def basis_of(columns: FloatArray, units: Units, for_fitting: bool) -> Basis:
    if for_fitting and columns.size:
        return Basis.orthonormal(columns, units.cases.by_row(units.weights))
    return Basis.unchanged(columns)


Kind = TypeVar("Kind", bound=Regression)


@dataclass(eq=False)
class RegressionLikelihood(Likelihood[Kind], Generic[Kind]):
    """Rows are never left out: each parameter is charged for instead, as in AIC."""

    parameters: Kind
    rows: ResponseRows
    options: ModelOptions

    @property
    @abstractmethod
    def n_spreads(self) -> int:
        """The parameters of one cluster's variances, or of its dispersion."""

    @abstractmethod
    def working_residuals(self) -> FloatArray:
        """Under the first cluster, (rows,)."""

    @abstractmethod
    def normal_scores(self, rng: np.random.Generator | None) -> FloatArray:
        """Independent standard normal in a case's own cluster; without `rng`, nearly so."""

    @property
    def eta(self) -> FloatArray:
        return self.parameters.coefficients @ self.rows.design.rows + self.rows.offset

    @property
    def k(self) -> int:
        return len(self.parameters.coefficients)

    @property
    def n_own(self) -> int:
        """The coefficients that differ between clusters. They come first."""
        design = self.rows.design
        return int(design.has_intercept) if self.options.slopes == "shared" else len(design.rows)

    def newton_steps(
        self, information: FloatArray, scores: FloatArray, rows: FloatArray
    ) -> FloatArray:
        """For the coefficients, of clusters that have so many `rows`."""
        (k, d), own = scores.shape, self.n_own
        if k > 1 and rows.min() < own + self.n_spreads * (not self.parameters.shared):
            raise FitFailure("a cluster had too few rows for its parameters")
        # A coefficient that no row of its cluster determines stays as it is.
        information = information + 1e-12 * np.einsum("cjj->c", information)[
            :, None, None
        ] * np.eye(d)
        solved = np.linalg.solve(
            information[:, :own, :own], np.dstack([scores[:, :own], information[:, :own, own:]])
        )
        rest = (
            np.dstack([scores[:, own:], information[:, own:, own:]])
            - information[:, own:, :own] @ solved
        ).sum(axis=0)
        common = np.linalg.solve(rest[:, 1:], rest[:, 0])
        return np.hstack([solved[..., 0] - solved[..., 1:] @ common, np.tile(common, (k, 1))])

    def with_parameters(self, **changes: Any) -> Self:
        return type(self)(replace(self.parameters, **changes), self.rows, self.options)

    def cluster_df(self) -> float:
        return self.n_own + self.n_spreads * (not self.parameters.shared)

    def df(self) -> float:
        return len(self.rows.design.rows) + self.n_spreads + (self.k - 1) * self.cluster_df()

    def penalty(self, leave_one_out: bool) -> float:
        """Tuning gives the clusters variances of their own only if BIC would."""
        if leave_one_out:
            return self.df()
        is_chosen = self.options.scatter == "auto" and not self.parameters.shared
        return is_chosen * (self.k - 1) * self.n_spreads * np.log(self.rows.units.total) / 2

    def tuning(self) -> Any:
        return self.parameters.shared

    def alternatives(self) -> list[Self]:
        is_free = self.options.scatter == "auto" and self.k > 1 and self.n_spreads
        return [self.with_parameters(shared=not self.parameters.shared)] if is_free else []

    def start_columns(self, posterior: FloatArray, rows: IntArray) -> FloatArray:
        """The residuals; of subjects, their own coefficients, shrunk by a ridge worth one row."""
        residuals, subjects = self.working_residuals(), self.rows.units.cases.subjects
        if subjects is None:
            return standardized(residuals[rows, None])
        table = np.column_stack([residuals, self.rows.design.rows[: max(self.n_own, 1)].T])
        chosen = Subjects(Cases(table), subjects.sizes).take(rows)
        blocks = np.split(chosen.rows.x, chosen.starts[1:])
        sums = np.array([block[:, 1:].T @ block for block in blocks])
        own = np.linalg.solve(sums[..., 1:] + np.eye(sums.shape[1]), sums[..., :1])[..., 0]
        return np.round((own - np.median(own, axis=0)) / (own.std(axis=0).max() or 1), 5)

    def completed(self, cases: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        return cases.filled(self.parameters.simulated(cases, labels, rng).rows.x)

    def own_squares(self, labels: IntArray) -> FloatArray:
        squares = self.rows.units.cases.sums(self.normal_scores(None) ** 2 * self.rows.seen)
        return np.take_along_axis(squares, labels[None], 0)[0]

    def typicality(self, labels: IntArray) -> FloatArray:
        sizes = self.rows.sizes
        return np.where(sizes, special.chdtrc(sizes, self.own_squares(labels)), np.nan)
