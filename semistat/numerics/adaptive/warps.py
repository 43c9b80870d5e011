"""One shifted logarithm for each variable, to remove its skewness.

With t running from 0 to 1 over the variable's range, the warp is ``log(1 + (e^b - 1) t) / b``. The
bend b is the log of the ratio of the slopes at the two ends: positive for a long right tail,
negative for a long left one, and 0 for no warp. Past the range it goes on as a straight line, so
it maps the whole line onto itself. Shifting, scaling or reflecting a variable changes nothing.

The kernels leave the logarithm of ``base = 1 + (e^b - 1) t`` to NumPy, which vectorises it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.compiled import kernel

BEND_SD = 3.0  # Of the Gaussian prior on each bend.
_FLATTEST = 1e-5  # Stands in for a smaller bend in the derivatives, where 0 would give 0 / 0.
_EVERY_CELL = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Warps:
    lower: FloatArray  # (p,) the range
    upper: FloatArray
    pivots: FloatArray  # Each is mapped to itself.
    bends: FloatArray
    gains: FloatArray  # They bring the geometric mean of the slope over the data to 1.

    @property
    def origins(self) -> FloatArray:
        """Where each logarithm has its pole; NaN without a warp."""
        growth = np.where(self.bends == 0, np.nan, np.expm1(self.bends))
        return self.lower - (self.upper - self.lower) / growth

    def apply(self, x: FloatArray) -> FloatArray:
        """The variables are on the last axis, here and in `invert`."""
        if not self.bends.any():
            return np.array(x, dtype=float)
        columns = np.array(np.reshape(x, (-1, len(self.bends))).T, dtype=float, order="C")
        return self.of_columns(columns)[1].T.reshape(np.shape(x))

    def invert(self, y: FloatArray) -> FloatArray:
        x = np.array(y, dtype=float)
        if (bent := np.flatnonzero(self.bends)).size:
            lower, upper, pivots, bends, gains = vars(self.of(bent)).values()
            span, growth = upper - lower, np.expm1(bends)
            at_pivots = np.log1p(growth * (pivots - lower) / span) / bends
            curve = (x[..., bent] - pivots) / (gains * span) + at_pivots
            inside = np.clip(curve, 0, 1)
            rise = np.expm1(bends * inside)
            x[..., bent] = lower + span * (rise + (curve - inside) * (1 + rise) * bends) / growth
        return x

    def of_columns(
        self, x: FloatArray, seen: FloatArray | None = None, weights: FloatArray | None = None
    ) -> tuple[Self, FloatArray, FloatArray, FloatArray]:
        """For `x` (p, n): the warps, the warped values, the squared slopes, and each row's log
        Jacobian over the cells `seen`. With `weights`, the gains are first set from these rows."""
        bases = _bases(x, self.lower, self.upper, self.bends)
        y, gains = np.log(bases), self.gains.copy()
        seen, masses = (
            _EVERY_CELL if seen is None else seen,
            np.empty(0) if weights is None else weights,
        )
        log_jacobians = _warp(
            x, self.lower, self.upper, self.pivots, self.bends, gains, seen, masses, bases, y
        )
        return (
            type(self)(self.lower, self.upper, self.pivots, self.bends, gains),
            y,
            bases,
            log_jacobians,
        )

    def derivatives(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Of the warped values and of the log slopes, in the bends, for `x` (p, n).

        Both leave out a change of scale and origin that is common to all rows.
        """
        bends = np.copysign(np.maximum(np.abs(self.bends), _FLATTEST), self.bends)
        bases = _bases(x, self.lower, self.upper, bends)
        changes = np.log(bases)
        _differentiate(x, self.lower, self.upper, bends, self.gains, bases, changes)
        return changes, bases

    def bent(self, bends: FloatArray) -> Self:
        return type(self)(self.lower, self.upper, self.pivots, bends, np.ones(len(bends)))

    def of(self, columns: IntArray) -> Self:
        return type(self)(*(values[columns] for values in vars(self).values()))


@kernel(reorder_sums=True)
def _bases(x: FloatArray, lower: FloatArray, upper: FloatArray, bends: FloatArray) -> FloatArray:
    bases = np.empty(x.shape)
    for j in range(len(x)):
        values, base, low, span = x[j], bases[j], lower[j], upper[j] - lower[j]
        rate = np.expm1(bends[j]) / span
        for i in range(len(values)):
            base[i] = 1.0 + rate * min(max(values[i] - low, 0.0), span)
    return bases


@kernel(reorder_sums=True)
def _warp(
    x: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    pivots: FloatArray,
    bends: FloatArray,
    gains: FloatArray,
    seen: FloatArray,
    weights: FloatArray,
    bases: FloatArray,
    logs: FloatArray,
) -> FloatArray:
    """Overwrites `bases` with the squared slopes, and their `logs` with the warped values."""
    p, n = x.shape
    log_jacobians, ones = np.zeros(n), np.ones(n)
    for j in range(p):
        values, base, log, counted = x[j], bases[j], logs[j], seen[j] if seen.size else ones
        if bends[j] == 0.0:
            for i in range(n):
                log[i] = values[i]
            continue
        low, span, growth = lower[j], upper[j] - lower[j], np.expm1(bends[j])
        if weights.size:
            total, mass = 0.0, 1e-300
            for i in range(n):
                total += weights[i] * counted[i] * log[i]
                mass += weights[i] * counted[i]
            gains[j] = np.exp(total / mass) * bends[j] / growth
        first_slope, stretch = gains[j] * growth / bends[j], gains[j] * span / bends[j]
        log_slope, at_pivot = np.log(first_slope), np.log1p(growth * (pivots[j] - low) / span)
        for i in range(n):
            slope, offset = first_slope / base[i], values[i] - low
            log_jacobians[i] += counted[i] * (log_slope - log[i])
            beyond = offset - min(max(offset, 0.0), span)
            log[i] = pivots[j] + stretch * (log[i] - at_pivot) + slope * beyond
            base[i] = slope * slope
    return log_jacobians


@kernel(reorder_sums=True)
def _differentiate(
    x: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    bends: FloatArray,
    gains: FloatArray,
    bases: FloatArray,
    logs: FloatArray,
) -> None:
    """Overwrites `bases` with the change in the log slope, and their `logs` with its integral."""
    for j in range(len(x)):
        values, base, log, low, span = x[j], bases[j], logs[j], lower[j], upper[j] - lower[j]
        growth, per_unit = np.expm1(bends[j]), 1.0 / span
        stretch, ratio = gains[j] * span / bends[j], (1.0 + growth) / growth
        for i in range(len(values)):
            t, inverse = (values[i] - low) * per_unit, 1.0 / base[i]
            inside = min(max(t, 0.0), 1.0)
            base[i] = -(1.0 + growth) * inside * inverse
            beyond = (t - inside) * base[i] * growth * inverse
            log[i] = stretch * ((growth * inside * inverse - log[i]) * ratio + beyond)
