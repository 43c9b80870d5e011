"""The public function."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import entr

from semistat._errors import DataError, DataWarning, counted
from semistat._types import Progress, Seed
from semistat.fitting.call import Call
from semistat.fitting.criteria import BIC, FitStatistics
from semistat.fitting.flaws import sound_candidates
from semistat.fitting.problem import (
    WIDE_DATA_REMEDY,
    MixtureProblem,
    mixture_problem,
    require_full_rank,
)
from semistat.fitting.selection import Candidate, fit_candidates
from semistat.inputs.options import check_choice, check_count, check_positive
from semistat.models.sced.estimator import SCEDEstimate, SCEDEstimator, unequal_peaks
from semistat.models.sced.result import SCEDResult
from semistat.models.sced.stages import METHODS, degrees_of_freedom

_MAX_VARIABLES = 200
# Transformed radii are logarithms. A wider kernel would spread them past the range of a float.
_BANDWIDTHS = (1e-3, 10.0)


def sced(
    formula: str,
    data: Any,
    k: int | Iterable[int] | None = None,
    *,
    method: str = "pmml",
    criterion: str = "auto",
    bandwidth: str | float = "silverman",
    n_init: int = 10,
    max_iter: int = 200,
    tol: float = 1e-3,
    init: Any = None,
    missing: str = "drop",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> SCEDResult:
    """Fit clusters that share a scatter matrix and an unknown radial shape.

    Parameters
    ----------
    formula : str
        The variables: ``"~ a + log(b)"``, ``"~ . - id"`` or ``"a + b ~ 1"``.
    data : DataFrame, dict of columns or 2-D array
        pandas or polars. An array's columns are ``x0``, ``x1``, and so on.
    k : int or several ints, optional
        The number of clusters, or those to choose from; by default 1 to 9.
    method : {"pmml", "pml", "separation"}
        Maximise the marginal pseudo-likelihood, or the one at hard labels, or stop after the
        separation-penalty stage.
    criterion : {"auto", "spic", "bic"}
        What chooses k. ``"auto"`` is the rule of `mixture`. SPIC has a heavier penalty than BIC,
        and also charges for overlap.
    bandwidth : "silverman", "cv" or float
        Of the kernel that smooths the transformed radii, which have no units. A number is held
        to between 0.001 and 10.
    n_init : int
        The effort spent on starts. Up to 10 they are a fixed list, which a cheap model polishes;
        more adds random ones. With 1, the only start is k-means.
    max_iter : int
        The most iterations from the best start.
    tol : float
        Stop when an iteration moves no centre by more than this many within-cluster standard
        deviations, and changes the scatter and the proportions by as little.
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
    SCEDResult

    Examples
    --------
    >>> import semistat as ss
    >>> iris = ss.datasets.load("iris")
    >>> fit = ss.sced("~ . - species", iris, k=3)
    >>> ss.metrics.accuracy(iris["species"], fit.labels) > 0.97
    True
    """
    check_choice("criterion", criterion, ("auto", "spic", "bic"))
    estimator = SCEDEstimator(
        method=check_choice("method", method, METHODS),
        bandwidth=_checked_bandwidth(bandwidth),
        n_init=check_count("n_init", n_init),
        max_iter=check_count("max_iter", max_iter),
        tol=check_positive("tol", tol),
    )
    options = {"k": k, **vars(estimator), "criterion": criterion, "init": init}
    call = Call.checked("sced", formula, options, rng=rng, n_jobs=n_jobs, progress=progress)
    if estimator.bandwidth != bandwidth:
        note = (
            f"bandwidth={bandwidth:g} was changed to {estimator.bandwidth:g}, the nearest that can "
            "be used. The radii that it smooths have no units, and 0.1 to 1 is usual."
        )
        call = call.warned([note], DataWarning)
    problem = mixture_problem(
        call,
        data,
        k,
        default_k=range(1, 10),
        init=init,
        missing=missing,
        max_variables=_MAX_VARIABLES,
    )
    ks = _supported_ks(problem)
    require_full_rank(problem)
    fitted = fit_candidates(problem, [Candidate(each, estimator) for each in ks])
    table = fitted.table(lambda estimate: _criteria(estimate, problem))
    peaks = unequal_peaks(problem.x)
    most = np.inf if peaks is None else peaks.max() + 1
    sound = sound_candidates(
        fitted, table, lambda fit: "a wide peak is cut up" * bool(fit.k > most)
    )
    table = fitted.with_ranking(table, sound.index, "spic")
    row = int(table[criterion][sound.index].idxmin())
    return SCEDResult(fitted.decided(table, criterion, row))


def _checked_bandwidth(bandwidth: Any) -> str | float:
    if isinstance(bandwidth, str):
        return check_choice("bandwidth, if not a number,", bandwidth, ("silverman", "cv"))
    return float(np.clip(check_positive("bandwidth", bandwidth), *_BANDWIDTHS))


def _supported_ks(problem: MixtureProblem) -> list[int]:
    """The scatter needs more distinct rows than variables once the centres are paid for."""
    rows, p = problem.n_distinct, problem.x.shape[1]
    if rows <= p + problem.ks[0]:
        raise DataError(
            f"sced needs at least {p + problem.ks[0] + 1} distinct rows to estimate the scatter of "
            f"{counted(p, 'variable')} around {counted(problem.ks[0], 'centre')}, and there are "
            f"{rows}. {WIDE_DATA_REMEDY}"
        )
    if not problem.default_range:
        return problem.ks
    return [k for k in problem.ks if k == 1 or (rows > p + k and len(problem.x) >= 5 * k)]


def _criteria(estimate: SCEDEstimate, problem: MixtureProblem) -> dict[str, float]:
    n, p = problem.x.shape
    df, deviance = degrees_of_freedom(estimate.k, p), -2 * estimate.held_out_llf
    posterior, log_density = estimate.classify(problem.x)
    overlap = entr(posterior).sum()
    # With less of either charge, small samples of noise and skewed clusters are split. With more,
    # Gaussian clusters three or four standard deviations apart are missed.
    weight = max(1.5, n**0.2 / 2.4)
    return {
        "llf": log_density.sum(),
        "llf_loo": estimate.held_out_llf,
        "df": df,
        "overlap": overlap,
        "spic": deviance + weight * np.log(n) * df + overlap / 2,
        "bic": BIC(FitStatistics(estimate.held_out_llf, df, n)),
    }
