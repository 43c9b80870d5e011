"""A row's prior probability of each cluster: constant, or a multinomial logit of covariates."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd

from semistat._types import FloatArray, IntArray
from semistat.display.formatting import in_words
from semistat.display.summary import Table
from semistat.fitting.units import Units
from semistat.inputs.mixtures.cases import Cases
from semistat.inputs.mixtures.data import MixtureData
from semistat.models.mixture.coefficient_tables import membership_tables
from semistat.models.mixture.components.base import (
    Component,
    Likelihood,
    ModelOptions,
    Responsibilities,
)
from semistat.numerics.adaptive import logit
from semistat.numerics.adaptive.basis import Basis
from semistat.numerics.adaptive.leave_one_out import left_out_proportions
from semistat.results.bootstrap import BootstrapResult

# A leave-one-out E-step adds this many rows to each cluster's proportion, so that a few odd rows do
# not take a cluster from a real group.
_PRIOR_ROWS = 5.0


@dataclass(eq=False)
class Constant(Component):
    shares: FloatArray  # (k,)
    part = "proportions"

    @classmethod
    def initial(cls, cases: Cases, sample: Cases, options: ModelOptions) -> Self | None:
        return cls(np.empty(0))

    def priors(self, cases: Cases) -> FloatArray:
        """(n, k)."""
        return np.tile(self.shares, (len(cases), 1))

    def squared_distances(self, cases: Cases) -> float:
        return 0.0

    def reordered(self, order: IntArray) -> Self:
        return replace(self, shares=self.shares[order])


@dataclass(eq=False)
class ConstantLikelihood(Likelihood[Constant]):
    parameters: Constant
    units: Units
    left_out_logs: FloatArray | None = None  # Kept, since tuning repeats the E-step.

    @classmethod
    def of(cls, parameters: Constant, units: Units, options: ModelOptions | None) -> Self:
        return cls(parameters, units)

    def e_step(self, joint: FloatArray, left_out: Responsibilities | None) -> Self:
        if left_out is None:
            joint += np.log(self.parameters.shares)[:, None]
            return self
        if (logs := self.left_out_logs) is None:
            posterior, sizes, _ = left_out
            logs = np.log(left_out_proportions(posterior, self.units.removed, sizes, _PRIOR_ROWS))
        joint += logs
        return type(self)(self.parameters, self.units, logs)

    def m_step(self, given: Responsibilities) -> Self:
        return type(self)(Constant(given.sizes / given.sizes.sum()), self.units)

    def df(self) -> float:
        return len(self.parameters.shares) - 1

    def packed(self) -> list[FloatArray]:
        return [np.log(self.parameters.shares)]

    def unpacked(self, arrays: list[FloatArray]) -> Self:
        shares = np.exp(arrays[0])
        return type(self)(Constant(shares / shares.sum()), self.units)


@dataclass(eq=False)
class Logit(Constant):
    """`shares` are averages over the rows."""

    coefficients: FloatArray  # (k, m); in an estimate, log-odds against cluster 0
    separated: bool = False  # The ridge, and not the data, decides the size of some.

    @classmethod
    def initial(cls, cases: Cases, sample: Cases, options: ModelOptions) -> Self | None:
        if cases.membership is None:
            return None
        return cls(np.ones(1), np.zeros((1, cases.membership.shape[1])))

    def priors(self, cases: Cases) -> FloatArray:
        assert cases.membership is not None
        return np.exp(logit.log_priors(self.coefficients, cases.membership.T)).T

    def reordered(self, order: IntArray) -> Self:
        coefficients = self.coefficients[order] - self.coefficients[order[0]]
        return replace(super().reordered(order), coefficients=coefficients)

    def values(self) -> FloatArray:
        return self.coefficients[1:].ravel()

    def names(self, data: MixtureData) -> list[str]:
        return [f"membership[{c}, {term}]" for c, term in self._index(data)]

    def facts(self, data: MixtureData, options: ModelOptions) -> dict[str, Any]:
        assert data.membership is not None
        return {"Membership": in_words(dict.fromkeys(p.label for p in data.membership.predictors))}

    def coefficient_tables(
        self, data: MixtureData, params: pd.Series, boot: BootstrapResult | None
    ) -> list[Table]:
        if len(self.shares) == 1:
            return []
        index = pd.MultiIndex.from_tuples(self._index(data), names=["cluster", "term"])
        return membership_tables(params[self.names(data)], index, boot)

    def notes(self, data: MixtureData) -> list[str]:
        return [
            "An odds ratio is the factor by which one more unit of a term multiplies the odds "
            "of that cluster against cluster 0. Proportions are averages over the rows."
        ] * (len(self.shares) > 1)

    def _index(self, data: MixtureData) -> list[tuple[int, str]]:
        assert data.membership is not None
        return list(product(range(1, len(self.shares)), data.membership.names))


@dataclass(eq=False)
class LogitLikelihood(Likelihood[Logit]):
    parameters: Logit
    units: Units
    basis: Basis

    @classmethod
    def of(cls, parameters: Logit, units: Units, options: ModelOptions | None) -> Self:
        columns = units.cases.membership
        assert columns is not None
        basis = Basis.orthonormal(columns, units.weights) if options else Basis.unchanged(columns)
        working = np.linalg.solve(basis.forward, parameters.coefficients.T).T
        # The ridge has its optimum where the clusters' coefficients sum to 0.
        return cls(replace(parameters, coefficients=working - working.mean(axis=0)), units, basis)

    def e_step(self, joint: FloatArray, left_out: Responsibilities | None) -> Self:
        joint += logit.log_priors(self.parameters.coefficients, self.basis.rows)
        return self

    def m_step(self, given: Responsibilities) -> Self:
        counts = self.units.weighted(given.posterior)
        coefficients = logit.improved(self.parameters.coefficients, self.basis.rows, counts)
        return replace(self, parameters=Logit(given.sizes / given.sizes.sum(), coefficients))

    def first_m_step(self, given: Responsibilities, robust: bool) -> Self:
        return self.unpacked([np.zeros((len(given.sizes), len(self.basis.rows)))]).m_step(given)

    def df(self) -> float:
        return self.parameters.coefficients[1:].size

    def penalty(self, leave_one_out: bool) -> float:
        return self.df() * leave_one_out

    def packed(self) -> list[FloatArray]:
        return [self.parameters.coefficients]

    def unpacked(self, arrays: list[FloatArray]) -> Self:
        return replace(self, parameters=Logit(self.parameters.shares, arrays[0]))

    def estimate(self) -> Logit:
        working = self.parameters.coefficients
        separated = logit.ridge_decides(working, self.basis.rows, self.units.weights)
        coefficients = working @ self.basis.forward.T
        return Logit(self.parameters.shares, coefficients - coefficients[0], separated)
