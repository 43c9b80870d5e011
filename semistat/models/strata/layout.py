"""Rows become samples, and strata without a likelihood are set aside."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from semistat._errors import DataError, listing
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.display.formatting import label_text
from semistat.inputs.strata import StrataData
from semistat.numerics.empirical.samples import Samples

# Beyond these the cubes and inverse squares of standard errors leave the range of a float.
_SMALLEST_SPREAD, _LARGEST_SPREAD = 1e-60, 1e60


@dataclass(frozen=True, eq=False)
class Layout:
    data: StrataData
    usable: BoolArray  # (all strata,)
    samples: Samples  # Of the usable strata, centred.
    origin: float  # Add this to a value computed from `samples` to get the user's.
    counts: IntArray  # (all strata,)
    raw: FloatArray  # (all strata,), NaN where a population is lacking
    notes: tuple[str, ...]

    @property
    def strata(self) -> pd.Index:
        """The labels of the usable strata."""
        return self.data.strata[self.usable]


def lay_out(data: StrataData) -> Layout:
    shape = (len(data.strata), 1 if data.population is None else 2)
    cell = data.stratum if data.population is None else 2 * data.stratum + data.population
    sizes = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)
    # Sorted cells make every result, the resampled ones too, independent of the order of the rows.
    y = data.y[np.lexsort((data.y, cell))]
    ends = np.cumsum(sizes).reshape(shape)
    smallest, largest = y[np.minimum(ends - sizes, len(y) - 1)], y[ends - 1]
    spread = largest - smallest
    flat = spread <= 4 * np.spacing(np.abs(largest))

    complete = np.asarray((sizes > 0).all(axis=1))
    single = complete & (sizes == 1).any(axis=1)
    usable = complete & ~flat.any(axis=1)
    where = "" if data.population is None else " in a population"
    faults = {
        "lacking a population": ~complete,
        f"with one row{where}": single,
        f"with one distinct value{where}": complete & ~single & ~usable,
    }
    named = "; ".join(
        f"{np.count_nonzero(mask):,} {fault} ({listing(map(label_text, data.strata[mask]))})"
        for fault, mask in faults.items()
        if mask.any()
    )
    _check_enough(data, int(usable.sum()), named)
    if spread[usable].min() < _SMALLEST_SPREAD or spread[usable].max() > _LARGEST_SPREAD:
        raise DataError(
            f"The range of {data.response!r} within a stratum must lie between "
            f"{_SMALLEST_SPREAD:g} and {_LARGEST_SPREAD:g}. Change its units."
        )

    center = float(np.median(smallest[usable]))
    origin = center if data.population is None else 0.0
    present = Samples(y[np.repeat(complete, sizes.sum(axis=1))] - center, sizes[complete])
    raw = np.full(shape[0], np.nan)
    raw[complete] = present.raw + origin
    note = f"Strata that have no empirical likelihood were left unassigned: {named}."
    samples = present.take(usable[complete])
    return Layout(data, usable, samples, origin, sizes.sum(axis=1), raw, (note,) if named else ())


def _check_enough(data: StrataData, n_usable: int, named: str) -> None:
    if n_usable >= 2:
        return
    grouping = ":".join(map(str, data.strata.names))
    raise DataError(
        f"el_strata needs at least 2 strata in which {data.response!r} varies, but {grouping!r} "
        f"gives {n_usable}{f', beside {named}' if named else ''}. Group by a column whose labels "
        "each have several rows."
    )
