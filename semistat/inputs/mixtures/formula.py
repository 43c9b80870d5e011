"""What a mixture's formulas list: its variables, and the covariates of each kind."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from semistat._errors import FormulaError, listing
from semistat.inputs.formula import syntax
from semistat.inputs.formula.effects import Effects, parse_effects, parse_term_spec
from semistat.inputs.formula.terms import Term
from semistat.inputs.mixtures.declarations import Declaration, VariableSpec, parse_declared
from semistat.inputs.mixtures.responses import (
    Response,
    parse_response,
    random_formula,
    split_subject,
)

_EXAMPLE = "~ a + b"


@dataclass(frozen=True, eq=False)
class MixtureFormula:
    variables: list[VariableSpec]  # Numbers and categories, in the order typed.
    design: Effects | None
    membership: Effects | None
    random: Effects | None
    response: Response | None  # Its `random` is yet to be learned.

    @property
    def covariates(self) -> list[Term]:
        sides = self.design, self.membership, self.random
        offsets = self.response.offsets if self.response else ()
        return [*(term for side in sides if side for term in side.terms), *offsets]

    @property
    def limits(self) -> list[Term]:
        return [term for spec in self.variables for term in spec.declaration.terms]


def formula_sides(formula: Any) -> tuple[str, str | None, str | None]:
    """The text of the variables; and of their covariates and their subject, if there are any."""
    left, right = syntax.sides(formula, _EXAMPLE)
    right, subject = split_subject(right)
    return (left, right, subject) if left and right != "1" else (left or right, None, subject)


def parse_mixture_formula(
    formula: Any,
    names: Collection[str],
    namespace: Mapping[str, Any],
    reserved: Collection[str],
    membership: Any = None,
    family: str = "gaussian",
    random: Any = "auto",
) -> MixtureFormula:
    """'.' stands for the columns that are neither `reserved` nor given another part."""
    side, right, response = parse_response(*formula_sides(formula), family, names, namespace)
    typed, dotted = _variables(side, names, namespace)
    others = [term for spec in dotted for term in spec.declaration.terms]
    if response is not None:
        others += [*response.offsets, *filter(None, [response.failures])]
        reserved = [*reserved, *filter(None, [response.subject])]
    given = {*reserved, *(name for term in others for name in term.columns)}
    taken = {*given, *(name for spec in typed for name in spec.term.columns)}
    free = [name for name in names if name not in taken]
    design, proportions, own = (
        None if text is None else parse_effects(text, names, namespace, free)
        for text in (
            right,
            one_side("membership", membership, "~ age + sex"),
            one_side("random", random_formula(random, response), "~ 1 + time"),
        )
    )
    design = design if response or (design and design.effects) else None
    proportions = proportions if proportions and proportions.effects else None
    parsed = MixtureFormula(typed, design, proportions, own, response)
    covariates = {name for term in parsed.covariates for name in term.columns}
    wrapped = [m for m in typed if m.categorical or m.declaration.kind == "plain"]
    elsewhere = {*given, *covariates}
    elsewhere |= {m.term.label if m.categorical else m.term.columns[0] for m in wrapped}
    variables = [m for m, by_dot in dotted.items() if not (by_dot and m.term.label in elsewhere)]
    if not variables:
        raise FormulaError(f"The formula lists no variables. Write {_EXAMPLE!r}, or '~ .' for all.")
    _check_roles(variables, covariates, design is not None)
    if response is not None:
        _check_one_response(variables, response)
    return replace(parsed, variables=_distinctly_labelled(variables))


def one_side(keyword: str, formula: Any, example: str) -> str | None:
    if formula is None:
        return None
    parts = syntax.split(formula, "~") if isinstance(formula, str) else []
    if len(parts) != 2 or parts[0] or not parts[1]:
        given = repr(formula) if isinstance(formula, str) else type(formula).__name__
        raise FormulaError(
            f"{keyword} must be a one-sided formula such as {example!r}, not {given}."
        )
    if len(sides := syntax.split(parts[1], "|")) > 1:
        raise FormulaError(
            f"In {keyword}, leave out '| {sides[-1]}'. The subject belongs at the end of the main "
            "formula."
        )
    return parts[1]


def _check_one_response(variables: list[VariableSpec], response: Response) -> None:
    cause = "An offset" if response.family == "gaussian" else f"family={response.family!r}"
    cause = "A subject" if response.subject else cause
    counted = [spec for spec in variables if response.subject or not spec.categorical]
    if len(counted) > 1:
        pair = ", or cbind(successes, failures)" * (response.family == "binomial")
        raise FormulaError(
            f"{cause} takes one numeric response{pair}, not "
            f"{listing(spec.label for spec in counted)}. Fit one at a time."
        )
    if (kind := counted[0].declaration.kind) in ("ordinal", "censored"):
        raise FormulaError(f"{cause} takes an exact response, so leave out {kind}().")


def _variables(
    side: str, names: Collection[str], namespace: Mapping[str, Any]
) -> tuple[list[VariableSpec], dict[VariableSpec, bool]]:
    """Those typed by name; and all of them in order, each with whether '.' brought it in."""
    listed: dict[tuple[Any, bool], tuple[VariableSpec, bool]] = {}
    for added, text in syntax.signed_terms(side, names):
        for spec, by_dot in _term_specs(text, names, namespace):
            key, twin = ((spec.term.key, spec.categorical == same) for same in (True, False))
            if added:
                is_declared = (
                    key in listed and listed[key][0].declaration.kind and not listed[key][1]
                )
                if key not in listed or not (by_dot or is_declared):
                    listed[key] = spec, by_dot
            elif not (listed.pop(key, None) or listed.pop(twin, None)):
                raise FormulaError(
                    f"{spec.label!r} is removed with '-', but is not among the terms before it. "
                    "For all the other columns write '~ . - name'; for a difference, I(a - b)."
                )
    return [spec for spec, by_dot in listed.values() if not by_dot], dict(listed.values())


def _term_specs(
    text: str, names: Collection[str], namespace: Mapping[str, Any]
) -> Iterator[tuple[VariableSpec, bool]]:
    text, declaration = parse_declared(text, names, namespace) or (text, Declaration())
    if text == "." or "." in (syntax.unwrapped(text, "C"), syntax.unwrapped(text, "factor")):
        for name in names:
            yield (
                VariableSpec(name, Term(name, (name,)), text != ".", declaration=declaration),
                True,
            )
        return
    spec = parse_term_spec(text, names, namespace)
    if spec.categorical and declaration.kind:
        raise FormulaError(f"{text!r} cannot be both a category and {declaration.kind}. Keep one.")
    if not declaration.kind and spec.term.code == "I(_column_0_)":
        declaration = Declaration("plain")
    if spec.term.code is None:  # C(sex) goes by its column's name.
        spec = replace(spec, label=spec.term.label)
    else:
        spec = replace(spec, term=replace(spec.term, label=spec.label))
    yield VariableSpec(**vars(spec), declaration=declaration), False


def _check_roles(variables: list[VariableSpec], covariates: set[str], regression: bool) -> None:
    numbers = {spec.term.key for spec in variables if not spec.categorical}
    for spec in variables:
        if spec.categorical and spec.term.key in numbers:
            raise FormulaError(
                f"{spec.label!r} is listed both as a number and as a category. Keep one."
            )
        if covariates.issuperset(spec.term.columns):
            raise FormulaError(
                f"{spec.label!r} is both a variable to cluster and a covariate, so it would "
                "explain itself. Keep it in one place."
            )
    if regression and not numbers:
        raise FormulaError(
            "A regression needs a numeric response left of '~'. To let covariates predict the "
            "classes of categories, write '~ C(a) + C(b)' with membership='~ x'."
        )


def _distinctly_labelled(variables: list[VariableSpec]) -> list[VariableSpec]:
    """An expression is labelled `I(log(x))` if a column is already named `log(x)`."""
    bare = {spec.label for spec in variables if spec.term.code is None}
    return [
        replace(m, label=f"I({m.label})", term=replace(m.term, label=f"I({m.label})"))
        if m.term.code and m.label in bare
        else m
        for m in variables
    ]
