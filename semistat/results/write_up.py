"""Arranges a result's tables and plots into its summary and its report."""

from __future__ import annotations

import platform
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import metadata
from typing import TYPE_CHECKING, Any

import semistat
from semistat._errors import counted, listing
from semistat.display.formatting import cell_text
from semistat.display.report import Section
from semistat.display.summary import Summary, Table, facts_table

if TYPE_CHECKING:
    from semistat.results.base import Result
    from semistat.results.bootstrap import BootstrapResult
    from semistat.results.gof import GofResult

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "numba", "scikit-learn")


def summary(fit: Result, boot: BootstrapResult | None, gof: GofResult | None) -> Summary:
    kept = fit._observations().kept
    dropped = len(kept) - fit.nobs
    distance = f"{cell_text(fit._discrepancy.statistic)}, largest at {fit._discrepancy.where}"
    facts = {
        "Formula": fit._call.formula,
        "Rows": f"{fit.nobs:,}" + (f" ({dropped:,} dropped)" if dropped else ""),
        "Clusters": f"{fit.k} (the most that were tried)" if fit._k_is_at_limit() else fit.k,
        **fit._facts(),
        "Log-likelihood": fit.llf,
        "Converged": fit.converged,
        "Goodness of fit, D": distance,
    }
    if gof is not None:
        facts["p-value of D"] = f"{gof.pvalue:.3g} ({len(gof.draws)} simulations)"
    tables = [facts_table(facts), *_estimates(fit, boot)]
    if len(fit.selection) > 1:
        tables.append(fit._selection_table())
    return Summary(fit._title, tables, [f"Warning: {note}" for note in _warnings(fit, boot, gof)])


def report_sections(
    fit: Result, boot: BootstrapResult | None, gof: GofResult | None
) -> list[Section]:
    figures: dict[str, tuple[str, Callable[[], Any]]] = {
        kind: (plot.caption, partial(plot.draw, None))
        for kind, plot in fit._plots().items()
        if plot.caption
    }
    criterion = [figures.pop("criterion")] if "criterion" in figures else []
    chose = len(fit.selection) > 1
    choice = (
        f"{counted(fit.k, 'cluster')}, chosen from {counted(len(fit.selection), 'candidate')}."
        if chose
        else f"{counted(fit.k, 'cluster')}. The call left nothing to choose."
    )
    return [
        Section("Call", code=str(fit._call)),
        Section("Data", [_data_sentences(fit)]),
        Section(
            "Number of clusters",
            [choice],
            tables=[fit._selection_table()] if chose else [],
            figures=criterion if chose else [],
        ),
        Section("Estimates", tables=[facts_table(fit._facts()), *_estimates(fit, boot)]),
        Section("Plots", figures=list(figures.values())),
        _diagnostics(fit, gof),
        Section("Warnings", _warnings(fit, boot, gof) or ["None."]),
        Section("Method", [fit._method, f"Reference: {fit._reference}"]),
        Section("Versions and seed", tables=[facts_table(_versions(fit))]),
    ]


def _estimates(fit: Result, boot: BootstrapResult | None) -> list[Table]:
    clusters, *others = fit._tables()
    if boot is None:
        return [clusters, *others]
    with_stability = replace(clusters, frame=clusters.frame.assign(stability=boot.stability))
    return [with_stability, *others, boot._table()]


def _warnings(fit: Result, boot: BootstrapResult | None, gof: GofResult | None) -> list[str]:
    return [*fit._call.warnings, *(boot._notes if boot else ()), *(gof._draws.notes if gof else ())]


def _data_sentences(fit: Result) -> str:
    observed = fit._observations()
    dropped = len(observed.kept) - fit.nobs
    fate = f"{dropped:,} were dropped (see the warnings)" if dropped else "none was dropped"
    return (
        f"The fit uses {fit.nobs:,} of {counted(len(observed.kept), 'row')}; {fate}. "
        f"It reads {counted(len(observed.names), 'variable')}: {listing(observed.names, 20)}."
    )


def _diagnostics(fit: Result, gof: GofResult | None) -> Section:
    discrepancy = fit._discrepancy
    facts = {
        "Log-likelihood": fit.llf,
        "Converged": fit.converged,
        "D": discrepancy.statistic,
        "Largest at": discrepancy.where,
    }
    if gof is None:
        verdict = "D was not tested; report(..., gof=199) adds its p-value."
    else:
        finding = "do not fit" if gof.pvalue <= 0.05 else "are consistent with"
        verdict = (
            f"Its p-value is {gof.pvalue:.3g}, from {len(gof.draws)} simulations: at the 5% level "
            f"the data {finding} the model."
        )
    return Section(
        "Fit diagnostics",
        [f"{discrepancy.meaning} {verdict}"],
        tables=[facts_table(facts)],
        figures=[("The data against the model.", partial(discrepancy.plot, None))],
    )


def _versions(fit: Result) -> dict[str, Any]:
    return {
        "seed (rng)": fit._call.seed,
        "semistat": semistat.__version__,
        "Python": platform.python_version(),
        **{name: metadata.version(name) for name in _LIBRARIES},
    }
