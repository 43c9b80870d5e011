"""What the choice of k rests on. All criteria are on the deviance scale: smaller is better."""


import numpy as np

from semistat.fitting.adaptive.finish import Finish
from semistat.fitting.adaptive.run import Run


def held_out_criteria(run: Run, spread: float, support: float) -> dict[str, float]:
    """`spread` and `support` are those of the search."""
    if not run.held_out:
        run = run.judged()
    n, p, k = run.table.total, run.table.p + len(run.table.n_levels), run.k
    merit = (
        run.score
        - 1.76 * run.entropy
        - 3.3 * p * (1 / run.clusters.sizes).sum()
        + 0.225 * n * spread
        - 0.6 * k * np.sqrt(n * p)
    )
    return {"llf_loo": run.score, "auto": -2 * merit, "cv": -2 * run.score}


def likelihood_criteria(ended: Finish, df: float) -> dict[str, float]:
    run = ended.run
    llf = float(run.log_densities @ run.table.weights)
    bic = -2 * llf + df * np.log(run.table.total)
    return {"llf": llf, "df": df, "bic": bic, "icl": bic + 2 * run.entropy}
