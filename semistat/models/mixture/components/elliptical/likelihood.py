"""Elliptical clusters as EM sees them."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.fitting.units import Units
from semistat.inputs.mixtures.cases import Cases
from semistat.models.mixture.components.base import Likelihood, ModelOptions, Responsibilities
from semistat.models.mixture.components.elliptical import steps, warping
from semistat.models.mixture.components.elliptical.parameters import (
    SCATTERS,
    SHRINKAGES,
    TAILS,
    Elliptical,
    Regularization,
)
from semistat.models.mixture.components.elliptical.rows import NumericRows, Warped
from semistat.models.mixture.components.elliptical.steps import Distances, Moments
from semistat.numerics.adaptive.pooling import factorized
from semistat.numerics.adaptive.tails import KernelTail, StudentTail, Tail, student_tail
from semistat.numerics.partition.coordinates import standardized

# Very heavy tails let a run drift to wherever the rows are densest, and with many variables they
# are heavier in effect. So a start takes this many degrees of freedom for each, up to the second.
_START_DF_PER_VARIABLE = 5.0
_START_DF = 30.0
_IN_SAMPLE_START = Regularization(shrinkage=0.25)  # For when no leave-one-out run keeps k clusters.


@dataclass(eq=False)
class EllipticalLikelihood(Likelihood[Elliptical]):
    parameters: Elliptical
    rows: NumericRows
    options: ModelOptions
    warped: Warped
    warp_step: warping.WarpStep
    moments: Moments = None  # type: ignore[assignment]  # Set by an M-step.
    distances: Distances = None  # type: ignore[assignment]  # Set by an E-step.
    lengths: FloatArray | None = None  # (n,) A row with a large one has little weight in a start.

    @classmethod
    def of(cls, parameters: Elliptical, units: Units, options: ModelOptions | None) -> Self:
        """A variable without a warp gets none."""
        warps = parameters.warps
        rows = NumericRows.of(units, warps, parameters.resolution if options else None)
        working = np.linalg.solve(rows.design.forward, parameters.coefficients)
        parameters = replace(parameters, coefficients=np.ascontiguousarray(working))
        free = warping.WarpStep(warps.bends != 0)
        return cls(parameters, rows, options or ModelOptions(), rows.warped(warps)[1], free)

    def e_step(self, joint: FloatArray, left_out: Responsibilities | None) -> Self:
        found, moments = self.distances, self.moments if left_out else None
        if found is None:
            found = steps.distances(self.rows, self.warped.y, self.parameters, moments)
        joint += self.parameters.tail.log_density(found.squared, self.rows.gaps.seen)
        joint -= found.log_scales
        if self.warped.log_jacobians is not None:
            joint += self.warped.log_jacobians
        return self.at(self.parameters, self.moments, found)

    def m_step(self, given: Responsibilities) -> Self:
        parameters, weights = self.parameters, self.weights(given.posterior)
        before = parameters.coefficients, parameters.scatters
        found = steps.weighted_moments(
            self.rows,
            self.warped,
            *before,
            given,
            weights,
            self.distances.fills,
            self.shared_slopes,
        )
        return self.fitted(*found, given.leave_one_out and self.moments is not None)

    def first_m_step(self, given: Responsibilities, robust: bool) -> Self:
        """A `robust` start has the heaviest tails and one scatter."""
        lightest = 0 if robust else min(_START_DF_PER_VARIABLE * self.rows.p, _START_DF)
        tail = student_tail(max(df for df in self.dfs if df <= max(lightest, self.dfs[0])))
        regularization = self.parameters.regularization
        if not given.leave_one_out:
            regularization = SCATTERS[self.options.scatter] or _IN_SAMPLE_START
        elif robust:
            regularization = regularization.with_pooling(Regularization())
        start, coefficients, moments = self._first_moments(given, tail)
        parameters = replace(self.parameters, tail=tail, regularization=regularization)
        free = warping.WarpStep(parameters.warps.bends != 0)
        start = replace(start, parameters=parameters, warp_step=free)
        return start.fitted(coefficients, moments, False)

    def _first_moments(
        self, given: Responsibilities, tail: Tail
    ) -> tuple[Self, FloatArray, Moments]:
        rows, k = self.rows, len(given.sizes)
        weights = given.posterior * tail.weight(self._start_lengths(), float(rows.p))
        coefficients = np.zeros((k, len(rows.design.rows), rows.p))
        if rows.design.has_intercept:
            masses, y = weights * rows.units.weights, self.warped.y
            totals = masses @ rows.seen.T if rows.gaps else masses.sum(axis=1, keepdims=True)
            sums = masses @ (y * rows.seen if rows.gaps else y).T
            coefficients[:, 0] = (sums + 1e-9 * self.parameters.warps.pivots) / (totals + 1e-9)
        fills = np.zeros((k, len(rows.gaps.columns)))
        return self, *steps.weighted_moments(
            rows, self.warped, coefficients, None, given, weights, fills, self.shared_slopes
        )

    def _start_lengths(self) -> FloatArray:
        if self.lengths is not None:
            return self.lengths
        cases = self.rows.units.cases
        return (standardized(cases.x, cases.weights) ** 2).sum(axis=1)

    def fitted(self, coefficients: FloatArray, moments: Moments, spare_row: bool) -> Self:
        """The end of an M-step. With `spare_row`, a cluster must be able to lose one."""
        old, p = self.parameters, self.rows.p
        needed: float = 1 if self.shared_slopes else coefficients.shape[1]
        if old.regularization.pooling == 0:
            needed += (p if old.regularization.shrinkage < 1 else 1) - 0.1
        else:
            needed = needed + 0.5 if spare_row else 0.0
        if min(moments.sizes.tolist()) < needed:
            raise FitFailure("a cluster had too few rows for its parameters")
        scatters = moments.scatters(old.regularization)
        return self.at(replace(old, coefficients=coefficients, scatters=scatters), moments)

    def at(self, parameters: Elliptical, moments: Moments, distances: Any = None) -> Self:
        """At other parameters with the same warps."""
        fixed = self.rows, self.options, self.warped, self.warp_step
        return type(self)(parameters, *fixed, moments, distances)

    def regularized(self, regularization: Regularization) -> Self:
        scatters = self.moments.scatters(regularization)
        parameters = replace(self.parameters, scatters=scatters, regularization=regularization)
        return self.at(parameters, self.moments)

    def with_tail(self, tail: Tail, posterior: FloatArray) -> Self:
        """The scatters are rescaled as the next M-step would, or no other tail could compete."""
        (squared, log_scales, fills), seen, old = self.distances, self.n_seen, self.parameters
        counts = self.rows.units.weighted(posterior)
        after, before = (counts * each.weight(squared, seen) for each in (tail, old.tail))
        factor = (np.vdot(after, squared) * before.sum() + 1e-300) / (
            np.vdot(before, squared) * after.sum() + 1e-300
        )
        return self.at(
            replace(old, tail=tail, scatters=old.scatters.times(factor)),
            self.moments._replace(squares=self.moments.squares * factor),
            Distances(squared / factor, log_scales + 0.5 * math.log(factor) * seen, fills),
        )

    def tuning(self) -> Any:
        return self.parameters.regularization, self.parameters.tail, self.warp_step.free.tolist()

    def reset(self) -> Self:
        return self.regularized(self.parameters.regularization)

    def retransformed(self, posterior: FloatArray) -> Self:
        old, coefficients = self.parameters.warps, self.parameters.coefficients
        if not (self.warp_step.free.any() or old.bends.any()):
            return self
        step, bends = self.warp_step.taken(old.bends, *self.warp_slopes(posterior))
        warps, warped = self.rows.warped(old.bent(bends), normalize=True)
        if self.rows.gaps:  # The fills are residuals, so the centres must move with the values.
            coefficients = warps.apply(old.invert(coefficients))
        parameters = replace(self.parameters, warps=warps, coefficients=coefficients)
        return replace(self, parameters=parameters, warped=warped, warp_step=step)

    def warp_slopes(self, posterior: FloatArray) -> tuple[FloatArray, FloatArray]:
        given = posterior, self.weights(posterior), self.distances.fills
        return warping.slopes(self.rows, self.warped, self.parameters, *given)

    def weights(self, posterior: FloatArray) -> FloatArray:
        """The posterior times the tail's weights."""
        weight = self.parameters.tail.weight(self.distances.squared, self.rows.gaps.seen)
        return posterior if isinstance(weight, float) else posterior * weight

    @property
    def dfs(self) -> tuple[float, ...]:
        """Those that tuning chooses among, as are the next."""
        return TAILS[self.options.tails]

    @property
    def shrinkages(self) -> tuple[float, ...]:
        return SHRINKAGES

    @property
    def most_factors(self) -> int:
        return 0

    @property
    def n_seen(self) -> FloatArray | float:
        """How many variables each row has."""
        return self.rows.gaps.seen

    @property
    def shared_slopes(self) -> bool:
        return self.options.slopes == "shared"

    def penalty(self, leave_one_out: bool) -> float:
        if not leave_one_out:
            return self.warped.penalty
        (_, shared, shrinkage, _), shares = self.parameters.regularization, self._own_shares()
        k, own = len(shares), sum(shares)
        variances = shrinkage * self._variances_df() * (own + 1 - own / k)
        return self.warped.penalty + variances + (0 if shared else (k - own) * (1 - 1 / k))

    def _variances_df(self) -> float:
        return self.rows.p

    def df(self) -> float:
        """A shrunken parameter counts by the weight that its own estimate has in it."""
        return self._df(self._own_shares(), 1 - self.parameters.regularization.shrinkage)

    def _df(self, own_shares: list[float], kept: float) -> float:
        """`kept` is that weight for a correlation."""
        (k, d, p), tail = self.parameters.coefficients.shape, self.parameters.tail
        shared, first = self.parameters.regularization.shared, self.rows.design.has_intercept
        locations = p * (k * first + (d - first) * (1 if self.shared_slopes else k))
        own = sum(own_shares) * (1 - 1 / k)
        scatters = (1 + own) * (p + kept * p * (p - 1) / 2)
        volumes = 0.0 if shared else k - 1 - own
        radial = (
            tail.generator.df - 1 if isinstance(tail, KernelTail) else isinstance(tail, StudentTail)
        )
        warps = np.count_nonzero(self.parameters.warps.bends)
        return float(locations + scatters + volumes + warps + radial)

    def cluster_df(self) -> float:
        return self.rows.p * len(self.rows.design.rows)

    def _own_shares(self) -> list[float]:
        return self.parameters.scatters.own_shares.tolist()

    def packed(self) -> list[FloatArray]:
        parameters = self.parameters
        return [parameters.coefficients, parameters.scatters.matrices, parameters.warps.bends]

    def unpacked(self, arrays: list[FloatArray]) -> Self:
        parameters, warped = self._unpacked(arrays)
        return replace(self.at(parameters, self.moments), warped=warped)

    def _unpacked(self, arrays: list[FloatArray]) -> tuple[Elliptical, Warped]:
        (coefficients, matrices, bends), old = arrays, self.parameters
        bent = old.warps.bent(self.warp_step.bounded(bends))
        warps, warped = self.rows.warped(bent, normalize=True)
        scatters = old.scatters.with_matrices(matrices)
        return replace(old, coefficients=coefficients, scatters=scatters, warps=warps), warped

    def estimate(self) -> Elliptical:
        old = self.parameters
        coefficients = self.rows.design.forward @ old.coefficients
        return replace(old, coefficients=coefficients, scatters=factorized(old.scatters.matrices))

    def start_columns(self, posterior: FloatArray, rows: IntArray | slice) -> FloatArray:
        """The residuals from the first cluster."""
        fitted = self.parameters.coefficients[0].T @ self.rows.design.rows
        return standardized((self.filled(posterior) - fitted).T, self.rows.units.cases.weights)[
            rows
        ]

    def filled(self, posterior: FloatArray) -> FloatArray:
        """The warped values, (p, n), with their expectations in the gaps."""
        gaps, y = self.rows.gaps, self.warped.y.copy()
        y[gaps.columns, gaps.rows] = (self._conditional_centers() * posterior[:, gaps.rows]).sum(0)
        return y

    def imputed(self, cases: Cases, posterior: FloatArray) -> Cases:
        """The clusters' conditional medians, averaged by the posterior."""
        gaps, x = self.rows.gaps, cases.x.copy()
        medians = self.parameters.warps.of(gaps.columns).invert(self._conditional_centers())
        x[gaps.rows, gaps.columns] = (medians * posterior[:, gaps.rows]).sum(axis=0)
        return replace(cases, x=x)

    def _conditional_centers(self) -> FloatArray:
        """Of each gap in each cluster, on the warped scale: (k, gaps)."""
        gaps = self.rows.gaps
        coefficients = self.parameters.coefficients[:, :, gaps.columns]
        centers = np.einsum("cai,ai->ci", coefficients, self.rows.design.rows[:, gaps.rows])
        return centers + self.distances.fills

    def completed(self, cases: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        if not (gaps := self.rows.gaps):
            return cases
        parameters, (squared, _, fills) = self.parameters, self.distances
        y, precisions = parameters.warped_locations(cases, labels), parameters.scatters.precisions
        y[gaps.rows, gaps.columns] += fills[labels[gaps.rows], np.arange(len(gaps.rows))]
        counts = np.diff(gaps.starts)
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)
            columns = gaps.columns[gaps.starts[rows, None] + np.arange(count)]
            blocks = precisions[labels[rows, None, None], columns[:, :, None], columns[:, None]]
            seen = squared[labels[rows], rows], self.rows.p - count
            lengths = parameters.tail.unseen_lengths(*seen, count, rng)
            white = rng.standard_normal(columns.shape)
            white *= np.sqrt(lengths / (white**2).sum(axis=1))[:, None]
            roots = np.linalg.cholesky(blocks).transpose(0, 2, 1)
            y[rows[:, None], columns] += np.linalg.solve(roots, white[..., None])[..., 0]
        return cases.filled(parameters.warps.invert(y))

    def own_squares(self, labels: IntArray) -> FloatArray:
        return np.take_along_axis(self.distances.squared, labels[None], 0)[0]

    def typicality(self, labels: IntArray) -> FloatArray:
        own, seen = self.own_squares(labels), self.n_seen
        return np.where(seen, self.parameters.tail.survival(own, np.maximum(seen, 1)), np.nan)
