"""Semiparametric clusterwise elliptical distributions."""

from semistat.models.sced.function import sced
from semistat.models.sced.result import SCEDResult

__all__ = ["SCEDResult", "sced"]
