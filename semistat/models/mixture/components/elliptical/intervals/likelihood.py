"""Latent elliptical clusters as EM sees them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, cast

import numpy as np
from scipy import special

from semistat._types import FloatArray, IntArray
from semistat.fitting.ranking import bic_rate
from semistat.fitting.units import Units
from semistat.inputs.mixtures.cases import Cases
from semistat.models.mixture.components.base import ModelOptions, Responsibilities
from semistat.models.mixture.components.elliptical import steps
from semistat.models.mixture.components.elliptical.intervals import warping
from semistat.models.mixture.components.elliptical.intervals.cells import IntervalRows
from semistat.models.mixture.components.elliptical.intervals.information import Information
from semistat.models.mixture.components.elliptical.intervals.margins import Margins
from semistat.models.mixture.components.elliptical.intervals.parameters import Latent
from semistat.models.mixture.components.elliptical.likelihood import EllipticalLikelihood
from semistat.models.mixture.components.elliptical.parameters import (
    SHRINKAGES,
    Regularization,
)
from semistat.models.mixture.components.elliptical.steps import Distances, Moments
from semistat.numerics.adaptive import passes
from semistat.numerics.adaptive.intervals import Conditional, Filtered
from semistat.numerics.adaptive.tails import Tail, scale_nodes
from semistat.numerics.adaptive.truncated import gibbs_draws


class Evaluation(NamedTuple):
    """What an E-step finds, whether or not it leaves rows out."""

    log_densities: FloatArray  # (k, n)
    law: Conditional
    edges: FloatArray
    weights: FloatArray  # (k, n), the tail's


@dataclass(eq=False)
class LatentLikelihood(EllipticalLikelihood):
    """`distances` are those of the rows with their expected values."""

    parameters: Latent
    rows: IntervalRows
    margins: Margins = None  # type: ignore[assignment]  # Only for fitting.
    information: Information = None  # type: ignore[assignment]  # Set by an M-step.
    evaluation: Evaluation = None  # type: ignore[assignment]  # Set by an E-step.

    @classmethod
    def of(cls, parameters: Any, units: Units, options: ModelOptions | None) -> Self:
        plain = EllipticalLikelihood.of(parameters, units, options)
        rows = IntervalRows.around(plain.rows, parameters.measurements, parameters.order)
        fields = vars(replace(plain, rows=rows, warped=rows.warped(parameters.warps)[1]))
        return cls(**fields, margins=Margins.of(rows, parameters) if options else None)  # type: ignore[arg-type]

    @property
    def dfs(self) -> tuple[float, ...]:
        """Thresholds take up the tails of an ordinal variable."""
        is_free = self.options.tails == "auto" and self.rows.is_ordinal.all()
        return (np.inf,) if is_free else super().dfs

    @property
    def shrinkages(self) -> tuple[float, ...]:
        """Up to ordinary latent class analysis."""
        return (1.0, *SHRINKAGES)

    def e_step(self, joint: FloatArray, left_out: Responsibilities | None) -> Self:
        found = self if self.distances is not None else self._evaluated()
        joint += found.evaluation.log_densities
        if left_out:  # As far as one M-step would feel it; `penalty` has the rest.
            squared, log_density = found.distances.squared, self.parameters.tail.log_density
            joint -= log_density(squared, self.rows.n_seen)
            squared = squared.copy()
            joint -= 0.5 * np.log(steps.left_out(squared, self.rows, self.parameters, self.moments))
            joint += log_density(squared, self.rows.n_seen)
        return found

    def _evaluated(self) -> Self:
        rows = self.rows
        parameters = self.parameters
        log_densities, law, edges = self._given_exact()
        found = rows.patterns.filtered(law, edges, rows.places)
        layout = rows.design.rows, parameters.coefficients, rows.gaps.starts, rows.gaps.columns
        squared = passes.squared_distances(
            self.warped.y, *layout, found.fills, parameters.scatters.whiteners
        )
        evaluation = Evaluation(log_densities + found.log_probabilities, law, edges, found.weights)
        return replace(self, distances=Distances(squared, 0.0, found.fills), evaluation=evaluation)

    def _given_exact(self) -> tuple[FloatArray, Conditional, FloatArray]:
        """The log density of each row's exact cells, the law of the others, and their edges."""
        rows, parameters, tail = self.rows, self.parameters, self.parameters.tail
        k, n = len(parameters.coefficients), rows.x.shape[1]
        if rows.has_exact:
            squared, log_scales, fills = steps.distances(rows, self.warped.y, parameters, None)
            log_densities = tail.log_density(squared, rows.gaps.seen) - log_scales
        else:
            squared, fills, log_densities = np.zeros((k, n)), np.empty((k, 0)), np.zeros((k, n))
        if self.warped.log_jacobians is not None:
            log_densities += self.warped.log_jacobians
        law = Conditional(
            parameters.coefficients,
            rows.design.rows,
            fills,
            rows.patterns.scatters(parameters.scatters.precisions),
            np.ones((k, n)) if tail.df == np.inf else (tail.df + squared) ** -0.5,
            *scale_nodes(tail.df, rows.p, rows.fewest_exact),
        )
        return log_densities, law, rows.edges(parameters.thresholds, parameters.warps)

    def _filtered(self, posterior: FloatArray, by_cell: bool) -> Filtered:
        _, law, edges = self._given_exact() if self.distances is None else self.evaluation[:3]
        counts = np.ascontiguousarray(self.rows.units.weighted(posterior))
        return self.rows.patterns.filtered(law, edges, self.rows.places, counts, by_cell)

    def m_step(self, given: Responsibilities) -> Self:
        rows, old = self.rows, self.parameters
        found = self._filtered(given.posterior, bool(rows.ordinal_gaps.size))
        weights = given.posterior if old.tail.df == np.inf else given.posterior * found.weights
        coefficients, moments = steps.weighted_moments(
            rows,
            self.warped,
            old.coefficients,
            old.scatters,
            given,
            weights,
            found.fills,
            self.shared_slopes,
            found.unexplained,
        )
        information = Information.of(found.unexplained, moments, old)
        if rows.design.has_intercept:
            masses = rows.units.weighted(weights)
            means = masses @ rows.design.rows.T / masses.sum(axis=1, keepdims=True)
            moves = np.einsum("ca,cap->cp", means, coefficients - old.coefficients)
            further, squares = information.newton(moves, found.pulls, old.scales)
            coefficients[:, 0] += further
            moments = moments._replace(squares=moments.squares + squares)
        margins = self.margins.given(given.posterior, old, found)
        after = replace(self, information=information, margins=margins)
        return after.fitted(coefficients, moments, given.leave_one_out and self.moments is not None)

    def _first_moments(
        self, given: Responsibilities, tail: Tail
    ) -> tuple[Self, FloatArray, Moments]:
        """Of the values that the earlier fit expects, or else of rough scores."""
        rows, k = self.rows, len(given.sizes)
        if self.moments is None:
            y, unexplained = self.margins.rough_values(self.warped.y, self.parameters)
        else:
            y, unexplained = self.filled(self.margins.posterior), self.information.mean_unexplained
        weights = given.posterior * tail.weight(self._start_lengths(), float(rows.p))
        masses = weights * rows.units.weights
        coefficients = np.zeros((k, len(rows.design.rows), rows.p))
        if rows.design.has_intercept:
            coefficients[:, 0] = masses @ y.T / masses.sum(axis=1, keepdims=True)
        unexplained = given.sizes[:, None, None] * unexplained
        fills = y[rows.gaps.columns, rows.gaps.rows] - coefficients[:, 0, rows.gaps.columns]
        fitted, moments = steps.weighted_moments(
            rows,
            self.warped,
            coefficients,
            None,
            given,
            weights,
            np.ascontiguousarray(fills),
            self.shared_slopes,
            unexplained,
        )
        information = Information.of(unexplained, moments, None)
        margins = replace(self.margins, posterior=given.posterior)
        return replace(self, information=information, margins=margins), fitted, moments

    def fitted(self, coefficients: FloatArray, moments: Moments, spare_row: bool) -> Self:
        """Each ordinal's latent variable is centred and scaled."""
        rows, old, sizes = self.rows, self.parameters, moments.sizes
        pooled = np.einsum("cjj->j", moments.squares) / moments.divisors.sum()
        scales = np.sqrt(np.where(rows.is_ordinal, pooled, 1.0))
        shifts = (
            rows.is_ordinal * (sizes @ coefficients[:, 0] / sizes.sum()) * rows.design.has_intercept
        )
        coefficients[:, 0] -= shifts
        columns, outer = self.margins.columns, scales[:, None] * scales
        guesses = (old.thresholds - shifts[columns]) / scales[columns]
        information = self.information._replace(
            mean_unexplained=self.information.mean_unexplained / outer
        )
        moved = replace(self, parameters=replace(old, thresholds=guesses), information=information)
        moments = moments._replace(squares=moments.squares / outer)
        return EllipticalLikelihood.fitted(moved, coefficients / scales, moments, spare_row)  # type: ignore[return-value]

    def at(self, parameters: Any, moments: Moments, distances: Any = None) -> Self:
        """With the thresholds that suit them."""
        parameters = replace(parameters, thresholds=self.margins.thresholds(parameters))
        return replace(self, parameters=parameters, moments=moments, distances=None)  # type: ignore[arg-type]

    def regularized(self, regularization: Regularization) -> Self:
        """Tuning must compare the fits that EM would reach, and not its next steps."""
        sizes, p = self.moments.sizes, self.rows.p
        is_same = regularization == self.information.before
        step = regularization if is_same else self.information.in_one_step(regularization)
        own_shares = sizes / (sizes + regularization.pooling * p)
        scatters = self.moments.scatters(step)._replace(own_shares=own_shares)
        parameters = replace(self.parameters, scatters=scatters, regularization=regularization)
        return self.at(parameters, self.moments)

    def retransformed(self, posterior: FloatArray) -> Self:
        """The clusters move with the warps, so that the M-step expects the right values.

        A warp that has not settled by late in a run is one that the intervals barely determine.
        """
        old = self.parameters
        if not (self.warp_step.free.any() or old.warps.bends.any()) or self.warp_step.is_late:
            return self
        step, bends = self.warp_step.taken(old.warps.bends, *self.warp_slopes(posterior))
        warps, warped = self.rows.warped(old.warps.bent(bends), normalize=True)
        low, high = (
            warps.apply(old.warps.invert(old.coefficients[:, 0] + side * old.scales))
            for side in (-1, 1)
        )
        stretches = (high - low) / (2 * old.scales)
        matrices = old.scatters.matrices * stretches[:, None] * stretches[:, :, None]
        parameters = replace(
            old,
            warps=warps,
            coefficients=np.ascontiguousarray((low + high)[:, None] / 2),
            scatters=old.scatters.with_matrices(matrices),
        )
        return replace(self, parameters=parameters, warped=warped, warp_step=step, distances=None)  # type: ignore[arg-type]

    def warp_slopes(self, posterior: FloatArray) -> tuple[FloatArray, FloatArray]:
        found = self._filtered(posterior, by_cell=True)
        return warping.slopes(self.rows, self.warped, self.parameters, posterior, found)

    @property
    def n_seen(self) -> FloatArray:
        return self.rows.n_seen

    @property
    def most_factors(self) -> int:
        """Few values tell little of each correlation, so they need a better target than 0."""
        return int(self.rows.is_ordinal.sum()) // 3

    def penalty(self, leave_one_out: bool) -> float:
        """One factor and two latent classes explain ordinal variables nearly alike, so the first
        correlations among them pay what a further cluster pays."""
        if not leave_one_out:
            return super().penalty(False)
        kept, ordinals = self._kept(), int(self.rows.is_ordinal.sum())
        used = kept * ordinals * (ordinals - 1) / 2 + self._loadings(ordinals)
        rest = self.information.carried_over(self.parameters) + self._loadings(self.rows.p)
        rest += self._thresholds_df() + min(used, ordinals) * bic_rate(self.rows.units.total)
        return super().penalty(True) + rest

    def _variances_df(self) -> float:
        return float(
            self.information.sizes
            @ (self.information.spreads**2).sum(axis=1)
            / self.rows.units.total
        )

    def _thresholds_df(self) -> float:
        """Two of an ordinal's thresholds stand for its centre and scale."""
        return len(self.parameters.thresholds) - 2.0 * self.rows.is_ordinal.sum()

    def df(self) -> float:
        own = list(map(self.information.weight_in_the_end, self._own_shares()))
        return float(
            self._df(own, self._kept()) + self._loadings(self.rows.p) + self._thresholds_df()
        )

    def _kept(self) -> float:
        return self.information.weight_in_the_end(1 - self.parameters.regularization.shrinkage)

    def _loadings(self, p: int) -> float:
        count = self.parameters.regularization.factors
        return (1 - self._kept()) * count * (p - (count - 1) / 2)

    def packed(self) -> list[FloatArray]:
        return [*super().packed(), self.parameters.thresholds]

    def unpacked(self, arrays: list[FloatArray]) -> Self:
        parameters, warped = self._unpacked(arrays[:3])
        parameters = replace(parameters, thresholds=arrays[3])  # type: ignore[call-arg]
        return replace(self, parameters=parameters, warped=warped, distances=None)  # type: ignore[arg-type]

    def estimate(self) -> Latent:
        units, design = self.rows.units, self.rows.units.cases.design
        found = cast(Latent, super().estimate())
        return (
            found
            if design is None
            else replace(found, mean_design=units.weights @ design / units.total)
        )

    def imputed(self, cases: Cases, posterior: FloatArray) -> Cases:
        """As it would be recorded; for an ordinal, the most probable level."""
        rows, parameters = self.rows, self.parameters
        x = parameters.recorded(super().imputed(cases, posterior))
        if rows.ordinal_gaps.size:
            centers = self._conditional_centers()
            sds = np.sqrt(self._filtered(posterior, by_cell=True).variances + 1e-12)
            for j in np.unique(rows.gaps.columns[rows.ordinal_gaps]):
                cells = rows.ordinal_gaps[rows.gaps.columns[rows.ordinal_gaps] == j]
                at, own = rows.gaps.rows[cells], parameters.thresholds_by_variable[j]
                below = special.ndtr((own - centers[:, cells, None]) / sds[:, cells, None])
                chances = np.diff((below * posterior[:, at, None]).sum(axis=0), prepend=0, append=1)
                x[at, j] = np.array(parameters.measurements[j].levels)[chances.argmax(axis=1)]
        return cases.filled(x)

    def completed(self, cases: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        latent = self.parameters.warps.invert(self.drawn(cases, labels, rng)[0])
        return cases.filled(self.parameters.recorded(replace(cases, x=latent)))

    def drawn(
        self, cases: Cases, labels: IntArray, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Latent rows, given their clusters and their recorded values; and the two edges of each
        cell. All are (n, p)."""
        gaps, centers = self.rows.gaps, self.parameters.warped_locations(cases, labels)
        y, lower, upper = np.repeat(self.warped.y.T[None], 3, axis=0)
        cells = gaps.rows, gaps.columns
        lower[cells], upper[cells] = self.evaluation.edges[self.rows.places.T]
        y[cells] = (
            centers[cells] + self.distances.fills[labels[gaps.rows], np.arange(len(gaps.rows))]
        )
        precisions, df = self.parameters.scatters.precisions, self.parameters.tail.df
        for c, precision in enumerate(precisions):
            own = labels == c
            start, low, high = (each[own] - centers[own] for each in (y, lower, upper))
            y[own] = centers[own] + gibbs_draws(start, low, high, precision, df, rng)
        return y, lower, upper
