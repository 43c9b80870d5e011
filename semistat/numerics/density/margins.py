"""Kernel estimates of the generators: the standardised margins that the clusters share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semistat._types import BoolArray, FloatArray
from semistat.numerics.density.kde import effective_df, linear_bin, silverman_bandwidth, smooth
from semistat.numerics.density.moment_weights import WeightSolver
from semistat.numerics.density.residual_kernels import TAIL_RATE
from semistat.numerics.density.unimodal import nearest_unimodal

_STEPS_PER_BANDWIDTH = 8
_FEWEST_STEPS = 1.25  # A narrower kernel would not be resolved by the grid.
_WIDEST_BANDWIDTH = 0.95  # The kernel alone must not use up the variance of 1.
_MARGIN = 5.5  # Bandwidths past the last residual.
_SHORTEST_REACH = 8.0  # The tail past this holds a negligible share of the variance.
_DENSITY_FLOOR = 1e-100
_PROBABILITY_FLOOR = 1e-10
_VALLEY_DEPTH = 0.8
_QUARTILES = np.array([0.25, 0.75])
_SKEW_LEVELS = np.array([0.1, 0.5, 0.9])


@dataclass(frozen=True, eq=False)
class Margins:
    """One density a variable, linear between nodes that are symmetric about 0."""

    step: float
    density: FloatArray  # (d, nodes), positive
    bandwidths: FloatArray  # (d,)
    n: int  # The rows behind them.

    @property
    def nodes(self) -> FloatArray:
        return _nodes(self.density.shape[1], self.step)

    @cached_property
    def cdf(self) -> FloatArray:
        """The distribution functions at the nodes, kept off 0 and 1."""
        cumulative = np.cumsum(self.density, axis=1)
        levels = (cumulative - 0.5 * self.density) / cumulative[:, -1:]
        return np.minimum(np.maximum(levels, _PROBABILITY_FLOOR), 1 - _PROBABILITY_FLOOR)

    @property
    def df(self) -> float:
        """The degrees of freedom, less the mean and variance, which belong to the clusters."""
        pairs = zip(self.n * self.density, self.bandwidths, strict=True)
        return sum(max(effective_df(summed, self.step, h) - 2, 0.0) for summed, h in pairs)

    def quantiles(self, u: FloatArray) -> FloatArray:
        """Turn uniforms (n, d) into residuals (n, d)."""
        nodes = self.nodes
        return np.column_stack([np.interp(a, b, nodes) for a, b in zip(u.T, self.cdf, strict=True)])

    def gain_from_modes(self) -> float:
        """The log-likelihood that the densities gain by having more than one mode."""
        return self.n * sum(nearest_unimodal(row * self.step)[1] for row in self.density)

    def with_one_mode(self) -> Margins:
        return replace(self, density=np.array([nearest_unimodal(row)[0] for row in self.density]))

    def multimodal(self) -> BoolArray:
        """Which densities have a deep valley within their central 90%."""
        rising = np.maximum.accumulate(self.density, axis=1)
        falling = np.maximum.accumulate(self.density[:, ::-1], axis=1)[:, ::-1]
        deep = self.density < _VALLEY_DEPTH * np.minimum(rising, falling)
        return np.any(deep & (np.abs(self.cdf - 0.5) < 0.45), axis=1)

    def of_variable(self, j: int) -> Margins:
        return Margins(self.step, self.density[[j]], self.bandwidths[[j]], self.n)


def grid_step(n: int) -> float:
    """The distance between nodes. It depends on n alone, so all iterations share their nodes."""
    return silverman_bandwidth(1.0, 1.34, n) / _STEPS_PER_BANDWIDTH


def fit_margins(
    mass: FloatArray,
    n: int,
    narrowest: FloatArray,
    solver: WeightSolver | None,
    *,
    warped: bool = False,
) -> Margins:
    """Smooth binned residuals (d, nodes), with bandwidths of at least ``narrowest``.

    With a ``solver``, weights give each density the mean 0 and variance 1. A Laplace density with
    those moments is mixed in, with the weight of one row.
    """
    step = grid_step(n)
    nodes = _nodes(mass.shape[1], step)
    mass = mass / mass.sum(axis=1, keepdims=True)
    narrowest = np.maximum(narrowest, _FEWEST_STEPS * step)
    bandwidths = _bandwidths(nodes, mass, n, narrowest)
    widest = _WIDEST_BANDWIDTH if warped else bandwidths.max()
    extra = math.ceil(max(_MARGIN * widest, _SHORTEST_REACH - nodes[-1]) / step)
    density = np.zeros((len(mass), nodes.size + 2 * extra))
    density[:, extra:-extra] = mass
    nodes = _nodes(density.shape[1], step)
    for j, (row, bandwidth) in enumerate(zip(density, bandwidths.tolist(), strict=True)):
        # A scale at its floor leaves the residuals too little variance for small weights to mend.
        if warped and solver is not None and row @ nodes**2 > 1 - bandwidth**2:
            shares = _warped_kde(nodes, row, bandwidth, narrowest[j])
            # Interpolating between the nodes adds step^2 / 6 to the variance.
            if (weights := solver(nodes, shares, 1 - step**2 / 6)) is not None:
                row[:] = weights / step
                continue
        if solver is not None:
            weights = solver(nodes, row, 1 - bandwidth**2)
            if weights is None:
                weights, bandwidths[j] = _match_moments(nodes, row, bandwidth)
            row[:] = weights
        row[:] = smooth(row, step, math.sqrt(bandwidths[j] ** 2 - step**2 / 6))
    density = (n * density + _laplace(density.shape[1], step)) / (n + 1)
    return Margins(step, density, bandwidths, n)


def _warped_kde(
    nodes: FloatArray, mass: FloatArray, bandwidth: float, narrowest: float
) -> FloatArray:
    """Each node's share of a variance-corrected kernel estimate on a shifted-logarithm scale.

    It has no smoothing bias for a Gaussian or a log-normal law. A fixed kernel blurs the short tail
    of a skewed law, and the weights that restore its variance thin the long one; rows then go to
    the wrong cluster, and bias its scales.
    """
    step = nodes[1] - nodes[0]
    # The quantiles of the residuals themselves jump, which would keep the iteration from settling.
    pilot = step * smooth(mass, step, bandwidth)
    lower, median, upper = np.interp(_SKEW_LEVELS, np.cumsum(pilot) - 0.5 * pilot, nodes).tolist()
    # The logarithm that makes those three quantiles evenly spaced, with slope 1 at the median.
    bend = 1 / (median - lower) - 1 / (upper - median)
    widths = np.minimum(bandwidth * (1 + bend * (nodes - median)), _WIDEST_BANDWIDTH)
    slopes = bandwidth / np.maximum(widths, min(narrowest, bandwidth))
    places = step * (np.cumsum(slopes) - 0.5 * slopes)
    centred = places - mass @ places
    shrinkage = 1 - math.sqrt(max(1 - bandwidth**2 / (mass @ centred**2), 0))
    size = int(places[-1] / step) + 2
    binned = linear_bin(places - shrinkage * centred, mass, 0.0, step, size)
    shares = slopes * np.interp(places, step * np.arange(size), smooth(binned, step, bandwidth))
    return shares / shares.sum()


def average_margins(several: Sequence[Margins], n: int) -> Margins:
    """The pointwise mean of fits to the same n rows; it keeps the moments that they share."""
    step, size = several[0].step, max(margins.density.shape[1] for margins in several)
    tail = _laplace(size, step) / (n + 1)
    total = np.zeros((len(several[0].density), size))
    for margins in several:
        extra = (size - margins.density.shape[1]) // 2
        widened = np.tile(tail, (len(total), 1))
        widened[:, extra : size - extra] = margins.density
        total += widened
    bandwidths = np.mean([margins.bandwidths for margins in several], axis=0)
    return Margins(step, total / len(several), bandwidths, n)


def _nodes(size: int, step: float) -> FloatArray:
    return np.arange(-(size // 2), size // 2 + 1) * step


def _laplace(size: int, step: float) -> FloatArray:
    density = np.exp(-TAIL_RATE * np.abs(_nodes(size, step))) + _DENSITY_FLOOR
    return density / (density.sum() * step)


def _bandwidths(nodes: FloatArray, mass: FloatArray, n: int, narrowest: FloatArray) -> FloatArray:
    variances = mass @ nodes**2 - (mass @ nodes) ** 2
    levels = np.cumsum(mass, axis=1) - 0.5 * mass
    rule = []
    for variance, level in zip(variances.tolist(), levels, strict=True):
        lower, upper = np.interp(_QUARTILES, level, nodes).tolist()
        rule.append(silverman_bandwidth(math.sqrt(max(variance, 0.0)), upper - lower, n))
    return np.minimum(np.maximum(rule, narrowest), _WIDEST_BANDWIDTH)


def _match_moments(
    nodes: FloatArray, mass: FloatArray, bandwidth: float
) -> tuple[FloatArray, float]:
    """Meet the constraints where no weights can: centre the residuals, shrink them if they
    are too wide, and let the kernel supply the variance that they lack."""
    centred = nodes - mass @ nodes
    room = 1 - bandwidth**2
    centred *= math.sqrt(room / max(float(mass @ centred**2), room))
    moved = linear_bin(centred, mass, nodes[0], nodes[1] - nodes[0], nodes.size)
    return moved, math.sqrt(1 - moved @ nodes**2)
