"""The formula of `el_strata`: the term that gives the strata, the others, and the errors."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from semistat._errors import FormulaError, listing
from semistat.inputs.formula import syntax
from semistat.inputs.formula.effects import (
    Effect,
    Effects,
    TermSpec,
    distinct_effects,
    parse_effects,
    parse_term_spec,
)
from semistat.inputs.formula.namespace import user_namespace
from semistat.inputs.formula.terms import Term, parse_term

_FORMS = (
    "'y ~ group', 'y ~ a:b' for crossed strata, 'y ~ group | population', or "
    "'y ~ block + group' with strata='group'"
)


@dataclass(frozen=True, eq=False)
class StrataFormula:
    """Every effect holds positions in `specs`."""

    response: Term
    specs: tuple[TermSpec, ...]
    effects: tuple[Effect, ...]  # With those that `by` and the population imply.
    errors: tuple[Effect, ...]  # The terms of Error().
    groups: Effect  # Crossed, they give the strata; `by` is the first. Each is a factor.
    population: int | None

    @property
    def terms(self) -> list[Term]:
        return [self.response, *(spec.term for spec in self.specs)]


class _Specs:
    """One list of predictors for all parts of the formula."""

    def __init__(self) -> None:
        self.specs: list[TermSpec] = []
        self._factors: dict[Any, int] = {}

    def factor(self, spec: TermSpec) -> int:
        """From now on the term is this factor, however it is written."""
        if spec.term.key not in self._factors:
            self._factors[spec.term.key] = len(self.specs)
            self.specs.append(replace(spec, label=spec.term.label, categorical=True))
        return self._factors[spec.term.key]

    def effects(self, parsed: Effects) -> list[Effect]:
        places = []
        for spec in parsed.specs:
            places.append(self._factors.get(spec.term.key, len(self.specs)))
            self.specs += [spec] * (places[-1] == len(self.specs))
        return [tuple(dict.fromkeys(places[i] for i in effect)) for effect in parsed.effects]


def parse_strata_formula(formula: Any, strata: Any, by: Any, names: list[str]) -> StrataFormula:
    namespace = user_namespace()
    left, right = syntax.sides(formula, "y ~ group")
    right, *splits = syntax.split(right, "|")
    singles = [list(syntax.signed_terms(part)) for part in (left, *splits)]
    unreadable = FormulaError(f"el_strata cannot read {formula!r}. Write {_FORMS}.")
    right, error_text = _without_error(right)
    if not right or len(splits) > 1 or any(len(each) != 1 or not each[0][0] for each in singles):
        raise unreadable
    if splits and (error_text or by is not None):
        raise FormulaError(
            f"'| {splits[0]}' compares differences between two populations, and takes neither "
            f"Error() nor by. Cross {splits[0]} with the strata instead, as in "
            f"'y ~ group * {splits[0]} + Error(subject)'; anova() then tests that they interact."
        )
    response = parse_term(singles[0][0][1], names, namespace)
    split = parse_term_spec(singles[1][0][1], names, namespace) if splits else None
    units = parse_effects(error_text, names, namespace, []) if error_text else Effects((), (), True)
    taken = [response, *units.terms, *([split.term] if split else [])]
    used = {column for term in taken for column in term.columns}
    fixed = parse_effects(right, names, namespace, [name for name in names if name not in used])
    if not fixed.effects:
        raise unreadable

    twice = f"uses one term twice. Write {_FORMS}."
    if response.key in {term.key for term in (*fixed.terms, *units.terms)}:
        raise FormulaError(f"{formula!r} {twice}")
    within = None if by is None else _named_term(by, names, namespace)
    chosen = [fixed.specs[i] for i in _chosen(fixed, strata, within, names, namespace)]
    roles = [spec.term.key for spec in (*chosen, *filter(None, [within, split]))]
    if len({response.key, *roles}) <= len(roles):
        raise FormulaError(f"{formula!r}{f', with by={by!r},' if within else ''} {twice}")

    specs = _Specs()
    groups = tuple(specs.factor(spec) for spec in (*filter(None, [within]), *chosen))
    population = None if split is None else specs.factor(split)
    effects = specs.effects(fixed)
    if (extra := groups[0] if within else population) is not None:
        own = tuple(i for i in groups if i != extra)
        effects += [(extra,), (*own, extra)]
    # A numeric term of the formula stays a number, even if it also names the units.
    errors = [tuple(specs.factor(units.specs[i]) for i in effect) for effect in units.effects]
    effects = sorted(distinct_effects(effects), key=len)
    for effect in effects:
        if population in effect and not set(effect) <= {*groups, population}:
            label = ":".join(specs.specs[i].label for i in effect)
            raise FormulaError(
                f"The term {label!r} lets the differences between the populations change with "
                "another variable, so there is no single grouping. Cross that variable into the "
                "strata, or fit each of its levels apart."
            )
    return StrataFormula(
        response, tuple(specs.specs), tuple(effects), tuple(errors), groups, population
    )


def _without_error(side: str) -> tuple[str, str]:
    """The other terms, and what stands in Error()."""
    kept, errors, random = [], [], []
    for sign, piece in syntax.pieces(side, "[-+]"):
        bracketed = syntax.split(syntax.unwrapped(piece, "") or "", "|")
        if len(bracketed) > 1:
            random.append(bracketed)
        elif sign != "-" and (inner := syntax.unwrapped(piece, "Error")):
            errors.append(inner)
        elif re.search(r"(?<![\w.`])Error\s*\(", piece):
            raise FormulaError(
                f"Cannot read {piece!r}. Error() is added as a term of its own, and names the "
                "units, as in 'y ~ a * b + Error(block/a)'."
            )
        else:
            kept.append(f"{sign} {piece}")
    if random:
        units = " + ".join(each[-1] for each in random)
        slopes = any(each[0] != "1" for each in random)
        raise FormulaError(
            f"el_strata spells random effects as R's aov does: write Error({units}) in their place."
            + " Random slopes are not supported." * slopes
        )
    return " ".join(kept).strip(), " + ".join(errors)


def _named_term(by: Any, names: list[str], namespace: Mapping[str, Any]) -> TermSpec:
    if not isinstance(by, str) or (by not in names and syntax.has_operator(by)):
        raise ValueError(
            f"by must name one factor, not {by!r}. For several, join them in one column first."
        )
    return parse_term_spec(f"`{by}`" if by in names else by, names, namespace)


def _chosen(
    effects: Effects,
    strata: Any,
    by: TermSpec | None,
    names: list[str],
    namespace: Mapping[str, Any],
) -> Effect:
    def keys(effect: Effect) -> set[Any]:
        return {effects.terms[i].key for i in effect}

    free = [each for each in effects.effects if by is None or by.term.key not in keys(each)]
    choices = listing(map(effects.label, free or effects.effects), 20)
    if strata is None:
        if len(free) == 1:
            return free[0]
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
        if keys(effect) == wanted or effects.label(effect) == strata:
            return effect
    raise FormulaError(f"strata must be one of the formula's terms, {choices}, not {strata!r}.")
