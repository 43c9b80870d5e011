"""Rows become an experiment, and strata without a likelihood are set aside."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semistat._errors import DataError, counted, listing
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.display.formatting import label_text
from semistat.inputs.strata.reader import Adjusters, StrataData
from semistat.models.strata.experiment import Experiment
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.means.adjustment import Adjustment, adjust_for, balancing_weights

# Beyond these the cubes and inverse squares of standard errors leave the range of a float.
_SMALLEST_SPREAD, _LARGEST_SPREAD = 1e-60, 1e60


@dataclass(frozen=True, eq=False)
class Layout:
    data: StrataData
    usable: BoolArray  # (all strata,)
    experiment: Experiment  # Of the usable strata, centred.
    origin: float  # Add this to a value computed from `experiment` to get the user's.
    counts: IntArray  # (all strata,)
    raw: FloatArray  # (all strata,), adjusted; NaN where there is no such value
    notes: tuple[str, ...]

    @property
    def strata(self) -> pd.Index:
        """The labels of the usable strata."""
        return self.data.strata[self.usable]


def lay_out(data: StrataData, adjusters: Adjusters | None, variance: str, borrows: bool) -> Layout:
    shape = (len(data.strata), 1 if data.population is None else 2)
    cell = data.stratum if data.population is None else 2 * data.stratum + data.population
    sizes = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)
    # Sorted cells make every result, the resampled ones too, independent of the order of the rows.
    order = np.lexsort((*(adjusters.columns.T if adjusters else ()), data.y, cell))
    y, ends = data.y[order], np.cumsum(sizes).reshape(shape)
    smallest, largest = y[np.minimum(ends - sizes, len(y) - 1)], y[ends - 1]
    spread = largest - smallest
    flat = spread <= 4 * np.spacing(np.abs(largest))
    y = np.where(np.repeat(flat, sizes.ravel()), np.repeat(smallest, sizes.ravel()), y)

    complete = np.asarray((sizes > 0).all(axis=1))
    single = complete & (sizes == 1).any(axis=1)
    usable = complete if borrows else complete & ~flat.any(axis=1)
    where = "" if data.population is None else " in a population"
    lacking = {"lacking a population": ~complete}
    narrow = {
        f"with one row{where}": single,
        f"with one distinct value{where}": complete & ~single & flat.any(axis=1),
    }
    spreads = spread[usable][~flat[usable]]
    _check_enough(data, int(usable.sum()) if len(spreads) else 0, _named(data, lacking | narrow))
    if spreads.min() < _SMALLEST_SPREAD or spreads.max() > _LARGEST_SPREAD:
        raise DataError(
            f"The range of {data.response!r} within a stratum must lie between "
            f"{_SMALLEST_SPREAD:g} and {_LARGEST_SPREAD:g}. Change its units."
        )

    center = float(np.median(smallest[usable]))
    origin = center if data.population is None else 0.0
    present = Samples(y[np.repeat(complete, sizes.sum(axis=1))] - center, sizes[complete])
    samples, raw = present.take(usable[complete]), np.full(shape[0], np.nan)
    experiment = Experiment(samples, Adjustment.none(samples.sizes), variance, borrows)
    if adjusters is None:
        raw[complete] = present.raw + origin
    else:
        rows = order[np.repeat(usable, sizes.sum(axis=1))]
        experiment = _adjusted(experiment, adjusters, rows, data, data.strata[usable])
        raw[usable] = experiment.samples.raw + origin

    sentences = []
    if named := _named(data, lacking if borrows else lacking | narrow):
        sentences.append(f"Strata that have no empirical likelihood were left unassigned: {named}.")
    if borrows and (named := _named(data, narrow)):
        sentences.append(f"Strata were placed with a spread borrowed from the others: {named}.")
    notes = (" ".join(sentences),) if sentences else ()
    return Layout(data, usable, experiment, origin, sizes.sum(axis=1), raw, notes)


def _adjusted(
    plain: Experiment, adjusters: Adjusters, rows: IntArray, data: StrataData, strata: pd.Index
) -> Experiment:
    """Adjust to the covariates' means, and to equal shares of each factor's levels."""
    columns = adjusters.columns[rows]
    factors = [np.unique(codes[rows], return_inverse=True)[1] for codes in adjusters.factors]
    balanced = balancing_weights(factors, len(rows)) @ columns
    reference = np.where(adjusters.of_factors, balanced, columns.mean(axis=0))
    adjustment, undefined = adjust_for(columns, reference, plain.samples.sizes)
    terms = listing(data.adjusted_for)
    if undefined.any():
        names, fault = listing(map(label_text, strata[undefined])), "have no estimable effect"
        if data.population is None:
            fault = f"are not connected to {label_text(strata[~undefined][0])!r}"
        raise DataError(
            f"The strata {names} {fault}: the design cannot tell their differences from those of "
            f"{terms}. Leave out the term that they do not share, or fit the parts separately."
        )
    experiment = replace(plain, adjustment=adjustment).with_rows(plain.samples.values)
    if experiment.squares.sum() <= 1e-22 * plain.squares.sum():
        raise DataError(
            f"The strata and {terms} fit all {counted(len(rows), 'row')} of {data.response!r} "
            "exactly, which leaves nothing to measure the noise by. Adjust for fewer terms."
        )
    return experiment


def _named(data: StrataData, faults: dict[str, BoolArray]) -> str:
    return "; ".join(
        f"{np.count_nonzero(mask):,} {fault} ({listing(map(label_text, data.strata[mask]))})"
        for fault, mask in faults.items()
        if mask.any()
    )


def _check_enough(data: StrataData, n_usable: int, named: str) -> None:
    if n_usable >= 2:
        return
    grouping = ":".join(map(str, data.strata.names))
    raise DataError(
        f"el_strata needs at least 2 strata in which {data.response!r} varies, but {grouping!r} "
        f"gives {n_usable}{f', beside {named}' if named else ''}. Group by a column whose labels "
        "each have several rows."
    )
