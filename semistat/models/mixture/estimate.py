"""A fitted adaptive mixture: what it says of rows, and how to draw rows from it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.fitting.estimate import Discrete, LatentRows, MixtureEstimate
from semistat.fitting.units import units_of
from semistat.inference.projectors import EllipticalProjector, Projector
from semistat.inputs.mixtures.cases import UNKNOWN, Cases, concatenated
from semistat.inputs.mixtures.data import observed_cells
from semistat.models.mixture.components.base import Component, drawn
from semistat.models.mixture.components.elliptical.intervals.likelihood import LatentLikelihood
from semistat.models.mixture.components.elliptical.intervals.parameters import Latent
from semistat.models.mixture.components.elliptical.parameters import Elliptical
from semistat.models.mixture.components.latent_classes import LatentClasses
from semistat.models.mixture.components.measured import Measured
from semistat.models.mixture.components.registry import likelihoods_of
from semistat.models.mixture.components.responses.base import Regression
from semistat.models.mixture.components.responses.glm import Glm
from semistat.models.mixture.em.state import State, evaluated
from semistat.models.mixture.proportions import Constant
from semistat.numerics.columns.measurement import Measurement

_BLOCK_VALUES = 1_000_000  # Rows are scored in blocks of about this many values, to bound memory.


@dataclass(frozen=True, eq=False, kw_only=True)
class AdaptiveEstimate(MixtureEstimate):
    components: tuple[Component, ...]
    classes: IntArray  # (k,) each cluster's known class, or UNKNOWN
    df: float

    @classmethod
    def of(cls, components: tuple[Component, ...], centers: FloatArray, **rest: Any) -> Self:
        """Warped centres are computed from `centers`, so that a saved copy has the same bits."""
        components = tuple(
            each.about(centers) if isinstance(each, Elliptical) and not each.is_regression else each
            for each in components
        )
        shares = next(each.shares for each in components if isinstance(each, Constant))
        return cls(components=components, proportions=shares, centers=centers, **rest)

    @property
    def df_model(self) -> float:
        return self.df

    def part(self, name: str) -> Any:
        """The component of that part, or None."""
        return next((each for each in self.components if each.part == name), None)

    @cached_property
    def elliptical(self) -> Elliptical:
        found = self.part("x")
        return found if isinstance(found, Elliptical) else Elliptical.without_variables(self.k)

    @property
    def regression(self) -> Regression | None:
        """That of one response with subjects, a family or an offset."""
        return found if isinstance(found := self.part("x"), Regression) else None

    @property
    def has_normal_scores(self) -> bool:
        return self.regression is not None

    @property
    def has_counts(self) -> bool:
        return isinstance(self.regression, Glm)

    def normal_scores(self, cases: Cases, rng: np.random.Generator) -> FloatArray:
        blocks = (state.of_part("x").normal_scores(rng) for _, state in self._states(cases))
        return np.hstack(list(blocks))

    @property
    def category_probs(self) -> tuple[FloatArray, ...]:
        return tuple(self.part("codes").by_variable) if self.part("codes") else ()

    @property
    def measurements(self) -> tuple[Measurement, ...]:
        return found.measurements if isinstance(found := self.part("x"), Measured) else ()

    @property
    def discrete(self) -> dict[int, Discrete]:
        return self.part("x").discrete if self.measurements else {}

    @property
    def working_centers(self) -> FloatArray:
        if isinstance(numbers := self._numbers, Latent):
            return numbers.coefficients[:, 0]
        return super().working_centers

    def independent_levels(self, cases: Cases) -> dict[int, tuple[IntArray, FloatArray]]:
        codes, shares, p = [], [], cases.x.shape[1]
        if isinstance(classes := self.part("x"), LatentClasses):
            codes, shares, p = list(classes.codes(cases.x).T), classes.by_variable, 0
        codes += [] if cases.codes is None else list(cases.codes.T)
        return dict(enumerate(zip(codes, [*shares, *self.category_probs], strict=True), p))

    def latent_rows(self, cases: Cases, rng: np.random.Generator) -> LatentRows:
        blocks = []
        for rows, state in self._states(cases):
            labels, found = drawn(state.posterior.T, rng), state.find(LatentLikelihood)
            assert found is not None
            blocks.append((labels, *found.drawn(cases.take(rows), labels, rng)))
        return LatentRows(*map(np.concatenate, zip(*blocks, strict=True)))

    def in_clusters(self, cases: Cases) -> Cases:
        """With the known classes numbered as their clusters are."""
        if cases.known is None:
            return cases
        clusters = np.full(self.k + 1, UNKNOWN)
        clusters[self.classes[self.classes != UNKNOWN]] = np.flatnonzero(self.classes != UNKNOWN)
        return replace(cases, known=clusters[cases.known])

    def classify_cases(self, cases: Cases) -> tuple[FloatArray, FloatArray]:
        posterior, log_density = np.empty((len(cases), self.k)), np.empty(len(cases))
        for rows, state in self._states(cases):
            # The E-step keeps a posterior above 0.
            posterior[rows] = np.where(state.posterior < 1e-80, 0.0, state.posterior).T
            log_density[rows] = state.log_densities
        return posterior, log_density

    def log_joint(self, x: FloatArray) -> FloatArray:
        """Of the numbers alone, at the mean covariates."""
        joint = np.tile(np.log(self.proportions)[:, None], len(x))
        likelihoods_of([self._numbers], units_of(Cases(x)))[0].e_step(joint, None)
        return joint.T

    def labels_without_each(self, cases: Cases) -> Iterator[IntArray]:
        for hidden in np.eye(cases.x.shape[1], dtype=bool):
            rest = cases.with_values(np.where(hidden, np.nan, cases.rows.x))
            yield self.classify_cases(rest)[0].argmax(axis=1)
        for hidden in np.eye(len(cases.n_levels), dtype=bool):
            rest = replace(cases, codes=np.where(hidden, UNKNOWN, np.asarray(cases.codes)))
            yield self.classify_cases(rest)[0].argmax(axis=1)

    def priors(self, cases: Cases) -> FloatArray:
        """Each row's proportions, (n, k)."""
        return self.part("proportions").priors(cases)

    def locations(self, cases: Cases) -> FloatArray:
        """Each cluster's centre at each row's covariates, (n, k, p)."""
        if regression := self.regression:
            return regression.inverse_link(regression.eta(cases)).T[..., None]
        if cases.design is None:
            return np.tile(self.centers, (len(cases), 1, 1))
        return self.elliptical.expected(self.working_locations(cases))

    def working_locations(self, cases: Cases) -> FloatArray:
        assert cases.design is not None
        return (cases.design @ self.elliptical.coefficients).transpose(1, 0, 2)

    def typicality(self, cases: Cases) -> FloatArray:
        chances = np.full(len(cases), np.nan)
        for rows, state in self._states(cases):
            if numbers := state.of_part("x"):
                chances[rows] = numbers.typicality(state.labels)
        return chances

    def own_radii(self, cases: Cases, labels: IntArray) -> FloatArray:
        squares = np.zeros(len(cases))
        for rows, state in self._states(cases):
            if numbers := state.of_part("x"):
                squares[rows] = numbers.own_squares(labels[rows])
        return np.sqrt(squares)

    def imputed(self, cases: Cases) -> Cases:
        """Each gap filled by a best guess."""
        blocks = []
        for rows, state in self._states(cases):
            blocks.append(cases.take(rows))
            for each in state.likelihoods:
                blocks[-1] = each.imputed(blocks[-1], state.posterior)
        return concatenated(blocks)

    def completed(self, cases: Cases, rng: np.random.Generator) -> Cases:
        """Each gap filled by a draw from its law given the rest of the row."""
        if observed_cells(cases).all():
            return cases
        blocks = []
        for rows, state in self._states(cases):
            blocks.append(cases.take(rows))
            labels = drawn(state.posterior.T, rng)
            for each in state.likelihoods:
                blocks[-1] = each.completed(blocks[-1], labels, rng)
        return concatenated(blocks)

    def simulate_cases(self, like: Cases, rng: np.random.Generator) -> tuple[Cases, IntArray]:
        labels = drawn(self.priors(like), rng)
        if (known := self.in_clusters(like).known) is not None:
            labels = np.where(known == UNKNOWN, labels, known)
        return self.simulated_in(like, labels, rng), labels

    def simulated_in(self, like: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        for each in self.components:
            like = each.simulated(like, labels, rng)
        return like

    def sample_given(self, labels: IntArray, rng: np.random.Generator) -> FloatArray:
        return self._numbers.simulated(Cases(np.empty((len(labels), 0))), labels, rng).x

    def center_distances(self, cases: Cases) -> FloatArray:
        return np.sqrt(sum(each.squared_distances(cases) for each in self.components))

    def working_scale(self, x: FloatArray) -> FloatArray:
        return self.elliptical.working_scale(x)

    def projector(self, n: int) -> Projector:
        if not isinstance(numbers := self.part("x"), Elliptical):
            return super().projector(n)
        return EllipticalProjector(numbers.scatters.matrices, numbers.tail.marginal_cdf)

    def reordered(self, order: IntArray) -> Self:
        components = tuple(each.reordered(order) for each in self.components)
        return replace(super().reordered(order), components=components, classes=self.classes[order])

    def parameter_values(self) -> FloatArray:
        return np.concatenate([super().parameter_values(), *(c.values() for c in self.components)])

    @cached_property
    def _numbers(self) -> Component:
        """The component of the numeric variables, at the mean covariates."""
        found = self.part("x") or self.elliptical
        return found.about(self.centers) if self.elliptical.is_regression else found

    def _states(self, cases: Cases) -> Iterator[tuple[slice, State]]:
        width = (cases.x.shape[1] + self.k) * len(cases.rows) // max(len(cases), 1)
        cases, size = self.in_clusters(cases), _BLOCK_VALUES // max(width, 1) + 1
        for first in range(0, len(cases), size):
            units = units_of(cases.take(rows := slice(first, first + size)))
            yield rows, evaluated(units, likelihoods_of(self.components, units), self.k)
