"""Functions of a formula that learn from the training rows, and how a term's code is run.

What they learn is held as numbers, text, lists and dicts alone, so that it can be stored as JSON.
"""

import ast
import re
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from semistat._types import FloatArray

MAX_BASIS = 100
_STATES = "_states_"
_RANGE = ("lower_bound", "upper_bound", "knots")
# What each function must remember. Anything else that formulaic notes is computed again each time.
LEARNED = {
    **dict.fromkeys(("center", "scale", "standardize"), ("ddof", "center", "scale")),
    **dict.fromkeys(("cr", "cc"), (*_RANGE, "constraints", "cyclic")),
    "poly": ("alpha", "norms2"),
    "bs": _RANGE,
}


def run(code: str, scope: Mapping[str, Any], state: dict[str, Any]) -> Any:
    """The value of `code`. Each learning call reads or fills `state` under the call's own text.

    formulaic's evaluator hands the state to only one of several identical calls.
    """
    tree = ast.parse(code, mode="eval")
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for call in calls:
        if getattr(_named(call.func, scope), "__is_stateful_transform__", False):
            key = ast.get_source_segment(code, call) or ""
            state.setdefault(key, {})
            lookup = ast.parse(f"{_STATES}[{key!r}]", mode="eval").body
            call.keywords.append(ast.copy_location(ast.keyword("_state", lookup), call))
    return eval(compile(tree, "<formula>", "eval"), {**scope, _STATES: state})


def learns(code: str) -> bool:
    return re.search(rf"\b({'|'.join(LEARNING)})\(", code) is not None


def _named(node: ast.expr, scope: Mapping[str, Any]) -> Any:
    if isinstance(node, ast.Attribute):
        owner = _named(node.value, scope)
        return getattr(owner, node.attr, None) if isinstance(owner, ModuleType) else None
    return scope.get(node.id) if isinstance(node, ast.Name) else None


def _plain(value: Any) -> Any:
    if isinstance(value, dict):  # poly's tables, by degree
        return [_plain(value[degree]) for degree in sorted(value)]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _learning(name: str, **defaults: Any) -> Any:
    """formulaic's transform of that name, with plain state and an array for its result."""

    def transform(x: Any, *args: Any, _state: dict[str, Any], **options: Any) -> FloatArray:
        if name not in ("center", "scale", "standardize"):
            _check_size(*args[:1], options.get("df"), options.get("degree"))
        state = dict(_state)
        if isinstance(state.get("constraints"), list):
            state["constraints"] = np.array(state["constraints"])
        values = TRANSFORMS[name](np.asarray(x), *args, _state=state, **defaults | options)
        _state.update({key: _plain(state[key]) for key in LEARNED[name] if key in state})
        values = getattr(values, "__wrapped__", values)
        return np.column_stack(list(values.values())) if isinstance(values, dict) else values

    return stateful_transform(transform)


def _check_size(*sizes: Any) -> None:
    for size in sizes:
        if size is not None and not 0 <= size <= MAX_BASIS:
            raise ValueError(f"df and degree must lie between 0 and {MAX_BASIS}, not {size!r}")


LEARNING: dict[str, Any] = {
    **{name: _learning(name) for name in ("center", "scale", "standardize", "poly", "cr", "cc")},
    "bs": _learning("bs", extrapolation="extend"),
}


@stateful_transform
def _natural_spline(x: Any, df: int = 1, knots: Any = None, *, _state: dict[str, Any]) -> Any:
    """The curves of R's `ns`: cubic between knots at quantiles, straight beyond the data."""
    _check_size(df)
    if "inner" not in _state:
        inner = np.quantile(x, np.arange(1, df) / df) if knots is None else knots
        _state["inner"] = np.setdiff1d(inner, [np.min(x), np.max(x)]).tolist()
    if not _state["inner"]:
        return LEARNING["center"](x, _state=_state)
    return LEARNING["cr"](x, knots=_state["inner"], constraints="center", _state=_state)


LEARNING["ns"] = _natural_spline
