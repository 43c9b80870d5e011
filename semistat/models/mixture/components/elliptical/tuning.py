"""Choosing the tail, the pooling, the shrinkage and the warped variables, by a state's score.

Each function leaves a model without numeric variables as it is.
"""

from dataclasses import replace

import numpy as np

from semistat._types import BoolArray
from semistat.models.mixture.components.elliptical import warping
from semistat.models.mixture.components.elliptical.likelihood import EllipticalLikelihood
from semistat.models.mixture.components.elliptical.parameters import Regularization
from semistat.models.mixture.em.state import State
from semistat.numerics.adaptive.tails import student_tail

_POOLINGS = (np.inf, np.inf, 40.0, 12.0, 4.0, 1.5, 0.5)  # The first is the shared scatter.
_WORTHWHILE = 0.5  # The log-likelihood that a more flexible setting must gain.


def elliptical(state: State) -> EllipticalLikelihood:
    found = state.find(EllipticalLikelihood)
    assert found is not None
    return found


def tuned(state: State, *, scatters: bool = True, pooling: bool = True, tail: bool = True) -> State:
    """After a local search of each grid. The scatters are tuned only by leave-one-out scores."""
    if (found := state.find(EllipticalLikelihood)) is None:
        return state
    if tail:
        state = _tuned_tail(state)
    if scatters and state.leave_one_out and found.options.scatter == "auto":
        before = found.parameters.regularization
        if found.rows.p > 1:
            state = _tuned_factors(state)
            now = elliptical(state).parameters.regularization
            state = _searched(state, [now._replace(shrinkage=s) for s in found.shrinkages], 1)
        if pooling and state.k > 1:
            now = elliptical(state).parameters.regularization
            grid = [now._replace(pooling=e, shared=at == 0) for at, e in enumerate(_POOLINGS)]
            state = _searched(state, grid, 2 if before.pooling < np.inf else 3)
        if tail and elliptical(state).parameters.regularization != before:
            state = _tuned_tail(state)
    return state


def with_shared_scatter(state: State) -> State:
    """The same centres, with one scatter."""
    found = state.find(EllipticalLikelihood)
    if found is None or found.parameters.regularization.shared or state.k == 1:
        return state
    shared = found.parameters.regularization.with_pooling(Regularization())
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


def _tuned_factors(state: State) -> State:
    """The targets of the shrinkage are compared with no other correlation left."""
    found = elliptical(state)
    if not found.most_factors:
        return state
    now = found.parameters.regularization
    grid = [now._replace(shrinkage=1.0, factors=count) for count in range(found.most_factors + 1)]
    best = state
    if now.shrinkage < 1:
        best = state.replacing(found.regularized(grid[now.factors])).e_step()
    best = _searched(best, grid, 1)
    target = now._replace(factors=elliptical(best).parameters.regularization.factors)
    if now.shrinkage < 1 and target != now:
        state = state.replacing(found.regularized(target)).e_step()
    return max(best, state, key=lambda each: each.score)


def _tuned_tail(state: State) -> State:
    found, start = elliptical(state), state
    dfs, df = found.dfs, found.parameters.tail.df
    for direction in (1, -1) if df in dfs else ():
        for other in dfs[dfs.index(df) :: direction][1:]:
            trial = state.replacing(
                elliptical(state).with_tail(student_tail(other), state.posterior)
            ).e_step()
            if trial.score < state.score - direction * _WORTHWHILE:  # A tie goes to the lighter.
                break
            state = trial
        if state is not start:
            break
    return state
