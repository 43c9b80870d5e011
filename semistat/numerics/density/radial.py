"""A tabulated density generator: the radial part of an elliptical distribution."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from semistat._types import FloatArray

_TINY = np.finfo(float).tiny


def log_shell_volume(p: int) -> float:
    """Log of ``pi^(p/2) / Gamma(p/2)``; times ``d^(p/2) g(d)`` this is the density of log d."""
    return 0.5 * p * np.log(np.pi) - special.gammaln(0.5 * p)


@dataclass(frozen=True, eq=False)
class RadialGenerator:
    """g(d), such that ``g(z'z)`` is a density on R^p.

    log g is linear in log d between the knots. It is flat below the first knot, and past the last
    it falls as a Student t with `tail_df` degrees of freedom does. So its integral, distribution
    function and quantiles all have closed forms.
    """

    p: int
    log_d: FloatArray  # (knots,), rising
    log_g: FloatArray  # (knots,)
    tail_df: float
    df: float = 0.0  # The degrees of freedom that estimating it took.

    @classmethod
    def normalized(
        cls, p: int, log_d: FloatArray, log_g: FloatArray, tail_df: float = 3.0, df: float = 0.0
    ) -> RadialGenerator:
        """The generator through the given knots, shifted to integrate to exactly 1."""
        total = np.logaddexp.reduce(cls(p, log_d, log_g, tail_df)._log_masses)
        return cls(p, log_d, log_g - total, tail_df, df)

    def log(self, d: FloatArray) -> FloatArray:
        """log g at the squared radii `d`."""
        t = np.log(np.maximum(d, _TINY))
        beyond = np.maximum(t - self.log_d[-1], 0.0)
        return np.interp(t, self.log_d, self.log_g) - 0.5 * (self.p + self.tail_df) * beyond

    def gaussian_median_factor(self) -> float:
        """The factor that gives the squared radius the median of chi-square(p)."""
        return float(special.chdtri(self.p, 0.5) / self.quantile(np.array([0.5]))[0])

    def rescaled(self, factor: float) -> RadialGenerator:
        """The generator of ``factor * d``, which goes with the scatter divided by `factor`."""
        shift = np.log(factor)
        return replace(self, log_d=self.log_d + shift, log_g=self.log_g - 0.5 * self.p * shift)

    def quantile(self, levels: FloatArray) -> FloatArray:
        """Quantiles of the squared radius, for levels in [0, 1)."""
        mass = np.exp(self._log_masses)
        edges = np.concatenate([[0.0], np.cumsum(mass)])
        piece = np.clip(np.searchsorted(edges, levels, side="right") - 1, 0, mass.size - 1)
        share = np.clip((levels - edges[piece]) / np.maximum(mass[piece], _TINY), 1e-16, 1 - 1e-16)

        inner = np.clip(piece - 1, 0, self.log_d.size - 2)
        rise = np.diff(self._log_density)[inner]
        # Invert from the denser end, where the exponential cannot overflow.
        fall = -np.maximum(np.abs(rise), 1e-12)
        depth = np.log1p(np.where(rise > 0, 1 - share, share) * np.expm1(fall)) / fall
        t = self.log_d[inner] + np.diff(self.log_d)[inner] * np.where(rise > 0, 1 - depth, depth)

        t = np.where(piece == 0, self.log_d[0] + 2 * np.log(share) / self.p, t)
        t = np.where(
            piece == mass.size - 1, self.log_d[-1] - 2 * np.log1p(-share) / self.tail_df, t
        )
        return np.exp(t)

    def sample(self, n: int, rng: np.random.Generator) -> FloatArray:
        """`n` spherical points, shape (n, p)."""
        points = rng.standard_normal((n, self.p))
        squared_lengths = np.einsum("ij,ij->i", points, points)
        return points * np.sqrt(self.quantile(rng.random(n)) / squared_lengths)[:, None]

    def marginal_cdf(self, values: FloatArray) -> FloatArray:
        """The distribution function of any one coordinate of a spherical point."""
        return np.interp(values, *self._marginal_table)

    @cached_property
    def _log_density(self) -> FloatArray:
        """Of log d, at the knots."""
        return self.log_g + 0.5 * self.p * self.log_d + log_shell_volume(self.p)

    @cached_property
    def _log_masses(self) -> FloatArray:
        """Below the first knot, between each pair of knots, and past the last."""
        density = self._log_density
        mean_height = np.log(special.exprel(-np.abs(np.diff(density))))
        between = np.maximum(density[:-1], density[1:]) + mean_height + np.log(np.diff(self.log_d))
        below, past = density[0] - np.log(self.p / 2), density[-1] - np.log(self.tail_df / 2)
        return np.concatenate([[below], between, [past]])

    @cached_property
    def _marginal_table(self) -> tuple[FloatArray, FloatArray]:
        levels = (np.arange(500) + 0.5) / 500
        radii = np.sqrt(self.quantile(levels))
        if self.p == 1:
            nodes, below = radii, levels
        else:
            # A coordinate is the radius times a cosine, whose square is Beta(1/2, (p - 1)/2).
            cosines = np.sin(np.linspace(0, np.arcsin(min(1.0, 7 / np.sqrt(self.p))), 200))
            cosine_cdf = special.betainc(0.5, 0.5 * (self.p - 1), cosines**2)
            nodes = np.geomspace(radii[25] * cosines[1], radii[-1] * cosines[-1], 300)
            below = np.interp(nodes[:, None] / radii, cosines, cosine_cdf).mean(axis=1)
        return np.r_[-nodes[::-1], nodes], 0.5 + 0.5 * np.r_[-below[::-1], below]
