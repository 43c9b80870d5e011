"""Several fits of the same data, side by side."""

import numpy as np
import pandas as pd

from semistat._errors import DataError, listing
from semistat.metrics import adjusted_rand
from semistat.results.base import Observations, Result


def compare(*fits: Result) -> pd.DataFrame:
    """Tabulate fits of the same rows and variables, with the agreement between their partitions.

    Parameters
    ----------
    *fits : results
        Two or more mixtures, or two or more results of `el_strata`.

    Returns
    -------
    DataFrame
        One row for each fit, in the order given: ``model``, ``k``, ``llf``, the name of its
        ``criterion`` and that criterion's ``value``, ``D``, and ``ari[j]``, its adjusted Rand
        index with fit j. Values can be ranked only where the criterion is the same, and ``llf``
        favours the more flexible model.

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
    first = fits[0]._observations()
    partitions = [
        _labels_in_order_of(fit, first, fits[0].labels.index, position)
        for position, fit in enumerate(fits)
    ]
    table = pd.DataFrame([_row(fit) for fit in fits]).rename_axis("fit")
    for j, other in enumerate(partitions):
        table[f"ari[{j}]"] = [_agreement(labels, other) for labels in partitions]
    return table


def _row(fit: Result) -> dict[str, object]:
    chosen = fit.selection.query("selected").iloc[0]
    return {
        "model": fit._call.function,
        "k": fit.k,
        "llf": fit.llf,
        "criterion": fit._criterion,
        "value": float(chosen[fit._criterion]),
        "D": fit._discrepancy.statistic,
    }


def _labels_in_order_of(
    fit: Result, first: Observations, index: pd.Index, position: int
) -> pd.Series:
    """The fit's labels, item for item with the first fit's, once the data are seen to be equal."""
    observed, refusal = fit._observations(), f"Fits 0 and {position} cannot be compared:"
    if observed.likelihood != first.likelihood:
        raise DataError(f"{refusal} one clusters rows, and the other strata.")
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
    ours, theirs = np.lexsort(values.T), np.lexsort(first.values.T)
    if not np.array_equal(values[ours], first.values[theirs]):
        raise DataError(f"{refusal} their rows hold different values. Fit both to the same data.")
    if observed.likelihood == "density":
        return fit.labels.iloc[ours[np.argsort(theirs)]].reset_index(drop=True)
    return fit.labels.reindex(index).reset_index(drop=True)


def _agreement(labels: pd.Series, other: pd.Series) -> float:
    assigned = labels.notna() & other.notna()
    return adjusted_rand(labels[assigned], other[assigned])
