"""The refined method's starts. Each projects the data to suit one kind of signal."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.fitting.starts import Split, flat_column
from semistat.numerics.partition.kmedian import SparseKMedian
from semistat.numerics.scatter.poet import leading_eigenpairs

_SCREENED_COLUMNS = 10


class Projections:
    """One scaling of the data, centred at its medians, and the projections that starts share."""

    def __init__(self, x: FloatArray, k: int, split: Split) -> None:
        self.x, self.k, self.split = x, k, split

    @cached_property
    def signs(self) -> FloatArray:
        """Spatial signs, so that no tail becomes a cluster. The shortest rows stay shorter."""
        lengths = np.linalg.norm(self.x, axis=1)
        signs = self.x / np.maximum(lengths, np.quantile(lengths[lengths > 0], 0.25))[:, None]
        return signs - signs.mean(axis=0)

    @cached_property
    def components(self) -> FloatArray:
        """The scores on the first k principal components of the signs."""
        n, p = self.signs.shape
        count = min(self.k, n, p)
        if p <= n:
            return self.signs @ leading_eigenpairs(self.signs.T @ self.signs, count)[1]
        values, vectors = leading_eigenpairs(self.signs @ self.signs.T, count)
        return vectors * np.sqrt(np.maximum(values, 0.0))

    @cached_property
    def without_factor(self) -> FloatArray:
        first = self.components[:, :1]
        return self.signs - first @ np.linalg.lstsq(first, self.signs, rcond=None)[0]


def leading_components(data: Projections, rng: np.random.Generator) -> IntArray:
    """For a signal spread over many columns."""
    return data.split(data.components[:, : data.k - 1], data.k, rng)


def later_components(data: Projections, rng: np.random.Generator) -> IntArray:
    """For a signal that lies behind one dominant factor."""
    skipped = min(1, data.components.shape[1] - 1)
    return data.split(data.components[:, skipped:], data.k, rng)


def widest_columns(data: Projections, rng: np.random.Generator) -> IntArray:
    """For a signal in a few columns."""
    return data.split(_widest(data.signs), data.k, rng)


def widest_behind_factor(data: Projections, rng: np.random.Generator) -> IntArray:
    return data.split(_widest(data.without_factor), data.k, rng)


def _widest(x: FloatArray) -> FloatArray:
    return x[:, np.argsort(-x.var(axis=0))[:_SCREENED_COLUMNS]]


def all_columns(data: Projections, rng: np.random.Generator) -> IntArray:
    return data.split(data.signs, data.k, rng)


def sparse_median(data: Projections, rng: np.random.Generator) -> IntArray:
    problem = SparseKMedian(data.x, data.k)
    threshold = np.quantile(problem.best_start(0.0, rng, 1).separation, 0.8)
    return problem.best_start(float(threshold), rng, 3).labels


def far_groups(data: Projections, rng: np.random.Generator) -> IntArray:
    """For a small cluster far from the rest, which signs would hide. Outliers are winsorised."""
    lengths = np.linalg.norm(data.x, axis=1)
    reach = np.quantile(lengths[lengths > 0], 0.99, method="lower")
    return data.split(data.x / np.maximum(lengths, reach)[:, None], data.k, rng)


def one_flat_column(rank: int, data: Projections, rng: np.random.Generator) -> IntArray:
    """For a signal in a few columns that are no wider than the rest."""
    return data.split(flat_column(data.signs, rank), data.k, rng)


StartFunction = Callable[[Projections, np.random.Generator], IntArray]

# The starts in order: first on the columns as given, then on columns of equal spread.
OWN_UNITS: tuple[StartFunction, ...] = (
    widest_columns,
    leading_components,
    all_columns,
    later_components,
    widest_behind_factor,
    sparse_median,
    far_groups,
)
EQUAL_SPREADS: tuple[StartFunction, ...] = (
    leading_components,
    all_columns,
    later_components,
    far_groups,
    *(partial(one_flat_column, rank) for rank in range(3)),
)
