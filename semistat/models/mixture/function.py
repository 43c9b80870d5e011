"""The public function."""

from collections.abc import Iterable
from typing import Any

from semistat._types import Progress, Seed
from semistat.fitting.call import Call
from semistat.fitting.problem import mixture_problem
from semistat.inputs.mixtures.reader import Extras
from semistat.inputs.mixtures.responses import FAMILIES
from semistat.inputs.mixtures.survey import Survey
from semistat.inputs.options import check_choice, check_count, check_positive
from semistat.models.mixture.checks import checked, reviewed
from semistat.models.mixture.choice import fit_mixture
from semistat.models.mixture.estimator import AdaptiveEstimator
from semistat.models.mixture.measurements import measurements_of
from semistat.models.mixture.result import MixtureResult

_MAX_VARIABLES = 100


def mixture(
    formula: str,
    data: Any,
    k: int | Iterable[int] | None = None,
    *,
    scatter: str = "auto",
    tails: str = "auto",
    warp: str = "auto",
    criterion: str = "auto",
    weights: Any = None,
    known: Any = None,
    membership: str | None = None,
    slopes: str = "own",
    family: str = "gaussian",
    random: str | None = "auto",
    survey: Survey | None = None,
    n_init: int = 7,
    max_iter: int = 500,
    tol: float = 1e-5,
    init: Any = None,
    missing: str = "model",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> MixtureResult:
    """Find groups, letting the data choose their number, scatters, tails and skewness.

    Parameters
    ----------
    formula : str
        The variables, with categories inside ``C()``: ``"~ a + log(b) + C(g)"`` or ``"~ . - id"``.
        ``ordinal(x)`` and ``censored(x, below=, above=)`` say that values stand for intervals.
        With terms on both sides, as in ``"y1 + y2 ~ x + g"``, each cluster is a regression.
        In ``"y ~ time | subject"``, all the rows of a subject share one cluster.
    data : DataFrame, dict of columns or 2-D array
        pandas or polars. An array's columns are ``x0``, ``x1``, and so on.
    k : int or several ints, optional
        The number of clusters, or those to choose from; by default 1 to 9, or from the number of
        known classes up.
    scatter : {"auto", "shared", "own", "diagonal"}
        ``"auto"`` lets the data say how far each cluster's scatter departs from the pooled one.
        The others are the plain models: one matrix for all, one each, or one diagonal each.
    tails : {"auto", "gaussian", "t", "kernel"}
        How the density falls with the distance from a centre. ``"kernel"`` estimates that freely.
    warp : {"auto", "none"}
        Whether a skewed variable may be transformed, in the same way for all clusters; and whether
        ratings, counts and a pile at a column's end are taken as intervals without being asked.
        Neither is done to the response of a regression, or to a column in ``I()``.
    criterion : {"auto", "cv", "bic", "icl"}
        What chooses k. ``"auto"`` asks for evidence against fewer clusters, and then prefers
        stable, well separated ones. ``"cv"`` looks for the best density.
    weights : str or array-like, optional
        Frequencies: a column's name, or one value for each row. A weight of 3 is that row three
        times.
    known : str or array-like, optional
        A column's name, or one value for each row: the class where it is known, and a missing
        value elsewhere.
    membership : str, optional
        Covariates that the proportions depend on, such as ``"~ age + sex"``.
    slopes : {"own", "shared"}
        Whether the coefficients of the right-hand side differ between clusters. The intercepts
        always do.
    family : {"gaussian", "binomial", "poisson", "negative_binomial"}
        The law of a regression's one response, with the usual link. ``offset(x)`` works as in R. A
        binomial response is 0 or 1, true or false, or ``cbind(successes, failures)``.
    random : "auto", None or str
        Each subject's own deviations within its cluster, such as ``"~ 1 + time"``. ``"auto"`` is
        ``"~ 1"`` for a Gaussian response with subjects, and otherwise none.
    survey : Survey, optional
        Sampling weights, with any primary units and strata.
    n_init : int
        How many ways of splitting the rows are tried at each k, with and without the warps.
    max_iter : int
        The most iterations from a start.
    tol : float
        Stop when the log-likelihood still to be gained is below this for each row, counting at
        most 1,000 rows.
    init : array-like, optional
        A starting label for each row, in place of the starts.
    missing : {"model", "drop", "raise"}
        ``"model"`` keeps incomplete rows in the likelihood, and assumes that values are missing at
        random. A row that lacks a covariate, or every variable, is dropped.
    rng : int, Generator or None
        The seed.
    n_jobs : int, optional
        As in joblib.
    progress : "auto" or bool
        ``"auto"`` shows a bar after about two seconds.

    Returns
    -------
    MixtureResult

    Notes
    -----
    ``scatter="own", tails="gaussian", warp="none"`` is the textbook Gaussian mixture.

    Examples
    --------
    >>> import semistat as ss
    >>> iris = ss.datasets.load("iris")
    >>> fit = ss.mixture("~ . - species", iris, k=3)
    >>> ss.metrics.accuracy(iris["species"], fit.labels) > 0.9
    True

    Two regression lines:

    >>> lines = ss.mixture("tuned ~ stretch", ss.datasets.load("tone"), k=2)
    >>> sorted(lines.coefficients["stretch"].round().abs().tolist())
    [0.0, 1.0]
    """
    estimator = AdaptiveEstimator(
        scatter=check_choice("scatter", scatter, ("auto", "shared", "own", "diagonal")),
        tails=check_choice("tails", tails, ("auto", "gaussian", "t", "kernel")),
        warp=check_choice("warp", warp, ("auto", "none")),
        slopes=check_choice("slopes", slopes, ("own", "shared")),
        criterion=check_choice("criterion", criterion, ("auto", "cv", "bic", "icl")),
        n_init=check_count("n_init", n_init),
        max_iter=check_count("max_iter", max_iter),
        tol=check_positive("tol", tol),
    )
    extras = Extras(
        weights, known, membership, check_choice("family", family, FAMILIES), random, survey
    )
    options = {"k": k, **estimator.keywords, **extras.given, "init": init, "missing": missing}
    call = Call.checked("mixture", formula, options, rng=rng, n_jobs=n_jobs, progress=progress)
    problem = mixture_problem(
        call,
        data,
        k,
        default_k=range(1, 10),
        init=init,
        missing=missing,
        max_variables=_MAX_VARIABLES,
        extras=extras,
    )
    estimator = estimator.for_data(problem.data, measurements_of(problem, estimator))
    return MixtureResult(reviewed(fit_mixture(checked(problem, estimator), estimator), slopes))
