"""The functions and constants that a formula may name."""

import builtins
import math
import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from semistat._errors import user_frame
from semistat.inputs.formula.stateful import LEARNING


def _categorical(values: pd.Series) -> pd.Series:
    return pd.Series(values).astype("category")


STANDARD: dict[str, Any] = {
    **LEARNING,
    "I": lambda values: values,
    **{name: getattr(np, name) for name in ("abs", "exp", "log", "log10", "log1p", "log2", "sqrt")},
    **dict.fromkeys(("C", "factor"), _categorical),
    "np": np,
    "pd": pd,
}


class Borrowed(dict[str, Any]):
    """Objects taken from the user's namespace. Lambdas and notebook functions pickle too."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (cloudpickle.dumps(dict(self)),)


_CARRIED: ContextVar[Borrowed | None] = ContextVar("carried", default=None)


def _restored(payload: bytes) -> Borrowed:
    return Borrowed(cloudpickle.loads(payload))


def user_namespace() -> Mapping[str, Any]:
    """The names that are visible where the user made the call."""
    frame, _ = user_frame()
    scopes = [frame.f_locals]
    # A comprehension or a lambda has a frame of its own, without the enclosing function's names.
    while frame.f_code.co_name.startswith("<") and frame.f_code.co_name != "<module>":
        if frame.f_back is None or frame.f_back.f_globals is not frame.f_globals:
            break
        frame = frame.f_back
        scopes.append(frame.f_locals)
    return ChainMap(*scopes, frame.f_globals, dict(_CARRIED.get() or {}), vars(builtins))


def named_in(formula: Any) -> Borrowed:
    """The user's functions, modules and constants that a formula may be naming."""
    visible = user_namespace()
    names = re.findall(r"(?<![\w.])[^\W\d]\w*", formula) if isinstance(formula, str) else []
    found = {name: visible[name] for name in names if name in visible}
    return Borrowed({name: value for name, value in found.items() if is_constant(value)})


@contextmanager
def carrying(names: Borrowed) -> Iterator[None]:
    """Make these visible to formulas, for a call that is made far from the user's code."""
    token = _CARRIED.set(names)
    try:
        yield
    finally:
        _CARRIED.reset(token)


def overrides_standard(name: str, value: Any) -> bool:
    """Whether the user's object takes the place of our function of the same name.

    Their own function does. A variable such as ``scale = 2`` does not, nor a scalar-only
    ``from math import log``.
    """
    return callable(value) and value is not getattr(math, name, None)


def is_constant(value: Any) -> bool:
    """Whether a formula may use this object as an argument. Anything like a column may not."""
    return np.isscalar(value) or callable(value) or isinstance(value, ModuleType)
