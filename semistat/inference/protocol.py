"""All that the bootstrap and the simulated tests know of a model."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from semistat._types import FloatArray


@dataclass(frozen=True, eq=False)
class Replicate:
    """One refit, expressed in the clusters of the original fit."""

    values: FloatArray  # (parameters,), in the order of `params`
    overlap: FloatArray  # (k,), each original cluster's Jaccard overlap with its counterpart
    converged: bool = True


class NullModel(Protocol):
    """A picklable view of a fit. A sample and a refit are whatever the model finds convenient.

    `refit` raises `FitFailure` when it cannot. No method warns.
    """

    def simulate(self, rng: np.random.Generator) -> Any:
        """A sample of the data's size, drawn from the fitted model."""

    def refit(self, sample: Any, rng: np.random.Generator) -> Any:
        """The model fitted to a sample."""

    def discrepancy(self, sample: Any, refit: Any) -> float:
        """The test statistic, such as D, of a sample and its own refit."""


class Resampler(NullModel, Protocol):
    """What the bootstrap needs as well."""

    def resample(self, rng: np.random.Generator) -> Any:
        """A sample drawn with replacement from the data."""

    def replicate(self, refit: Any) -> Replicate:
        """A refit's parameters, matched to the original clusters."""
