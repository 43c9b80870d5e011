"""The search for the best run at each number of clusters, each helped by the one before."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from semistat._errors import RECOVERABLE
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.fitting.estimate import Rival
from semistat.fitting.ranking import Traits
from semistat.fitting.tournament import Finalist
from semistat.fitting.units import Units, units_of
from semistat.inference.parallel import Failure, Runner
from semistat.inputs.mixtures.cases import Cases
from semistat.models.mixture.components.base import Component, ModelOptions
from semistat.models.mixture.components.elliptical import tuning
from semistat.models.mixture.components.elliptical.likelihood import EllipticalLikelihood
from semistat.models.mixture.components.elliptical.parameters import (
    FIRST_REGULARIZATION,
    Elliptical,
    warp_range,
)
from semistat.models.mixture.components.registry import initial_components, likelihoods_of
from semistat.models.mixture.em.state import State, evaluated, started
from semistat.models.mixture.search import runs, settings
from semistat.models.mixture.search.sampling import search_sample
from semistat.models.mixture.search.starts import Partitioner, posteriors
from semistat.models.mixture.search.tournament import AdaptiveTournament, Entry, traits_of


class Search:
    """Large data are searched on a sample."""

    def __init__(
        self,
        cases: Cases,
        options: ModelOptions,
        n_init: int,
        rng: np.random.Generator,
        runner: Runner,
        initial: list[Component] | None = None,
    ) -> None:
        self._options, self._seed = options, int(rng.integers(2**63))
        self._runner = replace(runner, progress=False)  # Its maps are many, and each is brief.
        sample = search_sample(cases)
        self._full = units_of(cases)
        self._sample = self._full if sample is cases else units_of(sample)
        self._initial = initial or initial_components(cases, sample, options)
        self._has_scatter = any(isinstance(each, Elliptical) for each in self._initial)
        self.adaptive = self._has_scatter and options.scatter == "auto"
        # Where the likelihood alone decides, more starts can only help.
        self._n_init = n_init * (1 if self.adaptive else 2)

        # A warp can hide clusters as well as reveal them, so the starts look both ways.
        singles = [self._from_posterior(self._sample, np.ones((1, len(sample))))]
        self._warpable = _warpable(singles[0])
        if self._warpable.any() and _is_warped(bent := runs.rewarped(singles[0], self._warpable)):
            singles.append(bent)
        self._partitioners = list(map(Partitioner.of, singles))
        self._last: State | None = None  # The latest winner.

    def ladder(
        self, ks: Collection[int], init: IntArray | None = None
    ) -> Iterator[tuple[int, list[Finalist[State]] | Failure]]:
        """The finalists at each of `ks`, rising. They do not depend on what else is asked for.

        With the user's own labels, `init`, there is one k and one run, on all the rows.
        """
        if init is not None:
            posterior, _ = posteriors([init], max(ks), self._full.cases.known)[0]
            yield max(ks), [Finalist(self._from_posterior(self._full, posterior))]
            return
        known = self._sample.cases.known
        least = 1 if known is None else max(int(known.max()) + 1, 1)
        highest = max((k for k in ks if k <= settings.MOST_NESTED_K), default=0)
        for k in sorted({*ks, *range(least, highest)}):
            outcome: list[Finalist[State]] | Failure
            try:
                if k < least:
                    outcome = Failure(f"there are {least} known classes")
                else:
                    outcome = self.finalists(k, nested=k <= highest)
            except RECOVERABLE as error:
                outcome = Failure(str(error))
            if k in ks:
                yield k, outcome

    def on_all_rows(self, state: State) -> State:
        """A winner with its warps chosen afresh, and taken from the sample to all the rows."""
        with suppress(*RECOVERABLE):
            state = runs.retuned(state)
            if self._warpable.any():
                bent = runs.retuned(runs.rewarped(state, self._warpable))
                was_warped = tuning.elliptical(state).warp_step.free.any()
                state = bent if bent.score > state.score or was_warped else state
        if len(state.units.cases) == len(self._full.cases):
            return state
        likelihoods = likelihoods_of(state.components(), self._full, self._options)
        state = evaluated(self._full, likelihoods, state.k)._replace(
            leave_one_out=state.leave_one_out
        )
        return runs.advanced(runs.tuned(state.step(transform=True)), 3)

    def rival(self, finalists: list[Finalist[State]]) -> Rival | None:
        if len(finalists) == 1:
            return None
        partitioner = self._partitioners[-1]
        columns = partitioner.points[:, : self._sample.cases.x.shape[1]]
        return self._tournament(finalists[0].state.k).rival(finalists, columns, partitioner.rows)

    def finalists(self, k: int, nested: bool) -> list[Finalist[State]]:
        """Best first. If `nested`, some starts come from the winner at k - 1."""
        smaller, self._last = self._last if nested else None, None
        found = [Finalist(self._single)] if k == 1 else self._tournament_of(k, smaller)
        self._last = found[0].state
        return found

    @property
    def _single(self) -> State:
        return max((each.single for each in self._partitioners), key=lambda run: run.score)

    @cached_property
    def _single_traits(self) -> Traits:
        return traits_of(self._single, 1.0, self._full.total)

    def _tournament(self, k: int) -> AdaptiveTournament:
        weights, rows = self._sample.weights, self._full.total
        return AdaptiveTournament(k, weights, self.adaptive, False, rows, self._single_traits)

    def _tournament_of(self, k: int, smaller: State | None) -> list[Finalist[State]]:
        rng, tournament = np.random.default_rng([self._seed, k]), self._tournament(k)
        entries = list(self._entries(k, smaller, rng))
        if self.adaptive:
            with suppress(*RECOVERABLE):
                return replace(tournament, leave_one_out=True).finalists(entries, rng, self._runner)
        # Leave-one-out E-steps can empty a cluster in every run, where ordinary ones keep it.
        return tournament.finalists(entries, rng, self._runner)

    def _entries(
        self, k: int, smaller: State | None, rng: np.random.Generator
    ) -> Iterator[tuple[Entry, int]]:
        known, plain = self._sample.cases.known, self._partitioners[0]
        tuned = smaller if smaller is not None and smaller.k > 1 else plain.single
        if tuned.k > 1:
            partitioner = self._partitioners[-1 if _is_warped(tuned) else 0]
            source = _source(tuned, tuned, partitioner)
            for posterior, votes in posteriors(partitioner.from_smaller(tuned), k, known):
                yield Entry(posterior, source), votes
        for partitioner in self._partitioners:
            source = _source(partitioner.single, tuned, partitioner)
            for posterior, votes in posteriors(
                partitioner.partitions(k, self._n_init, rng), k, known
            ):
                yield Entry(posterior, source), votes
        if self._has_scatter and len(tuning.elliptical(plain.single).dfs) > 1:
            for posterior, _ in posteriors(plain.robust_partitions(k, rng), k, known):
                yield Entry(posterior, _source(plain.single, tuned, plain), robust=True), 1

    def _from_posterior(self, units: Units, posterior: FloatArray) -> State:
        likelihoods = likelihoods_of(self._initial, units, self._options)

        def run(leave_one_out: bool) -> State:
            state = self._tuned_start(started(units, likelihoods, posterior, leave_one_out))
            return runs.advanced(state, settings.LONG_ITERATIONS)

        with suppress(*RECOVERABLE):
            return run(self.adaptive)
        return run(False)

    def _tuned_start(self, state: State) -> State:
        return tuning.tuned(state, tail=False)


def _source(warps_from: State, tuning_from: State, partitioner: Partitioner) -> State:
    """What a start begins with. One cluster tells nothing of the pooling."""
    if (found := warps_from.find(EllipticalLikelihood)) is None:
        return warps_from
    regularization = tuning.elliptical(tuning_from).parameters.regularization
    if tuning_from.k == 1:
        regularization = regularization.with_pooling(FIRST_REGULARIZATION)
    parameters = replace(found.parameters, regularization=regularization)
    return warps_from.replacing(replace(found, parameters=parameters, lengths=partitioner.lengths))


def _is_warped(state: State) -> bool:
    found = state.find(EllipticalLikelihood)
    return found is not None and bool(found.parameters.warps.bends.any())


def _warpable(single: State) -> BoolArray:
    """The variables that may be warped, and have enough values for it."""
    found, cases = single.find(EllipticalLikelihood), single.units.cases
    if found is None or found.options.warp == "none" or cases.design is not None:
        return np.zeros(0, dtype=bool)
    options, fixed = found.options, np.zeros(cases.x.shape[1], dtype=bool)
    fixed[[*options.unwarped, *(j for j, m in enumerate(options.measurements) if m.levels)]] = True
    ordered, (low, _, high) = np.sort(cases.x.T), warp_range(cases)
    return ((ordered[:, 1:] > ordered[:, :-1]).sum(axis=1) >= 3) & (high > low) & ~fixed
