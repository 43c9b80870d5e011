"""What a mixture's formulas list: its variables, and the covariates of each kind."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from semistat._errors import FormulaError
from semistat.inputs.formula import syntax
from semistat.inputs.formula.effects import Effects, parse_effects, parse_term_spec
from semistat.inputs.formula.terms import Term
from semistat.inputs.mixtures.declarations import Declaration, VariableSpec, parse_declared

_EXAMPLE = "~ a + b"


@dataclass(frozen=True, eq=False)
class MixtureFormula:
    variables: list[VariableSpec]  # Numbers and categories, in the order typed.
    design: Effects | None
    membership: Effects | None

    @property
    def covariates(self) -> list[Term]:
        return [term for side in (self.design, self.membership) if side for term in side.terms]

    @property
    def limits(self) -> list[Term]:
        return [term for spec in self.variables for term in spec.declaration.terms]


def formula_sides(formula: Any) -> tuple[str, str | None]:
    """The text of the variables, and of their covariates if there are any."""
    left, right = syntax.sides(formula, _EXAMPLE)
    return (left, right) if left and right != "1" else (left or right, None)


def parse_mixture_formula(
    formula: Any,
    membership: Any,
    names: Collection[str],
    namespace: Mapping[str, Any],
    reserved: Collection[str],
) -> MixtureFormula:
    """'.' stands for the columns that are neither `reserved` nor given another part."""
    side, right = formula_sides(formula)
    typed, dotted = _variables(side, names, namespace)
    limits = {name for spec in dotted for term in spec.declaration.terms for name in term.columns}
    taken = {*reserved, *limits, *(name for spec in typed for name in spec.term.columns)}
    free = [name for name in names if name not in taken]
    design, proportions = (
        None if text is None else _covariates(text, names, namespace, free)
        for text in (right, _membership_side(membership))
    )
    parsed = MixtureFormula(typed, design, proportions)
    covariates = {name for term in parsed.covariates for name in term.columns}
    wrapped = [m for m in typed if m.categorical or m.declaration.kind == "plain"]
    elsewhere = {*reserved, *covariates, *limits}
    elsewhere |= {m.term.label if m.categorical else m.term.columns[0] for m in wrapped}
    variables = [m for m, by_dot in dotted.items() if not (by_dot and m.term.label in elsewhere)]
    if not variables:
        raise FormulaError(f"The formula lists no variables. Write {_EXAMPLE!r}, or '~ .' for all.")
    _check_roles(variables, covariates, design is not None)
    return replace(parsed, variables=_distinctly_labelled(variables))


def _membership_side(membership: Any) -> str | None:
    if membership is None:
        return None
    parts = syntax.split(membership, "~") if isinstance(membership, str) else []
    if len(parts) != 2 or parts[0] or not parts[1]:
        given = repr(membership) if isinstance(membership, str) else type(membership).__name__
        raise FormulaError(
            f"membership must be a one-sided formula such as '~ age + sex', not {given}."
        )
    return parts[1]


def _covariates(
    side: str, names: Collection[str], namespace: Mapping[str, Any], dot: list[str]
) -> Effects | None:
    effects = parse_effects(side, names, namespace, dot)
    return effects if effects.effects else None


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
