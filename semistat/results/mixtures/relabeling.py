"""A fit with its clusters in another order, or with names."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import listing
from semistat._types import FloatArray, IntArray
from semistat.fitting.selection import MixtureFit
from semistat.inputs.mixtures.data import MixtureData
from semistat.inputs.table.columns import as_numbers, is_missing
from semistat.inputs.table.frames import column_names
from semistat.inputs.table.vectors import read_vector

_NUMBERED = re.compile(r"\b[Cc]lusters? \d+(?:(?:, | and | or )\d+)*")


def checked_order(order: Any, k: int) -> IntArray:
    given = (
        list(order) if isinstance(order, Iterable) and not isinstance(order, Mapping | set) else []
    )
    whole = all(isinstance(each, int | np.integer) for each in given)
    if not whole or sorted(given) != list(range(k)):
        raise ValueError(
            f"order must name a variable, or list each of the clusters 0 to {k - 1} once, "
            f"not {order!r}."
        )
    return np.array(given, np.intp)


def outside_means(data: MixtureData, name: str, posterior: FloatArray) -> FloatArray:
    """By cluster, of a column that has no centre. `posterior` is by row."""
    if name not in column_names(data.frame):
        raise ValueError(f"order must name one of {listing(data.names)} or a column, not {name!r}.")
    column = read_vector(name, data.frame, "order")[data.kept]
    seen = ~is_missing(column)
    values = as_numbers(column[seen], name, "Sort by a number, or list the clusters.")
    mass = posterior[seen].T * data.rows.frequencies[seen]
    return mass @ values / np.maximum(mass.sum(axis=1), 1e-300)


def checked_names(names: Any, k: int) -> tuple[str, ...]:
    if isinstance(names, Mapping) and set(names) == set(range(k)):
        names = [names[c] for c in range(k)]
    is_list = isinstance(names, list | tuple | np.ndarray | pd.Index | pd.Series)
    texts = tuple(str(each).strip() for each in names) if is_list else ()
    if len(set(texts)) != k or len(texts) != k or not all(texts):
        raise ValueError(f"names must list {k} different names, in the new order, not {names!r}.")
    return texts


def relabeled(
    fit: MixtureFit[Any], order: IntArray, names: tuple[str, ...] | None
) -> MixtureFit[Any]:
    """Without new `names`, any old ones move with their clusters. So do numbers in warnings."""
    numbers = {str(old): str(new) for new, old in enumerate(order)}

    def renumbered(sentences: Iterable[str]) -> tuple[str, ...]:
        def swapped(match: re.Match[str]) -> str:
            return re.sub(r"\d+", lambda old: numbers.get(old[0], old[0]), match[0])

        # A candidate that failed had clusters of its own.
        return tuple(
            s if s.startswith("Candidates") else _NUMBERED.sub(swapped, s) for s in sentences
        )

    estimate = fit.estimate.reordered(order)
    return replace(
        fit,
        estimate=replace(estimate, notes=renumbered(estimate.notes)),
        call=replace(fit.call, warnings=renumbered(fit.call.warnings)),
        names=names or tuple(fit.names[c] for c in order if fit.names),
    )
