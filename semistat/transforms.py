"""Transformations that prepare data for clustering."""

from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, listing
from semistat.inputs.table.counts import read_counts

__all__ = ["rna_seq"]


def __dir__() -> list[str]:
    return __all__


def rna_seq(counts: Any) -> pd.DataFrame:
    """Turn read counts into log expression profiles, as in Mazo and Averyanov (2019, 6.2).

    Each value is ``log((cpm + 1) / (mean cpm + 1))``, where cpm is the count per million reads
    of its sample, and the mean is over the gene's samples. It says where a gene is expressed,
    not how much. The exponentials of a row sum to the number of samples, so one column is a
    function of the others.

    Parameters
    ----------
    counts : DataFrame, dict of columns or 2-D array
        One row a gene and one column a sample. Zeros are allowed; missing values are not.

    Returns
    -------
    DataFrame
        With the index and columns of `counts`.

    Examples
    --------
    >>> import semistat as ss
    >>> ss.transforms.rna_seq({"a": [10, 0, 30], "b": [10, 20, 10]}).round(2)
           a     b
    0   0.00  0.00
    1 -12.43  0.69
    2   0.41 -0.69
    """
    frame = read_counts(counts)
    if frame.shape[1] < 2:
        raise DataError("A profile compares samples, so counts must have at least two columns.")
    millions = frame.sum() / 1e6
    if (millions == 0).any():
        raise DataError(
            f"No reads in {listing(frame.columns[millions == 0])}. Drop each such column."
        )
    shifted = frame / millions + 1
    return np.log(shifted.div(shifted.mean(axis=1), axis=0))
