"""From the user's options to a search, and from its winner to an estimate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from semistat._errors import FitFailure
from semistat._types import IntArray
from semistat.fitting.units import units_of
from semistat.inference.parallel import Failure, Runner
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.inputs.mixtures.data import MixtureData
from semistat.models.mixture.components.base import ModelOptions
from semistat.models.mixture.components.elliptical.kernel_tail import refined
from semistat.models.mixture.components.elliptical.likelihood import EllipticalLikelihood
from semistat.models.mixture.components.registry import likelihoods_of
from semistat.models.mixture.em.convergence import Outcome, converged
from semistat.models.mixture.em.state import State, evaluated
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.models.mixture.search.intervals import search_of
from semistat.models.mixture.search.runs import converged_and_tuned
from semistat.models.mixture.search.settings import LONG_ITERATIONS, ROUGH_CHANGE
from semistat.numerics.columns.measurement import Measurement

# `tol` is by row up to this many rows. Past it, the error must shrink as the noise does.
_MOST_TOLERANT_ROWS = 1000
# At the linear rate r, a step's change is (1 - r)^2 of the log-likelihood still to be gained. The
# last steps cannot tell r: faster directions hide the slowest until they have converged.
_SLOWEST_RATE = 0.999
_KERNEL_RATE = 0.99  # Its steps are by Fisher scoring.
_FEWEST_ROWS = 1.5


@dataclass(frozen=True)
class AdaptiveEstimator(ModelOptions):
    criterion: str = "auto"
    n_init: int = 7
    max_iter: int = 500
    tol: float = 1e-5

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that the user gives, and the data do not hold."""
        derived = "family", "measurements", "unwarped"
        return {name: value for name, value in vars(self).items() if name not in derived}

    def for_data(self, data: MixtureData, measurements: tuple[Measurement, ...]) -> Self:
        plain = (j for j, each in enumerate(data.declarations) if each.kind == "plain")
        family = data.response.family if data.response else "gaussian"
        return replace(self, family=family, measurements=measurements, unwarped=tuple(plain))

    def fit(
        self, cases: Cases, k: int, init: IntArray | None, rng: np.random.Generator, runner: Runner
    ) -> AdaptiveEstimate:
        search = search_of(cases, self, self.n_init, rng, runner)
        if isinstance(finalists := dict(search.ladder([k], init))[k], Failure):
            raise FitFailure(finalists.reason)
        return estimate_of(self.finished(search.on_all_rows(finalists[0].state)))

    def refit(
        self, cases: Cases, start: AdaptiveEstimate, rng: np.random.Generator
    ) -> AdaptiveEstimate:
        """The pooling, the shrinkage, the t's degrees of freedom and the warped variables stay."""
        units = units_of(start.in_clusters(cases))
        state = evaluated(units, likelihoods_of(start.components, units, self), start.k)
        if self._has_kernel_tail(state):
            ended = refined(state, self.max_iter, self._tolerance(state, _KERNEL_RATE))
        else:
            ended = self._converged(state, converged)
        return replace(estimate_of(ended), classes=start.classes)

    def finished(self, state: State, *, roughly: bool = False) -> Outcome:
        try:
            ended = self._rough(state) if roughly else self._converged(state, converged_and_tuned)
        except FitFailure:
            # The search kept a cluster that further EM empties; the user still gets k.
            state = evaluated(state.units, (each.reset() for each in state.likelihoods), state.k)
            return Outcome(state, [state.llf], False)
        if self._has_kernel_tail(state):
            last = refined(ended.state, self.max_iter, self._tolerance(state, _KERNEL_RATE))
            return last._replace(history=ended.history + last.history)
        return ended

    def _converged(self, state: State, run: Callable[[State, int, float], Outcome]) -> Outcome:
        try:
            return run(state, self.max_iter, self._tolerance(state, _SLOWEST_RATE))
        except FitFailure:  # A needless cluster can take hundreds of steps to empty.
            return self._rough(state)._replace(converged=False)

    def _rough(self, state: State) -> Outcome:
        most = min(self.max_iter, LONG_ITERATIONS)
        return converged(state, most, ROUGH_CHANGE * state.units.total)

    def _has_kernel_tail(self, state: State) -> bool:
        return self.tails == "kernel" and state.find(EllipticalLikelihood) is not None

    def _tolerance(self, state: State, rate: float) -> float:
        return self.tol * min(state.units.total, _MOST_TOLERANT_ROWS) * (1 - rate) ** 2


def estimate_of(ended: Outcome) -> AdaptiveEstimate:
    state, components = ended.state, ended.state.components()
    cases, clusters = state.units.cases, np.arange(state.k)
    numbers = [each.centers(cases) for each in components if each.part == "x"]
    n_known = 0 if cases.known is None else cases.known.max() + 1
    unit = "subject" if cases.subjects else "row"
    note = (
        f"The smallest cluster at k = {state.k} holds about one {unit}, which says nothing of a "
        "group. Look for an outlier, or try a smaller k."
    )
    return AdaptiveEstimate.of(
        components,
        numbers[0] if numbers else np.empty((state.k, 0)),
        history=np.array(ended.history),
        converged=ended.converged,
        notes=(note,) if state.sizes.min() < _FEWEST_ROWS * state.units.largest else (),
        classes=np.where(clusters < n_known, clusters, UNKNOWN),
        df=float(sum(each.df() for each in state.likelihoods)),
    )
