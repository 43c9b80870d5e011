"""What the choice of k rests on. All criteria are on the deviance scale: smaller is better."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from semistat.fitting.criteria import BIC, ICL, FitStatistics
from semistat.models.mixture.components.elliptical.tuning import with_shared_scatter
from semistat.models.mixture.em.state import State

_SMALL_CLUSTER = 2.0


class _Weights(NamedTuple):
    shared: float  # The weight of the score under one scatter: shape alone counts for less.
    spread: float  # For each row and unit of the spread that the centres explain, ...
    most_spread: float  # ... up to this, or any cloud with a common factor would be sliced.
    cluster: float


# "auto" asks two questions. The weights were chosen on public labelled data, subject to finding one
# cluster in simulated clouds and the true number in simulated mixtures.
_ANY_GROUPS = _Weights(shared=0.0, spread=0.1, most_spread=1.0, cluster=0.3)
_HOW_MANY = _Weights(shared=0.3, spread=0.2, most_spread=2.0, cluster=0.55)


def leave_one_out_criteria(state: State, spread: float) -> dict[str, float]:
    """`spread` is what the centres explain of the rows, by row.

    Leaving a row out does not undo the search for the partition, which gains about the root of the
    number of values for each cluster, and more for a very small one.
    """
    state, cases = state.leaving_one_out(), state.units.cases
    n, p = state.units.total, cases.x.shape[1] + len(cases.n_levels)
    common = state.score - state.entropy - _SMALL_CLUSTER * p * (1 / state.sizes).sum()
    from_shape = max(state.score - with_shared_scatter(state).score, 0.0)

    def criterion(weights: _Weights) -> float:
        explained = weights.spread * n * min(spread, weights.most_spread)
        searched = weights.cluster * state.k * np.sqrt(n * p)
        return -2 * float(common - weights.shared * from_shape + explained - searched)

    return {
        "llf_loo": state.score,
        # The search placed each further cluster with every row in view.
        "cv": -2 * (state.score - (state.k - 1) * (p + 1)),
        "auto": criterion(_HOW_MANY),
        "any_groups": criterion(_ANY_GROUPS),
    }


def likelihood_criteria(state: State, df: float) -> dict[str, float]:
    fit = FitStatistics(state.llf, df, state.units.total, state.entropy)
    found = {"llf": fit.llf, "df": df, "bic": (bic := BIC(fit)), "icl": ICL(fit)}
    # Latent classes overlap by their nature, so distinctness cannot be asked of them.
    return found if state.units.cases.x.shape[1] else found | {"auto": bic, "any_groups": bic}


def compared(figures: Mapping[int, dict[str, float]]) -> dict[int, dict[str, float]]:
    """The figures by k, with "auto" at k = 1 set so that it trails the best other k by just the
    evidence that there are any groups."""
    others = [found for k, found in figures.items() if k > 1]
    if 1 not in figures or not others:
        return dict(figures)
    evidence = figures[1]["any_groups"] - min(found["any_groups"] for found in others)
    return {**figures, 1: figures[1] | {"auto": min(found["auto"] for found in others) + evidence}}
