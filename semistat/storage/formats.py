"""What storage asks of a model, and where each model's answer is."""

from importlib import import_module
from typing import Any, Protocol

from semistat.storage.codecs import Record, Store

# By the fitting function. Each module has a `FORMAT`, and is imported when a file needs it.
MODULES = {
    "mixture": "semistat.models.mixture.format",
    "sced": "semistat.models.sced.format",
    "elliptical_mixture": "semistat.models.elliptical.format",
    "copula_mixture": "semistat.models.copula.format",
    "el_strata": "semistat.models.strata.format",
}


class Format(Protocol):
    def record(self, has_rows: bool) -> Record:
        """The declaration of the file's `fit`, which also validates what it reads."""

    def to_record(self, result: Any, has_rows: bool) -> Any:
        """What the record writes. It has the `call`."""

    def from_record(self, fit: Any, store: Store) -> Any:
        """The result, from what the record read."""


def format_of(function: str) -> Format:
    return import_module(MODULES[function]).FORMAT
