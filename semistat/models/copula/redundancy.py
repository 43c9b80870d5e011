"""Detects a cluster that only supplies the heavy joint tails which the copula lacks."""

from itertools import permutations

import numpy as np
import pandas as pd

from semistat.models.copula.estimate import CopulaEstimate

_WIDER = 1.3  # The ratio of the scales.
_APART = 0.15  # The mean squared distance between the centres, in the wider scales, beyond chance.
_TAILS = "is the tails of"


def redundancy(estimate: CopulaEstimate) -> str:
    """Says so if a cluster is only a wider copy of another, about the same centre."""
    sizes = estimate.margins.n * estimate.proportions
    for inner, outer in permutations(range(estimate.k), 2):
        scales = estimate.scales[outer]
        squares = ((estimate.centers[inner] - estimate.centers[outer]) / scales) ** 2
        wider = np.log(scales / estimate.scales[inner]).mean() > np.log(_WIDER)
        if wider and squares.mean() < _APART + 3 / max(sizes[outer], 5):
            return f"cluster {outer} {_TAILS} cluster {inner}"
    return ""


def best_row(table: pd.DataFrame, sound: pd.DataFrame, criterion: str) -> int:
    """The best sound candidate. A larger one that loses to a redundant one is no better itself."""
    for _, redundant in table[table["reason"].str.contains(_TAILS)].iterrows():
        beaten = (sound["k"] > redundant["k"]) & (sound[criterion] > redundant[criterion])
        if not beaten.all():
            table.loc[sound.index[beaten], "reason"] = f"worse than k = {redundant['k']}"
            sound = sound[~beaten]
    return int(sound[criterion].idxmin())
