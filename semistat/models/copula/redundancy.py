"""Detects a cluster that only supplies the heavy joint tails which the copula lacks."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from semistat._threads import single_thread
from semistat.fitting.selection import FittedCandidates
from semistat.models.copula.estimate import CopulaEstimate
from semistat.models.copula.estimator import CopulaEstimator

_WIDER = 1.3  # The ratio of the scales.
_APART = 0.15  # The mean squared distance between the centres, in the wider scales, beyond chance.
_TAILS = "is the tails of"


def with_heavy_tails(
    fitted: FittedCandidates[CopulaEstimate], student: CopulaEstimator
) -> FittedCandidates[CopulaEstimate]:
    """One cluster is scored under the t copula, if that does better. Several must beat it too."""
    with single_thread():
        heavy = student.single(fitted.problem.x)
    traits = [
        heavy if each and heavy and each.k == 1 and heavy.score > each.score else each
        for each in fitted.traits
    ]
    return replace(fitted, traits=traits)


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


def unbeaten(table: pd.DataFrame, sound: pd.DataFrame, losses: pd.Series) -> pd.DataFrame:
    """A larger candidate that loses to a redundant one is no better itself."""
    for row, redundant in table[table["reason"].str.contains(_TAILS)].iterrows():
        beaten = (sound["k"] > redundant["k"]) & (losses[sound.index] > losses[row])
        if not beaten.all():
            table.loc[sound.index[beaten], "reason"] = f"worse than k = {redundant['k']}"
            sound = sound[~beaten]
    return sound
