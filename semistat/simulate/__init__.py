"""Simulation designs: those of the source papers, and one for `sced`."""

from semistat.simulate._elliptical_clusters import elliptical_clusters
from semistat.simulate._feng_zhuang import feng_zhuang
from semistat.simulate._mazo_averyanov import mazo_averyanov
from semistat.simulate._nong_ng import nong_ng
from semistat.simulate._simulation import Simulation

__all__ = ["Simulation", "elliptical_clusters", "feng_zhuang", "mazo_averyanov", "nong_ng"]
