"""A survey's weights and design."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, counted, listing
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.inputs.formula.levels import factorize
from semistat.inputs.mixtures.cases import Cases
from semistat.inputs.mixtures.subjects import Grouping
from semistat.inputs.table.columns import is_missing
from semistat.inputs.table.vectors import named_column, read_vector


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """How a sample was drawn, for ``mixture(..., survey=)``.

    Each parameter is a column's name, or one value for each row.

    Parameters
    ----------
    weights : str or array-like
        Sampling weights, whose scale does not matter. To study a part of the population, keep
        all the rows and give the others the weight 0.
    psu : str or array-like, optional
        The primary sampling unit; by default each row or subject is one. Labels may repeat between
        strata.
    strata : str or array-like, optional
        The stratum, within which primary units were drawn.

    Examples
    --------
    >>> import semistat as ss
    >>> penguins = ss.datasets.load("penguins").dropna()
    >>> weights = penguins["island"].map({"Biscoe": 10, "Dream": 30, "Torgersen": 30})
    >>> design = ss.Survey(weights.astype(float), strata="island")
    >>> fit = ss.mixture("~ flipper_length_mm + bill_depth_mm", penguins, k=2, survey=design)
    >>> fit.proportions.round(1).tolist()
    [0.8, 0.2]
    """

    weights: Any
    psu: Any = None
    strata: Any = None

    def __repr__(self) -> str:
        parts = (
            f"{name}={repr(given) if named_column(given) else '<values>'}"
            for name, given in vars(self).items()
            if given is not None
        )
        return f"ss.Survey({', '.join(parts)})"


def checked_survey(survey: Any, weights: Any) -> Survey | None:
    if survey is None:
        return None
    if not isinstance(survey, Survey) or survey.weights is None:
        raise ValueError(
            "survey must be a Survey with weights, as in "
            "survey=ss.Survey('weight', psu='school', strata='region')."
        )
    if weights is not None:
        raise ValueError(
            "Give either weights, which are frequencies, or survey, which has its own weights."
        )
    return survey


def effective(weights: FloatArray, of_cases: FloatArray) -> FloatArray:
    """Scaled so that those `of_cases` sum to Kish's effective size."""
    relative = of_cases / of_cases.max()
    return weights / of_cases.max() * (relative.sum() / (relative @ relative))


def with_design(
    rows: Cases, survey: Survey, frame: pd.DataFrame, kept: BoolArray, grouping: Grouping
) -> Cases:
    """A primary unit counts even if none of its rows is `kept`."""
    (stratum, names), (psu, _) = (
        _codes(given, frame, kept, keyword)
        for given, keyword in ((survey.strata, "strata"), (survey.psu, "psu"))
    )
    weights = effective(rows.frequencies, grouping.by_case(rows.frequencies, "The weight"))
    rows = replace(rows, weights=weights, stratum=stratum[kept])
    if survey.psu is None:
        counts = np.bincount(grouping.by_case(stratum[kept], "strata"), minlength=len(names))
    else:
        keys, placed = stratum * (psu.max() + 1) + psu, (stratum >= 0) & (psu >= 0)
        units = np.unique(keys[placed])
        counts = np.bincount(units // (psu.max() + 1), minlength=len(names))
        numbers = np.searchsorted(units, keys[kept]) - (np.cumsum(counts) - counts)[stratum[kept]]
        rows = replace(rows, psu=numbers)
    if (alone := (counts == 1) & np.isin(range(len(names)), rows.stratum)).any():  # type: ignore[arg-type]
        raise DataError(
            "The survey has only one primary unit, so it cannot give errors. Check psu."
            if survey.strata is None
            else f"The strata {listing(names[alone])} have only one primary unit each, so they "
            "cannot give errors. Merge each with a similar stratum."
        )
    return replace(rows, n_psus=tuple(counts.tolist()))


def _codes(
    given: Any, frame: pd.DataFrame, kept: BoolArray, keyword: str
) -> tuple[IntArray, pd.Index]:
    """-1 where the value is missing."""
    if given is None:
        return np.zeros(len(frame), np.intp), pd.Index([""])
    column = read_vector(given, frame, keyword)
    if count := np.count_nonzero((absent := is_missing(column)) & kept):
        raise DataError(
            f"The survey's {column.name!r} is missing in {counted(int(count), 'row')}. Fill it in, "
            "or give those rows the weight 0."
        )
    codes = np.full(len(frame), -1)
    codes[~absent], labels = factorize(column[~absent], str(column.name))
    return codes, labels
