"""Minimum cuts in a banded graph, by push-relabel.

A band of half-width K is an (n, 2K + 1) array whose entry [i, K + j - i] is the weight of the
edge between i and j. A dense graph is the case K = n - 1.
"""

import numpy as np

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.numerics.compiled import kernel

# A cut counts as negative only beyond this share of the costs, which carry rounding errors.
TOLERANCE = 1e-10


@kernel
def split_groups(
    band: FloatArray,
    lam: float,
    groups: IntArray,
    members: IntArray,
    ends: IntArray,
    costs: FloatArray,
    residual: FloatArray,
) -> tuple[BoolArray, FloatArray]:
    """In each group, the subset A that minimises its costs plus lam times the weight cut.

    Group g is ``members[ends[g]:ends[g + 1]]``, in rising order; `residual` is scratch space
    shaped as `band`. Returns membership of A, which is empty unless the minimum is negative, and
    the weight cut at each node: positive in A and negative in the rest.
    """
    n, half = band.shape[0], band.shape[1] // 2
    upper, cut = np.zeros(n, np.bool_), np.zeros(n)
    excess, heights, queue = np.empty(n), np.empty(n, np.int64), np.empty(n + 1, np.int64)
    for group in range(ends.size - 1):
        nodes = members[ends[group] : ends[group + 1]]
        if nodes.size == 1:
            continue
        first, stop = nodes[0], nodes[-1] + 1
        scale = 0.0
        for i in nodes:
            excess[i] = -costs[i]
            scale += abs(costs[i]) if abs(costs[i]) < np.inf else 0.0
            low, high = max(first, i - half), min(stop, i + half + 1)
            edges, others = band[i, half + low - i :], groups[low:high]
            capacities = residual[i, half + low - i :]
            for edge in range(high - low):  # Counting from 0 lets the loop vectorise.
                capacities[edge] = edges[edge] * (lam if others[edge] == group else 0.0)
        if _sweep(residual, nodes, excess) <= TOLERANCE * scale:
            continue
        while _measure_heights(residual, nodes, excess, heights, queue):
            _discharge(residual, nodes, excess, heights, queue)

        # What cannot reach a deficit is A, and the excess stranded there is the minimum's size.
        stranded, count = 0.0, 0
        for i in nodes:
            if heights[i] >= nodes.size:
                stranded += excess[i]
                count += 1
        if stranded <= TOLERANCE * scale or count == nodes.size:
            continue
        for i in nodes:
            if heights[i] >= nodes.size:
                upper[i] = True
                for j in range(max(first, i - half), min(stop, i + half + 1)):
                    if groups[j] == group and heights[j] < nodes.size:
                        cut[i] += band[i, half + j - i]
                        cut[j] -= band[i, half + j - i]
    return upper, cut


@kernel
def _sweep(residual: FloatArray, nodes: IntArray, excess: FloatArray) -> float:
    """Hand each node's balance to its nearest lower neighbours; return the excess left.

    Where near neighbours have the heavy edges, this routes nearly all the flow in one pass.
    """
    half = residual.shape[1] // 2
    left = 0.0
    for position in range(nodes.size - 1, -1, -1):
        i = nodes[position]
        for j in range(i - 1, max(nodes[0], i - half) - 1, -1):
            if excess[i] == 0:
                break
            capacity = residual[i, half + j - i]
            if capacity > 0:
                flow = min(max(excess[i], -capacity), capacity)
                residual[i, half + j - i] -= flow
                residual[j, half + i - j] += flow
                excess[i] -= flow
                excess[j] += flow
        left += max(excess[i], 0.0)
    return left


@kernel
def _measure_heights(
    residual: FloatArray, nodes: IntArray, excess: FloatArray, heights: IntArray, queue: IntArray
) -> bool:
    """Set heights to the distance from a deficit, and say whether any excess can reach one."""
    half, size = residual.shape[1] // 2, nodes.size
    first, stop = nodes[0], nodes[-1] + 1
    for i in range(first, stop):
        heights[i] = size + 1  # Marks the nodes of other groups.
    head = tail = 0
    for i in nodes:
        heights[i] = size
        if excess[i] < 0:
            heights[i] = 0
            queue[tail] = i
            tail += 1
    movable = False
    while head < tail < size:
        j = queue[head]
        head += 1
        for i in range(max(first, j - half), min(stop, j + half + 1)):
            if heights[i] == size and residual[i, half + j - i] > 0:
                heights[i] = heights[j] + 1
                queue[tail] = i
                tail += 1
                movable = movable or excess[i] > 0
    return movable


@kernel
def _discharge(
    residual: FloatArray, nodes: IntArray, excess: FloatArray, heights: IntArray, queue: IntArray
) -> None:
    """Push excess downhill, first in first out, until the heights are worth measuring again."""
    half, size = residual.shape[1] // 2, nodes.size
    first, stop = nodes[0], nodes[-1] + 1
    head = tail = relabels = 0
    for i in nodes:
        if excess[i] > 0 and heights[i] < size:
            queue[tail] = i
            tail += 1
    while head != tail and relabels < size:
        i = queue[head]
        head = (head + 1) % queue.size
        while excess[i] > 0 and heights[i] < size:
            lowest = size - 1
            for j in range(max(first, i - half), min(stop, i + half + 1)):
                capacity = residual[i, half + j - i]
                if capacity > 0 and heights[j] >= heights[i]:
                    lowest = min(lowest, heights[j])
                elif capacity > 0:
                    flow = min(excess[i], capacity)
                    residual[i, half + j - i] -= flow
                    residual[j, half + i - j] += flow
                    if excess[j] <= 0 < excess[j] + flow:
                        queue[tail] = j
                        tail = (tail + 1) % queue.size
                    excess[j] += flow
                    excess[i] -= flow
                    if excess[i] == 0:
                        break
            if excess[i] > 0:
                heights[i] = lowest + 1
                relabels += 1


@kernel
def inverse_square_band(positions: FloatArray, counts: FloatArray, half: int) -> FloatArray:
    """The band of weights counts[i] counts[j] / (positions[i] - positions[j])^2."""
    n = positions.size
    band = np.zeros((n, 2 * half + 1))
    for i in range(n):
        for j in range(max(0, i - half), min(n, i + half + 1)):
            band[i, half + j - i] = counts[i] * counts[j] / (positions[i] - positions[j]) ** 2
        band[i, half] = 0.0
    return band


@kernel
def ordered_cuts(band: FloatArray) -> FloatArray:
    """Entry p is the weight between nodes 0 to p and the rest, summed without cancellation."""
    n, half = band.shape[0], band.shape[1] // 2
    cuts = np.zeros(n - 1)
    for i in range(n):
        beyond = 0.0
        for j in range(min(n - 1, i + half), i, -1):
            beyond += band[i, half + j - i]
            cuts[j - 1] += beyond
    return cuts
