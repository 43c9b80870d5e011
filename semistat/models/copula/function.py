"""The public function: check the call, fit each candidate, and choose one."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, counted, listing
from semistat._threads import single_thread
from semistat._types import BoolArray, FloatArray, Progress, Seed
from semistat.fitting.call import Call
from semistat.fitting.criteria import BIC, ICL, FitStatistics
from semistat.fitting.flaws import sound_candidates
from semistat.fitting.problem import (
    WIDE_DATA_REMEDY,
    MixtureProblem,
    mixture_problem,
    require_full_rank,
)
from semistat.fitting.selection import Candidate, fit_candidates
from semistat.inputs.options import check_choice, check_count, check_positive
from semistat.models.copula.estimate import CopulaEstimate
from semistat.models.copula.estimator import CopulaEstimator
from semistat.models.copula.methods import METHODS
from semistat.models.copula.redundancy import redundancy, unbeaten, with_heavy_tails
from semistat.models.copula.result import CopulaMixtureResult
from semistat.numerics.columns.resolution import tie_offsets
from semistat.numerics.copulas import COPULAS, Copula
from semistat.numerics.density.moment_weights import WEIGHT_SOLVERS

_DEFAULT_K = range(1, 7)
_MAX_VARIABLES = 200
_INDEPENDENCE = COPULAS["independence"]


def copula_mixture(
    formula: str,
    data: Any,
    k: int | Iterable[int] | None = None,
    *,
    copula: str | Iterable[str] = "gaussian",
    method: str = "deterministic",
    criterion: str = "auto",
    solver: str = "auto",
    n_init: int = 8,
    max_iter: int = 1000,
    tol: float = 1e-5,
    init: Any = None,
    missing: str = "drop",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> CopulaMixtureResult:
    """Cluster rows whose variables have margins of unknown shape, joined by a copula.

    Each cluster has its own centre, scales and copula parameters. Each variable has one
    generator, a density of mean 0 and variance 1 that all clusters share and that is estimated
    by a kernel. The model is that of Mazo and Averyanov (2019).

    Parameters
    ----------
    formula : str
        The variables, as in ``"~ a + log(b)"`` or ``"~ . - id"``.
    data : DataFrame, dict of columns or 2-D array
        A pandas or polars table. An array's columns are named ``x0``, ``x1``, and so on.
    k : int or several ints, optional
        The number of clusters, or the numbers to choose from. The default is 1 to 6.
    copula : str or list of str
        ``"gaussian"``, ``"t"``, ``"clayton"``, ``"independence"``, or for two variables
        ``"frank"`` or ``"gumbel"``. `criterion` chooses from a list, and ``"auto"`` lists all
        that apply. With one variable every copula is the independence copula.
    method : {"deterministic", "constrained", "unconstrained"}
        The default draws nothing and converges to `tol`. The others are the paper's stochastic
        Algorithms 2 and 1, averaged after burn-in.
    criterion : {"auto", "bic", "icl"}
        What chooses `k` and the copula. Under ``"auto"`` BIC chooses the copula, and the rule of
        `mixture` chooses k; for the paper's two methods it is BIC alone. ICL also penalises
        overlap, so it finds fewer clusters than BIC.
    solver : {"auto", "osqp", "cvxpy"}
        How the kernel weights are found: by a closed form with OSQP behind it, or, with the same
        answer and far more slowly, always by OSQP or always through cvxpy.
    n_init : int
        The effort spent on starts. Up to 10 they are a fixed list, which a cheap model polishes;
        more adds random ones. With 1, the only start is k-means, as in the paper.
    max_iter : int
        The most iterations for the winning start.
    tol : float
        The deterministic method stops when an iteration changes the posterior probabilities and
        copula parameters by less than this, in root mean square. The stochastic ones stop when
        the smoothed log-likelihood moves by less than its noise, or than `tol` a row.
    init : array-like, optional
        One label a row, as the only start.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.
    rng : int, Generator or None
        The seed. The same seed gives the same answer.
    n_jobs : int, optional
        Parallel jobs for the starts or the candidates, as in joblib.
    progress : "auto" or bool
        ``"auto"`` shows a bar after about two seconds.

    Returns
    -------
    CopulaMixtureResult

    Examples
    --------
    >>> import semistat as ss
    >>> iris = ss.datasets.load("iris")
    >>> fit = ss.copula_mixture("~ sepal_length + petal_length", iris, k=3)
    >>> round(ss.metrics.accuracy(iris["species"], fit.labels), 2)
    0.92
    >>> fit.kendall_tau.round(1)
             tau[sepal_length, petal_length]
    cluster
    0                                    0.6
    1                                    0.2
    2                                    0.7
    """
    named = _named_families(copula)
    check_choice("criterion", criterion, ("auto", "bic", "icl"))
    estimator = partial(
        CopulaEstimator,
        method=METHODS[check_choice("method", method, METHODS)],
        solver=WEIGHT_SOLVERS[check_choice("solver", solver, WEIGHT_SOLVERS)],
        n_init=check_count("n_init", n_init),
        max_iter=check_count("max_iter", max_iter),
        tol=check_positive("tol", tol),
    )
    options = {
        "k": k,
        "copula": copula,
        "method": method,
        "criterion": criterion,
        "solver": solver,
        "n_init": n_init,
        "max_iter": max_iter,
        "tol": tol,
        "init": init,
        "missing": missing,
    }
    call = Call.checked(
        "copula_mixture", formula, options, rng=rng, n_jobs=n_jobs, progress=progress
    )
    problem = mixture_problem(
        call,
        data,
        k,
        default_k=_DEFAULT_K,
        init=init,
        missing=missing,
        max_variables=_MAX_VARIABLES,
    )
    families = _usable_families(named, problem.x.shape[1])
    if families != [_INDEPENDENCE]:
        _require_estimable_dependence(problem)
    candidates = [
        Candidate(each, estimator(family), {"copula": family.name})
        for family in families
        for each in problem.ks
    ]
    fitted = fit_candidates(problem, candidates)
    if len(problem.ks) > 1 and problem.ks[0] == 1 and families != [_INDEPENDENCE]:
        fitted = with_heavy_tails(fitted, estimator(COPULAS["t"]))
    kept = estimator(_INDEPENDENCE).kept_rows(problem.x)
    table = fitted.table(partial(_criteria, problem.x, kept, tie_offsets(problem.x[kept])))
    sound = sound_candidates(fitted, table, redundancy)
    if criterion == "auto" and (METHODS[method].published or len(problem.ks) == 1):
        criterion = "bic"
    penalized = pd.Series([np.nan if each is None else each.penalized for each in fitted.traits])
    sound = unbeaten(table, sound, -penalized if criterion == "auto" else table[criterion])
    # BIC chooses the family at each k, and the rule then ranks the k.
    table = fitted.with_ranking(table, sound.groupby("k")["bic"].idxmin(), "bic")
    row = int(table[criterion][sound.index].idxmin())
    return CopulaMixtureResult(fitted.decided(table, criterion, row))


def _named_families(copula: Any) -> list[Copula] | None:
    """The families asked for, or None for all that apply."""
    names = list(copula) if isinstance(copula, Iterable) and not isinstance(copula, str) else []
    if names:
        return [COPULAS[name] for name in {check_choice("copula", n, COPULAS): 0 for n in names}]
    name = check_choice("copula", copula, [*COPULAS, "auto"])
    return None if name == "auto" else [COPULAS[name]]


def _usable_families(named: list[Copula] | None, d: int) -> list[Copula]:
    if d == 1:
        return [_INDEPENDENCE]
    usable = [family for family in COPULAS.values() if d <= family.max_variables]
    for family in named or []:
        if family not in usable:
            raise DataError(
                f"The {family.name} copula takes at most {family.max_variables} variables, and "
                f"the formula has {d}. Use one of {listing(each.name for each in usable)}."
            )
    return named or usable


def _require_estimable_dependence(problem: MixtureProblem) -> None:
    d = problem.x.shape[1]
    if problem.n_distinct <= d:
        raise DataError(
            f"There are {counted(problem.n_distinct, 'distinct row')} and {d} variables, but a "
            f"copula needs more rows than variables. {WIDE_DATA_REMEDY}"
        )
    require_full_rank(problem)


def _criteria(
    x: FloatArray, kept: BoolArray, offsets: FloatArray, estimate: CopulaEstimate
) -> dict[str, Any]:
    """The generators go uncounted: every candidate has the same number of them."""
    with single_thread():
        posterior, log_density = estimate.classify(x)
        llf = log_density[kept].sum()
        ties = estimate.gain_from_ties(x[kept], offsets, llf)
    modes = estimate.margins.gain_from_modes()
    # The entropy of the likeliest labels, as in mclust's ICL, and not the posterior's own.
    entropy = -np.log(posterior[kept].max(axis=1)).sum()
    statistics = FitStatistics(llf - ties - modes, estimate.df, kept.sum(), entropy)
    return {
        "llf": log_density.sum(),
        "ties": ties,
        "modes": modes,
        "df": estimate.df,
        "bic": BIC(statistics),
        "icl": ICL(statistics),
        "at_bound": bool(estimate.at_bound.any() or estimate.floored.any()),
    }
