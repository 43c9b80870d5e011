"""Ordinary EM to convergence, sped up by squared extrapolation (Varadhan and Roland's SQUAREM)."""

from typing import NamedTuple

import numpy as np

from semistat._errors import RECOVERABLE
from semistat._types import FloatArray
from semistat.models.mixture.em.state import State

_FIRST_LONGEST_STEP = 4.0


class Outcome(NamedTuple):
    state: State
    history: list[float]
    converged: bool


class _Iterate(NamedTuple):
    """What an extrapolation needs of an earlier state, without its large arrays."""

    packed: list[list[FloatArray]]
    log_densities: FloatArray
    score: float
    change: float

    @classmethod
    def of(cls, state: State) -> "_Iterate":
        packed = [each.packed() for each in state.likelihoods]
        return cls(packed, state.log_densities, state.score, state.change)


def converged(state: State, max_iter: int, tolerance: float) -> Outcome:
    """Stops when a step's `change` is below `tolerance`."""
    history: list[float] = []
    recent: list[_Iterate] = []
    state, longest = state._replace(leave_one_out=False), _FIRST_LONGEST_STEP
    while len(history) < max_iter:
        state = state.step(transform=True)
        history.append(state.llf)
        if state.change < tolerance:
            return Outcome(state, history, True)
        recent.append(_Iterate.of(state))
        if len(recent) == 3 and len(history) < max_iter:
            if (length := min(_step_length(recent, state.units.weights), longest)) >= 1.3:
                if (far := _extrapolated(state, recent, length)) is None:
                    longest = max(length / 2, 2.0)
                else:
                    state, longest = far, longest * (3 if length == longest else 1)
                    history.append(state.llf)
            recent = [_Iterate.of(state)]
    return Outcome(state, history, False)


def _step_length(recent: list[_Iterate], weights: FloatArray) -> float:
    first, second, third = (each.log_densities for each in recent)
    curvature = (third - 2 * second + first) ** 2 @ weights
    return float(np.sqrt(2 * recent[1].change / curvature)) if curvature else 1.0


def _extrapolated(state: State, recent: list[_Iterate], length: float) -> State | None:
    """Along the last three iterates, and then one step; None if that does not help."""

    def ahead(first: FloatArray, second: FloatArray, third: FloatArray) -> FloatArray:
        return first + 2 * length * (second - first) + length**2 * (third - 2 * second + first)

    paths = zip(state.likelihoods, *(each.packed for each in recent), strict=True)
    try:
        with np.errstate(all="ignore"):
            likelihoods = tuple(each.unpacked(list(map(ahead, *path))) for each, *path in paths)
            far = state._replace(likelihoods=likelihoods).e_step().step(transform=True)
    except RECOVERABLE:
        return None
    # Regularised steps need not raise the score, so an extrapolation may lose what they would.
    allowed_loss = 2 * length * max(recent[1].score - state.score, 0) + 1e-9
    return far if far.score >= state.score - allowed_loss else None
