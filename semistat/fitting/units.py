"""The sampling units: what is resampled and left out together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.inputs.mixtures.cases import Cases

_MOST_PIECES = 200_000


@dataclass(frozen=True, eq=False)
class Units:
    """Each row or subject is one unit. Other kinds are subclasses, and `units_of` chooses."""

    cases: Cases

    @cached_property
    def weights(self) -> FloatArray:
        return np.array(self.cases.frequencies, float)

    @cached_property
    def total(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def removed(self) -> FloatArray:
        """The weight that a row loses when one of its units is left out."""
        return np.minimum(self.weights, 1.0)

    @cached_property
    def largest(self) -> float:
        """The weight of the heaviest unit, up to 1."""
        return min(float(self.weights.max()), 1.0)

    def weighted(self, values: FloatArray) -> FloatArray:
        """Values by row, times the weights. It may be the same array."""
        return values

    def resampled(self, size: int, rng: np.random.Generator) -> Cases:
        """`size` units, drawn with replacement."""
        return self.cases.take(np.sort(rng.integers(len(self.cases), size=size)))

    def subset(self, weights: FloatArray) -> Cases:
        """The units that have these weights by row, as the training part of a fold."""
        return self.cases.take(weights > 0)

    def dealt(self, count: int, rng: np.random.Generator) -> tuple[IntArray, FloatArray, IntArray]:
        """The case, the weight and the fold of each piece."""
        rows, weights = pieces(self.weights, max(_MOST_PIECES, len(self.cases)))
        if count > len(rows):
            unit = "subjects" if self.cases.subjects else "rows"
            raise ValueError(f"There are {len(rows):,} {unit}, too few for {count:,} folds.")
        return rows, weights, rng.permutation(len(rows)) % count

    @property
    def df(self) -> float:
        """Of a `covariance`."""
        return max(self.total - 1, 1)

    def covariance(self, values: FloatArray) -> FloatArray:
        """Of the weighted totals of the columns."""
        centred = values - self.weights @ values / self.total
        return (centred.T * self.weights) @ centred * self.total / (self.total - 1)


class Frequencies(Units):
    """A row of weight w is w units."""

    def weighted(self, values: FloatArray) -> FloatArray:
        return values * self.weights

    def resampled(self, size: int, rng: np.random.Generator) -> Cases:
        return self.subset(rng.multinomial(size, self.weights / self.total))

    def subset(self, weights: FloatArray | IntArray) -> Cases:
        return replace(self.cases, weights=weights.astype(np.float64)).take(weights > 0)

    def repeated(self) -> Cases:
        """Each row as often as its weight. Fractions are carried over to the next row."""
        counts = np.diff(np.round(np.cumsum(self.weights)), prepend=0).astype(np.intp)
        return replace(self.cases, weights=None).take(np.repeat(np.arange(len(counts)), counts))


class SurveyUnits(Frequencies):
    """Primary units, as if drawn with replacement within strata."""

    @cached_property
    def removed(self) -> FloatArray:
        return self.weights

    @cached_property
    def strata(self) -> IntArray:
        """Of each primary unit."""
        return np.repeat(np.arange(len(self.cases.n_psus)), self.cases.n_psus)

    @cached_property
    def psus(self) -> IntArray:
        """Of each case, numbered through all the strata."""
        stratum, psu = self.cases.stratum, self.cases.psu
        assert stratum is not None
        if psu is None:
            psu = pd.Series(stratum).groupby(stratum).cumcount().to_numpy()
        return np.searchsorted(self.strata, stratum) + psu

    @property
    def df(self) -> int:
        """The design's degrees of freedom: primary units less strata, of those that have cases."""
        used = np.unique(self.psus)
        return max(len(used) - len(np.unique(self.strata[used])), 1)

    def resampled(self, size: int, rng: np.random.Generator) -> Cases:
        """Rao and Wu's bootstrap: one unit fewer than each stratum has, with larger weights."""
        sizes = np.array(self.cases.n_psus)
        firsts, among = (
            np.repeat(v, np.maximum(sizes - 1, 0)) for v in (np.cumsum(sizes) - sizes, sizes)
        )
        counts = np.bincount(firsts + rng.integers(among), minlength=len(self.strata))
        weights = (
            self.weights * (counts * (sizes / np.maximum(sizes - 1, 1))[self.strata])[self.psus]
        )
        if not weights.any():
            raise FitFailure("no primary unit with any rows was drawn")
        return self.subset(weights * self.total / weights.sum())

    def dealt(self, count: int, rng: np.random.Generator) -> tuple[IntArray, FloatArray, IntArray]:
        """Whole primary units, each stratum's spread over the folds."""
        used = rng.permutation(np.unique(self.psus))
        if count > len(used):
            raise ValueError(f"There are {len(used):,} primary units, too few for {count:,} folds.")
        folds = np.zeros(len(self.strata), np.intp)
        folds[used[np.argsort(self.strata[used], kind="stable")]] = np.arange(len(used)) % count
        return np.arange(len(self.cases)), self.weights, folds[self.psus]

    def covariance(self, values: FloatArray) -> FloatArray:
        sizes = np.array(self.cases.n_psus)
        totals, sums = (np.zeros((len(each), values.shape[1])) for each in (self.strata, sizes))
        np.add.at(
            totals, self.psus, self.weights[:, None] * (values - self.weights @ values / self.total)
        )
        np.add.at(sums, self.strata, totals)
        sizes = sizes[self.strata, None]
        centred = totals - sums[self.strata] / sizes
        return (centred * sizes / np.maximum(sizes - 1, 1)).T @ centred


def units_of(cases: Cases) -> Units:
    if cases.is_survey:
        return SurveyUnits(cases)
    return Units(cases) if cases.weights is None else Frequencies(cases)


def whole_total(cases: Cases) -> int:
    return max(1, round(cases.total))


def pieces(weights: FloatArray, most: int) -> tuple[IntArray, FloatArray]:
    """The row and weight of each piece: single units, or larger ones to leave about `most`."""
    counts = np.ceil(weights * min(1.0, most / weights.sum())).astype(np.intp)
    return np.repeat(np.arange(len(weights)), counts), np.repeat(weights / counts, counts)
