"""Each stratum's negative log empirical likelihood ratio, as a convex function of its value.

The value is a mean, or a difference of two means with their common level profiled out. The
kernels work on residuals, so their argument is a distance from the sample value.
"""

from typing import NamedTuple

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.compiled import kernel
from semistat.numerics.empirical.samples import Samples


class Hull(NamedTuple):
    """How far from a cell's mean towards its extremes the likelihood is exact, and what then."""

    reach: float
    extended: bool  # Beyond the reach: a quadratic if true, otherwise infinity.


EXTENDED = Hull(0.8, True)
# The margin keeps ranges that only touch from overlapping by a rounding error.
STRICT = Hull(1 - 1e-9, False)

# Columns of the table of cells. The last four hold the latest solution, to start the next one.
_MIN, _MAX, _LOW, _HIGH, _COUNT, _PRECISION, _AT, _BEYOND, _SLOPE, _CURVATURE = range(10)
_MAX_STEPS = 200


class LossTerms(NamedTuple):
    loss: FloatArray
    slope: FloatArray
    curvature: FloatArray


class EmpiricalLikelihood:
    """The likelihoods of strata whose cells all vary. Holds warm starts: one thread at a time."""

    def __init__(self, samples: Samples, hull: Hull) -> None:
        self.samples, self.hull = samples, hull
        smallest, largest = samples.extremes
        self.knots = hull.reach * smallest, hull.reach * largest
        cells = np.zeros((*samples.sizes.shape, 10))
        cells[..., _MIN], cells[..., _MAX] = smallest, largest
        cells[..., _LOW], cells[..., _HIGH] = self.knots
        cells[..., _COUNT] = samples.counts
        cells[..., _PRECISION] = cells[..., _CURVATURE] = samples.counts / samples.variances
        self._data = (samples.residuals, samples.bounds, cells, hull.extended)
        self.raw = np.ascontiguousarray(samples.raw)

    def at(self, values: FloatArray) -> LossTerms:
        """Each stratum's loss and its two derivatives at that stratum's entry of `values`."""
        return LossTerms(*_evaluate(*self._data, values - self.raw))

    def deviance(self, values: FloatArray) -> float:
        """Twice the total loss."""
        return 2 * float(self.at(values).loss.sum())

    def common_values(self, groups: IntArray, offsets: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each group, the t at which its slopes and offset sum to 0; and the slopes there.

        `groups` numbers the strata from 0, with -1 for those to skip. Where a strict hull leaves
        a group no common value, t lies between the ranges and some slopes are infinite.
        """
        members = np.argsort(groups, kind="stable")
        ends = np.cumsum(np.bincount(groups + 1))
        return _common_values(*self._data, self.raw, members, ends, offsets)

    def refit(self, labels: IntArray) -> FloatArray:
        """Each cluster's maximum likelihood value."""
        return self.common_values(labels, np.zeros(labels.max() + 1))[0]

    def slopes_at_knots(self) -> list[FloatArray]:
        """Each cell's own slope at its lower knot, and at its upper one."""
        sizes, counts = self.samples.sizes.reshape(-1, 1), self.samples.counts.reshape(-1, 1)
        cells = Samples(self.samples.residuals, sizes, counts)
        alone = EmpiricalLikelihood(cells, self.hull)
        return [alone.at(knot.ravel()).slope for knot in self.knots]

    def intervals(self, deviance: float) -> FloatArray:
        """The (strata, 2) values at which twice the loss reaches `deviance`."""
        limits = []
        for side in (-1.0, 1.0):
            distance = side * np.sqrt(deviance) * self.samples.standard_errors
            inside = np.zeros_like(distance)
            for _ in range(_MAX_STEPS):
                loss, slope, _curvature = self.at(self.raw + distance)
                excess, finite = loss - deviance / 2, np.isfinite(loss)
                inside = np.where(excess < 0, distance, inside)
                step = (distance - inside) / 2
                np.divide(excess, slope, out=step, where=finite)
                distance -= step
                if np.all(np.abs(step) <= 1e-8 * np.abs(distance)):
                    break
            limits.append(self.raw + distance)
        return np.column_stack(limits)


@kernel
def _safeguarded_newton(point: float, step: float, low: float, high: float, count: int) -> float:
    """Newton's next point; the bracket's middle if that leaves it, and now and then anyway."""
    if low < point + step < high and (count % 8 != 7 or high - low == np.inf):
        return point + step
    return 0.5 * (low + high)


@kernel(reorder_sums=True)
def _score(rows: FloatArray, mean: float, multiplier: float) -> tuple[float, float]:
    total = squares = 0.0
    for index in range(rows.size):
        deviation = rows[index] - mean
        term = deviation / (1.0 + multiplier * deviation)
        total += term
        squares += term * term
    return total, squares


@kernel
def _solve_cell(rows: FloatArray, cell: FloatArray, mean: float) -> tuple[float, float]:
    """Slope and curvature of one cell's loss. The slope is -count times the multiplier."""
    n = rows.size
    at = min(max(mean, cell[_LOW]), cell[_HIGH])
    if at != cell[_AT]:
        # No row's probability exceeds 1, which brackets the multiplier.
        low, high = (1 / n - 1) / (cell[_MAX] - at), (1 / n - 1) / (cell[_MIN] - at)
        multiplier = -at * cell[_PRECISION] / cell[_COUNT]
        if abs(at - cell[_AT]) < abs(at):
            multiplier = -(cell[_SLOPE] + cell[_CURVATURE] * (at - cell[_AT])) / cell[_COUNT]
        multiplier = min(max(multiplier, low), high)
        squares = 1.0
        for count in range(_MAX_STEPS):
            total, squares = _score(rows, at, multiplier)
            if total * total < 1e-11 * squares:
                multiplier += total / squares
                break
            if total > 0:
                low = multiplier
            else:
                high = multiplier
            multiplier = _safeguarded_newton(multiplier, total / squares, low, high, count)
        cell[_AT], cell[_SLOPE] = at, -cell[_COUNT] * multiplier
        cell[_CURVATURE] = cell[_COUNT] * (n / squares + multiplier * multiplier)
    cell[_BEYOND] = mean - at
    if mean == at:
        return cell[_SLOPE], cell[_CURVATURE]
    return cell[_SLOPE] + cell[_PRECISION] * (mean - at), cell[_PRECISION]


@kernel
def _domain(cells: FloatArray, stratum: int, extended: bool) -> tuple[float, float]:
    if extended:
        return -np.inf, np.inf
    if cells.shape[1] == 1:
        return cells[stratum, 0, _LOW], cells[stratum, 0, _HIGH]
    return (
        cells[stratum, 1, _LOW] - cells[stratum, 0, _HIGH],
        cells[stratum, 1, _HIGH] - cells[stratum, 0, _LOW],
    )


@kernel
def _solve_stratum(
    rows: FloatArray, bounds: IntArray, cells: FloatArray, extended: bool, i: int, value: float
) -> tuple[float, float]:
    """Slope and curvature of stratum i's loss."""
    low, high = _domain(cells, i, extended)
    if not low < value < high:
        return value * np.inf, np.inf
    if cells.shape[1] == 1:
        return _solve_cell(rows[bounds[i] : bounds[i + 1]], cells[i, 0], value)

    # Find the first population's mean, `level`, at which the two slopes cancel.
    first, second = cells[i, 0], cells[i, 1]
    first_rows = rows[bounds[2 * i] : bounds[2 * i + 1]]
    second_rows = rows[bounds[2 * i + 1] : bounds[2 * i + 2]]
    low, high = min(0.0, -value), max(0.0, -value)
    if not extended:
        low = max(low, max(first[_LOW], second[_LOW] - value))
        high = min(high, min(first[_HIGH], second[_HIGH] - value))
    level = first[_AT] + first[_BEYOND]
    change = value - (second[_AT] + second[_BEYOND] - level)
    if abs(change) < abs(value):
        level -= change * second[_CURVATURE] / (first[_CURVATURE] + second[_CURVATURE])
    else:
        level = -value * second[_PRECISION] / (first[_PRECISION] + second[_PRECISION])
    level = _safeguarded_newton(level, 0.0, low, high, cells.shape[1])
    g1 = g2 = h1 = h2 = 1.0
    for count in range(_MAX_STEPS):
        g1, h1 = _solve_cell(first_rows, first, level)
        g2, h2 = _solve_cell(second_rows, second, level + value)
        if (g1 + g2) ** 2 < 1e-12 * (h1 + h2):
            break
        if g1 + g2 < 0:
            low = level
        else:
            high = level
        level = _safeguarded_newton(level, -(g1 + g2) / (h1 + h2), low, high, count)
    share = h1 / (h1 + h2)
    return g2 * share - g1 * h2 / (h1 + h2), h2 * share


@kernel
def _evaluate(
    rows: FloatArray, bounds: IntArray, cells: FloatArray, extended: bool, values: FloatArray
) -> FloatArray:
    terms = np.empty((3, values.size))
    populations = cells.shape[1]
    for i in range(values.size):
        terms[1, i], terms[2, i] = _solve_stratum(rows, bounds, cells, extended, i, values[i])
        loss = 0.0 if terms[2, i] < np.inf else np.inf
        for population in range(populations if loss == 0 else 0):
            cell = cells[i, population]
            index = populations * i + population
            start, stop = bounds[index], bounds[index + 1]
            multiplier, at = -cell[_SLOPE] / cell[_COUNT], cell[_AT]
            weight = cell[_COUNT] / (stop - start)
            product = 1.0  # One logarithm serves many rows.
            for row in range(start, stop):
                product *= 1.0 + multiplier * (rows[row] - at)
                if not 1e-100 < product < 1e100:
                    loss += weight * np.log(product)
                    product = 1.0
            loss += weight * np.log(product)
            loss += cell[_BEYOND] * (cell[_SLOPE] + 0.5 * cell[_PRECISION] * cell[_BEYOND])
        terms[0, i] = max(loss, 0.0)
    return terms


@kernel
def _common_values(
    rows: FloatArray,
    bounds: IntArray,
    cells: FloatArray,
    extended: bool,
    raw: FloatArray,
    members: IntArray,
    ends: IntArray,
    offsets: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    values, slopes, curvatures = np.empty(offsets.size), np.zeros(raw.size), np.empty(raw.size)
    for group in range(offsets.size):
        strata = members[ends[group] : ends[group + 1]]
        low, high, weight, moment = -np.inf, np.inf, 0.0, -offsets[group]
        for i in strata:
            below, above = _domain(cells, i, extended)
            low, high = max(low, raw[i] + below), min(high, raw[i] + above)
            variance = 0.0
            for population in range(cells.shape[1]):
                variance += 1 / cells[i, population, _PRECISION]
            weight += 1 / variance
            moment += raw[i] / variance
        value = _safeguarded_newton(moment / weight, 0.0, low, high, cells.shape[1])
        inside = np.nan  # The latest value at which every loss was finite.
        for count in range(_MAX_STEPS):
            slope, curvature = offsets[group], 0.0
            for i in strata:
                slopes[i], curvatures[i] = _solve_stratum(
                    rows, bounds, cells, extended, i, value - raw[i]
                )
                slope += slopes[i]
                curvature += curvatures[i]
            if curvature == np.inf:
                if np.isnan(inside):
                    break
                value = low = high = inside  # Rounding crossed the edge of a strict hull.
                continue
            step, inside = -slope / curvature, value
            if step > 0:
                low = value
            else:
                high = value
            close = -slope * step < 1e-12
            if close or min(abs(step), high - low) <= 4e-16 * abs(value) or count > _MAX_STEPS - 3:
                if close and low < value + step < high:
                    value += step
                for i in strata:
                    slopes[i] += curvatures[i] * step
                break
            value = _safeguarded_newton(value, step, low, high, count)
        values[group] = value
    return values, slopes
