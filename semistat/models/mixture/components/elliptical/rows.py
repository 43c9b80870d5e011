"""The numeric variables, laid out for the passes of EM."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from semistat._types import FloatArray
from semistat.fitting.units import Units
from semistat.numerics.adaptive.basis import Basis
from semistat.numerics.adaptive.gaps import Gaps
from semistat.numerics.adaptive.warps import BEND_SD, Warps
from semistat.numerics.columns.resolution import Resolution


class Warped(NamedTuple):
    y: FloatArray  # (p, n)
    log_jacobians: FloatArray | None  # (n,)
    floors: FloatArray  # (p, n) or (p, 1): the least variance that each value can show
    penalty: float  # One for each warp, and their negative log prior.


@dataclass(frozen=True, eq=False)
class NumericRows:
    units: Units
    x: FloatArray  # (p, n), with 0 in the gaps
    gaps: Gaps
    design: Basis  # Without a regression, one constant.
    floors: FloatArray  # As in `Warped`, before the warp.

    @classmethod
    def of(cls, units: Units, warps: Warps, resolution: Resolution | None) -> Self:
        """With a `resolution` the rows are for fitting, and the design is made orthonormal."""
        cases = units.cases
        x = np.array(cases.x.T, float, order="C")
        gaps = Gaps.of(np.isnan(x))
        x[gaps.columns, gaps.rows] = 0.0
        if cases.design is None:
            design = Basis.unchanged(np.ones((len(cases), 1)), True)
        elif resolution is None:
            design = Basis.unchanged(cases.design)
        else:
            design = Basis.orthonormal(cases.design, units.weights)
        if resolution is None:
            # Past this reach a squared distance would overflow, and the density is as good as 0.
            reach = 1e100 * (warps.upper - warps.lower)[:, None]
            return cls(units, np.clip(x, -reach, reach), gaps, design, np.zeros((len(x), 1)))
        # At this variance, a Gaussian's peak gives one rounding interval the probability 1.
        floors = np.ascontiguousarray(resolution.widths(cases.x).T ** 2 / (2 * np.pi))
        return cls(units, x, gaps, design, floors)

    @property
    def p(self) -> int:
        return len(self.x)

    @cached_property
    def seen(self) -> FloatArray:
        """(p, n): 1 where there is a value, and 0 in a gap."""
        return (~np.isnan(self.units.cases.x.T)).astype(float, order="C")

    def warped(self, warps: Warps, *, normalize: bool = False) -> tuple[Warps, Warped]:
        """With `normalize`, the gains are set so that the log Jacobian sums to 0."""
        if not warps.bends.any():
            return warps, Warped(self.x, None, self.floors, 0.0)
        seen, weights = self.seen if self.gaps else None, self.units.weights if normalize else None
        warps, y, floors, log_jacobians = warps.of_columns(self.x, seen, weights)
        if self.floors.shape[1] == 1:
            floors = floors.min(axis=1, keepdims=True)
        floors *= self.floors
        penalty = np.count_nonzero(warps.bends) + 0.5 * (warps.bends @ warps.bends) / BEND_SD**2
        return warps, Warped(y, log_jacobians, floors, float(penalty))
