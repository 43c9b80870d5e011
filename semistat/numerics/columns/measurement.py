"""What a column's recorded values stand for: themselves, or intervals of a latent variable."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.numerics.columns.rounding import recording_grids, rounded_to, tally, usual_gap
from semistat.numerics.columns.scaling import quantile

FEW_VALUES = 12
_ROWS_PER_VALUE = 3  # Fewer rows would have few values whatever their law.
_COARSE_TIES = 0.09  # The chance that two rows tie, for a Gaussian rounded to a third of its SD.
MOST_STEPS = 1000
# A pile holds this share of the rows, and this many. A spike is also this many times as high as
# the values beside it.
PILE_SHARE = 0.03
_PILE_ROWS = 8
SPIKE_HEIGHT = 8.0


class Measurement(NamedTuple):
    """A value is ordinal if there are `levels`, rounded if there is a `step`, and else exact."""

    levels: tuple[float, ...] = ()
    step: float = 0.0
    origin: float = 0.0  # A point on the grid of steps.
    below: float = -np.inf  # A value at or below this stands for all of those, ...
    above: float = np.inf
    lowest: float = -np.inf  # ... and is recorded as this.
    highest: float = np.inf

    @property
    def is_discrete(self) -> bool:
        return bool(self.levels or self.step)

    @property
    def is_rating(self) -> bool:
        return 0 < len(self.levels) <= FEW_VALUES

    def recorded(self, values: FloatArray) -> FloatArray:
        """What is written down of such values. An ordinal's become the nearest level."""
        if self.levels:
            middles = np.add(self.levels[1:], self.levels[:-1]) / 2
            return np.array(self.levels)[np.searchsorted(middles, values)]
        kept = rounded_to(values, np.array(self.origin), np.array(self.step))
        kept = np.where(values <= self.below, self.lowest, kept)
        return np.where(values >= self.above, self.highest, kept)

    def span(self, values: FloatArray) -> tuple[IntArray, IntArray]:
        """The first and last level that each value stands for: its own, or those beside it."""
        slack = 1e-4 * np.diff(self.levels).min()
        first = np.searchsorted(self.levels, values + slack) - 1
        last = np.searchsorted(self.levels, values - slack)
        return np.maximum(first, 0), np.minimum(last, len(self.levels) - 1)


def limits_of(
    measurements: Sequence[Measurement], by_row: FloatArray | None
) -> tuple[FloatArray, FloatArray]:
    """The lower and upper limits, (1, p); or (n, p), with those that vary `by_row`, (n, 2 p)."""
    below, above = (-np.inf, np.inf) if by_row is None else np.hsplit(by_row, 2)
    fixed = np.array([(each.below, each.above) for each in measurements]).T
    return np.maximum(below, fixed[:1]), np.minimum(above, fixed[1:])


def interval_cells(
    measurements: Sequence[Measurement], x: FloatArray, by_row: FloatArray | None
) -> BoolArray:
    """(n, p); a gap is not one."""
    below, above = limits_of(measurements, by_row)
    discrete = np.array([each.is_discrete for each in measurements]) & ~np.isnan(x)
    return discrete | (x <= below) | (x >= above)


def has_few_values(column: FloatArray, weights: FloatArray | None) -> bool:
    if len(tally(column[: 5 * FEW_VALUES], None)[0]) > FEW_VALUES:
        return False
    return _are_few(tally(column, weights)[1], len(column))


def ordinal(column: FloatArray) -> Measurement:
    return Measurement(tuple(tally(column, None)[0].tolist()))


def inferred(x: FloatArray, weights: FloatArray | None, free: bool) -> list[Measurement]:
    """From the ties in each column. Without `free` thresholds, the steps stay equal.

    Beside mostly finer columns, coarse rounding matters too little to be worth its cost.
    """
    tallies = [
        None if _has_rare_ties(column, weights) else tally(column, weights) for column in x.T
    ]
    coarse = [each is not None and _is_coarse(each[1]) for each in tallies]
    matters = 2 * sum(coarse) >= len(coarse)
    return [
        _inferred(column, weights, *tallied, free, matters and is_coarse)
        if tallied
        else Measurement()
        for column, tallied, is_coarse in zip(x.T, tallies, coarse, strict=True)
    ]


def _inferred(
    column: FloatArray,
    weights: FloatArray | None,
    values: FloatArray,
    counts: FloatArray,
    free: bool,
    is_coarse: bool,
) -> Measurement:
    few = _are_few(counts, len(column))
    if len(values) < 3:
        return ordinal(column) if few else Measurement()
    ends, beside = counts[[0, -1]], counts[[1, -2]]
    common = ends >= max(PILE_SHARE * counts.sum(), _PILE_ROWS)
    piles = common & (ends >= 2 * beside) & (ends - beside > 2.5 * np.sqrt(ends + beside))
    is_count = values[0] == 0 and values[1] == 1 and not (values % 1).any()
    if free and (few or (is_count and common[0])):
        return ordinal(column)
    if few or is_coarse or (is_count and common[0]):
        (origin,), (step,) = recording_grids(column[:, None], weights)
        if np.ptp(values) < MOST_STEPS * step:
            limits = values[[0, -1]] + np.array([step, -step]) / 2
            return _open_ends(values, limits, common | [is_count, False], step, origin)
        if few:
            return ordinal(column)
    for end, sign in enumerate((1, -1)):
        piles[end] = piles[end] and _is_cut_off(sign * values[::sign], counts[::sign])
    # The likelihood is greatest with the limit just short of the nearest value that was measured.
    margins = np.minimum(np.diff(values)[[0, -1]], usual_gap(values) if piles.any() else 0) / 2
    return _open_ends(values, values[[1, -2]] + margins * [-1, 1], piles)


def _is_cut_off(values: FloatArray, counts: FloatArray) -> bool:
    """Whether the values above a pile run up to it, or end abruptly, as when those below a limit
    are recorded as 0. If they thin out well before it, the pile is a group of its own."""
    first, second = np.diff([values[1], *(quantile(values[1:], q, counts[1:]) for q in (0.2, 0.4))])
    return bool(values[1] - values[0] <= first or first <= 2 * second)


def _has_rare_ties(column: FloatArray, weights: FloatArray | None) -> bool:
    """Judged on a sample, which spares sorting a long column."""
    sample = column[:: max(len(column) // 5000, 1)]
    counts = tally(sample, None)[1]
    return weights is None and counts.max(initial=0) < PILE_SHARE / 3 * counts.sum()


def _are_few(counts: FloatArray, n_rows: int) -> bool:
    return len(counts) <= min(FEW_VALUES, max(counts.sum(), n_rows) / _ROWS_PER_VALUE)


def _is_coarse(counts: FloatArray) -> bool:
    """Whether ties are common, leaving aside a spike."""
    ordered = np.sort(counts)
    others = ordered[:-1] if ordered[-1] > SPIKE_HEIGHT * ordered[-2:][0] > 0 else ordered
    return bool(others @ (others - 1) >= _COARSE_TIES * counts.sum() * others.sum())


def _open_ends(
    values: FloatArray, limits: FloatArray, ends: BoolArray, step: float = 0, origin: float = 0
) -> Measurement:
    none = [-np.inf, np.inf]
    limits, recorded = np.where(ends, limits, none), np.where(ends, values[[0, -1]], none)
    return Measurement((), *map(float, (step, origin, *limits, *recorded)))
