"""The pairwise weights of the fusion penalty, as graphs with a minimum cut."""

from typing import Protocol

import numpy as np

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.numerics.fusion import min_cut

# Adaptive weights join all pairs up to this many distinct means, and then only near neighbours.
DENSE_LIMIT = 250
NEIGHBORS = 50
# Means closer than this share of their standard errors differ only by rounding.
TIE = 1e-6


class Graph(Protocol):
    """Weights between nodes. A node is one stratum, or several joined by infinite weights."""

    node_of: IntArray  # (strata,); nodes are numbered by rising sample value
    size: int

    def split(
        self, groups: IntArray, costs: FloatArray, lam: float
    ) -> tuple[BoolArray, FloatArray]:
        """As `min_cut.split_groups`; `groups` numbers the nodes from 0, with -1 to skip."""

    def ordered_cuts(self) -> FloatArray:
        """The weight between the first p nodes and the rest, for p from 1."""

    def matrix(self) -> FloatArray:
        """The (size, size) weights."""


class BandGraph:
    """Any weights, cut by maximum flow."""

    def __init__(self, node_of: IntArray, band: FloatArray) -> None:
        self.node_of, self.size = node_of, len(band)
        self._band = band

    def split(
        self, groups: IntArray, costs: FloatArray, lam: float
    ) -> tuple[BoolArray, FloatArray]:
        members = np.argsort(groups, kind="stable")
        ends = np.cumsum(np.bincount(groups + 1))
        return min_cut.split_groups(
            self._band, lam, groups, members, ends, costs, np.empty_like(self._band)
        )

    def ordered_cuts(self) -> FloatArray:
        return min_cut.ordered_cuts(self._band)

    def matrix(self) -> FloatArray:
        half = self._band.shape[1] // 2
        rows, columns = np.nonzero(self._band)
        weights = np.zeros((self.size, self.size))
        weights[rows, rows + columns - half] = self._band[rows, columns]
        return weights


class UniformGraph:
    """Weight 1 on every pair. A cut depends only on the subset's size, so a sort finds the best."""

    def __init__(self, raw: FloatArray) -> None:
        self.node_of, self.size = _ranks(raw), len(raw)

    def split(
        self, groups: IntArray, costs: FloatArray, lam: float
    ) -> tuple[BoolArray, FloatArray]:
        upper, cut = np.zeros(self.size, dtype=bool), np.zeros(self.size)
        order = np.lexsort((costs, groups))[np.count_nonzero(groups < 0) :]
        group, sizes = groups[order], np.bincount(groups[order])
        starts, size = np.cumsum(sizes) - sizes, sizes[group]
        taken = np.arange(1, len(order) + 1) - starts[group]
        # A cost above a node's total edge weight decides its side, so infinity can be clipped.
        cost = np.clip(costs[order], -2 * lam * size, 2 * lam * size)
        running = np.cumsum(cost)
        value = running - (running - cost)[starts][group] + lam * taken * (size - taken)
        best = np.lexsort((value, group))[starts]
        negative = value[best] < -min_cut.TOLERANCE * np.add.reduceat(np.abs(cost), starts)
        count = np.where(negative & (taken[best] < sizes), taken[best], 0)[group]
        upper[order] = taken <= count
        cut[order] = np.where(taken <= count, size - count, -count)
        return upper, cut

    def ordered_cuts(self) -> FloatArray:
        below = np.arange(1.0, self.size)
        return below * (self.size - below)

    def matrix(self) -> FloatArray:
        return 1 - np.eye(self.size)


def adaptive_graph(raw: FloatArray, standard_errors: FloatArray) -> BandGraph:
    """Weights 1 / (difference of sample values)^2, with equal values fused into one node."""
    node_of = tie_labels(raw, TIE * standard_errors)
    counts = np.bincount(node_of).astype(float)
    positions = np.bincount(node_of, raw) / counts
    half = len(counts) - 1 if len(counts) <= DENSE_LIMIT else NEIGHBORS
    return BandGraph(node_of, min_cut.inverse_square_band(positions, counts, half))


def matrix_graph(raw: FloatArray, weights: FloatArray) -> BandGraph:
    """A symmetric matrix of finite weights, whose diagonal is ignored."""
    node_of, half = _ranks(raw), len(raw) - 1
    band = np.zeros((len(raw), 2 * half + 1))
    band[node_of[:, None], half + node_of - node_of[:, None]] = weights
    band[:, half] = 0.0
    return BandGraph(node_of, band)


def tie_labels(values: FloatArray, tolerances: FloatArray) -> IntArray:
    """Number the distinct values in rising order. Neighbours within both tolerances are equal."""
    order = np.argsort(values, kind="stable")
    tolerances = tolerances[order]
    distinct = np.diff(values[order]) > np.minimum(tolerances[1:], tolerances[:-1])
    labels = np.empty(len(values), dtype=np.int64)
    labels[order] = np.concatenate([[0], np.cumsum(distinct)])
    return labels


def tie_means(values: FloatArray, tolerances: FloatArray) -> FloatArray:
    """Make exact ties of the near ties that an iterative solver leaves."""
    labels = tie_labels(values, tolerances)
    return (np.bincount(labels, values) / np.bincount(labels))[labels]


def _ranks(raw: FloatArray) -> IntArray:
    return np.argsort(np.argsort(raw, kind="stable"))
