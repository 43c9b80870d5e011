"""A copula has lighter joint tails than many a cloud, and a second cluster can supply them."""

from itertools import permutations

import numpy as np

from semistat.models.copula.estimate import CopulaEstimate

_WIDER = 1.5


def redundancy(estimate: CopulaEstimate) -> str:
    """Says so if a cluster is only a wider copy of another, about the same centre."""
    sizes = estimate.margins.n * estimate.proportions
    for inner, outer in permutations(range(estimate.k), 2):
        scales = estimate.scales[outer]
        squares = ((estimate.centers[inner] - estimate.centers[outer]) / scales) ** 2
        wider = np.log(scales / estimate.scales[inner]).mean() > np.log(_WIDER)
        if wider and squares.mean() < 0.05 + 3 / max(sizes[outer], 5):
            return f"cluster {outer} is the tails of cluster {inner}"
    return ""
