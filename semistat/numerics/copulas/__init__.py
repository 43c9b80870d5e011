"""Parametric copula families, fitted to several weighted clusters at once."""

from semistat.numerics.copulas.archimedean import Clayton, Frank, Gumbel
from semistat.numerics.copulas.base import Copula, Independence
from semistat.numerics.copulas.elliptical import Gaussian, StudentT

COPULAS: dict[str, Copula] = {
    family.name: family
    for family in (Independence(), Gaussian(), StudentT(), Clayton(), Frank(), Gumbel())
}

__all__ = ["COPULAS", "Copula"]
