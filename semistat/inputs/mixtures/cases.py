"""What a mixture is fitted to or asked about, as plain arrays. A case is a row, or a subject."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from semistat._types import BoolArray, FloatArray, IntArray

UNKNOWN = -1  # The code of a missing category, and of a row whose class is not known.


@dataclass(frozen=True, eq=False)
class Cases:
    """Only `mixture` uses more than `x`. A part that the model lacks is None."""

    x: FloatArray  # (n, p), C-ordered, with NaN for a gap. p is 0 if there are only categories.
    codes: IntArray | None = None  # (n, q) levels of the categories, from 0
    n_levels: tuple[int, ...] = ()  # (q,)
    weights: FloatArray | None = None  # (n,) all positive; frequencies, unless there is a `stratum`
    known: IntArray | None = None  # (n,) classes from 0; an estimate says which cluster each is
    design: FloatArray | None = None  # (n, d) the regression's columns, with any intercept
    membership: FloatArray | None = None  # (n, m) the proportions' columns, with any intercept
    limits: FloatArray | None = None  # (n, 2 p) the lower limits, then the upper, that vary by row
    random: FloatArray | None = None  # (n, r) the columns of a subject's own effects
    offset: FloatArray | None = None  # (n,)
    trials: FloatArray | None = None  # (n,) of which x counts the successes
    stratum: IntArray | None = None  # (n,) of a survey, whose weights sum to its effective size
    psu: IntArray | None = None  # (n,) the primary unit, numbered within its stratum
    n_psus: tuple[int, ...] = ()  # By stratum, with those that have no row here.
    subjects: "Subjects | None" = None  # Then `x` is each one's mean response.

    def __len__(self) -> int:
        return len(self.x)

    @property
    def frequencies(self) -> FloatArray:
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def total(self) -> float:
        """The number of cases that the weights stand for."""
        return float(len(self) if self.weights is None else self.weights.sum())

    @property
    def is_survey(self) -> bool:
        return self.stratum is not None

    @property
    def repeats(self) -> FloatArray | None:
        """The weights, if they say how often a case was seen."""
        return None if self.is_survey else self.weights

    @property
    def rows(self) -> "Cases":
        """Where the responses and their covariates are."""
        return self if self.subjects is None else self.subjects.rows

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """From the cases to their `rows`, along the last axis."""
        return values if self.subjects is None else np.repeat(values, self.subjects.sizes, axis=-1)

    def sums(self, values: FloatArray) -> FloatArray:
        """From the `rows` to their cases, along the last axis."""
        if self.subjects is None:
            return values
        return np.add.reduceat(values, self.subjects.starts, axis=-1)

    def take(self, chosen: IntArray | BoolArray | slice) -> Self:
        parts = {name: part[chosen] for name, part in self.arrays().items()}
        return replace(self, **parts, subjects=self.subjects and self.subjects.take(chosen))

    def with_values(self, x: FloatArray) -> Self:
        """With `x` in its `rows`."""
        if self.subjects is None:
            return replace(self, x=x)
        subjects = Subjects(replace(self.rows, x=x), self.subjects.sizes)
        return replace(self, x=subjects.means, subjects=subjects)

    def filled(self, x: FloatArray) -> Self:
        """With these values in the gaps of its `rows`."""
        return self.with_values(np.where(np.isnan(self.rows.x), x, self.rows.x))

    def arrays(self) -> dict[str, Any]:
        """The parts that have one entry a case, by name."""
        return {name: part for name, part in vars(self).items() if isinstance(part, np.ndarray)}


@dataclass(frozen=True, eq=False)
class Subjects:
    rows: Cases  # One subject's after another's.
    sizes: IntArray  # All positive.

    @cached_property
    def starts(self) -> IntArray:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def means(self) -> FloatArray:
        x = self.rows.x
        sums, counts = (np.add.reduceat(v, self.starts) for v in (np.nan_to_num(x), x == x))
        return sums / np.where(counts, counts, np.nan)

    @cached_property
    def hashes(self) -> FloatArray:
        """Equal for subjects that have the same rows."""
        table = pd.DataFrame(np.column_stack(list(self.rows.arrays().values())))
        by_row = pd.util.hash_pandas_object(table, index=False).to_numpy()
        return (np.add.reduceat(by_row, self.starts) >> np.uint64(11)).astype(float)

    def take(self, chosen: IntArray | BoolArray | slice) -> "Subjects":
        return Subjects(
            self.rows.take(runs(self.starts[chosen], self.sizes[chosen])), self.sizes[chosen]
        )


def runs(starts: IntArray, sizes: IntArray) -> IntArray:
    """The ranges from each start, joined."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def concatenated(blocks: Sequence[Cases]) -> Cases:
    parts = {name: [block.arrays()[name] for block in blocks] for name in blocks[0].arrays()}
    joined: dict[str, Any] = {name: np.concatenate(each) for name, each in parts.items()}
    if sizes := [block.subjects.sizes for block in blocks if block.subjects]:
        joined["subjects"] = Subjects(concatenated([b.rows for b in blocks]), np.concatenate(sizes))
    return replace(blocks[0], **joined)
