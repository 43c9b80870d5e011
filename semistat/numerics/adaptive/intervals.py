"""Cells that are only known to lie in an interval, by assumed-density filtering.

Given a row's exact cells, the others are Gaussian with a scatter V. Each in turn is conditioned on
its interval, and the result is replaced by the Gaussian of the same mean and variance (Mendell and
Elston's approximation). That is a Cholesky factorisation of V plus a diagonal, whose inverse is
called K here. A gap is the whole line. A t is a mixture of Gaussians over a few scales, the nodes.

Rows that lack the same exact cells are taken together, so that the inner loops vectorise. A lane
is one row at one node.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.numerics.adaptive.gaps import Gaps
from semistat.numerics.compiled import kernel

_LANES = 64
_ARRAYS, _WORK_ROWS = 9, 16  # Of the scratch space.
_CALL_CELLS = 2_000_000  # Ctrl-C is seen only between kernels.
_NEGLIGIBLE = 1e-12
_NARROW = 1e-3  # In SDs. Across less, the density is as good as flat.
_FAR = 7.0
_REACH, _PER_UNIT = 12.0, 128.0  # Of the table of the normal law.
_LOG_ROOT = 0.5 * math.log(2 * math.pi)
_GRID = np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 2) / _PER_UNIT
_NORMAL = np.column_stack([special.ndtr(_GRID), np.exp(-(_GRID**2) / 2 - _LOG_ROOT)])
_inner = kernel(reorder_sums=True, allocates=False)


class Conditional(NamedTuple):
    """Each cluster's law for the cells of a row that are not exact, given those that are."""

    centers: FloatArray  # (k, d, p), the coefficients of the design
    design: FloatArray  # (d, n)
    residuals: FloatArray  # (k, cells) about those centres; empty if all are 0
    scatters: FloatArray  # (k, the patterns' matrices in one run)
    scales: FloatArray  # (k, n), which times a node multiply the inverse of a standard deviation
    nodes: FloatArray  # (p + 1, nodes), by the number of exact cells, as are ...
    node_weights: FloatArray


class Filtered(NamedTuple):
    log_probabilities: FloatArray  # (k, n), of the intervals given the exact cells
    weights: FloatArray  # (k, n), the tail's
    fills: FloatArray  # (k, cells), the expected residuals
    # The rest is computed only with counts.
    unexplained: FloatArray  # (k, p, p), the weighted sum of the conditional scatters
    pulls: FloatArray  # (k, p), that of the way from each expected value to its interval's middle
    variances: FloatArray  # (k, cells)
    information: FloatArray  # (k, cells): 1 for an exact value, and 0 for a gap


@dataclass(frozen=True, eq=False)
class Patterns:
    """The rows that have any such cell, by which cells those are."""

    cells: Gaps
    rows: IntArray  # In the order of their patterns.
    starts: IntArray  # (patterns + 1,) in `rows`
    offsets: IntArray  # (patterns + 1,) of their matrices

    @classmethod
    def of(cls, hidden: BoolArray, order: IntArray) -> Self:
        """`hidden` is (p, n). A row's cells are filtered in the `order` of the variables."""
        found = Gaps.of(hidden[order])
        cells = Gaps(found.starts, order[found.columns], found.rows, found.seen)
        rows = np.flatnonzero(hidden.any(axis=0))
        keys = np.packbits(hidden[:, rows], axis=0)
        ranks = np.lexsort(keys)
        keys, rows = keys[:, ranks], rows[ranks]
        changes = np.flatnonzero((keys[:, 1:] != keys[:, :-1]).any(axis=0)) + 1
        starts = np.r_[0, changes, len(rows)][: 1 if not len(rows) else None].astype(np.intp)
        sizes = hidden[:, rows[starts[:-1]]].sum(axis=0)
        return cls(cells, rows, starts, np.r_[0, np.cumsum(sizes**2)].astype(np.intp))

    def scatters(self, precisions: FloatArray) -> FloatArray:
        return self.cells.scatters(precisions, self.rows[self.starts[:-1]], self.offsets)

    def filtered(
        self,
        law: Conditional,
        edges: FloatArray,
        places: IntArray,
        counts: FloatArray | None = None,
        by_cell: bool = False,
    ) -> Filtered:
        """A cell lies between the two `edges` at its `places`, (cells, 2).

        `counts` (k, n) weight the sums. `variances` and `information` need `by_cell` too.
        """
        (k, n), p, size = law.scales.shape, law.centers.shape[2], len(places)
        sums, details = (0 if counts is None else p), (size if by_cell else 0)
        out = Filtered(
            np.zeros((k, n)),
            law.scales**2 * (law.nodes[p] ** 2 @ law.node_weights[p]),
            np.zeros((k, size)),
            np.zeros((k, sums, sums)),
            np.zeros((k, sums)),
            *np.zeros((2, k, details)),
        )
        masses = np.empty((k, 0)) if counts is None else counts
        layout = self.cells.starts, self.cells.columns, self.rows, self.starts, self.offsets
        lanes = np.empty((_ARRAYS + p, max(p, _WORK_ROWS), _LANES))
        scratch = lanes, np.empty((p + 1, p)), np.empty((2, _LANES), np.intp), _NORMAL
        for first in range(0, len(self.rows), block := _CALL_CELLS // p):
            span = first, min(first + block, len(self.rows))
            arguments: list[Any] = [*layout, *span, *law, edges, places, masses, *scratch, *out]
            _filter(*arguments)
        if law.residuals.size:
            np.add(out.fills, law.residuals, out=out.fills)
        return out


@kernel
def _mills_ratio(x: float) -> float:
    """The upper tail over the density, by Laplace's continued fraction; for x past `_FAR`."""
    total = x
    for term in range(12, 0, -1):
        total = x + term / total
    return 1.0 / total


@kernel
def _extreme(low: float, high: float) -> tuple[float, float, float]:
    """The log probability, mean and variance of a narrow interval, or one far below the mean."""
    width, middle = high - low, 0.5 * (high + low)
    if width * max(1.0, -middle) < 10 * _NARROW:
        square = width * width / 12
        log_density = 0.5 * (square * (middle * middle - 1.0) - middle * middle) - _LOG_ROOT
        return np.log(width) + log_density, middle * (1.0 - square), square
    ratio = np.exp(width * middle)  # Of the densities at the two ends.
    mass, moment = _mills_ratio(-high), -high
    if ratio > 0.0:
        mass, moment = mass - ratio * _mills_ratio(-low), moment + ratio * low
    mean = (ratio - 1.0) / mass
    return np.log(mass) - 0.5 * high * high - _LOG_ROOT, mean, 1.0 + moment / mass - mean * mean


@_inner
def _fill(values: FloatArray, value: float, size: int) -> None:
    for i in range(size):
        values[i] = value


@_inner
def _normal_law(values: FloatArray, size: int, table: FloatArray, out: FloatArray) -> None:
    """The distribution function, the density, and the values held within the table's reach.

    By Taylor's series from the nearest entry.
    """
    cdf, pdf, x = out[0], out[1], out[2]
    for i in range(size):
        x[i] = (values[i] if values[i] < _REACH else _REACH) if values[i] > -_REACH else -_REACH
    for i in range(size):
        place = np.uint32(np.int32(np.floor(x[i] * _PER_UNIT + 0.5) + _REACH * _PER_UNIT))
        cdf[i], pdf[i] = table[place, 0], table[place, 1]
    for i in range(size):
        at = np.floor(x[i] * _PER_UNIT + 0.5) * (1.0 / _PER_UNIT)
        step, second = x[i] - at, at * at - 1.0
        third = at * (2.0 - second) * step
        cdf[i] += pdf[i] * step * (1.0 + step * (step * (second + third / 4) * (1 / 6) - at / 2))
        pdf[i] *= 1.0 + step * (step * (second / 2 + third * (1 / 6)) - at)


@_inner
def _truncate(
    lows: FloatArray, highs: FloatArray, size: int, table: FloatArray, work: FloatArray
) -> None:
    """Overwrite standardised intervals with their means and variances.

    ``work[0]`` is multiplied by their probabilities, or else ``work[1]`` gains the logarithms.
    """
    signs, below, above, extremes = work[2], work[3:6], work[6:9], 0
    masses, means, variances = work[9], work[10], work[11]
    for i in range(size):  # The lower tail keeps its precision.
        flip = lows[i] + highs[i] > 0.0
        low, high = -highs[i] if flip else lows[i], -lows[i] if flip else highs[i]
        signs[i], lows[i], highs[i] = -1.0 if flip else 1.0, low, high
        extremes += not ((high > -_FAR) & (high - low > _NARROW))
    _normal_law(lows, size, table, below)
    _normal_law(highs, size, table, above)
    for i in range(size):
        masses[i] = above[0, i] - below[0, i]
    for i in range(size):
        variances[i] = below[2, i] * below[1, i] - above[2, i] * above[1, i]
    for i in range(size):
        inverse = 1.0 / masses[i]
        means[i] = mean = (below[1, i] - above[1, i]) * inverse
        variances[i] = 1.0 + variances[i] * inverse - mean * mean
    for i in range(size if extremes else 0):
        if not (highs[i] > -_FAR and highs[i] - lows[i] > _NARROW):
            log_mass, means[i], variances[i] = _extreme(lows[i], highs[i])
            masses[i], work[1, i] = 1.0, work[1, i] + log_mass
    for i in range(size):
        work[0, i] *= masses[i]
    for i in range(size):
        lows[i] = means[i] * signs[i]
    for i in range(size):
        highs[i] = min(max(variances[i], _NEGLIGIBLE), 1.0 - _NEGLIGIBLE)


@_inner
def _subtract_products(
    target: FloatArray, first: FloatArray, second: FloatArray, start: int, stop: int, size: int
) -> None:
    """``target -= first[b] * second[b]``, for b from `start` to `stop`."""
    for b in range(start, stop - 3, 4):
        u, v = first[b : b + 4], second[b : b + 4]
        for i in range(size):
            target[i] -= (
                u[0, i] * v[0, i] + u[1, i] * v[1, i] + u[2, i] * v[2, i] + u[3, i] * v[3, i]
            )
    for b in range(stop - (stop - start) % 4, stop):
        left, right = first[b], second[b]
        for i in range(size):
            target[i] -= left[i] * right[i]


@_inner
def _multiply(target: FloatArray, first: FloatArray, second: FloatArray, size: int) -> None:
    for i in range(size):
        target[i] = first[i] * second[i]


@_inner
def _combine(target: FloatArray, factors: FloatArray, rows: FloatArray, size: int) -> None:
    """``target = factors @ rows``."""
    _fill(target, 0.0, size)
    for b in range(len(factors)):
        factor, row = factors[b], rows[b]
        for i in range(size):
            target[i] += factor * row[i]


@_inner
def _condition(
    scatter: FloatArray, m: int, size: int, table: FloatArray, lanes: FloatArray
) -> None:
    """Filter the intervals, about the mean 0. Their probability is ``work[0] * exp(work[1])``.

    ``factor[a, j]`` becomes the covariance of cells a and j when j is reached, and ``gains[j]``
    the precision that j adds. The conditional mean is V times the `scores`. `highs` become the
    variances of the Gaussian errors that would tell as much as the intervals.
    """
    work, lows, highs, gains, scores = lanes[0], lanes[1], lanes[2], lanes[3], lanes[4]
    multiples, factor, inverse_sds, shifts = lanes[5], lanes[_ARRAYS:], work[12], work[13]
    _fill(work[0], 1.0, size)
    _fill(work[1], 0.0, size)
    for j in range(m):
        for b in range(j):
            _multiply(multiples[b], gains[b], factor[j, b], size)
        for a in range(j, m):
            _fill(factor[a, j], scatter[a * m + j], size)
            _subtract_products(factor[a, j], multiples, factor[a], 0, j, size)
        _fill(shifts, 0.0, size)
        _subtract_products(shifts, scores, factor[j], 0, j, size)
        low, high, variances, gain = lows[j], highs[j], factor[j, j], gains[j]
        for i in range(size):
            inverse_sds[i] = 1.0 / np.sqrt(variances[i])
        for end in (low, high):
            for i in range(size):
                end[i] = (end[i] + shifts[i]) * inverse_sds[i]
        _truncate(low, high, size, table, work)
        _multiply(scores[j], low, inverse_sds, size)
        for i in range(size):
            gain[i] = (1.0 - high[i]) * inverse_sds[i] * inverse_sds[i]
            high[i] /= gain[i]
        if j % 16 == 15:  # Before a product can underflow.
            for i in range(size):
                work[0, i], work[1, i] = 1.0, work[1, i] + np.log(work[0, i])
    for a in range(m - 1, 0, -1):
        for j in range(a):
            target, gain, covariance, later = scores[j], gains[j], factor[a, j], scores[a]
            for i in range(size):
                target[i] -= gain[i] * covariance[i] * later[i]


@_inner
def _invert(m: int, size: int, lanes: FloatArray) -> None:
    """Overwrite `factor` with K, by Takahashi's recurrence."""
    gains, multiples, factor = lanes[3], lanes[5], lanes[_ARRAYS:]
    for j in range(m - 1, -1, -1):
        for b in range(j + 1, m):
            _multiply(multiples[b], gains[j], factor[b, j], size)
        for a in range(j + 1, m):
            entry, mirrored = factor[j, a], factor[a, j]
            _fill(entry, 0.0, size)
            _subtract_products(entry, multiples, factor[a], j + 1, m, size)
            for i in range(size):
                mirrored[i] = entry[i]
        entry, gain = factor[j, j], gains[j]
        for i in range(size):
            entry[i] = gain[i]
        _subtract_products(entry, multiples, factor[j], j + 1, m, size)


@_inner
def _load(
    hidden: IntArray,
    rows: IntArray,
    cells: IntArray,
    centers: FloatArray,
    design: FloatArray,
    residuals: FloatArray,
    edges: FloatArray,
    places: IntArray,
    lanes: FloatArray,
) -> None:
    """The rows' intervals about their conditional means. The middle of a half-line is its end,
    and that of a gap is NaN."""
    count, means = len(rows), lanes[0, 13]
    for j in range(len(hidden)):
        lows, highs, middles = lanes[1, j], lanes[2, j], lanes[7, j]
        _fill(means, 0.0, count)
        for r in range(count if residuals.size else 0):
            means[r] = residuals[np.uintp(cells[r] + j)]
        for a in range(len(design)):
            slope, column = centers[a, hidden[j]], design[a]
            for r in range(count):
                means[r] += slope * column[np.uintp(rows[r])]
        for r in range(count):
            cell = np.uintp(cells[r] + j)
            lows[r] = edges[np.uint32(places[cell, 0])] - means[r]
            highs[r] = edges[np.uint32(places[cell, 1])] - means[r]
        for r in range(count):
            low, high = lows[r], highs[r]
            middles[r] = 0.5 * ((low if low > -np.inf else high) + (high if high < np.inf else low))


@_inner
def _over_nodes(m: int, count: int, node_weights: FloatArray, lanes: FloatArray) -> None:
    """Average a row's lanes by their posterior `shares`. Its tail weight goes to ``work[0]``, its
    log probability to ``work[1]``, and its scores to `means`; `scores` keep the deviations."""
    work, scores, means, q = lanes[0], lanes[4], lanes[6], len(node_weights)
    roots, shares = lanes[8, 0], lanes[8, 1]
    for r in range(count):
        peak, total, weight = work[1, r], 0.0, 0.0
        for lane in range(r, q * count, count):
            peak = max(peak, work[1, lane])
        for node in range(q):
            lane = node * count + r
            shares[lane] = node_weights[node] * work[0, lane]
            if work[1, lane] != peak:
                shares[lane] *= np.exp(work[1, lane] - peak)
            total += shares[lane]
        inverse = 1.0 / total
        for lane in range(r, q * count, count):
            shares[lane] *= inverse
            weight += shares[lane] * roots[lane] ** 2
        work[0, r], work[1, r] = weight, peak + np.log(total)
        for j in range(m):
            mean = 0.0
            for lane in range(r, q * count, count):
                mean += shares[lane] * roots[lane] * scores[j, lane]
            means[j, r] = mean = mean / weight
            for lane in range(r, q * count, count):
                scores[j, lane] -= roots[lane] * mean


@_inner
def _add_inverses(m: int, size: int, has_nodes: bool, lanes: FloatArray, total: FloatArray) -> None:
    """Add the weighted sum of K, less the scatter of the scores between nodes, to `total`."""
    scores, masses, factor = lanes[4], lanes[8, 2], lanes[_ARRAYS:]
    for j in range(m):
        for b in range(j + 1):
            part, entry, first, second = 0.0, factor[j, b], scores[j], scores[b]
            for i in range(size):
                part += masses[i] * entry[i]
            for i in range(size if has_nodes else 0):
                part -= masses[i] * first[i] * second[i]
            total[j, b] = total[b, j] = total[j, b] + part


@_inner
def _add_unexplained(
    scatter: FloatArray, total: FloatArray, mass: float, hidden: IntArray, out: FloatArray
) -> None:
    """Add ``mass V - V total V``."""
    m, product = len(hidden), total[-1]
    for j in range(m):
        _combine(product, scatter[j * m : (j + 1) * m], total, m)
        for a in range(m):
            row = scatter[a * m :]
            part = mass * row[j]
            for b in range(m):
                part -= product[b] * row[b]
            out[hidden[j], hidden[a]] += part


@_inner
def _filter(
    cell_starts: IntArray,
    columns: IntArray,
    rows: IntArray,
    starts: IntArray,
    offsets: IntArray,
    first: int,
    last: int,
    centers: FloatArray,
    design: FloatArray,
    residuals: FloatArray,
    scatters: FloatArray,
    scales: FloatArray,
    nodes: FloatArray,
    node_weights: FloatArray,
    edges: FloatArray,
    places: IntArray,
    counts: FloatArray,
    lanes: FloatArray,
    total: FloatArray,
    indices: IntArray,
    table: FloatArray,
    log_probabilities: FloatArray,
    weights: FloatArray,
    fills: FloatArray,
    unexplained: FloatArray,
    pulls: FloatArray,
    variances: FloatArray,
    information: FloatArray,
) -> None:
    """For ``rows[first:last]``."""
    p, q, taken, cells = centers.shape[2], nodes.shape[1], indices[0], indices[1]
    work, lows, highs, middles = lanes[0], lanes[1], lanes[2], lanes[7]
    roots, shares, masses, values = lanes[8, 0], lanes[8, 1], lanes[8, 2], work[13]
    _fill(shares, 1.0, _LANES)
    for pattern in range(len(starts) - 1):
        start, stop = max(starts[pattern], first), min(starts[pattern + 1], last)
        hidden = columns[
            cell_starts[rows[starts[pattern]]] : cell_starts[rows[starts[pattern]] + 1]
        ]
        m = len(hidden)
        for c in range(len(centers) if start < stop else 0):
            scatter, mass, place = scatters[c, offsets[pattern] :], 0.0, start
            for j in range(m):
                _fill(total[j], 0.0, m)
            while place < stop:
                count = 0
                while place < stop and (count + 1) * q <= _LANES:
                    if not counts.size or counts[c, rows[place]] > _NEGLIGIBLE:
                        taken[count], cells[count] = rows[place], cell_starts[rows[place]]
                        count += 1
                    place += 1
                size = count * q
                if size == 0:
                    break
                _load(
                    hidden,
                    taken[:count],
                    cells,
                    centers[c],
                    design,
                    residuals[c],
                    edges,
                    places,
                    lanes,
                )
                for node in range(q - 1, -1, -1):
                    at = node * count
                    for r in range(count):
                        roots[at + r] = scales[c, taken[r]] * nodes[p - m, node]
                    for j in range(m if q > 1 else 0):
                        _multiply(lows[j, at:], lows[j], roots[at:], count)
                        _multiply(highs[j, at:], highs[j], roots[at:], count)
                _condition(scatter, m, size, table, lanes)
                if q > 1:
                    _over_nodes(m, count, node_weights[p - m], lanes)
                for r in range(count if q == 1 else 0):
                    work[0, r], work[1, r] = 1.0, work[1, r] + np.log(work[0, r])
                for r in range(count):
                    log_probabilities[c, taken[r]], weights[c, taken[r]] = work[1, r], work[0, r]
                for lane in range(count if counts.size else 0):
                    work[14, lane] = counts[c, taken[lane]]
                    mass += work[14, lane]
                for j in range(m):
                    _combine(values, scatter[j * m : (j + 1) * m], lanes[6 if q > 1 else 4], count)
                    own, middle, pull = fills[c, j:], middles[j], 0.0
                    for r in range(count):
                        own[np.uintp(cells[r])] = values[r]
                    if counts.size:
                        for r in range(count):
                            pull += work[14, r] * (
                                middle[r] - values[r] if middle[r] == middle[r] else 0.0
                            )
                        pulls[c, hidden[j]] += pull
                if not counts.size:
                    continue
                for at in range(0, size, count):
                    _multiply(masses[at:], shares[at:], work[14], count)
                _invert(m, size, lanes)
                _add_inverses(m, size, q > 1, lanes, total)
                for j in range(m if variances.size else 0):
                    _combine(values, scatter[j * m : (j + 1) * m], lanes[_ARRAYS + j], size)
                    for at in range(0, size, count):
                        for r in range(count):
                            part = shares[at + r] * values[at + r]
                            information[c, cells[r] + j] += part
                            variances[c, cells[r] + j] += (
                                part * highs[j, at + r] / roots[at + r] ** 2
                            )
            if mass > 0.0:
                _add_unexplained(scatter, total, mass, hidden, unexplained[c])
