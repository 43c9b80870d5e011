"""For a mixture of one variable, the values at which the likeliest cluster changes."""

from typing import NamedTuple

import numpy as np

from semistat._types import FloatArray
from semistat.fitting.estimate import MixtureEstimate
from semistat.fitting.resampler import MixtureResampler

_GRID_POINTS = 500
_REFINEMENTS = 3


class Cutoff(NamedTuple):
    below: int  # The likeliest cluster just below it.
    above: int
    value: float


def search_grid(values: FloatArray) -> FloatArray:
    """Over the data's range, and finer where they are dense."""
    levels, values = np.linspace(0, 1, _GRID_POINTS), values[~np.isnan(values)]
    return np.union1d(np.quantile(values, levels), values.min() + levels * np.ptp(values))


def cutoffs(estimate: MixtureEstimate, grid: FloatArray) -> list[Cutoff]:
    labels = estimate.log_joint(grid[:, None]).argmax(axis=1)
    changes = ((labels[i], labels[i + 1], grid[i : i + 2]) for i in np.flatnonzero(np.diff(labels)))
    found = (
        Cutoff(a, b, _crossing(estimate, Cutoff(a, b, ends[0]), ends)) for a, b, ends in changes
    )
    return [each for each in found if np.isfinite(each.value)]


def misplaced(estimate: MixtureEstimate, cutoff: Cutoff) -> tuple[float, float]:
    """The share of the lower cluster that lies above it, and of the upper one below."""
    offsets = estimate.working_scale(np.array([[cutoff.value]])) - estimate.working_centers
    projector = estimate.projector(_GRID_POINTS**2)
    lower, upper = (projector.cdf(c, np.ones((1, 1)), offsets[[c]]).item() for c in cutoff[:2])
    return 1 - lower, upper


def resampled_cutoffs(
    shared: tuple[MixtureResampler, list[Cutoff], FloatArray], _: int, rng: np.random.Generator
) -> FloatArray:
    resampler, fitted, grid = shared
    refit = resampler.refit(resampler.resample(rng), rng)
    estimate = refit.estimate.reordered(resampler.matched(refit.estimate)[0])
    changes = np.array([_crossing(estimate, each, grid) - each.value for each in fitted])
    return np.array([each.value for each in fitted]) + refit.shrink * changes


def _crossing(estimate: MixtureEstimate, near: Cutoff, grid: FloatArray) -> float:
    """The nearest change between its two clusters; infinite if they have none on the grid."""
    for _ in range(_REFINEMENTS):
        joint = estimate.log_joint(grid[:, None])
        is_above = joint[:, near.above] > joint[:, near.below]
        if not (places := np.flatnonzero(~is_above[:-1] & is_above[1:])).size:
            return -np.inf if is_above[np.abs(grid - near.value).argmin()] else np.inf
        at = places[np.abs(grid[places] - near.value).argmin()]
        grid = np.linspace(grid[at], grid[at + 1], 101)
    return float(grid[50])
