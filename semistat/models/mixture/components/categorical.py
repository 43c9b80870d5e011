"""Categorical variables, independent within a cluster, under a light Dirichlet prior."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from semistat._types import FloatArray, IntArray
from semistat.display.summary import Table
from semistat.fitting.units import Units
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.inputs.mixtures.data import MixtureData
from semistat.models.mixture.components.base import (
    Component,
    Likelihood,
    ModelOptions,
    Responsibilities,
    drawn,
)
from semistat.numerics.adaptive import categories
from semistat.numerics.partition.distances import category_distances

_PRIOR_ROWS = 1.0  # What the prior adds to a cluster's counts of one variable, in all.


@dataclass(eq=False)
class Categorical(Component):
    probabilities: FloatArray  # (k, the levels of all the variables)
    n_levels: IntArray  # (q,)
    part = "codes"

    @classmethod
    def initial(cls, cases: Cases, sample: Cases, options: ModelOptions) -> Self | None:
        n_levels = np.array(cases.n_levels, np.intp)
        return cls(np.empty((0, n_levels.sum())), n_levels) if cases.n_levels else None

    @property
    def by_variable(self) -> list[FloatArray]:
        return np.split(self.probabilities, np.cumsum(self.n_levels)[:-1], axis=1)

    def reordered(self, order: IntArray) -> Self:
        return replace(self, probabilities=self.probabilities[order])

    def squared_distances(self, cases: Cases) -> FloatArray | float:
        return sum(category_distances(shares) ** 2 for shares in self.by_variable)

    def simulated(self, like: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        codes = [drawn(shares[labels], rng) for shares in self.by_variable]
        return replace(like, codes=np.column_stack(codes))

    def values(self) -> FloatArray:
        return np.concatenate([shares.ravel() for shares in self.by_variable])

    def names(self, data: MixtureData) -> list[str]:
        return [
            f"prob[{c}, {name}, {level}]"
            for name, levels in zip(data.category_names, data.levels, strict=True)
            for c in range(len(self.probabilities))
            for level in levels
        ]

    def tables(self, data: MixtureData) -> list[Table]:
        frame = level_frame(*category_levels(data), self.by_variable)
        frame = frame.rename(columns="cluster {}".format)
        return [Table("Probabilities of the categories", frame, max_rows=60, holds_shares=True)]

    def notes(self, data: MixtureData) -> list[str]:
        return ["Within a cluster, each category is independent of the other variables."]


def category_levels(data: MixtureData) -> tuple[list[str], list[list[Any]]]:
    return data.category_names, [list(each.levels or ()) for each in data.categories]


def level_frame(
    variables: list[str], levels: list[list[Any]], probabilities: list[FloatArray]
) -> pd.DataFrame:
    """A row for each variable and level, and a column for each cluster."""
    names = [name for name, own in zip(variables, levels, strict=True) for _ in own]
    flat = [level for own in levels for level in own]
    if any(type(level) is int for level in flat):  # An index cannot tell True from 1.
        flat = [int(level) if isinstance(level, bool) else level for level in flat]
    parts = [pd.Index(part, dtype=object) for part in (names, flat)]
    index = pd.MultiIndex.from_arrays(parts, names=["variable", "level"])
    clusters = pd.RangeIndex(len(probabilities[0]), name="cluster")
    return pd.DataFrame(np.hstack(probabilities).T, index, clusters, copy=True)


@dataclass(eq=False)
class CategoricalLikelihood(Likelihood[Categorical]):
    parameters: Categorical
    units: Units
    codes: IntArray  # (q, n), with the levels of all the variables numbered consecutively
    totals: FloatArray  # Times the probabilities, the counts behind them.

    @classmethod
    def of(cls, parameters: Categorical, units: Units, options: ModelOptions | None) -> Self:
        assert units.cases.codes is not None
        return cls.of_codes(parameters, units, units.cases.codes)

    @classmethod
    def of_codes(cls, parameters: Categorical, units: Units, codes: IntArray) -> Self:
        n_levels = parameters.n_levels
        numbered = np.where(codes == UNKNOWN, UNKNOWN, codes + np.cumsum(n_levels) - n_levels)
        totals = np.ones(parameters.probabilities.shape)
        return cls(parameters, units, np.array(numbered.T, np.intp, order="C"), totals)

    def e_step(self, joint: FloatArray, left_out: Responsibilities | None) -> Self:
        removed = left_out.posterior * self.units.removed if left_out else np.zeros_like(joint)
        joint += categories.log_probabilities(self.codes, self._counts(), self.totals, removed)
        return self

    def m_step(self, given: Responsibilities) -> Self:
        n_levels, weights = self.parameters.n_levels, self.units.weighted(given.posterior)
        prior = np.repeat(_PRIOR_ROWS / n_levels, n_levels)
        return self._with(categories.level_counts(self.codes, weights, len(prior)) + prior)

    def df(self) -> float:
        return len(self.totals) * float((self.parameters.n_levels - 1).sum())

    def cluster_df(self) -> float:
        return len(self.codes)

    def packed(self) -> list[FloatArray]:
        return [np.log(self._counts())]

    def unpacked(self, arrays: list[FloatArray]) -> Self:
        return self._with(np.exp(arrays[0]))

    def start_columns(self, posterior: FloatArray, rows: IntArray) -> FloatArray:
        levels = np.zeros((len(rows), self.totals.shape[1] + 1))  # A gap marks the last column.
        levels[np.arange(len(rows)), self.codes[:, rows]] = 1.0
        return levels[:, :-1] - levels[:, :-1].mean(axis=0)

    def imputed(self, cases: Cases, posterior: FloatArray) -> Cases:
        """The most probable level."""
        levels = [(posterior.T @ shares).argmax(axis=1) for shares in self.parameters.by_variable]
        return _filled(cases, np.column_stack(levels))

    def completed(self, cases: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        return _filled(cases, self.parameters.simulated(cases, labels, rng).codes)

    def _counts(self) -> FloatArray:
        return np.multiply(self.parameters.probabilities, self.totals, order="C")

    def _with(self, counts: FloatArray) -> Self:
        totals = categories.variable_totals(counts, self.parameters.n_levels)
        parameters = replace(self.parameters, probabilities=counts / totals)
        return replace(self, parameters=parameters, totals=totals)


def _filled(cases: Cases, codes: Any) -> Cases:
    return replace(cases, codes=np.where(cases.codes == UNKNOWN, codes, cases.codes))  # type: ignore[arg-type]
