"""The chance of each cluster along a covariate, for the membership plots and the report."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from semistat._types import FloatArray, IntArray
from semistat.display import regression_plots
from semistat.display.formatting import in_words, percent
from semistat.inputs.formula.design import Design
from semistat.inputs.formula.sweep import Sweep, checked_covariate, covariates_of, sweep

_MOST_ROWS = 5_000  # On which the covariates are compared.


@dataclass(frozen=True, eq=False)
class MembershipCurves:
    design: Design
    frame: pd.DataFrame  # Complete rows, as are ...
    weights: FloatArray
    labels: IntArray
    coefficients: FloatArray  # (k - 1, m), log-odds against cluster 0

    def plot(self, ax: Any, covariate: Any, draws: FloatArray | None) -> Any:
        """`draws` of the coefficients, (draws, (k - 1) m), give the bands."""
        name = self._strongest if covariate is None else checked_covariate(self.design, covariate)
        path, bands = sweep(self.design, self.frame, name, self.weights), None
        if draws is not None:
            drawn = _chances(path.design, draws.reshape(len(draws), *self.coefficients.shape))
            bands = np.quantile(drawn, [0.025, 0.975], axis=0, method="weibull")
        chances = _chances(path.design, self.coefficients)
        return regression_plots.plot_membership(ax, axis_of(path), self.labels, chances, bands)

    def sentence(self) -> str:
        path = sweep(self.design, self.frame, self._strongest, self.weights)
        chances = _chances(path.design, self.coefficients)
        c = np.ptp(chances, axis=0).argmax()
        ends = sorted([chances[:, c].argmin(), chances[:, c].argmax()])
        low, high = (f"{percent(chances[at, c])} at {path.place(int(at))}" for at in ends)
        course = f"the chance of cluster {c} goes from {low} to {high}"
        return f"Membership depends most on {path.name}: {course}."

    @cached_property
    def _strongest(self) -> str:
        """The covariate that moves the chances most, over the values that the rows have."""

        def strength(name: str) -> float:
            path = sweep(self.design, self.frame, name, self.weights)
            some = slice(None, None, 1 + len(self.frame) // _MOST_ROWS)
            chances, weights = _chances(path.held[some], self.coefficients), self.weights[some]
            return float(weights @ np.abs(chances - weights @ chances / weights.sum()).sum(axis=1))

        return max(covariates_of(self.design), key=strength)


def axis_of(path: Sweep) -> regression_plots.Covariate:
    held = (
        f"{name} = {f'{at:.6g}' if isinstance(at, float) else at}"
        for name, at in path.others.items()
    )
    return regression_plots.Covariate(
        path.name, path.rows, path.grid, path.levels, in_words(held, most=4)
    )


def _chances(design: FloatArray, coefficients: FloatArray) -> FloatArray:
    """(..., rows, k)."""
    logits = design @ coefficients.swapaxes(-1, -2)
    return special.softmax(np.insert(logits, 0, 0.0, axis=-1), axis=-1)
