"""A fitted copula mixture: location-scale margins joined by one copula a cluster."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.fitting.estimate import MixtureEstimate
from semistat.inputs.mixtures.cases import Cases
from semistat.numerics.copulas import Copula
from semistat.numerics.density.margins import Margins
from semistat.numerics.density.residual_kernels import look_up
from semistat.numerics.partition.distances import center_distances


@dataclass(frozen=True, eq=False, kw_only=True)
class CopulaEstimate(MixtureEstimate):
    scales: FloatArray  # (k, d)
    floored: BoolArray  # (k, d) where a scale was raised to that of the data's rounding
    margins: Margins
    family: Copula
    copula_params: FloatArray  # (k, parameters of the family)
    copula_df: FloatArray  # (k,) what shrinkage left of their number

    @property
    def d(self) -> int:
        return self.centers.shape[1]

    @property
    def df(self) -> float:
        """The finite-dimensional parameters; a shrunken correlation counts as a fraction."""
        return self.k - 1 + 2 * self.centers.size + float(self.copula_df.sum())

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

    def labels_without_each(self, cases: Cases) -> Iterator[IntArray]:
        if self.d == 1:
            yield np.full(len(cases), self.proportions.argmax())
            return
        for j in range(self.d):
            kept, margins = np.delete(np.arange(self.d), j), self.margins
            rest = replace(
                self,
                centers=np.ascontiguousarray(self.centers[:, kept]),
                scales=np.ascontiguousarray(self.scales[:, kept]),
                margins=replace(margins, density=margins.density[kept]),
                copula_params=self.family.restrict(self.copula_params, self.d, kept.tolist()),
            )
            yield rest.log_joint(cases.x[:, kept]).argmax(axis=1)

    def gain_from_ties(self, x: FloatArray, offsets: FloatArray, llf: float) -> float:
        """How much of `llf` is lost when tied values are spread out by ``offsets``.

        Narrow clusters can pile density on the points of a lattice, but not on its cells. Shifting
        both ways cancels the density's slope, and leaves its curvature.
        """
        if not offsets.any():
            return 0.0
        return llf - float(sum(self.classify(x + way * offsets)[1].sum() for way in (1, -1))) / 2

    def optimism(self, *, shared: bool = False) -> float:
        """Roughly the log-likelihood that the fit gains by chance, or by a margin's second mode.

        The first terms are those of the corrected AIC. With `shared` scales and copula, they
        rest on all the rows.
        """
        sizes, df = self.margins.n * self.proportions, self.copula_df
        if shared:
            sizes, df = sizes.sum(keepdims=True), df.sum(keepdims=True)
        spare = np.maximum(sizes - 2 * df / max(self.d - 1, 1), 1)
        thin = 4 * (2 * self.d + 1) / np.maximum(sizes - 4, 1)
        spreads = np.sum(self.d + df * np.maximum(sizes / spare, 1) + thin)
        return float(self.k - 1 + self.centers.size + spreads + self.margins.gain_from_modes())

    def gaussian_distances(self) -> FloatArray:
        """Between Gaussian clusters of the same scales and Kendall's tau; nothing is simulated."""
        k, d = self.centers.shape
        scatters, (first, second) = np.tile(np.eye(d), (k, 1, 1)), np.triu_indices(d, 1)
        tau = self.family.kendall_tau(self.copula_params, d)
        scatters[:, first, second] = scatters[:, second, first] = np.sin(np.pi / 2 * tau)
        scatters *= self.scales[:, None] * self.scales[:, :, None]
        return center_distances(self.centers[:, None], scatters)

    def with_one_mode(self) -> Self:
        return replace(self, margins=self.margins.with_one_mode())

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
            copula_df=self.copula_df[order],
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


def as_columns(x: FloatArray) -> FloatArray:
    """A fresh (d, n) copy, so that the kernels always see one array type and compile once."""
    return np.array(x.T, dtype=np.float64, order="C")


def log_constants(proportions: FloatArray, scales: FloatArray) -> FloatArray:
    """The part of each cluster's log joint density that is the same for all rows, (k, 1)."""
    return (np.log(proportions) - np.log(scales).sum(axis=1))[:, None]
