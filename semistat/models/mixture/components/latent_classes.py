"""Ordinal variables as categories: independent within a cluster, with any probabilities."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.display.summary import Table
from semistat.fitting.estimate import Discrete
from semistat.fitting.units import Units
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.inputs.mixtures.data import MixtureData
from semistat.models.mixture.components.base import ModelOptions, drawn
from semistat.models.mixture.components.categorical import Categorical, CategoricalLikelihood
from semistat.models.mixture.components.measured import Measured
from semistat.numerics.columns.measurement import FEW_VALUES, Measurement


@dataclass(eq=False)
class LatentClasses(Categorical, Measured):
    measurements: tuple[Measurement, ...]
    part = "x"

    @classmethod
    def initial(cls, cases: Cases, sample: Cases, options: ModelOptions) -> None:
        """The search asks for it, as a rival to the latent variables."""

    @classmethod
    def of(cls, measurements: tuple[Measurement, ...], cases: Cases) -> Self | None:
        """With two levels to each variable, uncorrelated latent variables are the same model."""
        counts = np.array([len(each.levels) for each in measurements], np.intp)
        if cases.design is not None or len(counts) < 3 or not counts.all():
            return None
        found = cls(np.empty((0, counts.sum())), counts, measurements)
        return found if 2 < counts.max() <= FEW_VALUES else None

    @cached_property
    def discrete(self) -> dict[int, Discrete]:
        levels = (np.array(each.levels) for each in self.measurements)
        return dict(enumerate(map(Discrete, levels, self.by_variable)))

    def centers(self, cases: Cases) -> FloatArray:
        return np.column_stack([each.means for each in self.discrete.values()])

    def codes(self, x: FloatArray) -> IntArray:
        """A value between two levels counts as a gap."""
        spans = map(Measurement.span, self.measurements, x.T)
        codes = np.column_stack([np.where(first == last, first, UNKNOWN) for first, last in spans])
        return np.where(np.isnan(x), UNKNOWN, codes)

    def decoded(self, codes: list[IntArray]) -> FloatArray:
        return np.column_stack([each.values[codes[j]] for j, each in self.discrete.items()])

    def simulated(self, like: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        return replace(
            like, x=self.decoded([drawn(each[labels], rng) for each in self.by_variable])
        )

    def names(self, data: MixtureData) -> list[str]:
        return self.level_names(data)

    def facts(self, data: MixtureData, options: ModelOptions) -> dict[str, Any]:
        model = {"Scatter": "none: latent classes, each with its own probabilities of the levels"}
        return self.treatment_facts(data) | model

    def tables(self, data: MixtureData) -> list[Table]:
        return [self.treatment_table(data), *self.level_tables(data)]

    def notes(self, data: MixtureData) -> list[str]:
        return [
            *self.level_notes(data),
            "Classes within which the variables are independent describe these data better than "
            "correlated latent variables do. They make no use of the order of the levels.",
        ]


@dataclass(eq=False)
class LatentClassLikelihood(CategoricalLikelihood):
    parameters: LatentClasses

    @classmethod
    def of(cls, parameters: Any, units: Units, options: ModelOptions | None) -> Self:
        return cls.of_codes(parameters, units, parameters.codes(units.cases.x))

    def cluster_df(self) -> float:
        return float((self.parameters.n_levels - 1).sum())

    def imputed(self, cases: Cases, posterior: FloatArray) -> Cases:
        """The most probable level."""
        codes = [(posterior.T @ shares).argmax(axis=1) for shares in self.parameters.by_variable]
        return cases.filled(self.parameters.decoded(codes))

    def completed(self, cases: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        return cases.filled(self.parameters.simulated(cases, labels, rng).x)
