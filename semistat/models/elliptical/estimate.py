"""What both methods return, and the working units in which they iterate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from semistat._types import FloatArray
from semistat.fitting.estimate import EllipticalEstimate
from semistat.numerics.density.radial import RadialGenerator
from semistat.numerics.scatter.shrinkage import Prior

FEW_VARIABLES = 50  # With fewer, the starts and the choice of k are like those of `sced`.
# With more, the centres are shrunk, and BIC's penalty counts only this many for each cluster.
CLUSTER_PARAMETERS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class SparseEstimate(EllipticalEstimate):
    """An elliptical mixture with a sparse graph behind its precision matrix."""

    precision: FloatArray  # (p, p): the inverse of `scatter`
    graph: FloatArray  # (p, p): the graphical lasso's partial correlations, with exact zeros
    n_factors: int
    units: WorkingScale
    score: float  # the refined method's penalised held-out log-likelihood; otherwise NaN
    prior: Prior | None  # what the refined method shrank the centres by
    center_df: float  # k p, or less where the centres were shrunk

    @property
    def df_model(self) -> float:
        """The scatter counts its variances, edges and loadings; its size is the generator's."""
        p = len(self.graph)
        links = min(np.count_nonzero(self.graph) / 2 + p * self.n_factors, p * (p - 1) / 2)
        return self.k - 1 + self.center_df + p + links - 1 + self.generator.df


@dataclass(frozen=True, eq=False)
class WorkingScale:
    """The map from the user's columns to working ones, in which no constant depends on units."""

    origin: FloatArray  # (p,)
    scale: FloatArray  # (p,)
    ridge: FloatArray | float = 0.0  # added to the working variances

    def apply(self, x: FloatArray) -> FloatArray:
        return np.ascontiguousarray((x - self.origin) / self.scale)

    def estimate(
        self,
        proportions: FloatArray,
        centers: FloatArray,
        precision: FloatArray,
        generator: RadialGenerator,
        *,
        history: FloatArray,
        n: int,
        score: float = np.nan,
        **unit_free: Any,
    ) -> SparseEstimate:
        """A fit to `n` working rows, in the user's units and with a chi-square median radius."""
        factor = generator.gaussian_median_factor()
        square = np.outer(self.scale, self.scale) / factor
        scatter, jacobian = np.linalg.inv(precision), n * np.log(self.scale).sum()
        return SparseEstimate(
            proportions=proportions,
            centers=self.origin + centers * self.scale,
            scatter=0.5 * (scatter + scatter.T) * square,
            precision=precision / square,
            generator=generator.rescaled(factor),
            units=self,
            history=history - jacobian,
            score=score - jacobian,
            **unit_free,
        )


class Mahalanobis:
    """Mahalanobis distances from fixed rows to centres that move."""

    def __init__(self, x: FloatArray, precision: FloatArray) -> None:
        self.x, self.precision = x, precision
        self.lengths = np.einsum("ij,ij->i", x @ precision, x)

    def squared_radii(self, centers: FloatArray) -> FloatArray:
        scaled = centers @ self.precision
        d = np.einsum("cj,cj->c", scaled, centers)[:, None] - 2.0 * scaled @ self.x.T + self.lengths
        return np.maximum(d, 0.0).T  # Stored by cluster, which makes sums over clusters fast.


def partial_correlations(precision: FloatArray) -> FloatArray:
    """With a zero diagonal."""
    root = np.sqrt(np.diag(precision))
    partial = 0.0 - precision / np.outer(root, root)
    np.fill_diagonal(partial, 0.0)
    return partial
