"""What the choice of k rests on. All criteria are on the deviance scale: smaller is better."""

import numpy as np

from semistat.fitting.adaptive.finish import Finish
from semistat.fitting.adaptive.run import Run

# The weights of "auto". They were chosen on public labelled data, subject to finding one cluster in
# simulated clouds and the true number in simulated mixtures.
_ENTROPY = 1.5
_SPREAD = 0.2
_MOST_SPREAD = 2.0  # Or any cloud with a strong common factor would be sliced across it.
_CLUSTER = 0.5
_SMALL_CLUSTER = 2.0


def held_out_criteria(run: Run, spread: float) -> dict[str, float]:
    """`spread` is what the centres explain of the rows, by row.

    Leaving a row out does not undo the search for the partition, which gains about the root of the
    number of values for each cluster, and more for a very small one.
    """
    if not run.held_out:
        run = run.judged()
    n, p = run.table.total, run.table.p + len(run.table.n_levels)
    searched = (
        _CLUSTER * run.k * np.sqrt(n * p) + _SMALL_CLUSTER * p * (1 / run.clusters.sizes).sum()
    )
    distinct = _SPREAD * n * min(spread, _MOST_SPREAD) - _ENTROPY * run.entropy
    return {
        "llf_loo": run.score,
        "auto": -2 * (run.score + distinct - searched),
        "cv": -2 * run.score,
    }


def likelihood_criteria(ended: Finish, df: float) -> dict[str, float]:
    run = ended.run
    llf = float(run.log_densities @ run.table.weights)
    bic = -2 * llf + df * np.log(run.table.total)
    return {"llf": llf, "df": df, "bic": bic, "icl": bic + 2 * run.entropy}
