"""An experiment with several error terms. Each is pooled over the strata."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.models.strata.experiment import FEWEST_ROWS, Experiment
from semistat.models.strata.variances import ErrorVariances, Estimated
from semistat.numerics.means.error_strata import ErrorStratum, VarianceComponents


@dataclass(frozen=True, eq=False, kw_only=True)
class SplitPlotExperiment(Experiment):
    """The units' effects are adjusted for too, so `samples` show the rows' error alone."""

    components: VarianceComponents  # They depend on the design alone, so resamples share them.

    @classmethod
    def of(cls, plain: Experiment) -> SplitPlotExperiment:
        components = VarianceComponents(plain.adjustment, plain.error_strata)
        return cls(**{f.name: getattr(plain, f.name) for f in fields(plain)}, components=components)

    def with_rows(self, rows: FloatArray) -> Experiment:
        return replace(super().with_rows(rows), error_strata=self._error_strata_of(rows))

    @cached_property
    def mean_squares(self) -> FloatArray:
        return self.components.mean_squares(self.error_strata, self.squares.ravel())

    @cached_property
    def coefficients(self) -> FloatArray:
        """(strata, errors): of the mean squares, in the variances by which strata are compared."""
        return self.components.of_departures(self.families)

    @property
    def errors_used(self) -> IntArray:
        """Those that the comparisons rest on. Lost rows add only a trace of the others."""
        compared = self.coefficients[np.bincount(self.families)[self.families] > 1]
        shares = compared / compared.sum(axis=1, keepdims=True)
        return np.flatnonzero(shares.mean(axis=0) > 0.01)

    @cached_property
    def weights(self) -> FloatArray:
        return self._weights(self.mean_squares)

    @cached_property
    def errors(self) -> ErrorVariances:
        """The variance of independent rows that would be as precise."""
        variances = (self.precisions(np.ones(1)) / self.weights)[:, None]
        return ErrorVariances(variances, variances + np.inf)

    @cached_property
    def skewness(self) -> float:
        """Of the rows' residuals or of any units', whichever is larger."""
        units = [float(np.mean(e**3)) for e in self._shapes[:-1] if len(e) >= FEWEST_ROWS]
        return float(np.abs([self.skewness_within_cells, *units]).max())

    @cached_property
    def replicates(self) -> IntArray:
        counts, stratum = [self.samples.sizes[:, 0]], self.samples.by_row(np.arange(len(self)))
        for units in (each.units for each in self._units_used):
            counts.append(np.bincount(np.unique(np.column_stack([stratum, units]), axis=0)[:, 0]))
        return np.min(counts, axis=0)

    @property
    def can_permute(self) -> bool:
        return all(len(self._shapes[j]) >= FEWEST_ROWS for j in self.errors_used)

    def value_errors(self) -> Estimated:
        return self._combined(self.components.of_values())

    def pair_errors(self, first: IntArray, second: IntArray) -> Estimated:
        return self._combined(self.components.of_pairs(first, second))

    def cut_error(self, parts: Sequence[IntArray], shares: FloatArray) -> tuple[float, float]:
        variance, df = self._combined(self.components.of_contrast(np.concatenate(parts), shares))
        return float(variance), float(df)

    def covariance(self, vector: FloatArray) -> FloatArray:
        return self.components.covariance(self.mean_squares, vector)

    def shown_rows(self) -> FloatArray:
        residuals = (each.residuals[each.units] for each in self._units_used)
        return self.samples.values + sum(residuals)

    def resampled(self, rng: np.random.Generator, values: FloatArray | None = None) -> Experiment:
        samples = self.samples if values is None else self.samples.moved_to(values)
        df = np.maximum(self.components.df, 3)
        while True:
            # Each spread is itself an estimate, so the draws vary as Student's t does.
            scales = self._scales * np.sqrt(df / rng.chisquare(df))
            draws = [rng.choice(shape, len(shape)) for shape in self._shapes]
            drawn = self.with_rows(samples.by_row(samples.means) + self._summed(draws, scales))
            if drawn.squares.any():
                return drawn

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """As `ResidualPool.draw`. Each error's residuals are permuted among its own units."""
        draws = [
            rng.permuted(np.tile(shape, (count, 1)), axis=1)
            if len(shape) >= FEWEST_ROWS
            else rng.standard_normal((count, len(shape)))
            for shape in self._shapes
        ]
        rows = self._summed(draws, self._scales)
        values, squares = self.adjustment.moments(rows)
        mean_squares = self.components.mean_squares(self._error_strata_of(rows), squares)
        return np.array([values, self._weights(mean_squares)])

    def _error_strata_of(self, rows: FloatArray) -> tuple[ErrorStratum, ...]:
        scores = rows @ self.adjustment.basis
        return tuple(each.with_scores(scores) for each in self.error_strata)

    @property
    def _units_used(self) -> list[ErrorStratum]:
        return [each for j, each in enumerate(self.error_strata) if j in self.errors_used]

    def _weights(self, mean_squares: FloatArray) -> FloatArray:
        return 1 / (self._positive(mean_squares) @ self.coefficients.T)

    def _positive(self, mean_squares: FloatArray) -> FloatArray:
        """Tied rows can leave an error with no residual."""
        return np.maximum(mean_squares, 1e-12 * self.mean_squares[-1])

    def _combined(self, coefficients: FloatArray) -> Estimated:
        """With Satterthwaite's degrees of freedom."""
        parts = coefficients * self._positive(self.mean_squares)
        variances = parts.sum(axis=-1)
        return Estimated(variances, 1 / ((parts.T / variances).T ** 2 @ (1 / self.components.df)))

    def _summed(self, draws: list[FloatArray], scales: FloatArray) -> FloatArray:
        rows = scales[-1] * draws[-1]
        for error, draw, scale in zip(self.error_strata, draws, scales, strict=False):
            rows += scale * draw[..., error.units]
        return rows

    @cached_property
    def _scales(self) -> FloatArray:
        return np.sqrt(self.components.variances(self.mean_squares))

    @cached_property
    def _shapes(self) -> list[FloatArray]:
        """Each error's residuals, with variance 1."""
        residuals = [each.residuals for each in self.error_strata]
        return [each / (each.std() or 1.0) for each in (*residuals, self.samples.residuals)]
