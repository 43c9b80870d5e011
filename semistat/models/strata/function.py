"""The public function."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from semistat._errors import RECOVERABLE, ConvergenceWarning, DataError, DataWarning
from semistat._types import Progress, Seed
from semistat.fitting.call import Call
from semistat.inputs.options import check_choice, check_count, check_level, check_limit
from semistat.inputs.strata.reader import read_strata
from semistat.models.strata import fwer, rules
from semistat.models.strata.estimator import CLEAR_MAJORITY, StrataEstimate, StrataEstimator
from semistat.models.strata.experiment import Experiment
from semistat.models.strata.fit import StrataFit
from semistat.models.strata.homogeneity import permutation_count
from semistat.models.strata.layout import lay_out
from semistat.models.strata.result import StrataResult
from semistat.models.strata.variances import PRIOR_DFS
from semistat.models.strata.weights import read_weights
from semistat.numerics.empirical.likelihood import EXTENDED, STRICT
from semistat.numerics.fusion.declared import solve_cvxpy
from semistat.numerics.fusion.exterior import solve_exterior

_HULLS = {"extend": EXTENDED, "strict": STRICT}
_SOLVERS = {"auto": None, "exterior": solve_exterior, "cvxpy": solve_cvxpy}
_MAX_STRATA_OF_DENSE_SOLVERS = 500
_SMALLEST_ALPHA = 1e-4  # The permutations number 10 / alpha.


def el_strata(
    formula: str,
    data: Any,
    *,
    strata: str | None = None,
    by: str | None = None,
    k: int | None = None,
    variance: str = "auto",
    select: str = "auto",
    alpha: float = 0.05,
    lam: float | None = None,
    weights: Any = "adaptive",
    hull: str = "extend",
    reference: Any = None,
    split: int | None = None,
    solver: str = "auto",
    missing: str = "drop",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> StrataResult:
    """Find which groups have equal means, allowing for blocks and covariates.

    The answer is a partition, so unlike pairwise tests it cannot contradict itself. The rows need
    not be Gaussian, and variances and group sizes may differ.

    Parameters
    ----------
    formula : str
        ``"y ~ group"`` clusters the groups' means, and ``"y ~ a:b"`` those of crossed groups.
        ``"y ~ group | population"`` clusters the differences between two populations' means.
        Further terms, as in ``"y ~ rep/block + x + group"``, are adjusted for. In
        ``"y ~ a * b"`` the means of one factor are averaged over the other, and
        ``"y ~ a * b + Error(block/a)"`` is a split plot.
    data : DataFrame, dict of columns or 2-D array
        One row for each observation, from pandas or polars.
    strata : str, optional
        The term to group. Needed if the formula has several.
    by : str, optional
        A factor within each of whose levels the strata are grouped, on the common error.
        `alpha` and `k` are then for each level.
    k : int, optional
        Gives the best grouping with this many clusters, in place of `select`.
    variance : {"auto", "separate", "pooled"}
        Whether the strata share one spread and shape. Under ``"auto"`` small strata borrow them
        as far as the data allow; the paper's rules then borrow only if terms are adjusted for.
    select : {"auto", "bic1", "bic2", "icl", "fwer"}
        ``"auto"`` parts strata only where a permutation test says that they differ, so that
        equal ones are parted with probability about `alpha`. If nothing is adjusted for and every
        stratum has 20 rows, the tests choose the L1 penalty of the empirical likelihood;
        otherwise they cut the ordered means. The others are the paper's rules for that penalty,
        and ICL. ``"fwer"`` splits with probability `alpha` if all means are equal. With more than
        about 250 strata the BICs split too finely.
    alpha : float
        The level for ``"auto"`` and ``"fwer"``, at least 0.0001.
    lam : float, optional
        A penalty to use, in place of `select`.
    weights : {"adaptive", "uniform"} or DataFrame
        The weight of each pair. Adaptive weights are the inverse squared differences of the sample
        values. A DataFrame is symmetric, with the strata as its index and its columns.
    hull : {"extend", "strict"}
        ``"extend"`` continues each likelihood as a quadratic from near the edge of the stratum's
        range. Under ``"strict"``, strata whose ranges do not overlap can never be equal.
    reference : label, optional
        The population whose mean is subtracted; by default the first level.
    split : int, optional
        Cluster random batches of about this many strata, pool each batch's largest cluster, and
        cluster the other strata again. It suits only data in which most strata are equal.
    solver : {"auto", "exterior", "cvxpy"}
        The exact solver, the paper's exterior-point algorithm, or the convex program in cvxpy.
        The last two give the same answer more slowly, for at most 500 strata.
    missing : {"drop", "raise"}
        What to do with rows that have a missing value.
    rng : int, Generator or None
        The seed of the permutations and of the batches.
    n_jobs : int, optional
        As in joblib.
    progress : "auto" or bool
        ``"auto"`` shows a bar after about two seconds.

    Returns
    -------
    StrataResult

    Warns
    -----
    DataWarning
        If a stratum has one row or one distinct value (it borrows a spread, or is left
        unassigned) or lacks a population, and if a term to adjust for looks like block codes.

    References
    ----------
    Nong, Q. V. and Ng, C. T. (2019). Clustering of subsample means based on pairwise L1
    regularized empirical likelihood. Annals of the Institute of Statistical Mathematics.

    Examples
    --------
    >>> import semistat as ss
    >>> barley = ss.datasets.load("barley")
    >>> fit = ss.el_strata("yield ~ site:C(year) + variety", barley, strata="variety")
    >>> fit.means().loc[["Trebi", "Svansota"], "letter"].tolist()
    ['a', 'b']
    >>> fit = ss.el_strata("time ~ treatment", ss.datasets.load("cml"), select="bic2")
    >>> fit.labels.to_dict()
    {'trt1': 1, 'trt2': 0, 'trt3': 0}
    >>> split_plot = "yield ~ variety * C(nitrogen) + Error(block/variety)"
    >>> fit = ss.el_strata(split_plot, ss.datasets.load("oats"), strata="nitrogen")
    >>> fit.means()["letter"].tolist()
    ['d', 'c', 'b', 'a']
    """
    options: dict[str, Any] = {"strata": strata, "by": by, "k": k, "variance": variance}
    options |= {"select": select, "alpha": alpha, "lam": lam, "weights": weights, "hull": hull}
    options |= {"reference": reference, "split": split, "solver": solver, "missing": missing}
    call = Call.checked("el_strata", formula, options, rng=rng, n_jobs=n_jobs, progress=progress)
    check_choice("variance", variance, PRIOR_DFS)
    check_choice("hull", hull, _HULLS)
    check_choice("solver", solver, _SOLVERS)
    restricted = hull == "strict" or not (isinstance(weights, str) and weights == "adaptive")
    rule = _rule(select, alpha, lam, restricted)
    if k is not None:
        if rule != rules.PermutationRule(alpha) or split is not None:
            raise ValueError(
                "k asks for the best grouping of that size, so it takes no select, lam, weights, "
                "hull or split. Give one or the other."
            )
        rule = rules.FixedK(check_count("k", k))
    batch = np.inf if split is None else check_count("split", split, 3)

    if by is not None and (not isinstance(rule, rules.DirectRule) or split or solver != "auto"):
        raise ValueError(
            "by takes no select, lam, weights, hull, split or solver. For the paper's rules, fit "
            "each level apart."
        )

    read = read_strata(formula, data, strata=strata, by=by, reference=reference, missing=missing)
    adjusts = read.model is not None and read.model.adjusts
    if adjusts and split is not None:
        raise ValueError("split cannot adjust for other terms. Fit without it, which is as fast.")
    if read.model and read.model.errors and (variance == "separate" or select == "fwer"):
        raise ValueError(
            "With Error() each error is pooled over the strata, and permuted among its own units. "
            "Leave out variance='separate' and select='fwer'."
        )
    as_in_paper = variance == "auto" and not adjusts and (select != "auto" or hull == "strict")
    borrows = variance != "separate" and not as_in_paper
    layout = lay_out(read, variance, borrows)
    experiment = layout.experiment
    pools = hull != "strict" and (borrows or isinstance(rule, rules.DirectRule))
    if select == "auto" and lam is None and experiment.stands_alone:
        experiment = replace(experiment, borrows=False)
        layout = replace(layout, experiment=experiment)
        rule = rules.PermutationRuleOnPath(alpha) if k is None else rule
    if solver != "auto":
        size, what = int(min(len(experiment), batch)), f"strata for solver={solver!r}"
        check_limit(size, _MAX_STRATA_OF_DENSE_SOLVERS, what, "Use solver='auto'.")
    if k is not None:
        _check_k(k, experiment, by)
    chosen_weights = read_weights(weights, layout.strata)
    estimator = StrataEstimator(_HULLS[hull], chosen_weights, rule, _SOLVERS[solver], pools)
    call = call.warned([*layout.data.notes, *layout.notes], DataWarning)

    try:
        if batch < len(experiment):
            estimate = estimator.fit_in_batches(experiment, int(batch), call.rng(), call.runner)
        else:
            estimate = estimator.fit(experiment, call.rng(), call.runner)
    except RECOVERABLE as failure:
        raise DataError(
            f"The fit failed: {failure}. Try the default solver, split, hull and weights."
        ) from None
    permuted = estimate.grouping.k == 1 and select == "fwer"
    if permuted and fwer.smallest_pvalue(experiment.samples) > alpha / 2:
        note = (
            f"There are too few rows for a permutation test at alpha = {alpha:g}, so one cluster "
            "is no evidence that the strata are equal. select='auto' works with fewer."
        )
        call = call.warned([note], DataWarning)
    estimator = replace(estimator, solver=None)  # A result holds no code, and refits are exact.
    call = _with_warnings(call, estimate)
    return StrataResult(StrataFit(call, layout, estimator, estimate, float(alpha)))


def _rule(select: str, alpha: float, lam: Any, restricted: bool) -> rules.Rule | rules.DirectRule:
    """`restricted` says that the user's weights or hull restrict the groupings."""
    if check_level("alpha", alpha) < _SMALLEST_ALPHA:
        raise ValueError(f"alpha must be at least {_SMALLEST_ALPHA}, not {alpha!r}.")
    by_name: dict[str, rules.Rule | rules.DirectRule] = {
        "auto": rules.PermutationRuleOnPath(alpha) if restricted else rules.PermutationRule(alpha),
        **{name: rules.MinimumCriterion(name) for name in ("bic1", "bic2", "icl")},
        "fwer": rules.FamilywiseError(alpha, permutation_count(alpha)),
    }
    check_choice("select", select, by_name)
    if lam is None:
        return by_name[select]
    if isinstance(lam, bool) or not isinstance(lam, Real) or not 0 <= float(lam) < np.inf:
        raise ValueError(f"lam must be a finite number from 0 up, or None, not {lam!r}.")
    if select != "auto":
        raise ValueError(f"lam fixes the penalty that select={select!r} would choose. Give one.")
    return rules.FixedPenalty(float(lam))


def _check_k(k: int, experiment: Experiment, by: str | None) -> None:
    distinct = min(len(np.unique(experiment.values[each])) for each in experiment.family_members)
    if k > distinct:
        where = "" if by is None else f" in one level of {by!r}"
        raise DataError(f"k is {k:,}, but the strata have only {distinct:,} distinct means{where}.")


def _with_warnings(call: Call, estimate: StrataEstimate) -> Call:
    if estimate.majority < CLEAR_MAJORITY:
        note = (
            f"split pools the largest cluster of every batch, but one holds only "
            f"{estimate.majority:.0%} of its batch, so unequal strata may have been pooled. "
            "Fit without split."
        )
        call = call.warned([note], DataWarning)
    if estimate.fusion and (failed := estimate.fusion.n_failed):
        note = (
            f"The solver failed at {failed} of the penalties, and the choice was made "
            "among the others; see selection. solver='auto' solves them all."
        )
        call = call.warned([note], ConvergenceWarning)
    return call
