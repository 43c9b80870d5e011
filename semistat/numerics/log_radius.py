"""Kernel estimates of an elliptical generator on the scale ``y = log(1 + d)``."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from semistat._types import FloatArray
from semistat.numerics.kde import linear_bin, smooth, weighted_quantiles
from semistat.numerics.radial import RadialGenerator

_KNOTS = 250
_ROUGHNESS = 237.0  # What R's smooth.spline makes of spar = 0.55 on these knots: 23 df.
_NEGLIGIBLE = 1e-8
_INVERSE_DF = np.linspace(1e-3**0.5, 1.0, 40) ** 2  # From nearly Gaussian to Cauchy.
_LEVELS = [0.1, 0.5, 0.9]


@dataclass(frozen=True, eq=False)
class RadialFit:
    """A generator, and the weight that a row gets at each radius when locating a centre."""

    generator: RadialGenerator
    knot_weights: FloatArray  # (knots,)

    def weights(self, d: FloatArray) -> FloatArray:
        """Past the last knot they fall as 1/d, so that no row has unbounded influence."""
        knots = self.generator.log_d
        log_d = np.log(np.maximum(d, 1e-300))
        beyond = np.maximum(log_d - knots[-1], 0.0)
        return np.interp(log_d, knots, self.knot_weights) * np.exp(-beyond)


def spline_generator(d: FloatArray, posterior: FloatArray, p: int) -> RadialFit:
    """Feng and Zhuang's estimate: a KDE of y, turned into log g and smoothed by a spline.

    The weights are the radial score ``-d log g / dd``, clipped.
    """
    y, mass = np.log1p(d.ravel()), posterior.ravel() / posterior.sum()
    n_effective = 1.0 / (mass @ mass)
    y, mass = y[mass * n_effective > _NEGLIGIBLE], mass[mass * n_effective > _NEGLIGIBLE]
    # A wild row would otherwise set the bandwidth and stretch the grid over nothing.
    y = np.minimum(y, weighted_quantiles(y, mass, [0.9])[0] + 8.0)
    bandwidth = max(0.05, 1.06 * np.sqrt(mass @ (y - mass @ y) ** 2) * n_effective**-0.2)
    low = max(y.min() - 3 * bandwidth, np.log1p(1e-4))
    grid, step = np.linspace(low, y.max() + 3 * bandwidth, _KNOTS, retstep=True)
    density = smooth(linear_bin(y, mass, low, float(step), _KNOTS), float(step), bandwidth)
    log_d = np.log(np.expm1(grid))
    log_g = _spline_smoother() @ ((1 - p / 2) * log_d + np.log(np.maximum(density, 1e-10)) - grid)
    score = np.clip(-np.gradient(log_g, step) * np.exp(-grid), 1e-3, 50.0)
    return RadialFit(RadialGenerator.normalized(p, log_d, log_g), score)


@lru_cache(maxsize=1)
def _spline_smoother() -> FloatArray:
    """The hat matrix of a cubic smoothing spline on equally spaced knots."""
    second = np.diff(np.eye(_KNOTS), 2, axis=0)
    inner = _KNOTS - 2
    gram = (4 * np.eye(inner) + np.eye(inner, k=1) + np.eye(inner, k=-1)) / 6
    return np.linalg.inv(np.eye(_KNOTS) + _ROUGHNESS * second.T @ np.linalg.solve(gram, second))


def guided_generator(d: FloatArray, posterior: FloatArray, p: int) -> RadialFit:
    """The nearest Student t generator, times a kernel estimate of how the radii depart from it.

    Smoothing the data and the guide alike cancels the kernel's bias, also at d = 0, and where rows
    are scarce the guide takes over. The weights are the guide's. `d` should be of the order of p.
    """
    carried = posterior > _NEGLIGIBLE
    d, mass = d[carried], posterior[carried]
    n = mass.sum()
    low, median, high = np.maximum(weighted_quantiles(d, mass, _LEVELS), 1e-3 * p)
    inverse_df, scale, first, last = _student_guide(p, np.log(high / median), median)

    log_d = np.linspace(first, last, _KNOTS)
    radii = np.exp(log_d) / scale
    log_g = -0.5 * (p + 1 / inverse_df) * np.log1p(radii * inverse_df)
    log_mass = log_g + 0.5 * p * log_d
    expected = np.exp(log_mass - log_mass.max())

    y = np.log1p(radii)
    spread = np.log((scale + high) / (scale + low)) / 2.56
    step = (y[-1] - y[0]) / (_KNOTS - 1)
    bandwidth = max(1.5 * spread * n**-0.2, step)
    observed = linear_bin(np.log1p(d / scale), mass, y[0], step, _KNOTS)
    guide = linear_bin(y, expected * (n / expected.sum()), y[0], step, _KNOTS)
    one_row = 1.0 / bandwidth
    ratio = (smooth(observed, step, bandwidth) + one_row) / (
        smooth(guide, step, bandwidth) + one_row
    )
    log_g += np.interp(y, y[0] + step * np.arange(_KNOTS), np.log(ratio))
    return RadialFit(RadialGenerator.normalized(p, log_d, log_g), 1.0 / (1.0 + radii * inverse_df))


def _student_guide(p: int, upper_spread: float, median: float) -> tuple[float, ...]:
    """1/df and the scale of the t law with these quantiles, and the range of log d to tabulate."""
    first, middle, high, last = _student_log_quantiles(p)
    inverse_df, first, middle, last = (
        np.interp(upper_spread, high - middle, row) for row in (_INVERSE_DF, first, middle, last)
    )
    log_scale = np.log(median) - middle
    return inverse_df, np.exp(log_scale), first + log_scale - 3.0, last + log_scale + 0.5


@lru_cache(maxsize=16)
def _student_log_quantiles(p: int) -> FloatArray:
    levels = np.array([1e-3, *_LEVELS[1:], 1 - 1e-4])[:, None]
    return np.log(p * special.fdtri(p, 1 / _INVERSE_DF, levels))
