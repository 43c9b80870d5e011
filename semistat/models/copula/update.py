"""One iteration, common to all three methods: from a posterior to parameters and back."""

from dataclasses import dataclass

import numpy as np

from semistat._types import FloatArray
from semistat.fitting.estimate import normalize_rows
from semistat.models.copula.estimate import CopulaEstimate, as_columns, log_constants
from semistat.numerics.copulas import Copula
from semistat.numerics.density.margins import Margins, fit_margins, grid_step
from semistat.numerics.density.moment_weights import WeightSolver
from semistat.numerics.density.residual_kernels import bin_residuals, look_up, weighted_moments

_BLOCK_VALUES = 4_000_000  # Clusters are scored in blocks of about this many values.
_SMALLEST_PROPORTION = 1e-100
_NO_HISTORY = np.empty(0)


@dataclass(frozen=True, eq=False)
class CopulaState:
    """An estimate, with its E-step."""

    estimate: CopulaEstimate
    posterior: FloatArray  # (k, n)
    llf: float


@dataclass(frozen=True, eq=False)
class Problem:
    """The rows, and how a mixture is fitted to them."""

    columns: FloatArray  # (d, n)
    resolution: FloatArray  # (d,) the step to which each variable was rounded
    family: Copula
    solver: WeightSolver | None  # None leaves the generators unconstrained.
    pooling: bool  # Whether the clusters' copulas are shrunk toward each other.
    warped: bool = False  # As in `fit_margins`.
    shared: bool = False  # Whether the clusters have the same scales and copula.

    @property
    def n(self) -> int:
        return self.columns.shape[1]

    def evaluate(self, estimate: CopulaEstimate) -> CopulaState:
        posterior, log_density = estimate.classify(self.columns.T)
        return CopulaState(estimate, as_columns(posterior), float(log_density.sum()))

    def margins(self, weights: FloatArray, centers: FloatArray, scales: FloatArray) -> Margins:
        mass = bin_residuals(self.columns, weights, centers, scales, grid_step(self.n))
        # A kernel under half the rounding step would put a peak at each rounded value.
        half_steps = np.minimum(0.5 * self.resolution / scales, 1.0)
        narrowest = np.sqrt(weights.sum(axis=1) @ half_steps**2 / self.n)
        return fit_margins(mass, self.n, narrowest, self.solver, warped=self.warped)

    def update(
        self,
        posterior: FloatArray,
        copula_start: FloatArray | None = None,
        margins: Margins | None = None,
    ) -> CopulaState:
        """Steps 2 to 4 of the paper's algorithms, then step 1.

        Unless ``margins`` are given, they are fitted to all residuals, weighted by the posterior.
        """
        proportions = np.maximum(posterior.sum(axis=1) / self.n, _SMALLEST_PROPORTION)
        centers, deviations = weighted_moments(self.columns, posterior)
        if self.shared:
            deviations[:] = np.sqrt(proportions @ deviations**2)
        # Without a floor at the standard deviation of rounding, a cluster could collapse on a tie.
        scales = np.maximum(deviations, self.resolution / np.sqrt(12))
        if margins is None:
            margins = self.margins(posterior, centers, scales)
        table = self.family.scores(margins.cdf)
        size = max(1, _BLOCK_VALUES // self.columns.size)
        blocks = [slice(first, first + size) for first in range(0, len(posterior), size)]

        def looked_up(block: slice) -> tuple[FloatArray, FloatArray]:
            return look_up(
                self.columns, centers[block], scales[block], margins.step, margins.density, table
            )

        fitted = []
        for block in blocks:
            log_margins, scores = looked_up(block)
            start = None if copula_start is None else copula_start[block]
            fitted.append(self.family.fit(scores, posterior[block], start))
        params, copula_df = self._shrunk(np.concatenate(fitted), self.n * proportions)
        log_joint = np.empty_like(posterior)
        for block in reversed(blocks):
            if block is not blocks[-1]:
                log_margins, scores = looked_up(block)
            np.add(log_margins, self.family.logpdf(scores, params[block]), out=log_joint[block])
        log_joint += log_constants(proportions, scales)
        estimate = CopulaEstimate(
            proportions=proportions,
            centers=centers,
            scales=scales,
            floored=scales > deviations,
            margins=margins,
            family=self.family,
            copula_params=params,
            copula_df=copula_df,
            history=_NO_HISTORY,
            converged=False,
        )
        following, log_density = normalize_rows(log_joint.T)
        return CopulaState(estimate, np.ascontiguousarray(following.T), float(log_density.sum()))

    def _shrunk(self, params: FloatArray, sizes: FloatArray) -> tuple[FloatArray, FloatArray]:
        d = len(self.columns)
        if self.shared:
            shares = sizes / sizes.sum()
            one, df = self.family.shrunk(shares[None] @ params, sizes.sum(keepdims=True), d)
            return np.repeat(one, len(sizes), axis=0), df * shares
        if self.pooling:
            return self.family.shrunk(params, sizes, d)
        alone = [self.family.shrunk(params[[c]], sizes[[c]], d) for c in range(len(sizes))]
        return np.vstack([each for each, _ in alone]), np.hstack([df for _, df in alone])
