"""Elliptical mixtures in many variables."""

from semistat.models.elliptical.function import elliptical_mixture
from semistat.models.elliptical.result import EllipticalMixtureResult

__all__ = ["EllipticalMixtureResult", "elliptical_mixture"]
