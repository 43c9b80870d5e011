"""What the choice of k rests on. All criteria are on the deviance scale: smaller is better."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from semistat.models.mixture.em.finish import Finish
from semistat.models.mixture.em.run import Run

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


def held_out_criteria(run: Run, spread: float) -> dict[str, float]:
    """`spread` is what the centres explain of the rows, by row.

    Leaving a row out does not undo the search for the partition, which gains about the root of the
    number of values for each cluster, and more for a very small one.
    """
    run = run if run.held_out else run.judged()
    n, p = run.table.total, run.table.p + len(run.table.n_levels)
    common = run.score - run.entropy - _SMALL_CLUSTER * p * (1 / run.clusters.sizes).sum()
    from_shape = max(run.score - run.score_if_shared(), 0.0)

    def criterion(weights: _Weights) -> float:
        explained = weights.spread * n * min(spread, weights.most_spread)
        searched = weights.cluster * run.k * np.sqrt(n * p)
        return -2 * float(common - weights.shared * from_shape + explained - searched)

    return {
        "llf_loo": run.score,
        # The search placed each further cluster with every row in view.
        "cv": -2 * (run.score - (run.k - 1) * (p + 1)),
        "auto": criterion(_HOW_MANY),
        "any_groups": criterion(_ANY_GROUPS),
    }


def likelihood_criteria(ended: Finish, df: float) -> dict[str, float]:
    run = ended.run
    llf = run.llf
    bic = -2 * llf + df * np.log(run.table.total)
    found = {"llf": llf, "df": df, "bic": bic, "icl": bic + 2 * run.entropy}
    # Latent classes overlap by their nature, so distinctness cannot be asked of them.
    return found if run.table.p else found | {"auto": bic, "any_groups": bic}


def compared(figures: Mapping[int, dict[str, float]]) -> dict[int, dict[str, float]]:
    """The figures by k, with "auto" at k = 1 set so that it trails the best other k by just the
    evidence that there are any groups."""
    others = [found for k, found in figures.items() if k > 1]
    if 1 not in figures or not others:
        return dict(figures)
    evidence = figures[1]["any_groups"] - min(found["any_groups"] for found in others)
    return {**figures, 1: figures[1] | {"auto": min(found["auto"] for found in others) + evidence}}
