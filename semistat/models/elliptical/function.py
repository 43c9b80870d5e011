"""The public function."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from semistat._errors import ConvergenceWarning, DataError
from semistat._threads import single_thread
from semistat._types import FloatArray, Progress, Seed
from semistat.fitting.call import Call
from semistat.fitting.flaws import sound_candidates
from semistat.fitting.problem import mixture_problem
from semistat.fitting.selection import Candidate, FittedCandidates, MixtureFit, fit_candidates
from semistat.inference.parallel import Failure
from semistat.inputs.options import (
    check_choice,
    check_count,
    check_flag,
    check_limit,
    check_positive,
)
from semistat.models.elliptical import gap
from semistat.models.elliptical.estimate import SparseEstimate
from semistat.models.elliptical.paper import PaperEstimator
from semistat.models.elliptical.refined import RefinedEstimator
from semistat.models.elliptical.result import EllipticalMixtureResult
from semistat.numerics.scatter.glasso import CVXPY_MAX_VARIABLES, solve_compiled, solve_cvxpy

_MAX_VARIABLES = 5_000
_METHODS: dict[str, type[gap.Estimator]] = {"refined": RefinedEstimator, "paper": PaperEstimator}
_SOLVERS = {"auto": solve_compiled, "cvxpy": solve_cvxpy}
_ROWS_PER_DEFAULT_CLUSTER = 5
_COINCIDENT = 0.5  # Centres closer than this Mahalanobis distance describe one cluster.


def elliptical_mixture(
    formula: str,
    data: Any,
    k: int | Iterable[int] | None = None,
    *,
    method: str = "refined",
    criterion: str = "auto",
    standardize: bool = False,
    solver: str = "auto",
    n_references: int = 20,
    n_init: int | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    init: Any = None,
    missing: str = "drop",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> EllipticalMixtureResult:
    """Fit heavy-tailed clusters in many variables, with a shared sparse precision matrix.

    There may be more variables than rows.

    Parameters
    ----------
    formula : str
        The variables: ``"~ a + log(b)"``, ``"~ . - id"`` or ``"a + b ~ 1"``.
    data : DataFrame, dict of columns or 2-D array
        pandas or polars. An array's columns are ``x0``, ``x1``, and so on.
    k : int or several ints, optional
        The number of clusters, or those to choose from; by default 1 to 8.
    method : {"refined", "paper"}
        ``"paper"`` is the algorithm of Feng and Zhuang (2026). ``"refined"`` adds better starts
        and shrinks the centres' differences in variables that look like noise.
    criterion : {"auto", "gap-lse", "gap-max"}
        ``"auto"`` is the rule of `mixture`, or ``"gap-lse"`` for ``method="paper"``. The others
        choose the smallest k whose gap is within one standard error of the next, or the k with
        the largest gap. The gap needs many variables: with fewer than 50, the refined method's
        held-out score takes the place of ``"gap-lse"``.
    standardize : bool
        Give the variables equal spread first. Use it when they are in different units; in shared
        units their spreads help to find the clusters. Results are in the data's units either way.
    solver : {"auto", "cvxpy"}
        For the graphical lasso: compiled coordinate descent, or the far slower cvxpy program,
        which takes at most 200 variables.
    n_references : int
        The number of permuted data sets behind the gap statistic.
    n_init : int, optional
        The number of starts; by default 14, or 3 for ``"paper"``. With fewer than 50 variables,
        the default starts of ``"refined"`` draw nothing.
    max_iter : int, optional
        The most iterations of a run; by default 200, or 25 for ``"paper"``.
    tol : float, optional
        Stop when an iteration changes the centres, proportions and scatter by less than this,
        relative to the data's spread; by default 0.001, or 0.002 for ``"paper"``.
    init : array-like, optional
        A starting label for each row, in place of the starts.
    missing : {"drop", "raise"}
        What to do about rows with missing values.
    rng : int, Generator or None
        The seed.
    n_jobs : int, optional
        As in joblib.
    progress : "auto" or bool
        ``"auto"`` shows a bar after about two seconds.

    Returns
    -------
    EllipticalMixtureResult

    Examples
    --------
    >>> import semistat as ss
    >>> simulation = ss.simulate.feng_zhuang(p=100, law="t5")
    >>> fit = ss.elliptical_mixture("~ .", simulation.data, k=3)
    >>> ss.metrics.accuracy(simulation.labels, fit.labels) > 0.95
    True
    >>> sorted(fit.separation.index[:6])
    ['x0', 'x1', 'x2', 'x3', 'x4', 'x5']
    """
    check_choice("criterion", criterion, ["auto", *gap.RULES])
    check_count("n_references", n_references, 2)
    kind = _METHODS[check_choice("method", method, _METHODS)]
    estimator = kind(
        solver=_SOLVERS[check_choice("solver", solver, _SOLVERS)],
        standardize=check_flag("standardize", standardize),
        n_init=kind.n_init if n_init is None else check_count("n_init", n_init),
        max_iter=kind.max_iter if max_iter is None else check_count("max_iter", max_iter),
        tol=kind.tol if tol is None else check_positive("tol", tol),
    )
    options = {"k": k, "method": method, "criterion": criterion, **vars(estimator)}
    options |= {"solver": solver, "n_references": n_references, "init": init}
    call = Call.checked(
        "elliptical_mixture", formula, options, rng=rng, n_jobs=n_jobs, progress=progress
    )
    problem = mixture_problem(
        call,
        data,
        k,
        default_k=range(1, 9),
        init=init,
        missing=missing,
        max_variables=_MAX_VARIABLES,
        too_wide_remedy="Keep the variables that vary most, or those of most interest.",
    )
    n, p = problem.x.shape
    if solver == "cvxpy":
        check_limit(p, CVXPY_MAX_VARIABLES, "variables for solver='cvxpy'", "Use solver='auto'.")
    most = max(1, n // _ROWS_PER_DEFAULT_CLUSTER) if problem.default_range else np.inf
    candidates = [Candidate(each, estimator) for each in problem.ks if each <= most]
    fitted = fit_candidates(problem, candidates)
    rule = "gap-lse" if criterion == "auto" and method == "paper" else criterion
    return EllipticalMixtureResult(_decide(fitted, estimator, rule, n_references))


def _decide(
    fitted: FittedCandidates[SparseEstimate],
    estimator: gap.Estimator,
    criterion: str,
    n_references: int,
) -> MixtureFit[SparseEstimate]:
    x, call = fitted.problem.x, fitted.problem.call
    with single_thread():
        table = fitted.table(partial(_figures, x, estimator))
        flaws = ["" if isinstance(o, Failure) else _redundancy(x, o) for o in fitted.outcomes]
    if table["score"].isna().all():
        table = table.drop(columns="score")
    else:
        after = table.columns.get_loc("overlap") + 1
        table.insert(after, "charged", gap.charged_scores(table, *x.shape))
    sound = sound_candidates(fitted, table)
    table["reason"] = table["reason"].mask(table["reason"] == "", pd.Series(flaws))
    if "score" in table:
        table = fitted.with_ranking(table, sound.index, "log_w")

    notes, complete = [], table.dropna(subset="log_w")
    row, by_score = int(complete.index[0]), False
    if len(complete) > 1:
        ks = complete["k"].tolist()
        references = gap.reference_dispersions(
            x, estimator, ks, n_references, call.rng(0), call.runner
        )
        if (references.count() < 2).any():
            raise DataError("The fits to the gap statistic's permuted data failed. Give one k.")
        if failed := int(references.isna().sum().sum()):
            notes.append(
                f"{failed} of {references.size} gap reference fits failed; the rest stand."
            )
        table = table.assign(**gap.gap_columns(table, references))
        row, by_score = gap.choose(table.loc[sound.index], criterion, x.shape[1])
    if flaws[row]:
        notes.append(f"The data do not support {table['k'][row]} clusters: {flaws[row]}. Lower k.")
    fit = fitted.decided(table, "auto" if criterion == "auto" else "gap", row)
    call = fit.call.warned(notes, ConvergenceWarning)
    return replace(fit, call=call, rule="score" if by_score else criterion)


def _figures(x: FloatArray, estimator: gap.Estimator, estimate: SparseEstimate) -> dict[str, float]:
    posterior, log_density = estimate.classify(x)
    return {
        "llf": log_density.sum(),
        "score": estimate.score,
        "overlap": entr(posterior).sum(),
        "log_w": gap.log_dispersion(x, estimator, estimate),
        "gap": np.nan,
        "gap_se": np.nan,
    }


def _redundancy(x: FloatArray, estimate: SparseEstimate) -> str:
    """Why the fit has fewer real clusters than k, if it has."""
    labels = estimate.classify(x)[0].argmax(axis=1)
    if empty := sorted(set(range(estimate.k)) - set(labels.tolist())):
        return f"no row is in cluster {' or '.join(map(str, empty))}"
    apart = estimate.squared_radii(estimate.centers)
    for a, b in combinations(range(estimate.k), 2):
        if apart[a, b] < _COINCIDENT**2:
            return f"clusters {a} and {b} nearly coincide"
    return ""
