"""Whether the rows can determine what `mixture` estimates: before the fit, and after it."""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from semistat._errors import ConvergenceWarning, DataError, DataWarning, counted, listing
from semistat._threads import single_thread
from semistat.display.formatting import percent
from semistat.fitting.problem import MixtureProblem
from semistat.fitting.rank import dependent_columns, require_independent
from semistat.fitting.selection import MixtureFit
from semistat.inputs.mixtures.cases import UNKNOWN
from semistat.inputs.mixtures.data import observed_cells
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.models.mixture.estimator import AdaptiveEstimator
from semistat.models.mixture.response_checks import response_notes
from semistat.numerics.columns.scaling import collinear_columns

_SHARE_STEPS = 200
_STANDARD_ERRORS = 3
_LEAST_SHIFT = 0.005  # In a share; it is the first step of a larger one.


def checked(problem: MixtureProblem, estimator: AdaptiveEstimator) -> MixtureProblem:
    """The problem, with only the k that it has enough rows for."""
    data, cases = problem.data, problem.cases.rows
    ks = _supported_ks(problem, estimator)
    for design, matrix, role in (
        (data.design, cases.design, "covariates"),
        (data.membership, problem.cases.membership, "membership covariates"),
        (data.response.random if data.response else None, cases.random, "random effects"),
    ):
        if design is not None and matrix is not None:
            require_independent(design, matrix, role)
    if data.design is not None and cases.design is not None:
        for name, gaps in zip(data.names, np.isnan(cases.x).T, strict=True):
            if gaps.any():
                role = f"covariates, in the rows where {name!r} is observed,"
                require_independent(data.design, cases.design[~gaps], role)
    notes = _redundancy(problem) + response_notes(problem, estimator)
    return replace(problem, ks=ks, call=problem.call.warned(notes, DataWarning))


def reviewed(fit: MixtureFit[AdaptiveEstimate], slopes: str) -> MixtureFit[AdaptiveEstimate]:
    """The fit, after a warning of any estimate that no row determines."""
    data, cases = fit.data, fit.data.cases
    seen, notes = observed_cells(cases), _unidentified_classes(fit) + _one_trial_each(fit)
    notes += _uneven_labels(fit)
    own_slopes = data.design is not None and slopes == "own"
    if fit.estimate.k > 1 and (own_slopes or not seen.all()):
        with single_thread():
            posterior, _ = fit.estimate.classify_cases(cases)
        names, labels = data.names + data.category_names, posterior.argmax(axis=1)
        for c in range(fit.estimate.k):
            unseen = list(compress(names, ~seen[labels == c].any(axis=0)))
            if unseen and c in labels:
                notes.append(
                    f"No row of cluster {c} has a value of {listing(unseen)}, so that cluster's "
                    "estimates and imputations there are guesses."
                )
            if own_slopes and data.design is not None and (design := cases.rows.design) is not None:
                columns = dependent_columns(
                    design[cases.by_row(labels) == c], data.design.intercept
                )
                if columns.size:
                    notes.append(
                        f"Cluster {c} is too small for its coefficients, or lacks a level: its "
                        f"rows do not determine {listing(data.design.names[j] for j in columns)}. "
                        "Lower k, merge levels, or try slopes='shared'."
                    )
    return replace(fit, call=fit.call.warned(notes, ConvergenceWarning))


def _unidentified_classes(fit: MixtureFit[AdaptiveEstimate]) -> list[str]:
    cases, k = fit.data.cases, fit.estimate.k
    ordinal = [len(each.levels) for each in fit.estimate.measurements if each.levels]
    others = cases.known, cases.membership, fit.data.design
    if len(ordinal) < cases.x.shape[1] or any(each is not None for each in others):
        return []
    # A further class has at least a centre in each ordinal variable.
    own = sum(cases.n_levels) - len(cases.n_levels) + len(ordinal) + 1
    cells = math.prod([*cases.n_levels, *ordinal])
    if (free := k * own - 1 + sum(ordinal) - 2 * len(ordinal)) < cells:
        return []
    return [
        f"{k} classes have {free} parameters, and the table of the levels has only {cells} cells. "
        "Many different classes fit equally well, so these are arbitrary. Lower k."
    ]


def _uneven_labels(fit: MixtureFit[AdaptiveEstimate]) -> list[str]:
    """The fit takes labelled rows for a random sample, and so gives the others their proportions.

    Those are estimated again from the unlabelled rows alone, with the clusters as they are.
    """
    cases, estimate = fit.data.cases, fit.estimate
    if cases.known is None or cases.membership is not None or estimate.k == 1:
        return []
    rest, labelled = cases.take(cases.known == UNKNOWN), cases.take(cases.known != UNKNOWN)
    if not len(rest):
        return []
    with single_thread():
        posterior, classes = (estimate.classify_cases(each)[0] for each in (rest, labelled))
    ratios, weights = posterior / estimate.proportions, rest.frequencies / rest.total
    shares = fitted = weights @ posterior
    for _ in range(_SHARE_STEPS):
        shares = shares * ((weights / (ratios @ shares)) @ ratios)
    gap = np.abs(labelled.frequencies @ classes / labelled.total - shares).max()
    noise = np.sqrt(0.25 / rest.total + 0.25 / labelled.total)
    if gap < _STANDARD_ERRORS * noise or (fitted - shares).max() < _LEAST_SHIFT:
        return []
    c = np.argmax(fitted - shares)
    return [
        f"The labelled {fit.data.unit}s are no random sample of the classes, but the fit takes "
        f"them for one. So cluster {c} gets too many of the others ({percent(fitted[c])}). Add a "
        "column that says whether each has a label, and pass it as membership='~ labelled'. The "
        "shares among the others are then the means of their posterior."
    ]


def _one_trial_each(fit: MixtureFit[AdaptiveEstimate]) -> list[str]:
    cases, response = fit.data.cases, fit.data.response
    if not response or response.family != "binomial" or response.subject or cases.n_levels:
        return []
    if fit.estimate.k == 1 or (cases.trials is not None and cases.trials.max() > 1):
        return []
    return [
        "One yes or no a row barely identifies a mixture: very different clusters fit about as "
        "well. If a subject has several, end the formula with '| subject'."
    ]


def _supported_ks(problem: MixtureProblem, estimator: AdaptiveEstimator) -> list[int]:
    """A cluster needs a row for each coefficient of its own, and a plain scatter full rank."""
    cases = problem.cases.rows
    rows = max(len(cases), round(problem.cases.by_row(problem.cases.frequencies).sum()))
    p, d = cases.x.shape[1], 1 if cases.design is None else cases.design.shape[1]

    def for_coefficients(k: int) -> int:
        if cases.design is None:
            return k
        return k * (d + 1) if estimator.slopes == "own" else d - 1 + 2 * k

    def for_scatters(k: int) -> int:
        return {"own": k * (p + 1), "shared": k + p}.get(estimator.scatter, k)

    least = problem.ks[0]
    if for_coefficients(least) > rows:
        raise DataError(
            f"With {counted(rows, 'row')}, a cluster would be too small for its coefficients: "
            f"k = {least} with {counted(d, 'coefficient')} needs at least "
            f"{for_coefficients(least)} rows. Lower k, drop covariates, or try slopes='shared'."
        )
    if for_scatters(least) > rows:
        raise DataError(
            f"scatter={estimator.scatter!r} needs at least {for_scatters(least)} rows for "
            f"{counted(p, 'variable')} and k = {least}, and there are {rows}. Use scatter='auto', "
            "or elliptical_mixture, which is made for many variables."
        )
    if not problem.default_range:
        return problem.ks
    return [k for k in problem.ks if max(for_coefficients(k), for_scatters(k)) <= rows]


def _redundancy(problem: MixtureProblem) -> list[str]:
    x = problem.x[~np.isnan(problem.x).any(axis=1)]
    varying = np.flatnonzero((x != x[:1]).any(axis=0))
    if len(varying) < 2 or len(x) <= len(varying) + 2:  # So few rows lie in a plane by accident.
        return []
    columns = varying[collinear_columns(x[:, varying])]
    if not columns.size:
        return []
    return [
        f"The variables {listing((problem.data.names[j] for j in columns), 20)} are collinear: "
        "some are linear functions of the others, and so redundant. All were kept, which makes "
        "the log-likelihood depend on a floor under the scatter. Consider leaving those out."
    ]
