"""Kernel estimates of an elliptical generator on the scale ``y = log(1 + d)``."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from math import lgamma

import numpy as np
from scipy import special

from semistat._types import FloatArray
from semistat.numerics.density.kde import effective_df, linear_bin, smooth, weighted_quantiles
from semistat.numerics.density.radial import RadialGenerator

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
    positive = posterior > _NEGLIGIBLE
    d, mass = d[positive], posterior[positive] / posterior.sum()
    n_effective = 1.0 / (mass @ mass)
    # The constants below suit radii near p, whatever the units and however far apart the clusters.
    unit = max(weighted_quantiles(d, mass, [0.5])[0], 1e-12) / p
    y = np.log1p(d / unit)
    # An outlier would set the bandwidth and stretch the grid, so it is left to the tail.
    bottom, _, top = weighted_quantiles(y, mass, _LEVELS)
    inliers = y < top + 3 * (top - bottom) + 1
    y, mass = y[inliers], mass[inliers] / mass[inliers].sum()
    bandwidth = max(0.05, 1.06 * np.sqrt(mass @ (y - mass @ y) ** 2) * n_effective**-0.2)
    low = max(y.min() - 3 * bandwidth, np.log1p(1e-4))
    grid, step = np.linspace(low, y.max() + 3 * bandwidth, _KNOTS, retstep=True)
    binned = linear_bin(y, mass, low, float(step), _KNOTS)
    density = smooth(binned, float(step), bandwidth)
    log_d = np.log(np.expm1(grid))
    log_g = _spline_smoother() @ ((1 - p / 2) * log_d + np.log(np.maximum(density, 1e-10)) - grid)
    if p <= 2:  # Here rows crowd at y = 0, where the kernel's boundary bias would make g dip.
        log_g = np.maximum.accumulate(log_g[::-1])[::-1]
    score = np.clip(-np.gradient(log_g, step) * np.exp(-grid), 1e-3, 50.0)
    df = effective_df(len(posterior) * density, float(step), bandwidth)
    return RadialFit(RadialGenerator.normalized(p, log_d + np.log(unit), log_g, df=df), score)


@lru_cache(maxsize=1)
def _spline_smoother() -> FloatArray:
    """The hat matrix of a cubic smoothing spline on equally spaced knots."""
    second = np.diff(np.eye(_KNOTS), 2, axis=0)
    inner = _KNOTS - 2
    gram = (4 * np.eye(inner) + np.eye(inner, k=1) + np.eye(inner, k=-1)) / 6
    return np.linalg.inv(np.eye(_KNOTS) + _ROUGHNESS * second.T @ np.linalg.solve(gram, second))


@dataclass(frozen=True)
class StudentGuide:
    """A multivariate t law, between Cauchy and Gaussian, with the median and tail of some radii."""

    p: int
    df: float
    scale: float  # of d
    spread: float  # of y, as a standard deviation
    log_range: tuple[float, float]  # of d, past which the law has next to no mass

    @classmethod
    def matching(cls, d: FloatArray, posterior: FloatArray, p: int) -> StudentGuide:
        """`d` should be of the order of p."""
        positive = posterior > _NEGLIGIBLE
        quantiles = weighted_quantiles(d[positive], posterior[positive], _LEVELS)
        low, median, high = np.maximum(quantiles, 1e-3 * p)
        first, middle, upper, last = _student_log_quantiles(p)
        inverse_df, start, centre, end = (
            float(np.interp(np.log(high / median), upper - middle, row))
            for row in (_INVERSE_DF, first, middle, last)
        )
        log_scale = np.log(median) - centre
        scale = np.exp(log_scale)
        spread = np.log((scale + high) / (scale + low)) / 2.56
        log_range = (start + log_scale - 3.0, end + log_scale + 0.5)
        return cls(p, 1 / inverse_df, scale, spread, log_range)

    def weights(self, d: FloatArray) -> FloatArray:
        """The radial score, up to a factor, and cut off past the law's range.

        A nearly Gaussian score is flat, and would let one outlier set the scatter.
        """
        edge = np.exp(self.log_range[1])
        return (edge / np.maximum(d, edge)) ** 2 / (1.0 + d / (self.scale * self.df))

    def log(self, d: FloatArray) -> FloatArray:
        """log g. Past the law's range it falls as t3 does, so an outlier costs all fits alike."""
        inside = np.minimum(d, np.exp(self.log_range[1]))
        beyond = np.log(np.maximum(d / np.exp(self.log_range[1]), 1.0))
        power, width = 0.5 * (self.p + self.df), self.scale * self.df
        constant = lgamma(power) - lgamma(0.5 * self.df) - 0.5 * self.p * np.log(np.pi * width)
        return constant - power * np.log1p(inside / width) - 0.5 * (self.p + 3) * beyond

    def corrected(self, d: FloatArray, posterior: FloatArray) -> RadialGenerator:
        """This generator, times a kernel estimate of how the radii depart from it.

        Smoothing the data and the guide alike cancels the kernel's bias, also at d = 0, and where
        rows are scarce the guide takes over.
        """
        n = posterior.sum()
        log_d = np.linspace(*self.log_range, _KNOTS)
        log_g = self.log(np.exp(log_d))
        log_mass = log_g + 0.5 * self.p * log_d
        expected = np.exp(log_mass - log_mass.max())

        y = np.log1p(np.exp(log_d) / self.scale)
        step = (y[-1] - y[0]) / (_KNOTS - 1)
        bandwidth = max(1.5 * self.spread * n**-0.2, step)

        def density(values: FloatArray, mass: FloatArray) -> FloatArray:
            one_more_row = 1.0 / bandwidth
            binned = linear_bin(values, mass, y[0], step, _KNOTS)
            return smooth(binned, step, bandwidth) + one_more_row

        observed = density(np.log1p(d.T.ravel() / self.scale), posterior.T.ravel())
        ratio = observed / density(y, expected * (n / expected.sum()))
        log_g += np.interp(y, y[0] + step * np.arange(_KNOTS), np.log(ratio))
        df = effective_df(observed - 1.0 / bandwidth, step, bandwidth)
        return RadialGenerator.normalized(self.p, log_d, log_g, df=df)


@lru_cache(maxsize=16)
def _student_log_quantiles(p: int) -> FloatArray:
    levels = np.array([1e-3, *_LEVELS[1:], 1 - 1e-4])[:, None]
    return np.log(p * special.fdtri(p, 1 / _INVERSE_DF, levels))
