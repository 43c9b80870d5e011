"""The three ways to iterate: the paper's two stochastic algorithms, and a deterministic one."""

from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias

import numpy as np

from semistat._types import FloatArray
from semistat.models.copula.estimate import CopulaEstimate
from semistat.models.copula.update import CopulaState, Problem
from semistat.numerics.anderson import Anderson
from semistat.numerics.density.margins import average_margins

_TRIAL_TOLERANCE = 1e-3
_COLLAPSE = 0.2  # A fall in the log-likelihood, for each value in the data.
_BURN_IN = 20
_WINDOW = 50
_SHORTEST_WINDOW = 10


# The estimate, with its history, and its log-likelihood.
Scored: TypeAlias = tuple[CopulaEstimate, float]


@dataclass(frozen=True)
class Deterministic:
    """Every residual enters the generators with its posterior weight, so nothing is drawn."""

    constrained: bool = True  # Whether the generators are held to mean 0 and variance 1.
    # The paper's methods exclude no outlier, pool no copulas, and use a fixed kernel.
    published: ClassVar[bool] = False

    def trial(
        self, problem: Problem, state: CopulaState, limit: int, rng: np.random.Generator
    ) -> CopulaEstimate:
        """A short run, long enough to compare one start with another."""
        return self.finish(problem, state, limit, _TRIAL_TOLERANCE, rng)[0]

    def finish(
        self, problem: Problem, state: CopulaState, limit: int, tol: float, rng: np.random.Generator
    ) -> Scored:
        """Run until convergence, for at most ``limit`` iterations."""
        k, n = state.posterior.shape
        point = _flatten(state)
        accelerator, converged = Anderson(point.size), False
        history: list[float] = []
        best = state
        while len(history) < limit and not converged:
            posterior = np.maximum(point[: k * n].reshape(k, n), 0)
            posterior /= posterior.sum(axis=0)
            working = np.minimum(np.maximum(point[k * n :] / np.sqrt(n), -6), 6)
            state = problem.update(posterior, np.sinh(working).reshape(k, -1))
            best = state if state.llf > max(history, default=-np.inf) else best
            history.append(state.llf)
            image = _flatten(state)
            residual = image - point
            converged = bool(residual @ residual < n * tol**2)
            if not converged:
                point = accelerator.propose(image, residual)
        # Moments do not maximise the likelihood, so with too many clusters it can fall far.
        if state.llf < best.llf - _COLLAPSE * problem.columns.size:
            return _scored(best, history[: int(np.argmax(history)) + 1], converged=False)
        return _scored(state, history, converged)


@dataclass(frozen=True)
class Stochastic:
    """Each row's residual comes from one drawn label: Algorithm 2, or 1 if unconstrained."""

    constrained: bool
    published: ClassVar[bool] = True

    def trial(
        self, problem: Problem, state: CopulaState, limit: int, rng: np.random.Generator
    ) -> CopulaEstimate:
        state, _, history = _chain(problem, state, min(limit, 2 * _SHORTEST_WINDOW), rng)
        return replace(state.estimate, history=np.array(history), converged=False)

    def finish(
        self, problem: Problem, state: CopulaState, limit: int, tol: float, rng: np.random.Generator
    ) -> Scored:
        """After burn-in, add windows until the last two are level, and average over those."""
        state, _, history = _chain(problem, state, min(_BURN_IN, limit // 5), rng)
        burnt = len(history)
        window = max(1, min(_WINDOW, (limit - burnt) // 2))
        kept: list[CopulaEstimate] = []
        converged = False
        while len(history) + window <= limit and not converged:
            state, estimates, trace = _chain(problem, state, window, rng)
            kept, history = kept[-window:] + estimates, history + trace
            converged = has_levelled(np.array(history[burnt:]), window, tol * problem.n)
        return _scored(problem.evaluate(_average(kept, problem.n)), history, converged)


Method: TypeAlias = Deterministic | Stochastic
METHODS: dict[str, Method] = {
    "deterministic": Deterministic(),
    "constrained": Stochastic(constrained=True),
    "unconstrained": Stochastic(constrained=False),
}


def has_levelled(history: FloatArray, window: int, tolerance: float) -> bool:
    """Whether the means of the last two windows differ by less than the noise in the last."""
    if window < _SHORTEST_WINDOW or len(history) < 2 * window:
        return False
    earlier, later = history[-2 * window :].reshape(2, window)
    return bool(abs(later.mean() - earlier.mean()) <= max(later.std(), tolerance))


def _flatten(state: CopulaState) -> FloatArray:
    """All that the next iteration depends on; a copula parameter counts as much as n rows."""
    working = np.sqrt(state.posterior.shape[1]) * np.arcsinh(state.estimate.copula_params)
    return np.concatenate([state.posterior.ravel(), working.ravel()])


def _scored(state: CopulaState, history: list[float], converged: bool) -> Scored:
    return replace(state.estimate, history=np.array(history), converged=converged), state.llf


def _chain(
    problem: Problem, state: CopulaState, length: int, rng: np.random.Generator
) -> tuple[CopulaState, list[CopulaEstimate], list[float]]:
    estimates, history = [], []
    for _ in range(length):
        current = state.estimate
        drawn = _draw_labels(state.posterior, rng)
        margins = problem.margins(drawn, current.centers, current.scales)
        state = problem.update(state.posterior, current.copula_params, margins)
        estimates.append(state.estimate)
        history.append(state.llf)
    return state, estimates, history


def _draw_labels(posterior: FloatArray, rng: np.random.Generator) -> FloatArray:
    """One label a row, as indicators (k, n)."""
    k, n = posterior.shape
    labels = (np.cumsum(posterior[:-1], axis=0) < rng.random(n)).sum(axis=0)
    return (labels == np.arange(k)[:, None]).astype(np.float64)


def _average(estimates: list[CopulaEstimate], n: int) -> CopulaEstimate:
    return replace(
        estimates[-1],
        proportions=np.mean([e.proportions for e in estimates], axis=0),
        centers=np.mean([e.centers for e in estimates], axis=0),
        scales=np.mean([e.scales for e in estimates], axis=0),
        copula_params=np.mean([e.copula_params for e in estimates], axis=0),
        margins=average_margins([e.margins for e in estimates], n),
    )
