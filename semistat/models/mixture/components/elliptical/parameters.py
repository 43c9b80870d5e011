"""The parameters of elliptical clusters: drawing rows from them, and their part of the summary."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from semistat._errors import counted
from semistat._types import FloatArray, IntArray
from semistat.display.formatting import cell_text, in_words
from semistat.display.summary import Table
from semistat.inputs.mixtures.cases import Cases
from semistat.inputs.mixtures.data import MixtureData
from semistat.models.mixture.coefficient_tables import (
    coefficient_names,
    regression_tables,
    slope_facts,
)
from semistat.models.mixture.components.base import Component, ModelOptions
from semistat.numerics.adaptive.pooling import Scatters, factorized
from semistat.numerics.adaptive.tails import GaussianTail, Tail
from semistat.numerics.adaptive.warps import Warps
from semistat.numerics.columns.resolution import Resolution
from semistat.numerics.columns.scaling import quantile
from semistat.numerics.partition.distances import center_distances
from semistat.results.bootstrap import BootstrapResult


class Regularization(NamedTuple):
    """How far the clusters' scatters may differ from each other, and from a diagonal."""

    pooling: float = np.inf  # The pooled scatter counts as this many rows for each variable.
    shared: bool = True  # Even the volumes are equal.
    shrinkage: float = 0.0
    factors: int = 0  # The correlations are shrunk toward those of this many.

    def with_pooling(self, other: "Regularization") -> "Regularization":
        return self._replace(pooling=other.pooling, shared=other.shared)


FIRST_REGULARIZATION = Regularization(4.0, False, 0.03)
SCATTERS = {
    "auto": None,
    "shared": Regularization(np.inf, True, 0.0),
    "own": Regularization(0.0, False, 0.0),
    "diagonal": Regularization(0.0, False, 1.0),
}
SHRINKAGES: tuple[float, ...] = (0.9, 0.5, 0.25, 0.1, 0.03, 0.01, 0.0)
_DFS = (3.0, 5.0, 8.0, 15.0, 30.0, np.inf)
TAILS = {"auto": _DFS, "gaussian": _DFS[-1:], "t": _DFS[:-1], "kernel": _DFS}


@dataclass(eq=False)
class Elliptical(Component):
    coefficients: FloatArray  # (k, d, p); without a regression, d is 1 and these are warped centres
    scatters: Scatters  # On the warped scale.
    warps: Warps
    tail: Tail
    regularization: Regularization
    resolution: Resolution  # How the training values were recorded; a refit keeps to that.
    is_regression: bool
    part = "x"
    _warped_centers = "Centres are medians, and both they and the spreads are"

    @classmethod
    def initial(cls, cases: Cases, sample: Cases, options: ModelOptions) -> Self | None:
        if not (p := cases.x.shape[1]):
            return None
        resolution = Resolution.of(cases.x, cases.repeats, spikes=options.scatter == "auto")
        low, middle, high = warp_range(sample)
        below, above = np.broadcast_to(resolution.widths(np.array([low, high])) / 2, (2, p))
        return cls(
            np.empty((0, 1 if cases.design is None else cases.design.shape[1], p)),
            factorized(np.empty((0, p, p))),
            Warps(low - below, high + above, middle, np.zeros(p), np.ones(p)),
            GaussianTail(),
            FIRST_REGULARIZATION,
            resolution,
            cases.design is not None,
        )

    @classmethod
    def without_variables(cls, k: int) -> Self:
        warps, resolution = Warps(*np.empty((5, 0))), Resolution.of(np.empty((0, 0)), None)
        shapes = np.empty((k, 1, 0)), factorized(np.empty((k, 0, 0)))
        return cls(*shapes, warps, GaussianTail(), Regularization(), resolution, False)

    def centers(self, cases: Cases) -> FloatArray:
        """Under a warp they are medians."""
        if cases.design is None:
            return self.warps.invert(self.coefficients[:, 0])
        return (cases.frequencies @ cases.design / cases.total) @ self.coefficients

    @property
    def scales(self) -> FloatArray:
        """(k, p)."""
        return np.sqrt(np.diagonal(self.scatters.matrices, axis1=1, axis2=2))

    def working_scale(self, x: FloatArray) -> FloatArray:
        return self.warps.apply(x)

    def expected(self, locations: FloatArray) -> FloatArray:
        """The responses that go with a regression's values, (n, k, p)."""
        return locations

    def about(self, centers: FloatArray) -> Self:
        """With these centres in place of any regression."""
        return replace(self, coefficients=self.warps.apply(centers)[:, None], is_regression=False)

    def reordered(self, order: IntArray) -> Self:
        scatters = factorized(self.scatters.matrices[order])
        return replace(self, coefficients=self.coefficients[order], scatters=scatters)

    def squared_distances(self, cases: Cases) -> FloatArray:
        locations = self.coefficients
        if cases.design is not None:
            rows = cases.design * np.sqrt(cases.frequencies / cases.total)[:, None]
            locations = np.linalg.qr(rows, mode="r") @ locations
        return center_distances(locations, self.scatters.matrices) ** 2

    def warped_locations(self, cases: Cases, labels: IntArray) -> FloatArray:
        if cases.design is None:
            return self.coefficients[labels, 0]
        locations = np.empty((len(labels), self.coefficients.shape[2]))
        for c, own in enumerate(self.coefficients):
            locations[labels == c] = cases.design[labels == c] @ own
        return locations

    def simulated(self, like: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        noise = self.tail.sample(len(labels), self.coefficients.shape[2], rng)
        for c, root in enumerate(np.linalg.cholesky(self.scatters.matrices)):
            noise[labels == c] = noise[labels == c] @ root.T
        return replace(like, x=self.warps.invert(self.warped_locations(like, labels) + noise))

    def values(self) -> FloatArray:
        return self.coefficients.ravel() if self.is_regression else np.empty(0)

    def names(self, data: MixtureData) -> list[str]:
        return coefficient_names(len(self._clusters), data)

    def facts(self, data: MixtureData, options: ModelOptions) -> dict[str, Any]:
        facts = {"Scatter": self._scatter_words(), "Tails": tail_words(self.tail)}
        if self.is_regression:
            return slope_facts(len(self._clusters), data, options.slopes) | facts
        return facts | {"Warped for skewness": in_words(self._warped(data), most=3) or "nothing"}

    def coefficient_tables(
        self, data: MixtureData, params: pd.Series, boot: BootstrapResult | None
    ) -> list[Table]:
        return regression_tables(len(self._clusters), data, params, boot)

    def tables(self, data: MixtureData) -> list[Table]:
        index = pd.Index(data.names, name="variable")
        columns = map("cluster {}".format, self._clusters)
        frame = pd.DataFrame(self._spreads().T, index, list(columns))
        if self.warps.bends.any():
            frame["warp"] = self.warp_formulas()
        return [
            Table(f"Spread about the {'regression' if self.is_regression else 'centre'}", frame)
        ]

    def _spreads(self) -> FloatArray:
        """In the user's units: half the width of one scale to each side."""
        warps, middle, scales = self.warps, self.coefficients[:, 0], self.scales
        widths = warps.invert(middle + scales) - warps.invert(middle - scales)
        return np.where(warps.bends == 0, scales, widths / 2)

    def notes(self, data: MixtureData) -> list[str]:
        notes = []
        if warped := self._warped(data):
            notes.append(
                f"To remove skewness, {in_words(warped)} {'was' if len(warped) == 1 else 'were'} "
                f"warped. {self._warped_centers} in the original units."
            )
        if self.tail.name == "t":
            notes.append("With t tails, a spread is a scale, and less than the standard deviation.")
        if self.is_regression:
            notes.append("Centres are each cluster's regression at the mean of the covariates.")
        return notes

    def warp_formulas(self) -> list[str]:
        return list(map(_warp_formula, self.warps.bends, self.warps.origins))

    @property
    def _clusters(self) -> range:
        return range(len(self.coefficients))

    def _warped(self, data: MixtureData) -> list[str]:
        return [data.names[j] for j in np.flatnonzero(self.warps.bends)]

    def _scatter_words(self) -> str:
        pooling, shared, shrinkage, factors = self.regularization
        single = len(self.warps.bends) == 1
        if len(self._clusters) == 1:
            words = "one cluster's"
        elif shared:
            words = "the same in all clusters"
        elif single or pooling == 0:
            words = "each cluster has its own"
        elif np.isinf(pooling):
            words = "one shape, in different sizes"
        else:
            words = "own, drawn toward a common shape"
        if single or shrinkage == 0:
            return words
        target = counted(factors, "common factor")
        if shrinkage == 1:
            return f"{words}; {f'correlations from {target}' if factors else 'no correlations'}"
        return f"{words}; correlations shrunk {shrinkage:.0%}" + f" toward {target}" * (factors > 0)


def tail_words(tail: Tail) -> str:
    if tail.name == "kernel":
        return "estimated by a kernel"
    if np.isinf(tail.df):
        return "Gaussian"
    weight = "heavy" if tail.df < 10 else "a little heavier than Gaussian"
    return f"{weight} (t, {tail.df:.3g} degrees of freedom)"


def warp_range(cases: Cases) -> list[FloatArray]:
    """Each variable's low end, median and high end. One outlier does not set an end."""
    columns, level = np.ascontiguousarray(cases.x.T), min(1.5 / cases.total + 0.002, 0.25)
    return [np.nan_to_num(quantile(columns, q, cases.weights)) for q in (level, 0.5, 1 - level)]


def _warp_formula(bend: float, origin: float) -> str:
    if bend == 0:
        return "none"
    if bend < 0:
        return f"-log({cell_text(origin)} - x)"
    return f"log(x {'+' if origin < 0 else '-'} {cell_text(abs(origin))})"
