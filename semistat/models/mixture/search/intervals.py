"""The search when some values are intervals. Its finalists can come from three models."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from semistat._errors import RECOVERABLE, FitFailure
from semistat.fitting.tournament import Finalist
from semistat.inference.parallel import Runner
from semistat.inputs.mixtures.cases import Cases
from semistat.models.mixture.components.base import ModelOptions
from semistat.models.mixture.components.elliptical.intervals.cells import within_limits
from semistat.models.mixture.components.elliptical.intervals.parameters import Latent
from semistat.models.mixture.components.elliptical.parameters import Elliptical
from semistat.models.mixture.components.latent_classes import LatentClasses
from semistat.models.mixture.components.registry import likelihoods_of
from semistat.models.mixture.em.convergence import converged
from semistat.models.mixture.em.state import State, evaluated
from semistat.models.mixture.search import runs, settings
from semistat.models.mixture.search.ladder import Search
from semistat.models.mixture.search.tournament import traits_of


def search_of(
    cases: Cases, options: ModelOptions, n_init: int, rng: np.random.Generator, runner: Runner
) -> Search:
    kind = IntervalSearch if options.measurements else Search
    return kind(cases, options, n_init, rng, runner)


class IntervalSearch(Search):
    """Intervals cost far more than numbers. So beside exact variables, unless half of all are
    ratings, the starts run on plain numbers, and only the finalists on the intervals.

    If all the variables are ratings, ordinary latent classes compete too: a class may favour both
    ends of a scale, which no shift of a latent variable does.
    """

    def __init__(
        self,
        cases: Cases,
        options: ModelOptions,
        n_init: int,
        rng: np.random.Generator,
        runner: Runner,
    ) -> None:
        super().__init__(cases, options, n_init, rng, runner)
        measurements, plain = options.measurements, replace(options, measurements=())
        self._plain = self._classes = None
        few_ratings = 2 * sum(each.is_rating for each in measurements) < len(measurements)
        if few_ratings and not all(each.is_discrete for each in measurements):
            self._plain = Search(within_limits(measurements, cases), plain, n_init, rng, runner)
        if self.adaptive and (classes := LatentClasses.of(measurements, cases)):
            others = [each for each in self._initial if each.part != "x"]
            self._classes = Search(cases, plain, n_init // 2, rng, runner, [classes, *others])

    def finalists(self, k: int, nested: bool) -> list[Finalist[State]]:
        if k == 1:
            return super().finalists(k, nested)
        found: list[Finalist[State]] = []
        if self._plain is None:
            found += super().finalists(k, nested)
        else:
            for each in self._plain.finalists(k, nested):
                with suppress(*RECOVERABLE):
                    found.append(each._replace(state=self._on_intervals(each.state)))
        if not found:
            raise FitFailure("a cluster emptied")
        if self._plain is not None:
            agreement = np.array([each.agreement for each in found])
            found = self._tournament(k).ranked([each.state for each in found], agreement)
        if self._classes is not None:
            with suppress(*RECOVERABLE):
                classes = self._classes.finalists(k, nested)
                if self._penalized(classes[0]) > max(map(self._penalized, found)):
                    return classes
        return found

    def _penalized(self, finalist: Finalist[State]) -> float:
        return traits_of(finalist.state.leaving_one_out(), 1.0, self._full.total).penalized

    def _tuned_start(self, state: State) -> State:
        """The first expected values understate the correlations, and tuning would remove them."""
        if state.k == 1:
            ended = converged(
                state, settings.LONG_ITERATIONS, settings.ROUGH_CHANGE * state.units.total
            ).state
            state = ended.leaving_one_out() if state.leave_one_out else ended
        return super()._tuned_start(state._replace(iterations=1))

    def _on_intervals(self, plain: State) -> State:
        """The two samples differ only in the values past a limit."""
        latent = next(each for each in self._initial if isinstance(each, Latent))
        components = [
            latent.like(each) if isinstance(each, Elliptical) else each
            for each in plain.components()
        ]
        state = evaluated(
            self._sample, likelihoods_of(components, self._sample, self._options), plain.k
        )
        state = state._replace(leave_one_out=plain.leave_one_out).step()
        return runs.advanced(state, settings.SHORT_ITERATIONS)
