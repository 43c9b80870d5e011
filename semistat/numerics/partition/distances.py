"""How far apart clusters are, and how much they overlap."""

import numpy as np

from semistat._types import FloatArray


def center_distances(locations: FloatArray, scatters: FloatArray) -> FloatArray:
    """Along each pair's discriminant direction, the gap over the mean of their spreads, (k, k).

    `locations` (k, d, p) are centres if d is 1. Otherwise they are the coefficients of orthonormal
    covariates, and the gap is a root mean square over the rows.
    """
    first, second = np.triu_indices(len(locations), 1)
    gaps = (locations[first] - locations[second]).transpose(0, 2, 1)
    directions = np.linalg.solve(scatters[first] + scatters[second], gaps)
    spreads = sum(
        np.sqrt(np.einsum("mpd,mpd->m", directions, scatters[side] @ directions))
        for side in (first, second)
    )
    distances = np.zeros((len(locations),) * 2)
    distances[first, second] = 2 * np.einsum("mpd,mpd->m", directions, gaps) / (spreads + 1e-300)
    return distances + distances.T


def category_distances(probabilities: FloatArray) -> FloatArray:
    """For one variable, (k, levels): the distance of two Gaussians with the same Bhattacharyya
    coefficient."""
    roots = np.sqrt(probabilities)
    return np.sqrt(-8 * np.log(np.clip(roots @ roots.T, 1e-300, 1)))


def overlaps(posterior: FloatArray, weights: FloatArray) -> FloatArray:
    """The share of each two clusters' rows that would be mistaken for each other, (k, k)."""
    sizes = weights @ posterior
    mistaken = np.array([weights @ np.minimum(own[:, None], posterior) for own in posterior.T])
    return mistaken / np.maximum(sizes[:, None] + sizes, 1e-300)
