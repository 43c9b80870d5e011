"""What the rest of `mixture` asks of a component. Arrays by cluster and row are (k, n).

The joint density of a row and a cluster is a product with one factor for each component. A
`Component` is that factor's parameters. A `Likelihood` is those parameters with rows to evaluate.
Neither is changed once made.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from semistat._types import FloatArray, IntArray
from semistat.display.summary import Table
from semistat.fitting.units import Units
from semistat.inputs.mixtures.cases import Cases
from semistat.inputs.mixtures.data import MixtureData
from semistat.numerics.columns.measurement import Measurement
from semistat.results.bootstrap import BootstrapResult


@dataclass(frozen=True)
class ModelOptions:
    """The keywords of `mixture` that say which model to fit."""

    scatter: str = "auto"
    tails: str = "auto"
    warp: str = "auto"
    slopes: str = "own"
    family: str = "gaussian"
    # One for each numeric variable, or none if all are exact. Folds and resamples keep to them.
    measurements: tuple[Measurement, ...] = ()
    unwarped: tuple[int, ...] = ()  # The variables that stand in I().


class Responsibilities(NamedTuple):
    """What an M-step takes from an E-step."""

    posterior: FloatArray
    sizes: FloatArray  # (k,) its weighted sums
    leave_one_out: bool  # Whether the next E-step will leave each row out.


class Component(ABC):
    part: ClassVar[str]  # What it models: "x" or "codes" of the `Cases`, or "proportions".

    @classmethod
    @abstractmethod
    def initial(cls, cases: Cases, sample: Cases, options: ModelOptions) -> Self | None:
        """Before the first M-step, on `sample`; None if it does not apply to these data."""

    @abstractmethod
    def reordered(self, order: IntArray) -> Self:
        """Cluster c becomes the old ``order[c]``."""

    @abstractmethod
    def squared_distances(self, cases: Cases) -> FloatArray | float:
        """Between the clusters, (k, k), in their own spreads. The components' add up."""

    def simulated(self, like: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        """With its part drawn from the clusters `labels`."""
        return like

    def centers(self, cases: Cases) -> FloatArray:
        """For the component of `x`: each cluster's centre at the mean covariates, (k, p)."""
        raise NotImplementedError

    def values(self) -> FloatArray:
        """What it adds to `params`, after the proportions and the centres."""
        return np.empty(0)

    def names(self, data: MixtureData) -> list[str]:
        """One for each of `values`."""
        return []

    def facts(self, data: MixtureData, options: ModelOptions) -> dict[str, Any]:
        """Its lines at the head of the summary."""
        return {}

    def coefficient_tables(
        self, data: MixtureData, params: pd.Series, boot: BootstrapResult | None
    ) -> list[Table]:
        """The summary's tables that take standard errors. They come first."""
        return []

    def tables(self, data: MixtureData) -> list[Table]:
        return []

    def notes(self, data: MixtureData) -> list[str]:
        return []


Parameters = TypeVar("Parameters", bound=Component)


class Likelihood(ABC, Generic[Parameters]):
    parameters: Parameters  # Coefficients may be of a working basis; `estimate` has the user's.

    @classmethod
    @abstractmethod
    def of(cls, parameters: Parameters, units: Units, options: ModelOptions | None) -> Any:
        """On the rows of `units`. Without `options` they are only evaluated, and never fitted."""

    @abstractmethod
    def e_step(self, joint: FloatArray, left_out: Responsibilities | None) -> Self:
        """Add the log density to `joint`, and keep whatever the next M-step needs.

        `left_out` is what the parameters were fitted to, if each row is to be evaluated under a
        fit without it.
        """

    @abstractmethod
    def m_step(self, given: Responsibilities) -> Self: ...

    @abstractmethod
    def df(self) -> float:
        """The effective number of parameters."""

    @abstractmethod
    def packed(self) -> list[FloatArray]:
        """The parameters, on scales where they can be extrapolated."""

    @abstractmethod
    def unpacked(self, arrays: list[FloatArray]) -> Self: ...

    def cluster_df(self) -> float:
        """How many parameters place one more cluster, for the rule that ranks partitions."""
        return 0

    def first_m_step(self, given: Responsibilities, robust: bool) -> Self:
        """From a start, which may have another k. A `robust` start expects many outliers."""
        return self.m_step(given)

    def retransformed(self, posterior: FloatArray) -> Self:
        """After a conditional M-step in any transformation of the data."""
        return self

    def tuning(self) -> Any:
        """The settings that the search chooses, and EM keeps."""

    def alternatives(self) -> list[Self]:
        """With other settings, which the next M-steps follow. The search keeps the best."""
        return []

    def reset(self) -> Self:
        """Without what its E-step kept, so that the next may leave rows out, or cease to."""
        return self

    def penalty(self, leave_one_out: bool) -> float:
        """Taken from the score: any prior, and one for each parameter that is not left out."""
        return 0.0

    def estimate(self) -> Parameters:
        return self.parameters

    def start_columns(self, posterior: FloatArray, rows: IntArray) -> FloatArray:
        """Centred columns without units, on which the starts split these rows."""
        return np.empty((len(rows), 0))

    def own_squares(self, labels: IntArray) -> FloatArray:
        """For the component of `x`: each case's squared distance from its cluster's centre."""
        return np.zeros(len(labels))

    def typicality(self, labels: IntArray) -> FloatArray:
        """And the chance that a member lies farther out; NaN where that has no meaning."""
        return np.full(len(labels), np.nan)

    def imputed(self, cases: Cases, posterior: FloatArray) -> Cases:
        """With a best guess in each gap of its part."""
        return cases

    def completed(self, cases: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        """With a draw in each gap of its part, given the row's cluster and its other values."""
        return cases


def drawn(probabilities: FloatArray, rng: np.random.Generator) -> IntArray:
    """One column for each row of probabilities."""
    bounds = np.cumsum(probabilities[:, :-1], axis=1)
    return (bounds < rng.random((len(probabilities), 1))).sum(axis=1)
