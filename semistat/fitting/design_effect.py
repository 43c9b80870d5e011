"""How much a survey's design widens D, beyond what its weights do to independent rows.

D's noise is that of the weighted shares of rows below each value, less the part that the fitted
parameters take up. Its variance under the design is set against that of independent rows, over the
deciles of many directions. Rao and Scott's first-order correction would average such ratios. D is a
maximum over directions, so here the largest counts.
"""

import numpy as np

from semistat._types import FloatArray
from semistat.fitting.units import SurveyUnits
from semistat.inputs.mixtures.cases import Cases
from semistat.numerics.partition.coordinates import standardized
from semistat.numerics.projection import weighted_residuals

_DIRECTIONS = 20
_LEVELS = np.linspace(0.1, 0.9, 9)
_MOST_LEVELS = 10  # Of a category. The rest share the place of its first.


def design_effect(cases: Cases, posterior: FloatArray) -> float:
    units, points = SurveyUnits(cases), _points(cases)
    shares = units.weights / units.total
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, points.shape[1]))
    ratios = []
    for along in directions[: _DIRECTIONS if points.shape[1] > 1 else 1] @ points.T:
        moments = np.hstack([posterior * along[:, None] ** power for power in range(3)])
        is_below = along[:, None] <= np.quantile(along, _LEVELS)
        below = weighted_residuals(1.0 * is_below, moments, shares)
        independent = (units.weights @ units.weights) * (shares @ below**2).sum()
        if independent > 1e-9:
            ratios.append(np.trace(units.covariance(below)) / independent)
    return float(max(ratios, default=1.0))


def _points(cases: Cases) -> FloatArray:
    points = standardized(cases.x, cases.weights)
    if cases.design is not None:
        points = weighted_residuals(points, cases.design, cases.frequencies)
    codes = () if cases.codes is None else cases.codes.T
    return np.hstack([points, *(each[:, None] == np.arange(1, _MOST_LEVELS) for each in codes)])
