"""How much a survey's design widens D, beyond what its weights do to independent rows.

This is Rao and Scott's first-order correction. D's noise is that of the weighted shares of rows
below each value, less the part that the fitted parameters take up. Its variance under the design is
set against that of independent rows, over the deciles of many directions. D is a maximum over
directions, so the largest ratio counts.
"""

import numpy as np

from semistat._types import FloatArray
from semistat.fitting.units import SurveyUnits
from semistat.inputs.mixtures.cases import Cases
from semistat.numerics.partition.coordinates import standardized

_DIRECTIONS = 20
_LEVELS = np.linspace(0.1, 0.9, 9)
_MOST_LEVELS = 10  # Of a category; more add little to a mean.


def design_effect(cases: Cases, posterior: FloatArray) -> float:
    units, points = SurveyUnits(cases), _points(cases)
    shares = units.weights / units.total
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, points.shape[1]))
    ratios = []
    for along in directions[: _DIRECTIONS if points.shape[1] > 1 else 1] @ points.T:
        moments = np.hstack([posterior * along[:, None] ** power for power in range(3)])
        below = _residuals(1.0 * (along[:, None] <= np.quantile(along, _LEVELS)), moments, shares)
        independent = (units.weights @ units.weights) * (shares @ below**2).sum()
        if independent > 1e-9:
            ratios.append(np.trace(units.covariance(below)) / independent)
    return float(max(ratios, default=1.0))


def _points(cases: Cases) -> FloatArray:
    points = standardized(cases.x, cases.weights)
    if cases.design is not None:
        points = _residuals(points, cases.design, cases.frequencies)
    codes = () if cases.codes is None else cases.codes.T
    return np.hstack([points, *(each[:, None] == np.arange(1, _MOST_LEVELS) for each in codes)])


def _residuals(values: FloatArray, columns: FloatArray, weights: FloatArray) -> FloatArray:
    roots = np.sqrt(weights)[:, None]
    return values - columns @ np.linalg.lstsq(roots * columns, roots * values, rcond=None)[0]
