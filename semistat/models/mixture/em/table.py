"""The rows, laid out for the passes of EM."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.numerics.adaptive.gaps import Gaps
from semistat.numerics.adaptive.warps import BEND_SD, Warps
from semistat.numerics.columns.resolution import Resolution

_PRIOR_ROWS = 1.0  # What the Dirichlet prior adds to a cluster's counts of one variable, in all.


class Basis(NamedTuple):
    """Orthonormal columns ``columns @ forward`` in place of a design's. A constant comes first."""

    rows: FloatArray  # (d, n)
    forward: FloatArray  # (d, d): times working coefficients, it gives the user's
    has_intercept: bool

    @classmethod
    def of(cls, columns: FloatArray, weights: FloatArray) -> "Basis":
        shares = weights / weights.sum()
        root = np.linalg.qr(columns * np.sqrt(shares)[:, None], mode="r")
        if (
            len(root) < columns.shape[1]
            or (np.abs(np.diag(root)) <= 1e-13 * np.linalg.norm(root, axis=0)).any()
        ):
            raise FitFailure("the covariates were collinear, or a level of one had no row")
        forward = np.linalg.inv(root)
        mean = shares @ (columns @ forward)
        if has_intercept := bool(mean @ mean > 1 - 1e-6):
            turn = np.linalg.qr(mean[:, None], mode="complete")[0]
            forward = forward @ (turn * np.sign(turn[:, 0] @ mean))
        return cls(np.ascontiguousarray((columns @ forward).T), forward, has_intercept)

    @classmethod
    def given(cls, columns: FloatArray, has_intercept: bool = False) -> "Basis":
        return cls(np.array(columns.T, float, order="C"), np.eye(columns.shape[1]), has_intercept)


class Warped(NamedTuple):
    warps: Warps
    y: FloatArray  # (p, n)
    log_jacobians: FloatArray | float  # (n,)
    floors: FloatArray  # (p, n) or (p, 1): the least variance that each value can show
    charge: float  # What the warps take from a score: one for each, their prior, and the Jacobian.


@dataclass(frozen=True, eq=False)
class Table:
    cases: Cases
    x: FloatArray  # (p, n), with 0 in the gaps
    gaps: Gaps
    design: Basis  # Without a regression, one constant.
    membership: Basis | None
    codes: IntArray | None  # (q, n), the levels of all the categories numbered in one run
    weights: FloatArray
    cells: Resolution | None  # None if nothing is to be fitted

    @classmethod
    def of(cls, cases: Cases, cells: Resolution | None = None) -> Self:
        """With `cells` the table is for fitting, and its covariates are made orthonormal."""
        x, weights = np.array(cases.x.T, float, order="C"), np.array(cases.frequencies, float)
        gaps = Gaps.of(np.isnan(x))
        x[gaps.columns, gaps.rows] = 0.0

        def basis(columns: FloatArray) -> Basis:
            return Basis.given(columns) if cells is None else Basis.of(columns, weights)

        constant = cases.design is None
        design = Basis.given(np.ones((len(cases), 1)), True) if constant else basis(cases.design)  # type: ignore[arg-type]
        membership = None if cases.membership is None else basis(cases.membership)
        codes = None
        if cases.codes is not None and cases.n_levels:
            firsts = np.cumsum(cases.n_levels) - cases.n_levels
            numbered = np.where(cases.codes == UNKNOWN, UNKNOWN, cases.codes + firsts)
            codes = np.array(numbered.T, np.intp, order="C")
        return cls(cases, x, gaps, design, membership, codes, weights, cells)

    @property
    def p(self) -> int:
        return len(self.x)

    @cached_property
    def total(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def units(self) -> FloatArray:
        """What leaving a row out takes from its weight."""
        return np.minimum(self.weights, 1.0)

    @cached_property
    def largest_unit(self) -> float:
        return float(self.units.max())

    @cached_property
    def seen(self) -> FloatArray:
        """(p, n): 1 where there is a value, and 0 in a gap."""
        return (~np.isnan(self.cases.x.T)).astype(float, order="C")

    @cached_property
    def n_levels(self) -> IntArray:
        return np.array(self.cases.n_levels, dtype=np.intp)

    @cached_property
    def level_prior(self) -> FloatArray:
        return np.repeat(_PRIOR_ROWS / self.n_levels, self.n_levels)

    def warped(self, warps: Warps, *, normalize: bool = False) -> Warped:
        """With `normalize`, the gains are set so that the log Jacobian sums to 0."""
        if not warps.bends.any():
            return Warped(warps, self.x, 0.0, self._floors, 0.0)
        seen, weights = self.seen if self.gaps else None, self.weights if normalize else None
        warps, y, floors, log_jacobians = warps.of_columns(self.x, seen, weights)
        if self._floors.shape[1] == 1:
            floors = floors.min(axis=1, keepdims=True)
        floors *= self._floors
        prior = 0.5 * (warps.bends @ warps.bends) / BEND_SD**2
        charge = np.count_nonzero(warps.bends) + prior - log_jacobians @ self.weights
        return Warped(warps, y, log_jacobians, floors, float(charge))

    def weighted(self, values: FloatArray) -> FloatArray:
        """Values by row, times the weights; the very same array if there are none."""
        return values if self.cases.weights is None else values * self.weights

    @cached_property
    def _floors(self) -> FloatArray:
        """At this variance, a Gaussian's peak gives one cell the probability 1."""
        if self.cells is None:
            return np.zeros((self.p, 1))
        return np.ascontiguousarray(self.cells.widths(self.cases.x).T ** 2 / (2 * np.pi))
