"""Copula mixtures with moment-constrained kernel margins (Mazo and Averyanov, 2019)."""

from semistat.models.copula.function import copula_mixture
from semistat.models.copula.result import CopulaMixtureResult

__all__ = ["CopulaMixtureResult", "copula_mixture"]
