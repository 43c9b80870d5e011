"""A formula's term in the file: its code, what it learned, and what it needs from the user."""

import builtins
import os
import pickle
import re
import subprocess
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import FormulaError
from semistat.inputs.formula.namespace import STANDARD, Borrowed
from semistat.inputs.formula.stateful import MAX_BASIS
from semistat.inputs.formula.terms import Term
from semistat.storage.codecs import FLAG, TEXT, Codec, Maybe, Record, Several, Store, require
from semistat.storage.tables.values import Cell
from semistat.storage.terms.check import UNSEEN, TermCheck
from semistat.storage.terms.kinds import Refusal
from semistat.storage.terms.vocabulary import BUILT_IN, built_in_name

_MOST_LEARNED = 20 * MAX_BASIS  # Numbers in one entry of a function's state.
_MOST_SHOWN = 500  # Characters of a term's code.
_ELEMENTWISE_MODULES = ("np", "numpy", "special", "scipy.special")


@dataclass(frozen=True)
class StoredTerm:
    label: str
    columns: tuple[str, ...]
    code: str | None
    state: dict[str, Any]
    sample_dependent: bool
    constants: dict[str, Any]  # The user's numbers and strings, by name.
    aliases: dict[str, str]  # The user's names for built-in things.
    own: tuple[str, ...]  # The names of the user's functions and modules.

    @classmethod
    def of(cls, term: Term) -> "StoredTerm":
        constants, aliases, own = {}, {}, []
        for name, value in sorted(term.borrowed.items()):
            ours = value._stands_for if isinstance(value, _Names) else built_in_name(value)
            if np.isscalar(value):
                constants[name] = value
            elif ours is None:
                own.append(name)
            elif ours != name and BUILT_IN.get(name, name) is not BUILT_IN.get(ours):
                aliases[name] = ours
        plain = {f.name: getattr(term, f.name) for f in fields(term) if f.name != "borrowed"}
        return cls(**plain, constants=constants, aliases=aliases, own=tuple(own))

    def shown(self) -> str:
        """The code for a message. The label is free text, and could say anything."""

        def column(alias: re.Match[str]) -> str:
            name = "".join(self.columns[int(alias[1]) :][:1])
            return name if name.isidentifier() and len(name) <= 40 else alias[0]

        code = re.sub(r"\b_column_(\d{1,6})_", column, self.code or "")
        return ascii(code[:_MOST_SHOWN]) + " (cut short)" * (len(code) > _MOST_SHOWN)

    def checked(self, given: Callable[[str], Any]) -> dict[str, Any]:
        """The objects that the code names, if it is allowed."""
        require(self.columns and all(type(a) is str for a in self.aliases.values()), "is malformed")
        if self.code is None:
            require(self.columns == (self.label,), "is not the column that it reads")
            return {}
        require(_is_small(self.state), "has learned more than a term can")
        parts = self.state, self.constants, self.aliases, frozenset(self.own)
        return TermCheck(self.code, len(self.columns), *parts, given).run()


STORED_TERM = Record(
    StoredTerm,
    label=TEXT,
    columns=Several(TEXT),
    code=Maybe(TEXT),
    learned=("state", Cell(dict)),
    depends_on_other_rows=("sample_dependent", FLAG),
    constants=Cell(dict),
    aliases=Cell(dict),
    own_names=("own", Several(TEXT)),
)


class TermCodec(Codec):
    def write(self, value: Term, store: Store) -> Any:
        stored = StoredTerm.of(value)
        try:
            stored.checked(lambda name: UNSEEN)
        except Refusal as refusal:
            raise FormulaError(
                f"The term {value.label!r} cannot be saved, because it uses {refusal}. Put that "
                "part into a function of your own, or compute the term as a column, and fit again."
            ) from None
        return STORED_TERM.write(stored, store)

    def read(self, node: Any, store: Store) -> Term:
        stored = STORED_TERM.read(node, store)
        try:
            used = stored.checked(lambda name: _handed_over(name, stored, store.context))
        except Refusal as refusal:
            raise FormulaError(
                f"A stored term is refused, because it uses {refusal}. Nothing of it was run. Its "
                f"code is {stored.shown()}."
            ) from None
        parts = stored.label, stored.columns, stored.code, _scope(used, stored)
        return Term(*parts, stored.state, stored.sample_dependent)


def _handed_over(name: str, stored: StoredTerm, context: Mapping[str, Any]) -> Any:
    """By its whole dotted name: given a module, a file could choose what to call in it."""
    if name in context:
        return context[name]
    if _may_be_arithmetic(name) and len(stored.code or "") <= _MOST_SHOWN:
        advice = (
            "If that is a function of yours that only computes numbers from its arguments, pass "
            f"context={{{name!r}: {name}}}."
        )
    else:
        advice = (
            "A library's function can read files or run code, so unless you wrote this term "
            "yourself, do not open the file."
        )
    raise FormulaError(
        f"A stored term needs {name[:100]!r}, which is not built in. Nothing of it was run. Its "
        f"code is {stored.shown()}. {advice}"
    )


def _may_be_arithmetic(name: str) -> bool:
    """Whether it names an elementwise function of NumPy or SciPy, or nothing that we know."""
    from scipy import special

    last = name.rpartition(".")[2]
    if any(isinstance(vars(module).get(last), np.ufunc) for module in (np, special)):
        return name == last or name.removesuffix(f".{last}") in _ELEMENTWISE_MODULES
    libraries = (builtins, np, pd, os, subprocess, pickle)
    known = name in sys.stdlib_module_names or any(name in vars(each) for each in libraries)
    return name == last and not known


class _Names(ModuleType):
    """In place of a module, only what the term names in it."""

    _stands_for: str | None = None  # Our name for the module, unless it is the user's own.

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.__name__,), vars(self)


def _scope(used: Mapping[str, Any], stored: StoredTerm) -> Borrowed:
    scope = Borrowed()
    for name, value in sorted(used.items()):
        if name in STANDARD and STANDARD[name] is value:
            continue
        *path, last = name.split(".")
        owner: dict[str, Any] = scope
        for part in path:
            module = owner.setdefault(part, _Names(part))
            require(isinstance(module, _Names), "uses one name for two things")
            owner = vars(module)
        owner[last] = value
    for root, module in scope.items():
        if isinstance(module, _Names) and root not in stored.own:
            module._stands_for = stored.aliases.get(root, root)
    return scope


def _is_small(state: dict[str, Any]) -> bool:
    def size(value: Any) -> int:
        return sum(map(size, value)) if isinstance(value, list | tuple) else np.size(value)

    learned = [each for each in state.values() if isinstance(each, dict)]
    return all(size(value) <= _MOST_LEARNED for each in learned for value in each.values())
