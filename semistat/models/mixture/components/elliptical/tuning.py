"""Choosing the tail, the pooling, the shrinkage and the warped variables, by a state's score.

Each function leaves a model without numeric variables as it is.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from semistat._types import BoolArray
from semistat.models.mixture.components.elliptical import warping
from semistat.models.mixture.components.elliptical.likelihood import EllipticalLikelihood
from semistat.models.mixture.components.elliptical.parameters import TAILS, Regularization
from semistat.models.mixture.components.elliptical.steps import Distances
from semistat.models.mixture.em.state import State
from semistat.numerics.adaptive.tails import Tail, student_tail

_POOLINGS = (np.inf, np.inf, 40.0, 12.0, 4.0, 1.5, 0.5)  # The first is the shared scatter.
_SHRINKAGES = (0.9, 0.5, 0.25, 0.1, 0.03, 0.01, 0.0)
_WORTHWHILE = 0.5  # The log-likelihood that a more flexible setting must gain.


def elliptical(state: State) -> EllipticalLikelihood:
    found = state.find(EllipticalLikelihood)
    assert found is not None
    return found


def hyperparameters(state: State) -> Any:
    """Equal for two states unless tuning moved."""
    if (found := state.find(EllipticalLikelihood)) is None:
        return None
    return found.parameters.regularization, found.parameters.tail, found.warp_step.free.tolist()


def tuned(state: State, *, scatters: bool = True, pooling: bool = True, tail: bool = True) -> State:
    """After a local search of each grid. The scatters are tuned only by leave-one-out scores."""
    if (found := state.find(EllipticalLikelihood)) is None:
        return state
    if tail:
        state = _tuned_tail(state)
    if scatters and state.leave_one_out and found.options.scatter == "auto":
        before = found.parameters.regularization
        if found.rows.p > 1:
            state = _searched(state, [before._replace(shrinkage=s) for s in _SHRINKAGES], 1)
        if pooling and state.k > 1:
            shrinkage = elliptical(state).parameters.regularization.shrinkage
            grid = [Regularization(each, at == 0, shrinkage) for at, each in enumerate(_POOLINGS)]
            state = _searched(state, grid, 2 if before.pooling < np.inf else 3)
        if tail and elliptical(state).parameters.regularization != before:
            state = _tuned_tail(state)
    return state


def with_shared_scatter(state: State) -> State:
    """The same centres, with one scatter."""
    found = state.find(EllipticalLikelihood)
    if found is None or found.parameters.regularization.shared or state.k == 1:
        return state
    shared = Regularization(shrinkage=found.parameters.regularization.shrinkage)
    return state.replacing(found.regularized(shared)).e_step()


def with_free_warps(state: State, free: BoolArray) -> State:
    """The next step estimates the warps of these variables, and removes the others."""
    return state.replacing(replace(elliptical(state), warp_step=warping.WarpStep(free)))


def with_needed_warps(state: State) -> State:
    """The next step removes the warps that are not significant."""
    found = state.find(EllipticalLikelihood)
    if found is None or not (bends := found.parameters.warps.bends).any():
        return state
    return with_free_warps(state, warping.needed(bends, found.warp_slopes(state.posterior)[1]))


def _searched(state: State, grid: list[Regularization], patience: int) -> State:
    """The grid runs from simple to flexible. Look `patience` places past the best so far."""
    found = elliptical(state)
    start = best = grid.index(found.parameters.regularization)
    for direction in (1, -1):
        place = start + direction
        while 0 <= place < len(grid) and abs(place - best) <= (patience if best < 2 else 1):
            trial = state.replacing(found.regularized(grid[place])).e_step()
            if trial.score > state.score + (_WORTHWHILE if direction > 0 else 0):
                state, best = trial, place
            place += direction
        if best != start:
            break
    return state


def _tuned_tail(state: State) -> State:
    found, start = elliptical(state), state
    dfs, df = TAILS[found.options.tails], found.parameters.tail.df
    for direction in (1, -1) if df in dfs else ():
        for other in dfs[dfs.index(df) :: direction][1:]:
            trial = _with_tail(state, student_tail(other))
            if trial.score < state.score - direction * _WORTHWHILE:  # A tie goes to the lighter.
                break
            state = trial
        if state is not start:
            break
    return state


def _with_tail(state: State, tail: Tail) -> State:
    """The scatters are rescaled as the next M-step would, or no other tail could compete."""
    found = elliptical(state)
    (squared, log_scales, fills), seen, old = (
        found.distances,
        found.rows.gaps.seen,
        found.parameters,
    )
    counts = state.units.weighted(state.posterior)
    after, before = (counts * each.weight(squared, seen) for each in (tail, old.tail))
    factor = (np.vdot(after, squared) * before.sum() + 1e-300) / (
        np.vdot(before, squared) * after.sum() + 1e-300
    )
    rescaled = found.at(
        replace(old, tail=tail, scatters=old.scatters.times(factor)),
        found.moments._replace(squares=found.moments.squares * factor),
        Distances(squared / factor, log_scales + 0.5 * math.log(factor) * seen, fills),
    )
    return state.replacing(rescaled).e_step()
