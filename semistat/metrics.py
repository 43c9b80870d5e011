"""Agreement between two partitions of the same items."""

from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError
from semistat._types import IntArray

__all__ = ["accuracy", "adjusted_rand", "pair_error"]


def __dir__() -> list[str]:
    return __all__


def accuracy(truth: Any, labels: Any) -> float:
    """The share of items placed correctly, under the best one-to-one matching of clusters.

    Parameters
    ----------
    truth, labels : array-like
        One label an item, of any type. Two Series are matched by index, and `truth` may hold
        items that `labels` lacks, such as rows that a fit dropped.

    Returns
    -------
    float

    Examples
    --------
    >>> import semistat as ss
    >>> ss.metrics.accuracy(["a", "a", "b", "b"], [1, 1, 0, 1])
    0.75
    """
    from scipy.optimize import linear_sum_assignment

    first, second = _paired_codes(truth, labels)
    table = pd.crosstab(first, second).to_numpy()
    return float(table[linear_sum_assignment(table, maximize=True)].sum() / len(first))


def adjusted_rand(truth: Any, labels: Any) -> float:
    """The adjusted Rand index: 1 for equal partitions, and about 0 for unrelated ones.

    Parameters
    ----------
    truth, labels : array-like
        As in `accuracy`.

    Returns
    -------
    float

    Examples
    --------
    >>> import semistat as ss
    >>> ss.metrics.adjusted_rand(["a", "a", "b", "b"], [1, 1, 0, 0])
    1.0
    """
    from sklearn.metrics import adjusted_rand_score

    return float(adjusted_rand_score(*_paired_codes(truth, labels)))


def pair_error(truth: Any, labels: Any) -> float:
    """The share of pairs that one partition puts together and the other apart.

    Parameters
    ----------
    truth, labels : array-like
        As in `accuracy`.

    Returns
    -------
    float

    Examples
    --------
    >>> import semistat as ss
    >>> ss.metrics.pair_error([0, 0, 1, 1], [0, 0, 0, 1])
    0.5
    """
    from sklearn.metrics import rand_score

    return float(1 - rand_score(*_paired_codes(truth, labels)))


def _paired_codes(truth: Any, labels: Any) -> tuple[IntArray, IntArray]:
    if isinstance(truth, pd.Series) and isinstance(labels, pd.Series):
        truth = _aligned(truth, labels.index)
    first, second = (pd.factorize(pd.Series(side))[0] for side in (truth, labels))
    if len(first) != len(second) or len(first) == 0:
        raise DataError(
            f"The partitions must label the same items, but have {len(first)} and "
            f"{len(second)} labels."
        )
    if n_missing := np.count_nonzero((first < 0) | (second < 0)):
        raise DataError(f"{n_missing} items have a missing label. Leave them out of both sides.")
    return first, second


def _aligned(truth: pd.Series, index: pd.Index) -> pd.Series:
    if truth.index.equals(index):
        return truth
    if not (truth.index.is_unique and index.isin(truth.index).all()):
        raise DataError(
            "The two Series cannot be matched by index. To match them by position, pass arrays: "
            "`.to_numpy()`."
        )
    return truth.reindex(index)
