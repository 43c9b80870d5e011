"""Binned Gaussian kernel density estimation, in time linear in the sample."""

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.compiled import kernel

KERNEL_REACH = 8.0  # Bandwidths; beyond this the kernel is below 1e-13 of its peak.


@kernel
def linear_bin(
    values: FloatArray, weights: FloatArray, start: float, step: float, size: int
) -> FloatArray:
    """Share each weight between the two nearest of the nodes ``start + step * arange(size)``.

    Values outside the grid go to its end nodes. This keeps the mass and the mean, and adds about
    ``step**2 / 6`` to the variance.
    """
    mass = np.zeros(size)
    for i in range(values.size):
        position = (values[i] - start) / step
        if not position > 0.0:
            mass[0] += weights[i]
        elif position >= size - 1:
            mass[size - 1] += weights[i]
        else:
            left = int(position)
            share = position - left
            mass[left] += weights[i] * (1.0 - share)
            mass[left + 1] += weights[i] * share
    return mass


def gaussian_taps(step: float, bandwidth: float) -> FloatArray:
    """The kernel at whole steps from its centre, scaled so that ``taps.sum() * step`` is 1."""
    reach = max(1, int(KERNEL_REACH * bandwidth / step))
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) * (step / bandwidth)) ** 2)
    return taps / (taps.sum() * step)


def smooth(mass: FloatArray, step: float, bandwidth: float, *, reflect: bool = False) -> FloatArray:
    """The density at each node, from binned mass; `reflect` mirrors it at the first node."""
    taps = gaussian_taps(step, bandwidth)
    reach = taps.size // 2
    spread = np.convolve(mass, taps)
    density = spread[reach : reach + mass.size].copy()
    if reflect:
        mirrored = spread[reach::-1][: mass.size]
        density[: mirrored.size] += mirrored
    return density


def effective_df(summed: FloatArray, step: float, bandwidth: float) -> float:
    """The degrees of freedom of a kernel estimate, from its sum of kernels at the nodes.

    It is the expected trace of the smoother: the share of the density at a row that is the row's
    own kernel, summed over the rows. One is taken off for the total mass.
    """
    peak = 1 / (bandwidth * np.sqrt(2 * np.pi))
    return max(float(np.sum(summed * peak / (summed + peak)) * step) - 1, 0.0)


def weighted_quantiles(
    values: FloatArray, weights: FloatArray, levels: FloatArray | list[float]
) -> FloatArray:
    """Quantiles that interpolate between the midpoints of the cumulative weights."""
    positive = weights > 0
    values, weights = values[positive], weights[positive]
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    midpoints = (cumulative - 0.5 * weights[order]) / cumulative[-1]
    return np.interp(levels, midpoints, values[order])


def silverman_bandwidth(sd: float, iqr: float, n: float) -> float:
    """``1.06 * min(sd, iqr / 1.34) * n^(-1/5)``, ignoring an IQR that ties have made zero."""
    spread = min(sd, iqr / 1.34) if iqr > 0 else sd
    return 1.06 * spread * n**-0.2
