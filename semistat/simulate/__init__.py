"""Simulation designs: those of the source papers, and one for `sced`."""

import importlib
from typing import Any

from semistat.simulate._simulation import Simulation

__all__ = ["Simulation", "elliptical_clusters", "feng_zhuang", "mazo_averyanov", "nong_ng"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(importlib.import_module(f"semistat.simulate._{name}"), name)
    raise AttributeError(name)
