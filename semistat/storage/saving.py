"""From a result to a file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

import semistat
from semistat._errors import DataError, FormulaError
from semistat._files import checked_destination, replacing
from semistat.storage.archive import FORMAT, write_archive
from semistat.storage.codecs import FormatError, Store
from semistat.storage.formats import format_of
from semistat.storage.loading import load
from semistat.storage.terms.check import UNSEEN


def save(result: Any, model: str, path: str | os.PathLike[str], data: bool) -> Path:
    if not isinstance(data, bool | np.bool_):
        raise ValueError(f"data must be True or False, not {type(data).__name__}.")
    destination, store = checked_destination(path, "fit.semistat"), Store(bool(data))
    form = format_of(model)
    try:
        stored = form.record(store.has_rows).write(form.to_record(result, store.has_rows), store)
    except FormatError as error:
        remedy = " Convert or drop it and fit again, or save with data=False."
        in_table = "table" in error.path
        raise DataError(f"The fit cannot be saved: {error}.{remedy * in_table}") from None
    manifest = {
        "format": "semistat",
        "format_version": FORMAT,
        "written_by": semistat.__version__,
        "model": model,
        "has_rows": store.has_rows,
        "fit": stored,
    }
    with replacing(destination) as draft:
        with draft.open("wb") as file:
            write_archive(file, manifest, store.arrays)
        _read_back(draft)
    return destination


class _AnyFunction(dict[str, Any]):
    """Loading checks a term and does not run it, so it needs none of the user's functions."""

    def __contains__(self, name: object) -> bool:
        return True

    def __missing__(self, name: str) -> Any:
        return UNSEEN


def _read_back(draft: Path) -> None:
    try:
        load(draft, context=_AnyFunction(), max_bytes=2**62)
    except (DataError, FormulaError) as error:
        raise DataError(
            f"The fit was not saved, because its file could not be read back. {error} If that "
            "names the table, convert or drop the column and fit again, or save with data=False."
        ) from None
