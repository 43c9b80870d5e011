"""Cutting rising values, each weighted by its inverse variance, into runs.

A cut's *gain* is the weighted sum of squares between its two parts. Its *penalty* is a share of
the entropy of the labels, as in ICL: halving one Gaussian cluster gains about 0.64 a value and the
penalty is 1.1, so no gain exceeds its penalty merely because the values are many. A cut's prior
odds are proportional to the number of pairs that it separates.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.compiled import kernel

_ENTROPY_SHARE = 1.6  # ICL has 2.
# Added to each run's size, because a few values say little about the clusters' shares.
_PADDING = 20.0
_MANY = 100
_REFINEMENTS = 20
_MOST_BOUNDARIES = 400

# Whether the run from a start to a stop holds unequal values, given how many values are in runs
# of two or more.
RunTest = Callable[[int, int, int], bool]


def cut_statistics(values: FloatArray, weights: FloatArray) -> FloatArray:
    """For each row, in any order: the largest gain plus log prior odds.

    The result is (2, rows): over all cuts, and over those that exceed their penalty (0 if none).
    """
    penalties, log_odds, _ = _cut_terms(values.shape[1])
    arrays = np.ascontiguousarray(values), np.ascontiguousarray(weights)
    return _largest_gains(*arrays, np.argsort(values, axis=1), penalties, log_odds)


def lone_gains(values: FloatArray, weights: FloatArray) -> FloatArray:
    """For each row: the largest gain from setting one value apart, if it exceeds its penalty."""
    total = weights.sum(axis=1, keepdims=True)
    departures = values - (weights * values).sum(axis=1, keepdims=True) / total
    gains = weights * departures**2 * total / np.maximum(total - weights, 1e-12 * total)
    return np.where(gains > _cut_terms(values.shape[1])[0][0], gains, 0.0).max(axis=1)


def best_cut(values: FloatArray, weights: FloatArray) -> tuple[int, bool]:
    """The values below the best cut, counted; and whether it exceeds its penalty, if any does."""
    penalties, _, priors = _cut_terms(len(values))
    gains = _gains(values, weights)
    exceeds = gains > penalties
    scores = np.where(exceeds if exceeds.any() else gains > 0, gains + priors, -np.inf)
    below = int(np.argmax(scores >= scores.max() - 1e-9 * gains.max()))  # Not left to rounding.
    return below + 1, bool(exceeds[below])


def divide(values: FloatArray, weights: FloatArray, unequal: RunTest) -> IntArray:
    """Each value's run: cut every run that tests unequal, then join neighbours that are not."""

    def cut(start: int, stop: int) -> int:
        return start + best_cut(values[start:stop], weights[start:stop])[0]

    def grouped(ends: list[int]) -> int:
        return sum(stop - start for start, stop in pairwise(ends) if stop - start > 1)

    ends = [0, len(values)]
    while True:
        n_sharing = grouped(ends)
        runs = [run for run in pairwise(ends) if run[1] - run[0] > 1 and unequal(*run, n_sharing)]
        if not runs:
            break
        ends = sorted(ends + [cut(*run) for run in runs])
        # An early cut may have run through the middle of a cluster, so each is placed again.
        for _ in range(_REFINEMENTS if len(ends) > 3 else 0):
            before = ends.copy()
            for j in range(1, len(ends) - 1):
                ends[j] = cut(ends[j - 1], ends[j + 1])
            if ends == before:
                break
    j = 1
    while j < len(ends) - 1:
        joined = ends[:j] + ends[j + 1 :]
        if unequal(ends[j - 1], ends[j + 1], grouped(joined)):
            j += 1
        else:
            ends, j = joined, max(j - 1, 1)
    return np.repeat(np.arange(len(ends) - 1), np.diff(ends))


def best_runs(values: FloatArray, weights: FloatArray, k: int) -> IntArray:
    """Each value's run, in the best division into k; into fewer if fewer values are distinct.

    It has the least weighted sum of squares. Among many values, halving a large cluster would
    save more of that than setting a few outliers apart, so there a term favours unequal sizes.
    """
    gaps = np.diff(values)
    inner = np.flatnonzero(gaps > 0) + 1
    if len(inner) > 2 * (most := max(_MOST_BOUNDARIES, k)):
        widest = inner[np.argsort(gaps[inner - 1])[-most:]]
        inner = np.union1d(widest, inner[:: len(inner) // most])
    ends = np.concatenate([[0], inner, [len(values)]])
    size_terms = _size_terms(len(values)) * (len(values) > _MANY)
    starts = _run_starts(values, weights, ends, size_terms, min(k, len(ends) - 1))
    chosen = [len(ends) - 1]
    for row in starts[::-1]:
        chosen.append(row[chosen[-1]])
    return np.repeat(np.arange(len(starts)), np.diff(ends[chosen[::-1]]))


def _size_terms(most: int) -> FloatArray:
    """Entry s is for a run of s values. It acts as the log mixing proportions do."""
    padded = np.arange(most + 1) + _PADDING
    return _ENTROPY_SHARE * padded * np.log(padded)


@lru_cache(maxsize=64)
def _cut_terms(size: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For the cut after each value: its penalty, log odds, and those plus size terms."""
    below = np.arange(1, size)
    entropy, size_terms = -below * np.log(below / size), _size_terms(size)[1:-1]
    log_odds = 2 * np.log(below * below[::-1] / (size - 1))
    penalties = _ENTROPY_SHARE * (entropy + entropy[::-1])
    return penalties, log_odds, log_odds + size_terms + size_terms[::-1]


@kernel
def _gains(values: FloatArray, weights: FloatArray) -> FloatArray:
    n = values.size
    gains, above = np.empty(n - 1), np.empty(n)
    weight = mean = 0.0
    for i in range(n - 1, 0, -1):  # Running means lose nothing where the weights differ widely.
        weight += weights[i]
        mean += (values[i] - mean) * (weights[i] / weight)
        above[i], gains[i - 1] = weight, mean
    weight = mean = 0.0
    for i in range(n - 1):
        weight += weights[i]
        mean += (values[i] - mean) * (weights[i] / weight)
        gap = gains[i] - mean if values[i + 1] > values[i] else 0.0
        gains[i] = gap * gap / (1 / weight + 1 / above[i + 1])
    return gains


@kernel
def _largest_gains(
    values: FloatArray,
    weights: FloatArray,
    order: IntArray,
    penalties: FloatArray,
    log_odds: FloatArray,
) -> FloatArray:
    sets, n = values.shape
    largest, rising, theirs = np.zeros((2, sets)), np.empty(n), np.empty(n)
    for row in range(sets):
        for i in range(n):
            rising[i], theirs[i] = values[row, order[row, i]], weights[row, order[row, i]]
        gains = _gains(rising, theirs)
        for j in range(n - 1):
            if gains[j] > 0:
                largest[0, row] = max(largest[0, row], gains[j] + log_odds[j])
            if gains[j] > penalties[j]:
                largest[1, row] = max(largest[1, row], gains[j] + log_odds[j])
    return largest


@kernel
def _run_starts(
    values: FloatArray, weights: FloatArray, ends: IntArray, size_terms: FloatArray, k: int
) -> IntArray:
    """Entry [r, e] starts the last of the best r + 1 runs that stop at ends[e]."""
    costs, starts = np.full((k + 1, ends.size), np.inf), np.zeros((k, ends.size), np.int64)
    costs[0, 0] = 0.0
    for first in range(ends.size - 1):
        weight = mean = squares = 0.0
        for last in range(first + 1, ends.size):
            for i in range(ends[last - 1], ends[last]):
                step, share = values[i] - mean, weights[i] / (weight + weights[i])
                squares += step * step * weight * share
                mean += step * share
                weight += weights[i]
            cost = squares - size_terms[ends[last] - ends[first]]
            for run in range(max(0, k - ends.size + last), min(k, first + 1)):
                if costs[run, first] + cost < costs[run + 1, last]:
                    costs[run + 1, last], starts[run, last] = costs[run, first] + cost, first
    return starts
