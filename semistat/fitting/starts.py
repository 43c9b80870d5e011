"""The library of starts. A start is a transformation of the rows, and a way to split them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, cycle, islice

import numpy as np

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.numerics.partition.coordinates import (
    sphered,
    winsorized,
)
from semistat.numerics.partition.kmeans import (
    bisected_labels,
    cluster_medians,
    kmeans_labels,
    nearest_center,
)
from semistat.numerics.partition.ward import WardTree

_ORIENTED_AXES = 4
_OUTLYING_SHARE = 0.03
_MOST_OUTLYING_ROWS = 1000
_FARTHEST_SHARE = 0.01

View = Callable[[FloatArray], FloatArray]
Split = Callable[[FloatArray, int, np.random.Generator], IntArray]


@dataclass(frozen=True)
class Start:
    split: Split
    view: View = np.asarray
    reach: float = 0.99  # Rows beyond this quantile of length are winsorised.


kmeans = partial(kmeans_labels, n_init=3)
half_sphered = partial(sphered, power=0.5)


def flat_column(z: FloatArray, rank: int = 0) -> FloatArray:
    """The column of least kurtosis, or a later one. Separated clusters lower the kurtosis."""
    squares = winsorized(z, 0.95) ** 2
    kurtosis = ((squares**2).mean(axis=0) + 1e-20) / (squares.mean(axis=0) ** 2 + 1e-30)
    return z[:, [np.argsort(kurtosis.round(6), kind="stable")[rank % len(kurtosis)]]]


def orientations(z: FloatArray) -> FloatArray:
    """The line on which each row lies, for clusters that cross: they differ in dependence alone."""
    axes = sphered(z)[:, -_ORIENTED_AXES:]
    axes = axes / np.sqrt(1 + np.sum(axes**2, axis=1, keepdims=True))
    first, second = np.triu_indices(axes.shape[1])
    return axes[:, first] * axes[:, second] * np.where(first == second, 1, np.sqrt(2))


def bisected(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    return bisected_labels(z, k)


def ward(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    return WardTree.of(z).labels(k)


def random_rows(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    return nearest_center(z, z[rng.choice(len(z), size=k, replace=False)])


def random_scales(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    """k-means keeps finding the same few partitions. These vary more."""
    return kmeans_labels(z * rng.exponential(size=z.shape[1]), k, rng)


def outlying_group(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    """k - 1 clusters, and the tightest group of the rows farthest from them.

    k-means would rather halve a large cluster than give a small one a centre.
    """
    labels = bisected_labels(z, k - 1)
    residuals = sphered(z - cluster_medians(z, labels, k - 1)[labels])
    count = int(np.clip(_OUTLYING_SHARE * len(z), 3, _MOST_OUTLYING_ROWS))
    far = np.argsort(np.sum(residuals**2, axis=1), kind="stable")[-count:]
    points, group_size = residuals[far], max(2, count // 4)
    lengths = np.sum(points**2, axis=1)
    squares = lengths[:, None] + lengths - 2 * points @ points.T
    core = np.sort(squares, axis=1)[:, group_size - 1].round(9).argmin()
    labels[far[np.argsort(squares[core], kind="stable")[:group_size]]] = k - 1
    return labels


def farthest_rows(z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    """k - 1 clusters, and the rows farthest from them: for a small group that is widely spread."""
    labels = bisected_labels(z, k - 1)
    residuals = sphered(z - cluster_medians(z, labels, k - 1)[labels])
    return with_farthest(labels, residuals, k - 1)


def with_farthest(labels: IntArray, residuals: FloatArray, label: int) -> IntArray:
    """The rows with the longest residuals get a new `label`."""
    count, labels = max(3, int(_FARTHEST_SHARE * len(labels))), labels.copy()
    labels[np.argsort(np.sum(residuals**2, axis=1).round(9), kind="stable")[-count:]] = label
    return labels


def halved(residuals: FloatArray) -> tuple[FloatArray, BoolArray]:
    """One cluster's rows in the coordinates in which it is cut, and the side of each."""
    points = winsorized(half_sphered(residuals), 0.95)
    return points, bisected_labels(points, 2).astype(bool)


def without_first_axis(z: FloatArray) -> FloatArray:
    """For groups that are hidden by a stronger factor, which many variables share."""
    axes = sphered(z, power=0.0)
    return axes[:, :-1] if axes.shape[1] > 1 else axes


def flattest(z: FloatArray) -> FloatArray:
    """The one direction of least kurtosis, which is where parallel bands lie apart."""
    white = winsorized(sphered(z), 0.95)
    white -= white.mean(axis=0)
    variances, axes = np.linalg.eigh(white.T @ white / len(white))
    white = white @ (axes / np.sqrt(np.maximum(variances, 1e-12)))
    fourth = (white.T * np.einsum("ij,ij->i", white, white)) @ white
    return np.round(white @ np.linalg.eigh(fourth)[1][:, :1], 6)


PLAIN, OUTLYING = Start(bisected), Start(outlying_group, reach=0.999)
# These draw nothing, so that the seed does not decide between partitions that are nearly as good.
FIXED = (
    PLAIN,
    Start(ward, half_sphered, 0.9),
    Start(bisected, half_sphered, 0.9),
    Start(ward),
    Start(bisected, sphered, 0.9),
    Start(bisected, flattest),
    OUTLYING,
)
_ROBUST = (Start(bisected, reach=0.85), Start(bisected, half_sphered, 0.7))
# For groups that k-means passes over, however many starts it has.
_ALWAYS = (
    Start(farthest_rows, reach=0.999),
    Start(bisected, without_first_axis, 0.9),
)
_FURTHER = (Start(random_rows), Start(random_scales), Start(kmeans, sphered))


@dataclass(frozen=True, eq=False)
class Splitter:
    """Splits standardised rows. A start's coordinates, and Ward's tree of them, serve every k."""

    points: FloatArray
    _views: dict[Start, FloatArray] = field(default_factory=dict)
    _trees: dict[Start, WardTree] = field(default_factory=dict)

    def partitions(self, k: int, count: int, rng: np.random.Generator) -> list[IntArray]:
        """From `count` ways to split the rows, and one or two that are always tried."""
        always = _ALWAYS[: 1 + (self.points.shape[1] > 2)]
        wanted = [*islice(chain(FIXED, cycle(_FURTHER)), count), *always]
        return [self.split(start, k, rng) for start in wanted]

    def robust_partitions(self, k: int, rng: np.random.Generator) -> list[IntArray]:
        """For when there are many outliers."""
        return [self.split(start, k, rng) for start in _ROBUST]

    def split(self, start: Start, k: int, rng: np.random.Generator) -> IntArray:
        if start not in self._views:
            self._views[start] = winsorized(start.view(self.points), start.reach)
            if start.split is ward:
                self._trees[start] = WardTree.of(self._views[start])
        if start in self._trees:
            return self._trees[start].labels(k)
        return start.split(self._views[start], k, rng)
