"""Cutting rising values, each weighted by its inverse variance, into runs.

A cut's *gain* is the weighted sum of squares between its two parts. Its *toll* is a share of the
entropy of the labels, as in ICL: halving one Gaussian cluster gains about 0.64 a value and the
toll is 1.1, so no cut pays merely because the values are many. Its *bonus* is the log prior odds
of a cut that counts in proportion to the pairs that it separates.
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
_POLISHES = 20
_MOST_BOUNDARIES = 400

# Whether the run from a start to a stop holds unequal values, given how many values are in runs
# of two or more.
Judge = Callable[[int, int, int], bool]


def cut_statistics(values: FloatArray, weights: FloatArray) -> FloatArray:
    """For each row, in any order: the largest gain plus bonus, of all cuts and of those that pay.

    The result is (2, rows), with 0 where no cut pays.
    """
    tolls, bonuses, _ = _cut_terms(values.shape[1])
    arrays = np.ascontiguousarray(values), np.ascontiguousarray(weights)
    return _largest_gains(*arrays, np.argsort(values, axis=1), tolls, bonuses)


def best_cut(values: FloatArray, weights: FloatArray) -> tuple[int, bool]:
    """How many values lie below the best cut, and whether it pays. It does if any cut does."""
    tolls, _, priors = _cut_terms(len(values))
    gains = _gains(values, weights)
    paid = gains > tolls
    scores = np.where(paid if paid.any() else gains > 0, gains + priors, -np.inf)
    below = int(np.argmax(scores >= scores.max() - 1e-9 * gains.max()))  # Not left to rounding.
    return below + 1, bool(paid[below])


def divide(values: FloatArray, weights: FloatArray, unequal: Judge) -> IntArray:
    """Each value's run: cut every run that is judged unequal, then join neighbours that are not."""

    def cut(start: int, stop: int) -> int:
        return start + best_cut(values[start:stop], weights[start:stop])[0]

    def grouped(ends: list[int]) -> int:
        return sum(stop - start for start, stop in pairwise(ends) if stop - start > 1)

    ends = [0, len(values)]
    while True:
        family = grouped(ends)
        runs = [run for run in pairwise(ends) if run[1] - run[0] > 1 and unequal(*run, family)]
        if not runs:
            break
        ends = sorted(ends + [cut(*run) for run in runs])
        # An early cut may have run through the middle of a cluster, so each is placed again.
        for _ in range(_POLISHES if len(ends) > 3 else 0):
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
    save more of that than setting a few strays apart, so there the runs' sizes are rewarded too.
    """
    gaps = np.diff(values)
    inner = np.flatnonzero(gaps > 0) + 1
    if len(inner) > 2 * (most := max(_MOST_BOUNDARIES, k)):
        widest = inner[np.argsort(gaps[inner - 1])[-most:]]
        inner = np.union1d(widest, inner[:: len(inner) // most])
    ends = np.concatenate([[0], inner, [len(values)]])
    rewards = _size_rewards(len(values)) * (len(values) > _MANY)
    starts = _run_starts(values, weights, ends, rewards, min(k, len(ends) - 1))
    chosen = [len(ends) - 1]
    for row in starts[::-1]:
        chosen.append(row[chosen[-1]])
    return np.repeat(np.arange(len(starts)), np.diff(ends[chosen[::-1]]))


def _size_rewards(most: int) -> FloatArray:
    """Entry s is for a run of s values. A large cluster is likelier to own a doubtful value."""
    padded = np.arange(most + 1) + _PADDING
    return _ENTROPY_SHARE * padded * np.log(padded)


@lru_cache(maxsize=64)
def _cut_terms(size: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For the cut after each value but the last: its toll, its bonus, and that with the rewards."""
    below = np.arange(1, size)
    entropy, rewards = -below * np.log(below / size), _size_rewards(size)[1:-1]
    bonuses = 2 * np.log(below * below[::-1] / (size - 1))
    return _ENTROPY_SHARE * (entropy + entropy[::-1]), bonuses, bonuses + rewards + rewards[::-1]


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
    values: FloatArray, weights: FloatArray, order: IntArray, tolls: FloatArray, bonuses: FloatArray
) -> FloatArray:
    sets, n = values.shape
    largest, rising, theirs = np.zeros((2, sets)), np.empty(n), np.empty(n)
    for row in range(sets):
        for i in range(n):
            rising[i], theirs[i] = values[row, order[row, i]], weights[row, order[row, i]]
        gains = _gains(rising, theirs)
        for j in range(n - 1):
            if gains[j] > 0:
                largest[0, row] = max(largest[0, row], gains[j] + bonuses[j])
            if gains[j] > tolls[j]:
                largest[1, row] = max(largest[1, row], gains[j] + bonuses[j])
    return largest


@kernel
def _run_starts(
    values: FloatArray, weights: FloatArray, ends: IntArray, rewards: FloatArray, k: int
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
            cost = squares - rewards[ends[last] - ends[first]]
            for run in range(max(0, k - ends.size + last), min(k, first + 1)):
                if costs[run, first] + cost < costs[run + 1, last]:
                    costs[run + 1, last], starts[run, last] = costs[run, first] + cost, first
    return starts
