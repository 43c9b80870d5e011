"""The levels of a categorical term: found in the training rows, and looked up in new ones."""

from collections.abc import Sequence
from datetime import datetime, time
from itertools import compress
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, counted, listing
from semistat._types import IntArray
from semistat.inputs.mixtures.cases import UNKNOWN

Level = str | int | float | bool


def factorize(values: pd.Series, label: str) -> tuple[IntArray, pd.Index]:
    """Codes, and the values that occur, in the order of the categories or else sorted."""
    if isinstance(values.dtype, pd.ArrowDtype):
        values = values.astype(object)
    try:
        codes, levels = pd.factorize(values, sort=True)
    except TypeError as error:
        raise DataError(
            f"The values of {label!r} cannot serve as labels ({error}). Convert them with "
            "`.astype(str)`."
        ) from None
    if count := np.count_nonzero(codes < 0):
        raise DataError(
            f"{label!r} is undefined in {counted(int(count), 'row')}. Compute it as a column "
            "first; rows where that is missing are then treated as incomplete."
        )
    return codes, pd.Index(levels.tolist(), name=label, tupleize_cols=False)


def find_levels(values: pd.Series, label: str) -> tuple[Level, ...]:
    return tuple(dict.fromkeys(plain_level(value) for value in factorize(values, label)[1]))


def level_codes(values: pd.Series, levels: Sequence[Level], label: str) -> tuple[IntArray, list]:
    """Each value's position in `levels`, or UNKNOWN; and the values that are not among them."""
    codes, found = factorize(values, label)
    # A file read again may hold as text what was a number, or the other way round.
    positions: dict[Level, int] = {str(level): code for code, level in enumerate(levels)}
    positions.update({level: code for code, level in enumerate(levels)})
    plain = [plain_level(value) for value in found]
    known = [positions.get(value, positions.get(str(value), UNKNOWN)) for value in plain]
    unseen = [value for value, code in zip(plain, known, strict=True) if code == UNKNOWN]
    return np.array(known, dtype=np.intp)[codes], unseen


def plain_level(value: Any) -> Level:
    """A value as JSON can hold it. Dates, intervals and the like become their text."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and np.isfinite(number := float(value)):
        return int(number) if number.is_integer() else number  # A gap turns integers into floats.
    if isinstance(value, datetime) and value.tzinfo is None and value.time() == time():
        return str(value.date())
    return str(value)


def similar_labels(levels: Sequence[Any] | pd.Index, label: str) -> list[str]:
    """A sentence on the levels that differ only in case or outer spaces, if any do."""
    folded = pd.Index([str(level).strip().casefold() for level in levels])
    alike = list(compress(levels, folded.duplicated(keep=False)))
    if not alike:
        return []
    return [
        f"Labels of {label!r} that differ only in case or outer spaces were kept apart: "
        f"{listing(alike)}."
    ]


def check_not_identifier(n_levels: int, n_rows: float, label: str) -> None:
    if n_levels > max(10, n_rows / 2) or n_levels >= n_rows > 2:
        raise DataError(
            f"{label!r} has {n_levels:,} levels in {counted(round(n_rows), 'row')}, nearly one for "
            "every row, as an identifier or a measurement would. Leave it out, merge its levels, "
            "or give it as a number."
        )
