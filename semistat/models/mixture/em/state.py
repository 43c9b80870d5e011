"""The state of EM after an E-step, and the steps that lead to the next."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.fitting.units import Units
from semistat.inputs.mixtures.cases import UNKNOWN
from semistat.models.mixture.components.base import Component, Likelihood, Responsibilities
from semistat.numerics.adaptive.posterior import normalized

_EMPTY_ROWS = 0.3

Kind = TypeVar("Kind", bound=Likelihood[Any])


class State(NamedTuple):
    units: Units
    likelihoods: tuple[Likelihood[Any], ...]
    leave_one_out: bool  # Whether an E-step evaluates each row under a fit without it.
    fitted_to: Responsibilities | None  # What the last M-step was given.
    posterior: FloatArray  # (k, n)
    log_densities: FloatArray  # (n,)
    score: float  # Their weighted sum, less the components' penalties.
    iterations: int = 0
    change: float = np.inf  # Half the sum of the squared changes in them, at the last step.

    @property
    def k(self) -> int:
        return len(self.posterior)

    @property
    def labels(self) -> IntArray:
        return self.posterior.argmax(axis=0)

    @property
    def sizes(self) -> FloatArray:
        return self.fitted_to.sizes if self.fitted_to else self.posterior @ self.units.weights

    @property
    def llf(self) -> float:
        return float(self.log_densities @ self.units.weights)

    @property
    def entropy(self) -> float:
        return -float((self.posterior * np.log(self.posterior)).sum(axis=0) @ self.units.weights)

    def find(self, kind: type[Kind]) -> Kind | None:
        return next((each for each in self.likelihoods if isinstance(each, kind)), None)

    def of_part(self, part: str) -> Any:
        """The likelihood of that part, or None."""
        return next((each for each in self.likelihoods if each.parameters.part == part), None)

    def components(self) -> tuple[Component, ...]:
        return tuple(each.estimate() for each in self.likelihoods)

    def replacing(self, new: Likelihood[Any]) -> "State":
        """With `new` for its part of the model, and the E-step as it was."""
        part = new.parameters.part
        likelihoods = (new if old.parameters.part == part else old for old in self.likelihoods)
        return self._replace(likelihoods=tuple(likelihoods))

    def e_step(self) -> "State":
        after = _e_step(self.units, self.likelihoods, self.k, self.fitted_to, self.leave_one_out)
        return after._replace(iterations=self.iterations, change=self.change)

    def step(self, *, transform: bool = False) -> "State":
        """An M-step and an E-step. With `transform`, transformations of the data move first."""
        likelihoods = self.likelihoods
        if transform:
            likelihoods = tuple(each.retransformed(self.posterior) for each in likelihoods)
        given = _responsibilities(self.units, self.posterior, self.leave_one_out)
        after = _after_m_step(self.units, [each.m_step(given) for each in likelihoods], given)
        change = 0.5 * float((after.log_densities - self.log_densities) ** 2 @ self.units.weights)
        return after._replace(iterations=self.iterations + 1, change=change)

    def leaving_one_out(self) -> "State":
        """The same parameters, with a leave-one-out posterior and score."""
        if self.leave_one_out:
            return self
        likelihoods = tuple(each.reset() for each in self.likelihoods)
        return self._replace(likelihoods=likelihoods, leave_one_out=True).e_step()


def evaluated(units: Units, likelihoods: Iterable[Likelihood[Any]], k: int) -> State:
    """After an ordinary E-step at the given parameters."""
    return _e_step(units, likelihoods, k, None, False)


def started(
    units: Units,
    likelihoods: Iterable[Likelihood[Any]],
    posterior: FloatArray,
    leave_one_out: bool,
    robust: bool = False,
) -> State:
    """After the first iteration from a partition."""
    given = _responsibilities(units, posterior, leave_one_out)
    fitted = [each.first_m_step(given, robust) for each in likelihoods]
    return _after_m_step(units, fitted, given)._replace(iterations=1)


def _responsibilities(units: Units, posterior: FloatArray, leave_one_out: bool) -> Responsibilities:
    sizes = posterior @ units.weights
    if not min(sizes.tolist()) > _EMPTY_ROWS * units.largest:
        raise FitFailure("a cluster emptied")
    return Responsibilities(posterior, sizes, leave_one_out)


def _after_m_step(
    units: Units, likelihoods: Iterable[Likelihood[Any]], given: Responsibilities
) -> State:
    state = _e_step(units, likelihoods, len(given.sizes), given, given.leave_one_out)
    if not math.isfinite(state.score):
        raise FitFailure("the likelihood was not finite")
    return state


def _e_step(
    units: Units,
    likelihoods: Iterable[Likelihood[Any]],
    k: int,
    fitted_to: Responsibilities | None,
    leave_one_out: bool,
) -> State:
    joint = np.zeros((k, len(units.weights)))
    if (known := units.cases.known) is not None and k > 1:
        joint[(known != UNKNOWN) & (known != np.arange(k)[:, None])] = -np.inf
    left_out = fitted_to if leave_one_out else None
    likelihoods = tuple([each.e_step(joint, left_out) for each in likelihoods])
    posterior, log_densities = normalized(joint)
    penalty = sum([each.penalty(leave_one_out) for each in likelihoods])
    score = float(log_densities @ units.weights) - penalty
    return State(units, likelihoods, leave_one_out, fitted_to, posterior, log_densities, score)
