"""The checks that every mixture makes between the call and the first start."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from semistat._errors import DataError, DataWarning, counted, listing
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.fitting.call import Call
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.inputs.mixtures.data import MixtureData
from semistat.inputs.mixtures.reader import Extras, read_mixture
from semistat.inputs.options import MAX_K, check_k, check_limit
from semistat.numerics.columns.measurement import has_few_values
from semistat.numerics.columns.scaling import collinear_columns

WIDE_DATA_REMEDY = "Use fewer variables, or elliptical_mixture, which is made for many."
_FURTHER_CLASSES = 3  # The default range of k reaches at least this far past the known classes.


@dataclass(frozen=True, eq=False)
class MixtureProblem:
    call: Call
    data: MixtureData
    cases: Cases  # The rows of `data`, sorted, so that their order cannot affect a fit.
    init: IntArray | None  # Starting labels for the rows of `cases`.
    ks: list[int]
    n_distinct: int
    default_range: bool  # The user gave no k, so a k too large for the data is not warned of.

    @property
    def x(self) -> FloatArray:
        return self.cases.x


def mixture_problem(
    call: Call,
    data: Any,
    k: Any,
    *,
    default_k: Iterable[int],
    init: Any,
    missing: str,
    max_variables: int,
    too_wide_remedy: str = WIDE_DATA_REMEDY,
    extras: Extras | None = None,
) -> MixtureProblem:
    """Read the data and warn of what was done to them.

    A model that takes `extras` takes weights, so its equal rows are merged. Weights and repeated
    rows then pose the very same problem.
    """
    asked = None if k is None else check_k(k)
    read = read_mixture(call.formula, data, missing=missing, extras=extras)
    check_limit(len(read.terms), max_variables, f"variables for {call.function}", too_wide_remedy)
    labels = None if init is None else read.read_labels(init)
    if labels is not None:
        n_labels = int(labels.max()) + 1
        if asked not in (None, [n_labels]):
            raise DataError(
                f"init has {n_labels} distinct labels, so k must be {n_labels}, not {k!r}."
            )
        asked = [n_labels]

    order = canonical_order(read.cases, labels)
    cases, labels = read.cases.take(order), None if labels is None else labels[order]
    n_distinct = int(np.count_nonzero(_differs_from_previous(_keys(cases))))
    if extras is not None and not cases.is_survey:
        cases, labels = _merged(cases, labels)
        cases = replace(cases, weights=None) if (cases.frequencies == 1).all() else cases

    ks = _with_known_classes(read, asked, list(default_k))
    if n_distinct < ks[0]:
        raise DataError(
            f"There are {counted(n_distinct, f'distinct {read.unit}')}, fewer than the {ks[0]} "
            "clusters asked for. Lower k."
        )
    ks = ks if asked else [each for each in ks if each <= n_distinct]
    call = call.warned([*read.notes, *([] if extras else _few_values(read))], DataWarning)
    return MixtureProblem(call, read, cases, labels, ks, n_distinct, asked is None)


def _few_values(data: MixtureData) -> list[str]:
    """For the models that take every value as exact."""
    few = [name for name, x in zip(data.names, data.x.T, strict=True) if has_few_values(x, None)]
    if 2 * len(few) <= len(data.names):
        return []
    return [
        f"Most variables have few distinct values ({listing(few)}). This model takes them as exact "
        "measurements, and so may invent groups. mixture() treats ratings and counts as such."
    ]


def _with_known_classes(data: MixtureData, asked: list[int] | None, usual: list[int]) -> list[int]:
    """Each known class needs a cluster, and a further cluster needs rows without a class."""
    if data.cases.known is None:
        return asked or usual
    least, unlabelled = len(data.classes), (data.cases.known == UNKNOWN).any()
    check_limit(least, MAX_K, "known classes", "Merge some.")
    ks = asked or range(least, max(usual[-1], least + _FURTHER_CLASSES) + 1)
    if ks[-1] < least:
        raise DataError(
            f"known has {least} classes ({listing(data.classes)}), more than k = {ks[-1]}. "
            f"Raise k to at least {least}, or leave it out."
        )
    if not unlabelled and least not in ks:
        raise DataError(
            f"Every row has one of {least} known classes, so no row is left for a further "
            f"cluster. Set k to {least}, or leave it out."
        )
    return [each for each in ks if each >= least] if unlabelled else [least]


def require_full_rank(problem: MixtureProblem) -> None:
    """Refuse collinear variables. There must be more rows than variables."""
    if (columns := collinear_columns(problem.x)).size:
        raise DataError(
            f"The variables {listing((problem.data.names[j] for j in columns), 20)} are collinear: "
            f"one is a linear function of the others, and {problem.call.function} needs full rank. "
            "Leave one of them out."
        )


def canonical_order(cases: Cases, labels: IntArray | None = None) -> IntArray:
    """Rows in lexical order, which a change of units keeps. Gaps come last."""
    keys = _keys(cases)
    order = np.argsort(keys[0])
    first = keys[0][order]
    if (first[1:] > first[:-1]).all():
        return order
    return np.lexsort(
        [*keys, *(last for last in (labels, cases.weights) if last is not None)][::-1]
    )


def tallied(cases: Cases) -> Cases:
    """Each distinct row once, with its total weight."""
    return _merged(cases.take(canonical_order(cases)), None)[0]


def _merged(cases: Cases, labels: IntArray | None) -> tuple[Cases, IntArray | None]:
    """Equal neighbours become one row, unless their labels differ."""
    keys = _keys(cases) if labels is None else [*_keys(cases), labels]
    firsts = np.flatnonzero(_differs_from_previous(keys))
    weights = np.add.reduceat(cases.frequencies, firsts)
    return replace(cases.take(firsts), weights=weights), None if labels is None else labels[firsts]


def _keys(cases: Cases) -> list[np.ndarray]:
    """Every column that tells one case from another."""
    parts = [cases.x, cases.codes, cases.design, cases.membership, cases.known, cases.limits]
    parts += [cases.offset, cases.trials, cases.stratum, cases.psu]
    parts.append(None if cases.subjects is None else cases.subjects.hashes)
    return [key for part in parts if part is not None for key in np.atleast_2d(part.T)]


def _differs_from_previous(keys: list[np.ndarray]) -> BoolArray:
    differs = np.arange(len(keys[0])) == 0
    for key in keys:
        differs[1:] |= (key[1:] != key[:-1]) & ~(np.isnan(key[1:]) & np.isnan(key[:-1]))
        if differs.all():
            break
    return differs
