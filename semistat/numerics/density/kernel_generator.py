"""A kernel estimate of a density generator, and the mixture likelihood that uses it.

With `a` a low quantile of the squared radii d, the transformed radius is
``y = (2/p) log(1 + (d/a)^(p/2))``. Its density f is a Gaussian KDE reflected at 0, and
``g(d) = Gamma(p/2) pi^(-p/2) f(y) / (a^(p/2) + d^(p/2))``. That is finite at 0, and far out y is
log d, which suits heavy tails.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.compiled import kernel
from semistat.numerics.density import kde
from semistat.numerics.density.radial import RadialGenerator, log_shell_volume
from semistat.numerics.density.unimodal import nearest_falling

_NODES_PER_BANDWIDTH = 6
_MOST_NODES = 20_000
_QUANTILE_BINS = 2048
_TAIL_DF = 1.0  # One row's worth of mass has a Cauchy tail, so that no point has density 0.
_TAIL_RATE = _TAIL_DF / 2


@dataclass(frozen=True, eq=False)
class Radii:
    """Log squared radii to every centre, with each row's posterior."""

    p: int
    log_d: FloatArray  # (n, k)
    posterior: FloatArray  # (n, k), rows sum to 1
    log_anchor: float
    y: FloatArray  # (n, k), transformed
    quantiles: FloatArray  # Of log d: the quartiles.
    rounding_sd: float  # The standard deviation that rounding gives a typical log d.

    @classmethod
    def of(cls, p: int, d: FloatArray, posterior: FloatArray, least_anchor: float) -> Radii:
        log_d = np.log(np.maximum(d, 1e-6 * least_anchor))
        # In one or two variables many rows lie near a centre, where a low anchor makes a spike.
        level = max(0.05, 0.6 / p**2)
        anchor, *quartiles = _binned_quantiles(log_d, posterior, [level, 0.25, 0.5, 0.75])
        log_anchor = max(anchor, math.log(least_anchor))
        y = transformed(log_d, log_anchor, p)
        rounding_sd = 2 * math.sqrt(least_anchor / p / math.exp(max(quartiles[1], log_anchor)))
        return cls(p, log_d, posterior, log_anchor, y, np.array(quartiles), rounding_sd)

    def silverman(self) -> float:
        n, weights, y = len(self.y), self.posterior.ravel(), self.y.ravel()
        sd = math.sqrt(weights @ (y - weights @ y / n) ** 2 / n)
        lower, _, upper = transformed(self.quantiles, self.log_anchor, self.p)
        return kde.silverman_bandwidth(sd, upper - lower, n)


@dataclass(frozen=True, eq=False)
class KernelGenerator:
    p: int
    log_anchor: float
    bandwidth: float
    step: float
    log_f: FloatArray  # At y = 0, step, 2 step, ...
    n: int

    @classmethod
    def fit(cls, radii: Radii, bandwidth: float) -> KernelGenerator:
        n, reach = len(radii.y), radii.y.max() + kde.KERNEL_REACH * bandwidth
        step = max(bandwidth / _NODES_PER_BANDWIDTH, reach / _MOST_NODES)
        nodes = step * np.arange(int(reach / step) + 3)
        mass = kde.linear_bin(radii.y.ravel(), radii.posterior.ravel(), 0.0, step, nodes.size)
        summed = kde.smooth(mass, step, bandwidth, reflect=True) + _tail(nodes)
        return cls(radii.p, radii.log_anchor, bandwidth, step, np.log(summed / (n + 1)), n)

    def log_loo(self, radii: Radii, copies: IntArray | int = 1) -> FloatArray:
        """log g at the radii that it was fitted to, without each row's own `copies` of kernels."""
        n, y = len(radii.y), radii.y
        nodes = self.step * np.arange(self.log_f.size)
        summed = np.interp(y, nodes, np.exp(self.log_f)) * (n + 1)
        taps = kde.gaussian_taps(self.step, self.bandwidth)
        copies = np.reshape(copies, (-1, 1))
        others = summed - copies * _own_kernels(y / self.step, radii.posterior, taps)
        return self._log_g(y, np.log(np.maximum(others, _tail(y)) / (n + 1 - copies)))

    def gain_over_monotone(self) -> float:
        """The mean log-likelihood that g gains by rising anywhere. For few variables only."""
        volumes = np.exp(0.5 * self.p * self.step * np.arange(self.log_f.size))
        return nearest_falling(np.exp(self.log_f) * self.step, volumes)[1]

    def tabulated(self) -> RadialGenerator:
        nodes, half = self.step * np.arange(self.log_f.size), self.p / 2
        at_nodes = nodes[1:] + np.log(-np.expm1(-half * nodes[1:])) / half
        # Below the anchor, a few steps in y span a long way in log d.
        near_centre = np.linspace(-12, 3, 61) / half
        knots = np.unique(np.round(np.r_[near_centre, at_nodes], 9))
        y = transformed(knots, 0.0, self.p)
        log_f = np.interp(y, nodes, self.log_f) - _TAIL_RATE * np.maximum(y - nodes[-1], 0)
        df = kde.effective_df(self.n * np.exp(self.log_f), self.step, self.bandwidth)
        return RadialGenerator.normalized(
            self.p, self.log_anchor + knots, self._log_g(y, log_f), _TAIL_DF, df
        )

    def score(
        self, points: FloatArray, centers: FloatArray, log_priors: FloatArray, shift: float
    ) -> tuple[float, FloatArray, FloatArray]:
        """The log-likelihood, the posterior, and the E-step weights, posterior * -(log g)'(d).

        `points` are whitened. `log_priors` has a row for each, or one for all. `shift` adds to d.
        """
        total, posterior, weights = _score(
            points, centers, log_priors, shift, self.log_anchor, self.step, self.log_f
        )
        return total + len(points) * float(self._log_g(0.0, 0.0)), posterior, weights

    def _log_g(self, y: FloatArray | float, log_f: FloatArray | float) -> FloatArray:
        return np.subtract(log_f, 0.5 * self.p * (y + self.log_anchor) + log_shell_volume(self.p))


def transformed(log_d: FloatArray, log_anchor: float, p: int) -> FloatArray:
    power = 0.5 * p * (log_d - log_anchor)
    return (np.maximum(power, 0) + np.log1p(np.exp(-np.abs(power)))) * (2 / p)


def _tail(y: FloatArray) -> FloatArray:
    return _TAIL_RATE * np.exp(-_TAIL_RATE * y)


def _binned_quantiles(values: FloatArray, weights: FloatArray, levels: list[float]) -> FloatArray:
    """Linear in the sample and continuous in the values, which sorting is not."""
    start = values.min()
    step = max(float(np.ptp(values)), 1e-9) / (_QUANTILE_BINS - 1)
    mass = kde.linear_bin(values.ravel(), weights.ravel(), start, step, _QUANTILE_BINS)
    below = np.cumsum(mass)
    return start + step * np.interp(levels, below / below[-1], np.arange(_QUANTILE_BINS) + 0.5)


@kernel
def _own_kernels(positions: FloatArray, posterior: FloatArray, taps: FloatArray) -> FloatArray:
    """What each row adds to the binned, reflected and interpolated KDE at its own k radii."""
    n, k = positions.shape
    reach = taps.size // 2
    own = np.zeros((n, k))
    for i in range(n):
        for source in range(2 * k):  # Each radius lies between two nodes.
            node = int(positions[i, source // 2]) + source % 2
            mass = posterior[i, source // 2] * (1.0 - abs(positions[i, source // 2] - node))
            for target in range(2 * k):
                at = int(positions[i, target // 2]) + target % 2
                share = mass * (1.0 - abs(positions[i, target // 2] - at))
                if abs(at - node) <= reach:
                    own[i, target // 2] += share * taps[reach + at - node]
                if at + node <= reach:
                    own[i, target // 2] += share * taps[reach + at + node]
    return own


@kernel
def _score(
    points: FloatArray,
    centers: FloatArray,
    log_priors: FloatArray,
    shift: float,
    log_anchor: float,
    step: float,
    log_f: FloatArray,
) -> tuple[float, FloatArray, FloatArray]:
    n, p = points.shape
    k, half, last = centers.shape[0], 0.5 * p, log_f.size - 2
    total, posterior, weights = 0.0, np.empty((n, k)), np.empty((n, k))
    for i in range(n):
        prior_row = i if log_priors.shape[0] > 1 else 0
        peak = -np.inf
        for c in range(k):
            d = shift
            for j in range(p):
                d += (points[i, j] - centers[c, j]) ** 2
            power = half * (math.log(d) - log_anchor)
            small = math.exp(-abs(power))
            # Most radii are far from the anchor, where a short series saves the logarithm.
            series = small * (1.0 - small * (0.5 - small * (1 / 3 - small / 4)))
            y = (max(power, 0.0) + (series if small < 0.01 else math.log(1.0 + small))) / half
            y_slope = (1.0 if power > 0 else small) / ((1.0 + small) * d)
            # A quadratic B-spline through log f, so that value and slope agree exactly.
            position = y / step if y < last * step else float(last)
            node = int(position + 0.5)
            offset = position - node
            before, here, after = log_f[abs(node - 1)], log_f[node], log_f[node + 1]
            curvature = before - 2.0 * here + after
            value = here + 0.5 * offset * (after - before) + 0.5 * curvature * (offset**2 + 0.25)
            slope = (0.5 * (after - before) + curvature * offset) / step
            if position == last:
                value, slope = value - _TAIL_RATE * (y - last * step), -_TAIL_RATE
            posterior[i, c] = log_priors[prior_row, c] + value - half * y
            weights[i, c] = (half - slope) * y_slope
            peak = max(peak, posterior[i, c])
        density = 0.0
        for c in range(k):
            posterior[i, c] = math.exp(posterior[i, c] - peak)
            density += posterior[i, c]
        for c in range(k):
            posterior[i, c] /= density
            weights[i, c] *= posterior[i, c]
        total += peak + math.log(density)
    return total, posterior, weights
