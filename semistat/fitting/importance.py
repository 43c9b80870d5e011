"""How much each variable has to do with the clusters."""

import numpy as np
from scipy import special

from semistat._types import BoolArray, FloatArray
from semistat.fitting.estimate import MixtureEstimate
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.inputs.mixtures.data import observed_responses
from semistat.numerics.columns.scaling import clipped_standardization
from semistat.numerics.projection import weighted_residuals

_SLIGHT = 0.05
_REACH = 6.0  # In robust SDs. One wild value must not hide a variable's differences.


def explained(rows: Cases, posterior: FloatArray) -> FloatArray:
    """The share of each variable's variation that lies between the clusters; numbers first.

    In a regression it is the share of what one regression for all rows leaves. For a category it is
    Goodman and Kruskal's tau.
    """
    mass, x = posterior * rows.frequencies[:, None], observed_responses(rows)
    design = np.ones((len(rows), 1)) if rows.design is None else rows.design
    location, scale = clipped_standardization(x, rows.weights) if x.size else (0, 1)
    x, shares = np.clip((x - location) / scale, -_REACH, _REACH), []
    for columns in np.hsplit(x, x.shape[1]) if np.isnan(x).any() else [x] * bool(x.size):
        seen = ~np.isnan(columns[:, 0])
        given = columns[seen], design[seen]
        within = sum(_residual_squares(*given, own) for own in mass[seen].T)
        total = _residual_squares(*given, mass[seen].sum(axis=1))
        shares += list(1 - within / np.maximum(total, 1e-300))
    for codes in () if rows.codes is None else rows.codes.T:
        counts = np.array([np.bincount(codes - UNKNOWN, own)[1:] for own in mass.T])
        shares.append(1 - sum(map(_gini, counts)) / _gini(counts.sum(axis=0)))
    return np.clip(shares, 0, 1)


def is_notable(shares: FloatArray, k: int, n: float) -> BoolArray:
    """Whether a variable's `explained` share is more than slight, and more than chance gives."""
    return shares > max(_SLIGHT, special.chdtri(max(k - 1, 1), 0.001) / n)


def moved(cases: Cases, estimate: MixtureEstimate) -> FloatArray:
    """The share of the cases that change cluster when each variable is hidden."""
    labels = estimate.classify_cases(cases)[0].argmax(axis=1)
    changes = (hidden != labels for hidden in estimate.labels_without_each(cases))
    return np.array([cases.frequencies @ each for each in changes]) / cases.total


def _residual_squares(y: FloatArray, design: FloatArray, weights: FloatArray) -> FloatArray:
    return weights @ weighted_residuals(y, design, weights) ** 2


def _gini(counts: FloatArray) -> float:
    return float(counts.sum() - counts @ counts / max(counts.sum(), 1e-300))
