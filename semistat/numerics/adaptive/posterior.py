"""From log joint densities, (k, n), to the posterior. NumPy vectorises the exponential."""

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.compiled import kernel

_LEAST_LOG = -200.0  # Far smaller posteriors would be subnormal, and slow to compute with.


def normalized(joint: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The posterior, in place of `joint`, and the log densities."""
    peaks = _lower_by_peaks(joint)
    peaks += np.log(_divide_by_totals(np.exp(joint, out=joint)))
    return joint, peaks


@kernel
def _lower_by_peaks(joint: FloatArray) -> FloatArray:
    k, n = joint.shape
    peaks = np.full(n, -np.inf)
    for c in range(k):
        values = joint[c]
        for i in range(n):
            peaks[i] = max(values[i], peaks[i])
    for c in range(k):
        values = joint[c]
        for i in range(n):
            values[i] = max(values[i] - peaks[i], _LEAST_LOG)
    return peaks


@kernel
def _divide_by_totals(densities: FloatArray) -> FloatArray:
    k, n = densities.shape
    totals = np.zeros(n)
    for c in range(k):
        values = densities[c]
        for i in range(n):
            totals[i] += values[i]
    for c in range(k):
        values = densities[c]
        for i in range(n):
            values[i] /= totals[i]
    return totals
