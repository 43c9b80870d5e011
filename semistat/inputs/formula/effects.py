"""The right-hand side of a regression formula, expanded into main effects and interactions."""

import ast
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from semistat._errors import FormulaError
from semistat.inputs.formula import syntax
from semistat.inputs.formula.levels import Level, plain_level
from semistat.inputs.formula.terms import Term, parse_term

MAX_EFFECTS = 5_000
MAX_ORDER = 10  # Predictors in one interaction.
_OPERATORS = (r"(?<!\*)\*(?!\*)|/", "%in%", ":")  # Loosest first, after + and -; then powers.

Effect = tuple[int, ...]  # Positions of the predictors that it multiplies.


@dataclass(frozen=True, eq=False)
class TermSpec:
    """A predictor as the formula gives it. For ``C(g, ...)``, `term` is g."""

    label: str
    term: Term
    categorical: bool = False  # It stands in C() or factor().
    reference: Level | None = None
    order: tuple[Level, ...] | None = None  # From `levels=`.
    sum_coded: bool = False


@dataclass(frozen=True, eq=False)
class Effects:
    specs: tuple[TermSpec, ...]
    effects: tuple[Effect, ...]  # Main effects first, then by order; otherwise as typed.
    intercept: bool

    @property
    def terms(self) -> list[Term]:
        return [spec.term for spec in self.specs]

    def label(self, effect: Effect) -> str:
        return ":".join(self.specs[i].label for i in effect)

    @classmethod
    def of(cls, specs: Sequence[TermSpec], effects: list[Effect], intercept: bool) -> Self:
        """With only the specs that the effects use, renumbered."""
        used = sorted({position for effect in effects for position in effect})
        moved = {old: new for new, old in enumerate(used)}
        renumbered = tuple(tuple(moved[position] for position in effect) for effect in effects)
        return cls(tuple(specs[position] for position in used), renumbered, intercept)


def parse_effects(
    side: str, names: Collection[str], namespace: Mapping[str, Any], dot: Iterable[str]
) -> Effects:
    """`names` are the data's columns, and `dot` those that '.' stands for."""
    parser = _Parser(names, namespace, list(dot))
    effects = sorted(parser.sum(side), key=len)
    if not effects and not parser.intercept:
        raise FormulaError(f"The right-hand side {side!r} has no terms and no intercept.")
    specs = [spec for _, spec in parser.specs.values()]
    return Effects.of(specs, effects, parser.intercept)


def parse_term_spec(text: str, names: Collection[str], namespace: Mapping[str, Any]) -> TermSpec:
    for wrapper in ("C", "factor", "as.factor", "relevel"):
        if inner := syntax.unwrapped(text, wrapper):
            first, *rest = syntax.split(inner, ",")
            first = f"I({first})" if syntax.has_operator(first) else first
            term = parse_term_spec(first, names, namespace).term
            return TermSpec(text.replace("`", ""), term, True, **_coding(rest, text, namespace))
    term = parse_term(text, names, namespace)
    return TermSpec(term.label, term)


def _coding(arguments: list[str], text: str, namespace: Mapping[str, Any]) -> dict[str, Any]:
    """The options of C(). They are read, and never run."""

    def constant(spelt: str) -> Any:
        return namespace[spelt] if spelt in namespace else ast.literal_eval(spelt)

    options: dict[str, Any] = {}
    try:
        for argument in arguments:
            *keyword, value = syntax.split(argument, "=")
            function = value.partition("(")[0].strip().lower().removeprefix("contr.")
            inner = value[value.index("(") + 1 : -1].strip() if value.endswith(")") else ""
            if keyword == ["levels"]:
                options["order"] = tuple(map(plain_level, constant(value)))
            elif function == "sum" and not inner:
                options["sum_coded"] = True
            elif function == "treatment":
                if inner:
                    level = constant(syntax.split(inner, "=")[-1])
                    options["reference"] = plain_level(level)
            elif keyword in ([], ["ref"], ["reference"]):
                options["reference"] = plain_level(constant(value))
            else:
                raise ValueError(argument)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        raise FormulaError(
            f"Cannot read the options in {text!r}. Write C(g), C(g, Treatment('level')), "
            "C(g, Sum) or C(g, levels=['first', 'second'])."
        ) from None
    return options


@dataclass
class _Parser:
    names: Collection[str]
    namespace: Mapping[str, Any]
    dot: list[str]
    specs: dict[Any, tuple[int, TermSpec]] = field(default_factory=dict)
    intercept: bool = True
    outside_dot: set[Effect] = field(default_factory=set)  # What '.' left out may be removed too.

    def sum(self, text: str) -> list[Effect]:
        listed: dict[frozenset[int], Effect] = {}
        for position, (sign, piece) in enumerate(syntax.pieces(text, "[-+]")):
            if not piece and position == 0 and text:
                continue
            if syntax.marks_intercept(piece, self.names):
                self.intercept = (piece == "1") == (sign != "-")
                continue
            effects = self._product(piece, 0)
            if sign != "-":
                for effect in effects:
                    listed.setdefault(frozenset(effect), effect)
                _check_count(len(listed))
            elif not [
                e for e in effects if listed.pop(frozenset(e), None) or e in self.outside_dot
            ]:
                raise FormulaError(
                    f"{piece!r} is removed with '-', but is not among the terms before it. "
                    "For a difference write I(a - b)."
                )
        return list(listed.values())

    def _product(self, text: str, tightness: int) -> list[Effect]:
        for level in range(tightness, len(_OPERATORS)):
            (_, first), *others = syntax.pieces(text, _OPERATORS[level])
            if others:
                left = self._product(first, level + 1)
                for operator, piece in others:
                    left = _combined(left, operator, self._product(piece, level + 1))
                return left
        (_, base), *powers = syntax.pieces(text, r"\^|\*\*")
        effects = crossed = self._atom(base)
        if powers:
            if len(powers) > 1 or len(effects) == 1 or not powers[0][1].isdecimal():
                raise FormulaError(
                    f"In {text!r}, a power crosses terms, as in (a + b + c)^2. For arithmetic "
                    "write I(x^2), or poly(x, 2)."
                )
            for _ in range(min(int(powers[0][1][:9]), len(effects)) - 1):
                crossed = _combined(crossed, "*", effects)
        return crossed

    def _atom(self, text: str) -> list[Effect]:
        if not text:
            raise FormulaError("Syntax error in the formula: an operator lacks a term beside it.")
        if (inner := syntax.unwrapped(text, "")) is not None:
            return self.sum(inner)
        if text == ".":
            every = {name: self._effect(TermSpec(name, Term(name, (name,)))) for name in self.names}
            effects = [every.pop(name) for name in self.dot]
            self.outside_dot = set(every.values())
            return effects
        if len(syntax.split(text, "|")) > 1:
            raise FormulaError(f"Random effects, as in {text!r}, are not supported. Use C(group).")
        if text.replace(".", "", 1).isdecimal():
            raise FormulaError(
                f"The number {text} cannot be a term. Put arithmetic inside I(), as in I(2 * x), "
                "and a column that is named by a number in backticks."
            )
        return [self._effect(parse_term_spec(text, self.names, self.namespace))]

    def _effect(self, spec: TermSpec) -> Effect:
        coding = (spec.categorical, spec.reference, spec.order, spec.sum_coded)
        entry = self.specs.setdefault((spec.term.key, coding), (len(self.specs), spec))
        return (entry[0],)


def _combined(left: list[Effect], operator: str, right: list[Effect]) -> list[Effect]:
    if operator == "/":
        effects = left + _crossed([tuple(each for effect in left for each in effect)], right)
    elif operator == "%in%":
        effects = _crossed([tuple(each for effect in right for each in effect)], left)
    else:
        effects = (left + right if operator == "*" else []) + _crossed(left, right)
    return distinct_effects(effects)


def distinct_effects(effects: Iterable[Effect]) -> list[Effect]:
    """The first of each, whatever the order of its predictors."""
    distinct: dict[frozenset[int], Effect] = {}
    for effect in effects:
        distinct.setdefault(frozenset(effect), effect)
    return list(distinct.values())


def _crossed(left: list[Effect], right: list[Effect]) -> list[Effect]:
    _check_count(len(left) * len(right))
    effects = [tuple(dict.fromkeys(a + b)) for a in left for b in right]
    if any(len(effect) > MAX_ORDER for effect in effects):
        raise FormulaError(f"An interaction joins too many terms: the limit is {MAX_ORDER}.")
    return effects


def _check_count(count: int) -> None:
    if count > MAX_EFFECTS:
        raise FormulaError(
            f"The formula expands to too many terms: the limit is {MAX_EFFECTS:,}. Cross fewer."
        )
