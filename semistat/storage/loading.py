"""From a file to a result."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import semistat
from semistat._errors import DataWarning, warn
from semistat.inputs.options import check_count
from semistat.results.base import Result
from semistat.results.saving.archive import MAX_BYTES, check_size, damaged, newer, read_archive
from semistat.results.saving.codecs import FLAG, TEXT, Misfit, guarded, require, within
from semistat.results.saving.writing import MODELS, new_store, record_of
from semistat.storage import makers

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
            return _result(manifest, arrays, context or {}, max_bytes)
    except Misfit as misfit:
        raise damaged(str(misfit)) from None


def _result(
    manifest: dict[str, Any], arrays: dict[str, np.ndarray], context: Mapping[str, Any], limit: int
) -> Result:
    require(manifest.keys() >= _HEAD, "lacks a part of its heading")
    store = new_store(False, arrays=arrays, makers=makers.MAKERS, context=context)
    with within("the heading"):
        store.has_rows = FLAG.read(manifest["has_rows"], store)
        model, release = (TEXT.read(manifest[name], store) for name in ("model", "written_by"))
    if model not in MODELS or manifest.keys() > _HEAD:
        raise newer("its model, or a part of its heading, is unknown")
    parts = record_of(model, store.has_rows).read(manifest["fit"], store)
    require(not store.arrays, "leaves an array unused")
    if model == "el_strata":
        return makers.strata_result(parts, store.has_rows)
    check_size(8 * store.sizes.get("rows", 0) * store.sizes["clusters"], limit)  # The posterior.
    fit = makers.mixture_result(model, parts, store.has_rows)
    if not np.isclose(fit.llf, parts.llf, rtol=1e-6, atol=1e-6 * parts.nobs, equal_nan=True):
        require(release != semistat.__version__, "has not the log-likelihood that it states")
        warn(
            f"This release gives the fit a log-likelihood of {fit.llf:.6g}, and {release:.20}, "
            f"which saved it, gave {parts.llf:.6g}. Its predictions may differ too.",
            DataWarning,
        )
    return fit
