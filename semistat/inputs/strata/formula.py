"""The formula of `el_strata`: which term gives the strata, and which are adjusted for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from semistat._errors import FormulaError, listing
from semistat.inputs.formula import syntax
from semistat.inputs.formula.effects import Effect, Effects, parse_effects, parse_term_spec
from semistat.inputs.formula.namespace import user_namespace
from semistat.inputs.formula.terms import Term, parse_term

_FORMS = (
    "'y ~ group', 'y ~ a:b' for crossed strata, 'y ~ group | population', or "
    "'y ~ block + group' with strata='group'"
)


@dataclass(frozen=True, eq=False)
class StrataFormula:
    response: Term
    groups: list[Term]  # Crossed, they give the strata. Each is a factor, whatever it holds.
    population: Term | None
    others: Effects

    @property
    def terms(self) -> list[Term]:
        split = [] if self.population is None else [self.population]
        return [self.response, *self.groups, *split, *self.others.terms]

    @property
    def adjusted_for(self) -> tuple[str, ...]:
        return tuple(map(self.others.label, self.others.effects))


def parse_strata_formula(formula: Any, strata: Any, names: list[str]) -> StrataFormula:
    namespace = user_namespace()
    left, right = syntax.sides(formula, "y ~ group")
    right, *splits = syntax.split(right, "|")
    singles = [list(syntax.signed_terms(part)) for part in (left, *splits)]
    unreadable = FormulaError(f"el_strata cannot read {formula!r}. Write {_FORMS}.")
    if not right or len(splits) > 1 or any(len(each) != 1 or not each[0][0] for each in singles):
        raise unreadable
    response = parse_term(singles[0][0][1], names, namespace)
    population = parse_term_spec(singles[1][0][1], names, namespace).term if splits else None
    used = {*response.columns, *(population.columns if population else ())}
    effects = parse_effects(right, names, namespace, [name for name in names if name not in used])
    if not effects.effects:
        raise unreadable

    def keys(effect: Effect) -> set[Any]:
        return {effects.terms[i].key for i in effect}

    twice = FormulaError(f"{formula!r} uses one term twice. Write {_FORMS}.")
    split = {population.key} if population else set()
    if response.key in {term.key for term in effects.terms} | split:
        raise twice
    chosen = _chosen(effects, strata, names, namespace)
    if keys(chosen) & split or len(keys(chosen)) < len(chosen):
        raise twice
    # The cells' means already hold every term in their own factors, such as a and b in a*b.
    others = [effect for effect in effects.effects if not keys(effect) <= keys(chosen) | split]
    for effect in others:
        if keys(effect) & (split or keys(chosen)):
            raise FormulaError(
                f"The term {effects.label(effect)!r} lets the differences that are compared "
                "change with another variable, so there is no single grouping. Leave it out, "
                "cross that variable into the strata, or fit each of its levels apart."
            )
    adjusting = Effects.of(effects.specs, others, intercept=True)
    return StrataFormula(response, [effects.terms[i] for i in chosen], population, adjusting)


def _chosen(
    effects: Effects, strata: Any, names: list[str], namespace: Mapping[str, Any]
) -> Effect:
    choices = listing(map(effects.label, effects.effects), 20)
    if strata is None:
        if len(effects.effects) == 1:
            return effects.effects[0]
        raise FormulaError(
            f"The formula has several terms. Name the one to group with strata=, one of {choices}; "
            "the others are then adjusted for."
        )
    if not isinstance(strata, str):
        raise ValueError(f"strata must be the text of a term, one of {choices}, not {strata!r}.")
    try:
        texts = [f"`{strata}`"] if strata in names else syntax.split(strata, ":")
        wanted = {parse_term_spec(text, names, namespace).term.key for text in texts}
    except FormulaError:
        wanted = set()
    for effect in effects.effects:
        if {effects.terms[i].key for i in effect} == wanted or effects.label(effect) == strata:
            return effect
    raise FormulaError(f"strata must be one of the formula's terms, {choices}, not {strata!r}.")
