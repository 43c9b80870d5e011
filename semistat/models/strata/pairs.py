"""The table of `pairs()`."""

from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import listing
from semistat._types import IntArray
from semistat.display.formatting import label_text
from semistat.inputs.options import check_limit
from semistat.models.strata.contrasts import pair_columns
from semistat.models.strata.experiment import Experiment, members

_MAX_PAIRS = 20_000_000
_TESTED = ("raw_difference", "se", "lower", "upper", "pvalue")


def pair_table(
    experiment: Experiment, assigned: pd.DataFrame, strata: Any, control: Any, alpha: float
) -> pd.DataFrame:
    """`assigned` has each stratum's ``estimate`` and ``cluster``."""
    index = assigned.index
    names = (index if experiment.by is None else index.droplevel(0)).to_flat_index()
    shown: IntArray = np.arange(len(names))
    if strata is not None:
        shown = _positions(names, [strata] if np.isscalar(strata) else list(strata), "strata")
    families = [shown[experiment.families[shown] == f] for f in np.unique(experiment.families)]
    if control is None:
        remedy = "Name some in pairs(strata=...), or use labels: equal strata share a cluster."
        count = sum(len(each) * (len(each) - 1) // 2 for each in families)
        check_limit(count, _MAX_PAIRS, "pairs", remedy)
        pairs = [each[np.array(np.triu_indices(len(each), 1))] for each in families]
    else:
        controls = _controls(experiment, index, _positions(names, [control], "control"))
        others = [each[each != own] for each, own in zip(families, controls, strict=True)]
        pairs = [np.array([0 * each + c, each]) for each, c in zip(others, controls, strict=True)]

    tests = [
        pair_columns(experiment, each[0], each[1], alpha, None if control is None else each[0, 0])
        for each in pairs
        if each.size
    ]
    first, second = np.hstack(pairs)
    values, clusters = assigned["estimate"].to_numpy(), assigned["cluster"].to_numpy()
    columns = {
        "first": names[first],
        "second": names[second],
        "difference": values[second] - values[first],
        "equal": clusters[first] == clusters[second],
        **{name: np.concatenate([[], *(test[name] for test in tests)]) for name in _TESTED},
    }
    if experiment.by is not None:
        by = str(index.names[0])
        columns = {by + "_" * (by in columns): index.get_level_values(0)[first], **columns}
    return pd.DataFrame(columns)


def _positions(names: pd.Index, wanted: list[Any], keyword: str) -> IntArray:
    """Of all strata that have these names, in the order given."""
    codes, distinct = pd.factorize(names)
    if unknown := [label for label in wanted if not _is_among(label, distinct)]:
        raise ValueError(
            f"{keyword} must name assigned strata, as {listing(distinct, 3)}, not "
            f"{listing(unknown)}."
        )
    places = members(codes, np.arange(len(codes)))
    found = dict.fromkeys(distinct.get_loc(label) for label in wanted)
    return np.concatenate([np.empty(0, dtype=np.int64), *(places[code] for code in found)])


def _is_among(label: Any, names: pd.Index) -> bool:
    return pd.api.types.is_hashable(label) and label in names and np.isscalar(names.get_loc(label))


def _controls(experiment: Experiment, index: pd.Index, found: IntArray) -> IntArray:
    if (lacking := ~np.isin(experiment.families, experiment.families[found])).any():
        levels = listing(map(label_text, index.get_level_values(0)[lacking].unique()))
        raise ValueError(f"The control has no rows where {index.names[0]!r} is {levels}.")
    return found
