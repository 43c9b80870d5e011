"""Decides whether a stored term's code may run. It reads the syntax tree, and runs none of it.

Allowed names are not enough: ``9 ** 9 ** 9`` and ``"a" * 10 ** 12`` need none. So each node gets a
kind, constants are worked out under a bound, and each operation admits only some kinds.
"""

import ast
import copy
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from semistat.inputs.formula.stateful import LEARNING
from semistat.inputs.formula.terms import MAX_OPERATIONS
from semistat.storage.terms import vocabulary as words
from semistat.storage.terms.kinds import (
    BY_ROW,
    CONSTANT,
    MAX_ITEMS,
    NUMBERS,
    Found,
    Kind,
    Refusal,
    allow,
    as_literal,
    as_number,
    check_keywords,
    labelling_result,
    numeric_call_result,
    numeric_result,
    operator_result,
)

MAX_CHARACTERS = 20_000
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
}
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)


@dataclass
class TermCheck:
    code: str
    n_columns: int
    state: Mapping[str, Any]
    constants: Mapping[str, Any]
    aliases: Mapping[str, str]  # The user's names for built-in things.
    own: frozenset[str]  # The names that stand for the user's own objects.
    given: Callable[[str], Any]  # One of those, by its dotted name.
    used: dict[str, Any] = field(default_factory=dict)  # Each dotted name's object.

    def run(self) -> dict[str, Any]:
        """The objects that the code names, apart from its columns."""
        found: dict[ast.AST, Found] = {}
        nodes = [node for node in ast.walk(self._tree()) if isinstance(node, ast.expr)]
        for node in reversed(nodes):  # Children first, without recursion.
            visit = getattr(self, f"_{type(node).__name__.lower()}", None)
            allow(visit is not None, f"the syntax {type(node).__name__}")
            found[node] = visit(node, found)  # type: ignore[misc]
        allow(self._value(found[nodes[0]]).kind in (*BY_ROW, Kind.BASIS), "no column")
        return self.used

    def _tree(self) -> ast.AST:
        allow(len(self.code) <= MAX_CHARACTERS, f"more than {MAX_CHARACTERS:,} characters")
        try:
            tree = ast.parse(self.code, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError, Warning):
            raise Refusal("text that is not an expression") from None
        level: list[ast.AST] = [tree]
        for _ in range(MAX_OPERATIONS + 5):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        allow(not level, f"more than {MAX_OPERATIONS} nested operations")
        return tree

    def _look_up(self, name: str) -> tuple[str | None, Any]:
        """Our own name for it, if it is built in; and the object."""
        root, dot, rest = name.partition(".")
        ours = None if root in self.own else self.aliases.get(root, root) + dot + rest
        if ours not in words.BUILT_IN:
            ours = None
        self.used[name] = self.given(name) if ours is None else words.BUILT_IN[ours]
        return ours, self.used[name]

    def _value(self, found: Found) -> Found:
        """As an operand: a name must be of a number, and a member must be a field."""
        if found.kind is Kind.NAME:
            value = self._look_up(found.value)[1]
            return Found(Kind.NUMBER, 1.0) if value is UNSEEN else as_number(value)
        if found.kind is Kind.MEMBER:
            allow(found.value in words.FIELDS, f"the attribute {found.value!r}")
            return NUMBERS
        return found

    def _constant(self, node: ast.Constant, found: Any) -> Found:
        return as_literal(node.value)

    def _name(self, node: ast.Name, found: Any) -> Found:
        alias = re.fullmatch(r"_column_(0|[1-9][0-9]{0,5})_", node.id)
        if alias and int(alias[1]) < self.n_columns:
            return NUMBERS
        allow(not node.id.startswith(("__", "_column_", "_states_")), f"the name {node.id!r}")
        if node.id in self.constants:
            self.used[node.id] = self.constants[node.id]
            return as_literal(self.constants[node.id])
        return Found(Kind.NAME, node.id)

    def _attribute(self, node: ast.Attribute, found: Any) -> Found:
        owner = found[node.value]
        allow(not node.attr.startswith("_"), f"the attribute {node.attr!r}")
        if owner.kind is Kind.NAME or (owner.kind is Kind.MEMBER and owner.value in ("dt", "str")):
            return Found(owner.kind, f"{owner.value}.{node.attr}")
        allow((owner := self._value(owner)).kind in BY_ROW, f"the attribute {node.attr!r}")
        return Found(Kind.MEMBER, node.attr, owner)

    def _items(self, nodes: list[Any], found: Any) -> list[Any]:
        allow(len(nodes) <= MAX_ITEMS and None not in nodes, "so long a list")
        items = [self._value(found[node]) for node in nodes]
        flat = all(i.kind in CONSTANT and not isinstance(i.value, list | dict) for i in items)
        allow(flat, "a list of more than numbers and text")
        return [item.value for item in items]

    def _list(self, node: ast.List | ast.Tuple, found: Any) -> Found:
        return Found(Kind.LITERAL, self._items(node.elts, found))

    def _tuple(self, node: ast.Tuple, found: Any) -> Found:
        if [found[part].kind for part in node.elts] == [Kind.SLICE, Kind.NUMBER]:
            return Found(Kind.SLICE, "one column")
        return self._list(node, found)

    def _dict(self, node: ast.Dict, found: Any) -> Found:
        keys, values = self._items(node.keys, found), self._items(node.values, found)
        return Found(Kind.LITERAL, dict(zip(keys, values, strict=True)))

    def _slice(self, node: ast.Slice, found: Any) -> Found:
        self._items([part for part in (node.lower, node.upper, node.step) if part], found)
        return Found(Kind.SLICE)

    def _subscript(self, node: ast.Subscript, found: Any) -> Found:
        owner, key = found[node.value], found[node.slice]
        if owner.kind is Kind.BASIS and key == Found(Kind.SLICE, "one column"):
            return NUMBERS
        is_text = owner.kind is Kind.MEMBER and owner.value == "str"
        allow(is_text and key.kind in (Kind.NUMBER, Kind.SLICE), "such a subscript")
        return Found(Kind.LABELS)

    def _unaryop(self, node: ast.UnaryOp, found: Any) -> Found:
        return self._arithmetic(node.op, [found[node.operand]])

    def _binop(self, node: ast.BinOp, found: Any) -> Found:
        return self._arithmetic(node.op, [found[node.left], found[node.right]])

    def _arithmetic(self, sign: ast.AST, operands: list[Found]) -> Found:
        allow(type(sign) in _ARITHMETIC, f"the operator {type(sign).__name__}")
        operands = [self._value(operand) for operand in operands]
        kinds = {operand.kind for operand in operands}
        # Text and dates may be added and subtracted, but not repeated or formatted.
        is_sum = isinstance(sign, ast.Add | ast.Sub) and Kind.BASIS not in kinds
        if is_sum and kinds & {*BY_ROW} and kinds & {Kind.LABELS, Kind.LITERAL}:
            return Found(Kind.LABELS if isinstance(sign, ast.Add) else Kind.COLUMN)
        return operator_result(_ARITHMETIC[type(sign)], operands)

    def _compare(self, node: ast.Compare, found: Any) -> Found:
        kinds = {self._value(found[part]).kind for part in (node.left, *node.comparators)}
        plain = all(isinstance(sign, _COMPARISONS) for sign in node.ops)
        allow(plain and kinds & {*BY_ROW} and kinds <= {*BY_ROW, *CONSTANT}, "such a comparison")
        return Found(Kind.COLUMN)

    def _call(self, node: ast.Call, found: Any) -> Found:
        callee, given = found[node.func], [found[argument] for argument in node.args]
        allow(callee.kind in (Kind.NAME, Kind.MEMBER), "a call of something unnamed")
        for name in (keyword.arg for keyword in node.keywords):
            allow(name and not name.startswith("_"), f"the keyword {name or '**'!r}")
        options = {str(each.arg): self._value(found[each.value]) for each in node.keywords}
        if callee.kind is Kind.MEMBER:
            return self._method(callee, given, options)
        name, function = self._look_up(callee.value)
        given = [self._value(argument) for argument in given]
        if name is None:
            return Found(Kind.COLUMN)  # The user answers for their own function.
        if name in words.TYPES and name.startswith("np.") and len(given) == 1 and not options:
            is_constant = given[0].kind is Kind.NUMBER
            allow(is_constant or given[0].kind in BY_ROW, f"such a call of {name!r}")
            return numeric_result(function, given) if is_constant else NUMBERS
        if name in LEARNING:
            return self._learning(node, name, given, options)
        check_keywords(options)
        if name in words.NUMERIC:
            if options:  # They would be lost in working out a constant.
                allow(given and given[0].kind is not Kind.NUMBER, f"such a call of {name!r}")
            return numeric_call_result(name, function, [*given, *options.values()])
        allow(name in words.LABELLING and (given or options), f"a call of {name!r}")
        return labelling_result(name, given, options)

    def _method(self, method: Found, given: list[Found], options: dict[str, Found]) -> Found:
        name = method.value
        allow(name in words.METHODS, f"the method {name!r}")
        check_keywords(options)
        if name in ("astype", "map"):
            allow(len(given) == 1, f"such a call of {name!r}")
            return self._conversion(name, given[0])
        arguments = [self._value(each) for each in (*given, *options.values())]
        allow(
            all(a.kind in (*CONSTANT, Kind.COLUMN) for a in arguments), f"such a call of {name!r}"
        )
        if name in words.ARITHMETIC_METHODS:
            assert method.owner is not None
            return numeric_call_result(name, None, [method.owner, *arguments])
        return Found(Kind.COLUMN if name in words.NUMERIC_METHODS else Kind.LABELS)

    def _conversion(self, method: str, argument: Found) -> Found:
        target = argument.value
        if argument.kind is Kind.NAME:
            target = self._look_up(target)[0]
        if method == "astype":
            known = isinstance(target, str) and target.removeprefix("np.") in words.DTYPES
            allow(known, f"'astype' to the type {argument.value!r:.40}")
            kind = words.DTYPES[target.removeprefix("np.")]
            return NUMBERS if kind is float else Found(Kind.COLUMN if kind is bool else Kind.LABELS)
        if argument.kind is Kind.NAME and (target is None or target in words.NUMERIC):
            return Found(Kind.COLUMN)
        allow(isinstance(target, dict), "such a call of 'map'")
        kinds = set(map(type, target.values()))
        if kinds <= {int, float}:
            return NUMBERS
        # With a gap or a number among them, true and false are kept as Python's own.
        return Found(
            Kind.LABELS, "a map to true and false (use 1 and 0)" if bool in kinds else None
        )

    def _learning(
        self, node: ast.Call, name: str, given: list[Found], options: dict[str, Found]
    ) -> Found:
        """A call whose state is incomplete would learn again from new data, and say nothing."""
        constant = all(each.kind in CONSTANT for each in (*given[1:], *options.values()))
        allow(given and given[0].kind in BY_ROW and constant, f"such a call of {name!r}")
        state = self.state.get(ast.get_source_segment(self.code, node) or "")
        allow(isinstance(state, dict), f"{name}() without what it learned")
        arguments = [each.value for each in given[1:]]
        keywords = {key: each.value for key, each in options.items()}
        try:
            tried = copy.deepcopy(state)
            probe = np.linspace(state.get("lower_bound", 0), state.get("upper_bound", 1), 5)  # type: ignore[union-attr]
            with np.errstate(all="ignore"):
                values = LEARNING[name](probe, *arguments, _state=tried, **keywords)
        except Exception as error:
            raise Refusal(f"{name}() with a state that does not work ({error!s:.100})") from None
        unchanged = all(repr(value) == repr(state.get(key, ...)) for key, value in tried.items())  # type: ignore[union-attr]
        allow(unchanged, f"{name}() without all that it learned")
        return NUMBERS if np.ndim(values) == 1 else Found(Kind.BASIS)


UNSEEN = object()  # Stands for the user's object where only the syntax is being checked.
