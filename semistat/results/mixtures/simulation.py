"""Rows drawn from a fitted mixture, as a table in the user's names and types."""

from dataclasses import replace

import numpy as np
import pandas as pd

from semistat._types import IntArray
from semistat.fitting.estimate import MixtureEstimate
from semistat.inputs.mixtures.cases import Cases
from semistat.inputs.mixtures.data import MixtureData
from semistat.inputs.mixtures.declarations import as_recorded
from semistat.inputs.options import check_table_size
from semistat.inputs.table.frames import free_name


def simulated_table(
    data: MixtureData,
    estimate: MixtureEstimate,
    order: IntArray | None,
    n: int | None,
    nobs: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """`order` is the canonical one of the cases, which only a model that is given nothing lacks."""
    size = max(1, round(nobs)) if n is None else n
    check_table_size(size, len(data.names) + len(data.category_names))
    if not (data.given_columns or data.subject or (data.response and data.response.failures)):
        like = data.blank({}, 1, data.design).take(np.zeros(size, np.intp))
        return _table(data, estimate, *estimate.simulate_cases(like, rng), {})
    cases, is_random = data.cases, n is not None or data.cases.weights is not None
    assert order is not None
    chosen = np.arange(len(cases))
    if is_random:
        chosen = rng.choice(order, size, p=cases.frequencies[order] / cases.total)
    rows, grouping = data.grouping.drawn(chosen)
    like = replace(data.rows, weights=None, known=None, stratum=None, psu=None).take(rows)
    drawn, labels = estimate.simulate_cases(grouping.cases(like, None), rng)
    drawn = drawn.rows.take(np.argsort(grouping.order(like)))
    source = data.frame.iloc[np.flatnonzero(data.kept)[rows]]
    given = {name: source[name].array for name in data.given_columns}
    if data.subject is not None:
        subjects = grouping.labels if is_random else data.index
        given[data.subject] = subjects[grouping.codes].array
    return _table(data, estimate, drawn, grouping.by_row(labels), given)


def _table(
    data: MixtureData, estimate: MixtureEstimate, drawn: Cases, labels: IntArray, given: dict
) -> pd.DataFrame:
    frame = pd.DataFrame(drawn.x, columns=data.variables.copy())
    for j in [0] if estimate.has_counts else estimate.discrete:
        frame.isetitem(j, as_recorded(data.declarations[j], drawn.x[:, j]))
    if drawn.trials is not None and data.response and data.response.failures:
        frame[data.response.failures.label] = (drawn.trials - drawn.x[:, 0]).astype(np.int64)
    for j, name in enumerate(data.category_names):
        frame[name] = data.levels[j][drawn.codes[:, j]]  # type: ignore[index]
    for name, values in given.items():
        if name not in frame:
            frame[name] = values
    frame[free_name("cluster", frame.columns)] = labels
    return frame
