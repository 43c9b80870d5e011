"""An ordinal variable's thresholds: quantiles of its latent margin, a mixture of Gaussians."""

import math

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.compiled import kernel


@kernel
def mixture_quantiles(
    shares: FloatArray,
    guesses: FloatArray,
    columns: IntArray,
    weights: FloatArray,
    means: FloatArray,
    sds: FloatArray,
) -> FloatArray:
    """One for each of `shares`, in the mixture of its column. The last three are (p, terms).

    By Newton's method from the `guesses`, with bisection wherever that leaves the bracket.
    """
    quantiles = guesses.copy()
    for t, j in enumerate(columns):
        low, high, total = np.inf, -np.inf, weights[j].sum()
        for a in range(weights.shape[1]):
            low = min(low, means[j, a] - 9 * sds[j, a])
            high = max(high, means[j, a] + 9 * sds[j, a])
        at = min(max(guesses[t], low), high)
        for _ in range(100):
            excess, density = -shares[t] * total, 1e-300
            for a in range(weights.shape[1]):
                z = (at - means[j, a]) / sds[j, a]
                excess += weights[j, a] * 0.5 * math.erfc(-z / math.sqrt(2))
                density += weights[j, a] * math.exp(-z * z / 2) / sds[j, a]
            low, high = (low, at) if excess > 0 else (at, high)
            step = -excess * math.sqrt(2 * math.pi) / density
            if abs(step) < 1e-7:  # The error that it leaves is about its square.
                at += step
                break
            at = at + step if low < at + step < high else (low + high) / 2
        quantiles[t] = at
    return quantiles
