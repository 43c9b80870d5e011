"""Several fits of the same data, side by side."""

from copy import deepcopy

import numpy as np
import pandas as pd

from semistat._errors import DataError, DataWarning, listing, warn
from semistat._types import FloatArray, IntArray, Progress, Seed
from semistat.fitting.units import Units, units_of
from semistat.inference.parallel import Runner
from semistat.inputs.mixtures.cases import UNKNOWN
from semistat.inputs.options import check_count, check_rng, check_running
from semistat.metrics import adjusted_rand
from semistat.numerics.columns.measurement import interval_cells
from semistat.results.base import Result
from semistat.results.mixtures.fitted import FittedMixture

_ERRORS = 2  # A difference of no more than this many standard errors is within its error.


def compare(
    *fits: Result,
    cv: int | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> pd.DataFrame:
    """Tabulate fits of the same rows and variables, with the agreement between their partitions.

    Parameters
    ----------
    *fits : results
        Two or more mixtures, or two or more results of `el_strata`.
    cv : int, optional
        A number of folds. Ranks mixtures of any model by their held-out log-likelihood, as in
        ``cv_score``, with the same folds for all.
    rng, n_jobs, progress
        For the cross-validation, as in ``bootstrap``.

    Returns
    -------
    DataFrame
        One row for each fit, in the order given: ``model``, ``k``, ``llf``, the name of its
        ``criterion`` and that criterion's ``value``, ``D``, and ``ari[j]``, its adjusted Rand
        index with fit j. Values can be ranked only where the criterion is the same, and ``llf``
        favours the more flexible model. ``"auto"`` has no value outside its fit, so the model's
        named criterion stands for it. Mixtures add ``df_model``, ``aic`` and ``bic``.

        With `cv`: the held-out log-likelihood ``cv``, its ``cv_rank`` (1 is best), ``cv_diff``
        from the best, the standard error ``cv_se`` of that difference, and ``within_error``,
        which is true if the difference is at most two standard errors.

    Raises
    ------
    DataError
        If the fits differ in their rows or variables, since their likelihoods then mean
        different things.

    Examples
    --------
    >>> import semistat as ss
    >>> iris = ss.datasets.load("iris")
    >>> table = ss.compare(*(ss.sced("~ . - species", iris, k=k) for k in (2, 3)))
    >>> table[["model", "k", "criterion"]]
        model  k criterion
    fit
    0    sced  2      spic
    1    sced  3      spic
    """
    if len(fits) < 2 or not all(isinstance(fit, Result) for fit in fits):
        raise ValueError("compare takes two or more fits, as in compare(a, b) or compare(*fits).")
    rows = [_matching_rows(fit, fits[0], position) for position, fit in enumerate(fits)]
    mixtures = [fit for fit in fits if isinstance(fit, FittedMixture)]
    if cv is not None and not mixtures:
        raise ValueError("cv ranks mixtures by their density, which el_strata does not have.")
    folds = None if cv is None else check_count("cv", cv, 2)
    generator, runner = check_rng(rng), Runner(*check_running(n_jobs, progress))

    table = pd.DataFrame([_row(fit) for fit in fits]).rename_axis("fit")
    if not mixtures:
        strata = [fit.labels.reindex(fits[0].labels.index) for fit in fits]
        return table.assign(**_agreements(strata, None))
    _warn_if_labels_differ(mixtures, rows)
    _warn_if_measurements_differ(mixtures)
    partitions = [fit.labels.iloc[own] for fit, own in zip(fits, rows, strict=True)]
    table = table.assign(**_agreements(partitions, mixtures[0]._data.cases.weights))
    for name in ("df_model", "aic", "bic"):
        table[name] = [getattr(fit, name) for fit in mixtures]
    if folds is None:
        return table
    splits = mixtures[0]._folds(folds, generator)
    scores = [
        fit._held_out(splits.renumbered(own), deepcopy(generator), runner)[own]
        for fit, own in zip(mixtures, rows, strict=True)
    ]
    return table.assign(**_ranking(np.array(scores), units_of(mixtures[0]._data.cases)))


def _row(fit: Result) -> dict[str, object]:
    chosen = fit.selection.query("selected").iloc[0]
    return {
        "model": fit._call.function,
        "k": fit.k,
        "llf": fit.llf,
        "criterion": fit._comparable_criterion,
        "value": float(chosen[fit._comparable_criterion]),
        "D": fit._discrepancy.statistic,
    }


def _matching_rows(fit: Result, reference: Result, position: int) -> IntArray:
    """For each row of `reference`, the same row of `fit`. Refuses data that are not the same."""
    observed, first = fit._observations(), reference._observations()
    refusal = f"Fits 0 and {position} cannot be compared:"
    if observed.clustered != first.clustered:
        one, other = sorted([observed.clustered, first.clustered])
        raise DataError(f"{refusal} one clusters {one}, and the other {other}.")
    if sorted(observed.names) != sorted(first.names):
        differing = listing(sorted(set(observed.names) ^ set(first.names)))
        raise DataError(
            f"{refusal} their variables differ ({differing}). Use one formula for both."
        )
    if len(observed.values) != len(first.values):
        raise DataError(
            f"{refusal} they use {len(first.values):,} and {len(observed.values):,} rows. "
            "Fit both to the same complete rows."
        )
    values = observed.values[:, [observed.names.index(name) for name in first.names]]
    ours, theirs = _sorting(fit, values), _sorting(reference, first.values)
    if not np.array_equal(values[ours], first.values[theirs], equal_nan=True):
        raise DataError(f"{refusal} their rows hold different values. Fit both to the same data.")
    if not np.allclose(_weights(fit)[ours], _weights(reference)[theirs], rtol=1e-12, atol=0):
        raise DataError(f"{refusal} their weights differ. Give both the same weights.")
    return ours[np.argsort(theirs)]


def _weights(fit: Result) -> FloatArray:
    if isinstance(fit, FittedMixture):
        return fit._data.cases.frequencies
    return np.ones(len(fit._observations().values))


def _sorting(fit: Result, values: FloatArray) -> IntArray:
    """Rows that tie here may differ in their covariates, so a numeric index keeps them apart."""
    index = fit.labels.index
    named = [index.to_numpy()] if index.dtype.kind == "i" and len(index) == len(values) else []
    return np.lexsort([*named, _weights(fit), *values.T])


def _warn_if_labels_differ(fits: list[FittedMixture], rows: list[IntArray]) -> None:
    known = [fit._data.cases.known for fit in fits]
    labelled = {
        () if each is None else tuple(np.flatnonzero(each[own] != UNKNOWN))
        for each, own in zip(known, rows, strict=True)
    }
    if len(labelled) > 1:
        warn(
            "The fits know the classes of different rows, and llf, aic and bic count those "
            "labels, so they cannot be ranked. cv= scores the variables alone.",
            DataWarning,
        )


def _warn_if_measurements_differ(fits: list[FittedMixture]) -> None:
    def intervals(fit: FittedMixture) -> set[tuple[str, int]]:
        cases, measurements = fit._data.cases, fit._estimate.measurements
        if not measurements:
            return {(fit._data.names[0], len(cases))} if fit._estimate.has_counts else set()
        counts = interval_cells(measurements, cases.x, cases.limits).sum(axis=0)
        return {pair for pair in zip(fit._data.names, counts, strict=True) if pair[1]}

    found = list(map(intervals, fits))
    if names := {name for name, _ in set.union(*found) - set.intersection(*found)}:
        warn(
            f"Some fits take values of {listing(sorted(names))} as intervals and give their "
            "probabilities, and others give densities. So llf, aic, bic and cv cannot be ranked. "
            "mixture(warp='none') takes every value of the Gaussian family as exact.",
            DataWarning,
        )


def _agreements(partitions: list[pd.Series], weights: FloatArray | None) -> dict[str, list[float]]:
    def agreement(labels: pd.Series, other: pd.Series) -> float:
        if weights is not None:
            return _weighted_rand(labels.to_numpy(), other.to_numpy(), weights)
        assigned = labels.notna().to_numpy() & other.notna().to_numpy()
        return adjusted_rand(labels[assigned].to_numpy(), other[assigned].to_numpy())

    return {
        f"ari[{j}]": [agreement(labels, other) for labels in partitions]
        for j, other in enumerate(partitions)
    }


def _weighted_rand(labels: IntArray, other: IntArray, weights: FloatArray) -> float:
    """The adjusted Rand index of the rows that the weights stand for."""

    def pairs(groups: IntArray) -> float:
        sizes = np.bincount(groups, weights)
        return float(sizes @ (sizes - 1))

    both, ours, theirs = pairs(labels * (other.max() + 1) + other), pairs(labels), pairs(other)
    by_chance = ours * theirs / pairs(np.zeros_like(labels))
    most = (ours + theirs) / 2
    return 1.0 if both == most else (both - by_chance) / (most - by_chance)


def _ranking(scores: FloatArray, units: Units) -> dict[str, np.ndarray]:
    """From each fit's held-out score of each row, over the rows that every fit could score."""
    scored = np.isfinite(scores).all(axis=0)
    if not scored.any():
        raise DataError("No fold could be fitted by all the models. Use more folds.")
    scores = np.where(scored, scores, 0.0)
    totals = scores @ units.weights
    gaps = totals - totals.max()
    # A row without a score gets the mean difference, so that it adds nothing to the error.
    means = gaps[:, None] / units.weights[scored].sum()
    differences = np.where(scored, scores - scores[totals.argmax()], means)
    errors = np.sqrt(np.diag(units.covariance(differences.T)))
    return {
        "cv": totals,
        "cv_rank": 1 + (totals > totals[:, None]).sum(axis=1),
        "cv_diff": gaps,
        "cv_se": errors,
        "within_error": -gaps <= _ERRORS * errors,
    }
