"""From a result to a file. With `data=False`, what tells of single rows is taken out first."""

import os
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

import semistat
from semistat._errors import DataError, DataWarning, listing, warn
from semistat._files import checked_destination, replacing
from semistat.fitting.call import Call
from semistat.results.saving import mixture_format, strata_format
from semistat.results.saving.archive import FORMAT, write_archive
from semistat.results.saving.codecs import Misfit, Record, Store

MODELS = {
    "mixture": mixture_format.MIXTURE,
    "sced": mixture_format.SCED,
    "elliptical_mixture": mixture_format.ELLIPTICAL,
    "copula_mixture": mixture_format.COPULA,
    "el_strata": strata_format.STRATA,
}
_BY_ROW = ("init", "weights", "known")  # The arguments that can spell out a value for each row.
_FEWEST_ROWS = 3  # Two values follow from their mean and spread.


def record_of(model: str, has_rows: bool) -> Record:
    return strata_format.STRATA_TABLES if model == "el_strata" and not has_rows else MODELS[model]


def new_store(has_rows: bool, **reading: Any) -> Store:
    return Store(has_rows, sizes={"one": 1, "name and value": 2}, **reading)


def save_fit(fit: Any, path: str | os.PathLike[str], data: bool) -> Path:
    if not isinstance(data, bool | np.bool_):
        raise ValueError(f"data must be True or False, not {type(data).__name__}.")
    destination, model = checked_destination(path, "fit.semistat"), fit._call.function
    store = new_store(bool(data))
    parts = _strata_parts(fit, data) if model == "el_strata" else _mixture_parts(fit, data)
    try:
        stored = record_of(model, store.has_rows).write(parts, store)
    except Misfit as misfit:
        remedy = " Convert or drop it and fit again, or save with data=False."
        in_table = "table" in misfit.path
        raise DataError(f"The fit cannot be saved: {misfit}.{remedy * in_table}") from None
    manifest = {
        "format": "semistat",
        "format_version": FORMAT,
        "written_by": semistat.__version__,
        "model": model,
        "has_rows": store.has_rows,
        "fit": stored,
    }
    with replacing(destination) as draft, draft.open("wb") as file:
        write_archive(file, manifest, store.arrays)
    return destination


def _mixture_parts(fit: Any, has_rows: bool) -> Any:
    call, estimate = fit._call, fit._estimate
    if not has_rows:
        call, estimate = _discreet(call), _without_unused_ranges(estimate)
        few = np.flatnonzero(estimate.proportions * fit.nobs < _FEWEST_ROWS - 0.5)
        _warn_of_few_rows("clusters", list(few))
    return SimpleNamespace(
        call=call,
        data=fit._data,
        estimate=estimate,
        estimator=fit._estimator,
        selection=fit._selection,
        criterion=fit._criterion,
        rule=getattr(fit, "_rule", None),
        llf=fit.llf,
        nobs=fit.nobs,
        entropy=fit.entropy,
    )


def _strata_parts(fit: Any, has_rows: bool) -> Any:
    if has_rows:
        return fit
    means, params = fit.means(), fit.params
    _warn_of_few_rows("strata", list(means.index[means["n"] < _FEWEST_ROWS]))
    totals = {name: getattr(fit, name) for name in ("llf", "nobs", "converged", "pvalue")}
    return SimpleNamespace(
        call=_discreet(fit._call), means=means, names=params.index, values=params, **totals
    )


def _discreet(call: Call) -> Call:
    arguments = tuple(
        (name, "<withheld>" if name in _BY_ROW and not text.startswith("'") else text)
        for name, text in call.arguments
    )
    return replace(call, arguments=arguments)


def _without_unused_ranges(estimate: Any) -> Any:
    """The median and the ends of the range can be values of rows. Only a warp needs them."""
    if (warps := getattr(estimate, "warps", None)) is None:
        return estimate
    spreads = np.sqrt(np.diagonal(estimate.scatters, axis1=1, axis2=2).max(axis=0))
    blank = {"lower": 0.0, "pivots": 0.0, "upper": spreads}
    kept = {name: np.where(warps.bends == 0, blank[name], getattr(warps, name)) for name in blank}
    return replace(estimate, warps=replace(warps, **kept))


def _warn_of_few_rows(groups: str, labels: list[Any]) -> None:
    if labels:
        warn(
            f"The {groups} {listing(labels)} have fewer than {_FEWEST_ROWS} rows, so their "
            "estimates give those rows away even with data=False.",
            DataWarning,
        )
