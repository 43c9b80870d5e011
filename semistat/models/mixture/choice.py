"""The criteria, and the choice of the number of clusters."""

from copy import copy

import numpy as np
import pandas as pd

from semistat._errors import RECOVERABLE
from semistat._threads import single_thread
from semistat.fitting.adaptive.finish import Finish
from semistat.fitting.adaptive.run import Run
from semistat.fitting.problem import MixtureProblem
from semistat.fitting.selection import Candidate, Contest, MixtureFit, in_order_of_size
from semistat.inference.parallel import Failure
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.models.mixture.estimator import AdaptiveEstimator

_CLOSE = 6.0  # On the deviance scale.
_PATIENCE = 2


def fit_mixture(
    problem: MixtureProblem, estimator: AdaptiveEstimator
) -> MixtureFit[AdaptiveEstimate]:
    outcomes: dict[int, AdaptiveEstimate | Failure] = {}
    figures: dict[int, dict[str, float]] = {}
    with single_thread():
        search = estimator.search(problem.cases, problem.call.rng(), problem.call.runner)
        k = problem.ks[-1]
        found = (
            search.ladder(k) if problem.init is None else [(k, search.from_labels(problem.init, k))]
        )
        for k, run in found:
            if k not in problem.ks:
                continue
            if isinstance(run, Failure):
                outcomes[k] = run
                continue
            try:
                run = search.on_all_rows(run) if problem.init is None else run
                ended = estimator.finished(run)
                outcomes[k] = estimate = in_order_of_size(estimator.estimate(ended))
                figures[k] = _criteria(run, ended, estimate)
            except RECOVERABLE as error:
                outcomes[k] = Failure(str(error))
            if (
                figures
                and problem.default_range
                and k >= _PATIENCE + min(figures, key=lambda k: figures[k][estimator.criterion])
            ):
                break
    contest = Contest.of(
        problem, [Candidate(k, estimator) for k in outcomes], list(outcomes.values())
    )
    return contest.decided(contest.table(lambda estimate: figures[estimate.k]), estimator.criterion)


def close_rivals(selection: pd.DataFrame, criterion: str) -> list[int]:
    """The other k that are nearly as good as the chosen one."""
    behind = selection[criterion] - selection[criterion].min()
    return selection["k"][(behind < _CLOSE) & ~selection["selected"]].tolist()


def _criteria(run: Run, ended: Finish, estimate: AdaptiveEstimate) -> dict[str, float]:
    held = copy(run)
    held.held_out = True
    held.adopt(held.statistics)
    llf, df, n = ended.history[-1], estimate.df_model, run.table.total
    bic = -2 * llf + df * np.log(n)
    return {
        "llf": llf,
        "llf_loo": held.score,
        "df": df,
        "auto": -2 * (held.score - held.entropy) + run.k * np.sqrt(run.table.p + 1) * np.log(n),
        "cv": -2 * held.score,
        "bic": bic,
        "icl": bic + 2 * ended.run.entropy,
    }
