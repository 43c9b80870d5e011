"""From a file to a result."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from semistat.inputs.options import check_count
from semistat.storage.archive import MAX_BYTES, damaged, newer, read_archive
from semistat.storage.codecs import FLAG, TEXT, FormatError, Store, guarded, require, within
from semistat.storage.formats import MODULES, format_of

_HEAD = {"format", "format_version", "written_by", "model", "has_rows", "fit"}


def load(
    path: str | os.PathLike[str],
    *,
    context: Mapping[str, Any] | None = None,
    max_bytes: int = MAX_BYTES,
) -> Any:
    """Open a fit that was written by its ``save``. No code from the file is run.

    Parameters
    ----------
    path : str or path
        The file.
    context : dict, optional
        Each function in the formula that is not built in, under the name that it has there:
        ``{"logit": logit}`` or ``{"special.logit": special.logit}``. The file may call these with
        any arguments, so hand over no others.
    max_bytes : int
        The most that the file may unpack to. This is checked before anything is unpacked.

    Returns
    -------
    MixtureResult, SCEDResult, EllipticalMixtureResult, CopulaMixtureResult or StrataResult

    Raises
    ------
    DataError
        If the file is truncated, altered, foreign, newer or too large. The message says which.
    FormulaError
        If a term needs a function that `context` lacks, or uses what is not allowed.

    Examples
    --------
    >>> import tempfile
    >>> import semistat as ss
    >>> iris = ss.datasets.load("iris")
    >>> fit = ss.sced("~ . - species", iris, k=2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     shared = ss.load(fit.save(f"{folder}/iris.semistat", data=False))
    >>> shared.predict(iris).equals(fit.labels)
    True
    """
    if not isinstance(context, Mapping | None):
        raise ValueError(f"context must be a dict of functions, not {type(context).__name__}.")
    max_bytes = check_count("max_bytes", max_bytes, 1, 2**62)
    manifest, arrays = read_archive(Path(path).expanduser(), max_bytes)
    try:
        with guarded():
            return _result(
                manifest,
                Store(
                    False, arrays, context={} if context is None else context, max_bytes=max_bytes
                ),
            )
    except FormatError as error:
        raise damaged(str(error)) from None


def _result(manifest: dict[str, Any], store: Store) -> Any:
    require(manifest.keys() >= _HEAD, "lacks a part of its heading")
    with within("the heading"):
        store.has_rows = FLAG.read(manifest["has_rows"], store)
        model, store.release = (TEXT.read(manifest[key], store) for key in ("model", "written_by"))
    if model not in MODULES or manifest.keys() > _HEAD:
        raise newer("its model, or a part of its heading, is unknown")
    form = format_of(model)
    fit = form.record(store.has_rows).read(manifest["fit"], store)
    require(not store.arrays, "leaves an array unused")
    require(fit.call.function == model, "was called as another model")
    return form.from_record(fit, store)
