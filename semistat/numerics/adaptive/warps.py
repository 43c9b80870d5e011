"""One shifted logarithm for each variable, to remove its skewness.

With t running from 0 to 1 over the variable's range, the warp is ``log(1 + (e^b - 1) t) / b``. The
bend b is the log of the ratio of the slopes at the two ends: positive for a long right tail,
negative for a long left one, and 0 for no warp. Past the range it goes on as a straight line, so
it maps the whole line onto itself. Shifting, scaling or reflecting a variable changes nothing.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from semistat._types import FloatArray

_FLATTEST = 1e-3  # Stands in for a bend of 0 in the derivatives, where that would give 0 / 0.


@dataclass(frozen=True, eq=False)
class Warps:
    """Arrays of values have the variables on their last axis."""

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
        return self.with_slopes(x)[0]

    def with_slopes(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The warped values, and the log of the slope at each."""
        y, log_slopes = np.array(x, dtype=float), np.zeros_like(x, dtype=float)
        if (bent := np.flatnonzero(self.bends)).size:
            part = self.of(bent)
            curve, log_slope = part._curve(x[..., bent])
            y[..., bent] = part.pivots + part.gains * (curve - part._curve(part.pivots)[0])
            log_slopes[..., bent] = log_slope + np.log(part.gains)
        return y, log_slopes

    def invert(self, y: FloatArray) -> FloatArray:
        x = np.array(y, dtype=float)
        if (bent := np.flatnonzero(self.bends)).size:
            part = self.of(bent)
            span, growth = part.upper - part.lower, np.expm1(part.bends)
            curve = ((y[..., bent] - part.pivots) / part.gains + part._curve(part.pivots)[0]) / span
            inside = np.clip(curve, 0, 1)
            rise = np.expm1(part.bends * inside)
            x[..., bent] = (
                part.lower + span * (rise + (curve - inside) * (1 + rise) * part.bends) / growth
            )
        return x

    def derivatives(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Of the warped values and of the log slopes, in the bends.

        Both leave out a change of scale and origin that is common to all rows.
        """
        bends = np.where(np.abs(self.bends) < _FLATTEST, _FLATTEST, self.bends)
        span, growth = self.upper - self.lower, np.expm1(bends)
        t = (x - self.lower) / span
        inside = np.clip(t, 0, 1)
        base = 1 + growth * inside
        # The slope is proportional to 1 / base, and the change in the curve is its integral.
        slope_change = -(1 + growth) * inside / base
        within = (inside * growth / base - np.log1p(growth * inside)) * (1 + growth) / growth
        beyond = (t - inside) * slope_change * growth / base
        return (within + beyond) * (self.gains * span / bends), slope_change

    def bent(self, bends: FloatArray) -> Self:
        return replace(self, bends=bends, gains=np.ones(len(bends)))

    def of(self, columns: np.ndarray) -> Self:
        return type(self)(*(values[columns] for values in vars(self).values()))

    def in_units(self, location: FloatArray, scale: FloatArray) -> Self:
        """The same warps for ``location + scale * x``."""
        ends = (location + scale * each for each in (self.lower, self.upper, self.pivots))
        return type(self)(*ends, self.bends, self.gains)  # type: ignore[call-arg]

    def _curve(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        span, growth = self.upper - self.lower, np.expm1(self.bends)
        t = (x - self.lower) / span
        inside = np.clip(t, 0, 1)
        rise = growth * inside
        log_base = np.log1p(rise)
        curve = (log_base + (t - inside) * growth / (1 + rise)) * (span / self.bends)
        return curve, np.log(growth / self.bends) - log_base
