"""A fitted copula mixture: location-scale margins joined by one copula a cluster."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.fitting.estimate import MixtureEstimate
from semistat.numerics.copulas import COPULAS, Copula
from semistat.numerics.density.margins import Margins
from semistat.numerics.density.residual_kernels import look_up


@dataclass(frozen=True, eq=False, kw_only=True)
class CopulaEstimate(MixtureEstimate):
    scales: FloatArray  # (k, d)
    floored: BoolArray  # (k, d) where a scale was raised to that of the data's rounding
    margins: Margins
    family: Copula
    copula_params: FloatArray  # (k, parameters of the family)

    @property
    def d(self) -> int:
        return self.centers.shape[1]

    @property
    def df(self) -> int:
        """The number of finite-dimensional parameters."""
        return self.k - 1 + 2 * self.centers.size + self.copula_params.size

    @property
    def df_model(self) -> float:
        return self.df + self.margins.df

    @property
    def at_bound(self) -> BoolArray:
        """Which clusters have a copula parameter at the edge of its range."""
        return self.family.at_bound(self.copula_params, self.d)

    def log_joint(self, x: FloatArray) -> FloatArray:
        table = self.family.scores(self.margins.cdf)
        log_margins, scores = look_up(
            as_columns(x), self.centers, self.scales, self.margins.step, self.margins.density, table
        )
        log_copula = self.family.logpdf(scores, self.copula_params)
        return (log_margins + log_copula + log_constants(self.proportions, self.scales)).T

    def gain_from_ties(self, x: FloatArray, offsets: FloatArray) -> float:
        """The log-likelihood lost when tied values are spread out by ``offsets``.

        Narrow clusters can pile density on the points of a lattice, but not on its cells. Shifting
        both ways cancels the density's slope, and leaves its curvature.
        """
        if not offsets.any():
            return 0.0
        here, above, below = (self.classify(x + sign * offsets)[1].sum() for sign in (0, 1, -1))
        return float(here - (above + below) / 2)

    def sample_given(self, labels: IntArray, rng: np.random.Generator) -> FloatArray:
        u = np.empty((len(labels), self.d))
        for c, params in enumerate(self.copula_params):
            rows = np.flatnonzero(labels == c)
            u[rows] = self.family.sample(params, len(rows), self.d, rng)
        return self.centers[labels] + self.scales[labels] * self.margins.quantiles(u)

    def reordered(self, order: IntArray) -> Self:
        return replace(
            super().reordered(order),
            scales=self.scales[order],
            floored=self.floored[order],
            copula_params=self.copula_params[order],
        )

    def parameter_values(self) -> FloatArray:
        own = [self.scales.ravel(), self.copula_params.ravel()]
        return np.concatenate([super().parameter_values(), *own])

    def parameter_names(self, variables: list[str]) -> list[str]:
        clusters = range(self.k)
        scales = [f"scale[{c}, {variable}]" for c in clusters for variable in variables]
        names = self.family.parameter_names(variables)
        copula = [
            f"{symbol}[{', '.join([str(c), *pair])}]" for c in clusters for symbol, *pair in names
        ]
        return super().parameter_names(variables) + scales + copula

    def marginal(self, kept: Sequence[int]) -> Self:
        """The mixture that the ``kept`` variables follow on their own."""
        alone = len(kept) == 1
        return replace(
            self,
            centers=np.take(self.centers, kept, axis=1),
            scales=np.take(self.scales, kept, axis=1),
            floored=np.take(self.floored, kept, axis=1),
            margins=self.margins.select(kept),
            family=COPULAS["independence"] if alone else self.family,
            copula_params=(
                np.empty((self.k, 0))
                if alone
                else self.family.restrict(self.copula_params, self.d, kept)
            ),
        )


def as_columns(x: FloatArray) -> FloatArray:
    """A fresh (d, n) copy, so that the kernels always see one array type and compile once."""
    return np.array(x.T, dtype=np.float64, order="C")


def log_constants(proportions: FloatArray, scales: FloatArray) -> FloatArray:
    """The part of each cluster's log joint density that is the same for all rows, (k, 1)."""
    return (np.log(proportions) - np.log(scales).sum(axis=1))[:, None]
