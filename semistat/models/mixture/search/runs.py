"""EM with its tuning: when each is done, in the search and at the end."""

from contextlib import suppress
from typing import Any

from semistat._errors import RECOVERABLE
from semistat._types import BoolArray
from semistat.models.mixture.components.elliptical import tuning
from semistat.models.mixture.em.convergence import Outcome, converged
from semistat.models.mixture.em.state import State
from semistat.models.mixture.search import settings


def tuned(state: State) -> State:
    """The elliptical component searches its own grids. Any other lists its alternatives."""
    state, iterations = tuning.tuned(state), state.iterations
    for place in range(len(state.likelihoods)):
        for _ in range(settings.MOST_MOVES):
            if not (alternatives := state.likelihoods[place].alternatives()):
                break
            best = stays = state.step().step()
            for each in alternatives:
                with suppress(*RECOVERABLE):
                    trial = state.replacing(each).step().step()
                    best = trial if trial.score > best.score + 1e-6 else best
            state = best
            if best is stays:
                break
    return state._replace(iterations=iterations)


def _tuning(state: State) -> list[Any]:
    return [each.tuning() for each in state.likelihoods]


def advanced(state: State, until: int) -> State:
    """After that many iterations in all, or fewer if it has nearly stopped."""
    while state.iterations < until:
        state = state.step(transform=state.iterations % 3 == 0)
        if state.iterations == settings.RETUNING_ITERATION:
            state = tuned(state)
        if state.change < settings.SMALL_CHANGE * state.units.total:
            break
    return state


def retuned(state: State) -> State:
    """Tuning and a few iterations in turn, until the tuning stands."""
    for _ in range(3):
        before, state = _tuning(state), tuned(state)
        if _tuning(state) == before:
            break
        state = advanced(state, state.iterations + 3)
    return state


def rewarped(state: State, warpable: BoolArray) -> State:
    """With every possible warp estimated, and then those removed that are not significant."""
    state = tuning.with_free_warps(state, warpable)
    for _ in range(8):
        state = state.step(transform=True)
        if state.change < 1e-3 * state.units.total:
            break
    return tuning.with_needed_warps(state).step(transform=True)


def converged_and_tuned(state: State, max_iter: int, tolerance: float) -> Outcome:
    """With very many rows, the tuning that looked best short of convergence may not be."""
    leave_one_out, ended = state.leave_one_out, converged(state, max_iter, tolerance)
    for _ in range(settings.MOST_RETUNINGS):
        if len(ended.history) >= max_iter:
            break
        state = ended.state.leaving_one_out() if leave_one_out else ended.state
        state = tuning.with_needed_warps(tuned(state))
        if _tuning(state) == _tuning(ended.state):
            break
        history = ended.history
        del ended  # Its arrays are as large as the data.
        ended = converged(state, max_iter - len(history), tolerance)
        ended = ended._replace(history=history + ended.history)
    return ended
