"""A table of counts becomes a float frame, or is refused with the reason."""

from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, counted
from semistat.inputs.table.columns import as_numbers, is_missing
from semistat.inputs.table.frames import as_frame


def read_counts(counts: Any) -> pd.DataFrame:
    """Every value must be a finite number from 0 up. It need not be whole."""
    frame = as_frame(counts)
    if frame.empty:
        raise DataError(f"The counts are empty: {len(frame)} rows and {frame.shape[1]} columns.")
    values = np.empty(frame.shape)
    for j, (label, column) in enumerate(frame.items()):
        name = str(label)
        if n_missing := int(is_missing(column).sum()):
            raise DataError(
                f"Column {name!r} lacks a count in {counted(n_missing, 'row')}. Drop those rows, "
                "or fill in 0 if nothing was seen."
            )
        values[:, j] = as_numbers(column, name, "Drop it, or move it to the index.")
        if n_bad := int(np.sum((values[:, j] < 0) | np.isinf(values[:, j]))):
            raise DataError(
                f"Column {name!r} is negative or infinite in {counted(n_bad, 'row')}. Give the "
                "raw counts, not their logarithms."
            )
    return pd.DataFrame(values, frame.index, frame.columns)
