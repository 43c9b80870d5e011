"""Every kind of component, with its likelihood."""

from collections.abc import Iterable
from typing import Any

from semistat.fitting.units import Units
from semistat.inputs.mixtures.cases import Cases
from semistat.models.mixture import proportions
from semistat.models.mixture.components.base import Component, Likelihood, ModelOptions
from semistat.models.mixture.components.categorical import Categorical, CategoricalLikelihood
from semistat.models.mixture.components.elliptical.intervals.likelihood import LatentLikelihood
from semistat.models.mixture.components.elliptical.intervals.parameters import Latent
from semistat.models.mixture.components.elliptical.likelihood import EllipticalLikelihood
from semistat.models.mixture.components.elliptical.parameters import Elliptical
from semistat.models.mixture.components.latent_classes import LatentClasses, LatentClassLikelihood
from semistat.models.mixture.components.responses.glm import Glm, GlmLikelihood
from semistat.models.mixture.components.responses.growth import Growth, GrowthLikelihood

# The first that applies takes each part. `params` and the summary follow this order.
KINDS: list[tuple[type[Component], type[Likelihood[Any]]]] = [
    (Glm, GlmLikelihood),
    (Growth, GrowthLikelihood),
    (Latent, LatentLikelihood),
    (Elliptical, EllipticalLikelihood),
    (LatentClasses, LatentClassLikelihood),
    (proportions.Logit, proportions.LogitLikelihood),
    (proportions.Constant, proportions.ConstantLikelihood),
    (Categorical, CategoricalLikelihood),
]


def initial_components(cases: Cases, sample: Cases, options: ModelOptions) -> list[Component]:
    parts: dict[str, Component] = {}
    for kind, _ in KINDS:
        if kind.part not in parts and (found := kind.initial(cases, sample, options)):
            parts[kind.part] = found
    return list(parts.values())


def likelihoods_of(
    components: Iterable[Component], units: Units, options: ModelOptions | None = None
) -> tuple[Likelihood[Any], ...]:
    return tuple(dict(KINDS)[type(each)].of(each, units, options) for each in components)


def in_order(components: Iterable[Component]) -> tuple[Component, ...]:
    return tuple(sorted(components, key=lambda each: list(dict(KINDS)).index(type(each))))
