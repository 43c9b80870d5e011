"""The radial law of the clusters: Gaussian, Student's t, or a kernel estimate.

`seen` is the number of variables that a distance was measured in: one number, or one for each row.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from math import lgamma, log, pi
from typing import Protocol

import numpy as np
from scipy import linalg, special

from semistat._types import FloatArray
from semistat.numerics.density.radial import RadialGenerator


class Tail(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def df(self) -> float:
        """Student's degrees of freedom: infinite for Gaussian tails, and NaN for a kernel."""

    def log_density(self, distances: FloatArray, seen: FloatArray | float) -> FloatArray:
        """Of a spherical point, at its squared length."""

    def weight(self, distances: FloatArray, seen: FloatArray | float) -> FloatArray | float:
        """A row's weight in the M-step: -2 times the slope of the log density."""

    def survival(self, distances: FloatArray, seen: FloatArray | float) -> FloatArray:
        """The chance of a larger squared length."""

    def marginal_cdf(self, values: FloatArray) -> FloatArray:
        """The distribution function of one coordinate."""

    def sample(self, n: int, p: int, rng: np.random.Generator) -> FloatArray:
        """Spherical points, (n, p)."""

    def unseen_lengths(
        self, distances: FloatArray, seen: int, unseen: int, rng: np.random.Generator
    ) -> FloatArray:
        """Draws of the squared length of further coordinates, given that of the ones seen."""


@dataclass(frozen=True)
class GaussianTail:
    name = "gaussian"
    df = np.inf

    def log_density(self, distances: FloatArray, seen: FloatArray | float) -> FloatArray:
        return -0.5 * (distances + seen * log(2 * pi))

    def weight(self, distances: FloatArray, seen: FloatArray | float) -> float:
        return 1.0

    def survival(self, distances: FloatArray, seen: FloatArray | float) -> FloatArray:
        return special.chdtrc(seen, distances)

    def marginal_cdf(self, values: FloatArray) -> FloatArray:
        return special.ndtr(values)

    def sample(self, n: int, p: int, rng: np.random.Generator) -> FloatArray:
        return rng.standard_normal((n, p))

    def unseen_lengths(
        self, distances: FloatArray, seen: int, unseen: int, rng: np.random.Generator
    ) -> FloatArray:
        return rng.chisquare(unseen, len(distances))


@dataclass(frozen=True)
class StudentTail:
    df: float
    name = "t"

    def log_density(self, distances: FloatArray, seen: FloatArray | float) -> FloatArray:
        half = 0.5 * (self.df + seen)
        log_gamma = lgamma(half) if isinstance(half, float) else special.gammaln(half)
        constant = (
            log_gamma - lgamma(0.5 * self.df) + 0.5 * (self.df * log(self.df) - seen * log(pi))
        )
        values = np.log(distances + self.df)
        values *= -half
        values += constant
        return values

    def weight(self, distances: FloatArray, seen: FloatArray | float) -> FloatArray:
        return (self.df + seen) / (self.df + distances)

    def survival(self, distances: FloatArray, seen: FloatArray | float) -> FloatArray:
        return special.fdtrc(seen, self.df, distances / seen)

    def marginal_cdf(self, values: FloatArray) -> FloatArray:
        # The exact function is slow. In this angle, the table's error is below 1e-6.
        size = len(self._cdf_table) - 1
        place = (np.arctan(values / 2) / pi + 0.5) * size
        below = np.minimum(place.astype(np.intp), size - 1)
        return self._cdf_table[below] + (place - below) * np.diff(self._cdf_table)[below]

    def sample(self, n: int, p: int, rng: np.random.Generator) -> FloatArray:
        return rng.standard_normal((n, p)) * np.sqrt(self.df / rng.chisquare(self.df, (n, 1)))

    def unseen_lengths(
        self, distances: FloatArray, seen: int, unseen: int, rng: np.random.Generator
    ) -> FloatArray:
        n = len(distances)
        return (self.df + distances) * rng.chisquare(unseen, n) / rng.chisquare(self.df + seen, n)

    @cached_property
    def _cdf_table(self) -> FloatArray:
        return special.stdtr(self.df, 2 * np.tan(np.linspace(-pi / 2, pi / 2, 2049)))


def student_tail(df: float) -> Tail:
    return GaussianTail() if df == np.inf else StudentTail(float(df))


@cache
def scale_nodes(df: float, p: int, fewest_seen: int) -> tuple[FloatArray, FloatArray]:
    """Gauss's nodes and weights for the chi law on df + seen degrees of freedom, (p + 1, nodes).

    Given `seen` coordinates at the squared length d, the others of a t are Gaussian, divided by
    such a variable over the root of df + d. The more are seen, the fewer nodes it needs.
    """
    if df == np.inf:
        return np.ones((p + 1, 1)), np.ones((p + 1, 1))
    count = int(np.clip(np.ceil(30 / (df + fewest_seen)), 2, 6))
    nodes, weights, powers = *np.empty((2, p + 1, count)), np.arange(2 * count)
    for seen in range(p + 1):
        moments = special.poch((df + seen) / 2, powers / 2) / ((df + seen) / 2) ** (powers / 2)
        hankel = moments[powers[:count, None] + powers[: count + 1]]
        values, vectors = linalg.eigh(hankel[:, 1:], hankel[:, :-1])
        nodes[seen], weights[seen] = values * np.sqrt(df + seen), (hankel[0, :-1] @ vectors) ** 2
    return nodes, weights


@dataclass(frozen=True, eq=False)
class KernelTail:
    """A tabulated generator. For rows with gaps, the unseen coordinates are integrated out."""

    generator: RadialGenerator
    name = "kernel"
    df = np.nan

    def log_density(self, distances: FloatArray, seen: FloatArray | float) -> FloatArray:
        values, seen = np.zeros(distances.shape), np.broadcast_to(seen, distances.shape)
        for count in np.unique(seen[seen > 0]):
            values[seen == count] = self._margin(int(count)).log(distances[seen == count])
        return values

    def weight(self, distances: FloatArray, seen: FloatArray | float) -> FloatArray:
        middle = np.maximum(distances, 1e-6)
        inner, outer = (self.log_density(middle * factor, seen) for factor in (0.98, 1.02))
        return (inner - outer) / (0.02 * middle)

    def survival(self, distances: FloatArray, seen: FloatArray | float) -> FloatArray:
        values, seen = np.ones(distances.shape), np.broadcast_to(seen, distances.shape)
        levels = special.expit(np.linspace(-14, 25, 800))
        for count in np.unique(seen[seen > 0]):
            quantiles = self._margin(int(count)).quantile(levels)
            values[seen == count] = np.interp(distances[seen == count], quantiles, 1 - levels)
        return values

    def marginal_cdf(self, values: FloatArray) -> FloatArray:
        return self.generator.marginal_cdf(values)

    def sample(self, n: int, p: int, rng: np.random.Generator) -> FloatArray:
        return self.generator.sample(n, rng)

    def unseen_lengths(
        self, distances: FloatArray, seen: int, unseen: int, rng: np.random.Generator
    ) -> FloatArray:
        lengths, log_masses = self._unseen_masses(distances, unseen)
        return lengths[(log_masses + rng.gumbel(size=log_masses.shape)).argmax(axis=1)]

    def _unseen_masses(self, distances: FloatArray, unseen: int) -> tuple[FloatArray, FloatArray]:
        """A grid of squared lengths, and the unnormalised log mass of each at each distance."""
        reach = self.generator.log_d[-1] + 6
        log_lengths = np.log(self.generator.p) + np.sinh(np.linspace(-3.5, np.arcsinh(reach), 240))
        log_cells = 0.5 * unseen * log_lengths + np.log(np.gradient(log_lengths))
        lengths = np.exp(log_lengths)
        return lengths, self.generator.log(distances[:, None] + lengths) + log_cells

    def _margin(self, seen: int) -> RadialGenerator:
        if seen not in self._margins:
            full = self.generator
            log_d = np.log(full.p) + np.sinh(np.linspace(-3, np.arcsinh(full.log_d[-1] + 2), 160))
            log_g = special.logsumexp(self._unseen_masses(np.exp(log_d), full.p - seen)[1], axis=1)
            self._margins[seen] = RadialGenerator.normalized(seen, log_d, log_g, full.tail_df)
        return self._margins[seen]

    @cached_property
    def _margins(self) -> dict[int, RadialGenerator]:
        return {self.generator.p: self.generator}
