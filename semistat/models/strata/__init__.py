"""Clusters of strata with equal means, by penalised empirical likelihood."""

from semistat.models.strata.function import el_strata
from semistat.models.strata.result import StrataResult

__all__ = ["StrataResult", "el_strata"]
