"""Arranges a result's facts and tables into its summary and its report."""

import inspect
import platform
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

import semistat
from semistat._errors import counted, listing
from semistat.display.formatting import cell_text, in_words, pvalue_text
from semistat.display.report import Section
from semistat.display.summary import Summary, Table, facts_table, with_names
from semistat.fitting.call import Call
from semistat.results.gof import Discrepancy, GofResult

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "numba", "scikit-learn")
_LEAST_STABILITY = 0.75  # Of the mean Jaccard overlap between a cluster and its refits.
_LEVEL = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class WriteUp:
    title: str
    lead: Sequence[str]
    method: Sequence[str]  # Paragraphs.
    call: Call
    n_rows: int
    n_dropped: int
    size_words: str  # Of any weights or subjects.
    variables: Sequence[str]
    k: int
    k_is_at_limit: bool
    llf: float
    converged: bool
    facts: Mapping[str, Any]
    fit_facts: Mapping[str, Any]
    estimates: Sequence[Table]
    choice: str  # How the number of clusters was arrived at; it follows "3 clusters".
    candidates: Sequence[Table]  # Empty if there was nothing to choose.
    discrepancy: Discrepancy
    gof: GofResult | None
    stability: pd.Series | None  # By cluster, if there was a bootstrap.
    notes: Sequence[str]
    doubts: Sequence[str]
    candidate_notes: Sequence[str]
    warnings: Sequence[str]
    names: Sequence[str]  # Of the clusters, if they have any.

    def summary(self) -> Summary:
        distance = f"{cell_text(self.discrepancy.statistic)}, largest at {self.discrepancy.where}"
        dropped = f" ({self.n_dropped:,} dropped)" if self.n_dropped else ""
        facts = {
            "Formula": re.sub(r"\s*\n\s*", " ", self.call.formula.strip()),
            "Rows": f"{self.n_rows:,}{dropped}{self.size_words}",
            "Clusters": f"{self.k} (the most that were tried)" if self.k_is_at_limit else self.k,
            **self.facts,
            "Log-likelihood": self.llf,
            **self.fit_facts,
            "Converged": self.converged,
            "Goodness of fit, D": distance,
        }
        if self.gof is not None:
            facts["p-value of D"] = (
                f"{pvalue_text(self.gof.pvalue)} ({len(self.gof.draws)} simulations)"
            )
        tables = [facts_table(facts), *self._named_estimates(), *self.candidates]
        cautions = [f"Caution: {doubt}" for doubt in self._cautions()]
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        notes = self._named([*self.notes, *self.candidate_notes, *cautions, *warnings])
        return Summary(self.title, tables, notes, lead=self.lead)

    def sections(
        self, findings: Sequence[str], plots: Mapping[str, tuple[str, Callable[[Any], Any]]]
    ) -> list[Section]:
        """`plots` holds each kind's caption, and what draws it."""
        criterion = [plots["criterion"]] if self.candidates and "criterion" in plots else []
        figures = [plots[kind] for kind in plots if kind != "criterion"]
        estimates = [facts_table(self.facts), *self._named_estimates()]
        return [
            Section("Findings", points=self._named(findings), figures=figures[:1]),
            self._reasons_for_doubt(),
            Section("Call", code=_as_given(self.call)),
            Section("Data", [self._data_sentences()]),
            Section(
                "Number of clusters",
                [counted(self.k, "cluster") + self.choice],
                tables=self.candidates,
                notes=self.candidate_notes,
                figures=criterion,
            ),
            Section("Estimates", tables=estimates, notes=self._named(self.notes)),
            *[Section("Plots", figures=figures[1:])] * (len(figures) > 1),
            self._diagnostics(),
            Section("Warnings", self.warnings or ["None."]),
            Section("Method", self.method),
            Section("Versions and seed", tables=[_versions(self.call.seed)]),
        ]

    def _named(self, sentences: Sequence[str]) -> list[str]:
        return [with_names(each, self.names) for each in sentences]

    def _named_estimates(self) -> list[Table]:
        """The table of the clusters keeps their numbers too, as the key to the parameters."""
        tables = [each.named(self.names) for each in self.estimates]
        if self.names:
            frame = self.estimates[0].frame.copy()
            frame.insert(0, "name", list(self.names))
            tables[0] = replace(self.estimates[0], frame=frame)
        return tables

    def _cautions(self) -> list[str]:
        doubts = list(self.doubts)
        if self.stability is not None:
            doubts += _unstable(self.stability[self.stability < _LEAST_STABILITY])
        if not np.isfinite(self.discrepancy.statistic):
            doubts.append("The distance D between the data and the model is not finite.")
        if self.gof is not None and self.gof.pvalue <= _LEVEL:
            doubts.append(
                f"The test of fit rejects the model (p = {self.gof.pvalue:.3g}). The data depart "
                f"from it most at {self.discrepancy.where}."
            )
        return doubts

    def _reasons_for_doubt(self) -> Section:
        doubts = [] if self.converged else ["The fit did not converge."]
        if self.k_is_at_limit:
            doubts.append(f"No more than {self.k} clusters were tried, and there may be more.")
        doubts += [*self._cautions(), *self.warnings]
        unchecked = []
        if self.stability is None:
            unchecked.append("The clusters' stability was not checked: boot=200 does that.")
        if self.gof is None:
            unchecked.append("The fit was not tested: gof=199 does that.")
        elif (n_sim := len(self.gof.draws)) + 1 < 1 / _LEVEL:
            unchecked.append(f"With {counted(n_sim, 'simulation')} the test of fit cannot reject.")
        closing = " ".join(unchecked if doubts else ["None was found.", *unchecked])
        return Section(
            "Reasons for doubt", [closing] if closing else [], points=self._named(doubts)
        )

    def _data_sentences(self) -> str:
        dropped = self.n_dropped
        dropped_text = (
            f"{dropped:,} were dropped (see the notes and warnings)"
            if dropped
            else "none was dropped"
        )
        return (
            f"The fit uses {self.n_rows:,} of {counted(self.n_rows + dropped, 'row')}"
            f"{self.size_words}; {dropped_text}. "
            f"It reads {counted(len(self.variables), 'variable')}: {listing(self.variables, 20)}."
        )

    def _diagnostics(self) -> Section:
        discrepancy, gof = self.discrepancy, self.gof
        facts = {"Log-likelihood": self.llf, **self.fit_facts, "Converged": self.converged}
        distance = {"D": discrepancy.statistic, "Largest at": discrepancy.where}
        verdict = "D was not tested; report(..., gof=199) adds its p-value."
        if gof is not None:
            finding = "do not fit" if gof.pvalue <= _LEVEL else "are consistent with"
            verdict = (
                f"Its p-value is {gof.pvalue:.3g}, from {len(gof.draws)} simulations: at the 5% "
                f"level the data {finding} the model."
            )
        return Section(
            "Fit diagnostics",
            [f"{discrepancy.meaning} {verdict}"],
            tables=[facts_table(facts | distance)],
            figures=[("The data against the model.", discrepancy.plot)],
        )


def _as_given(call: Call) -> str:
    """Without the keywords that are at their defaults."""
    parameters = inspect.signature(getattr(semistat, call.function)).parameters
    defaults = {name: repr(each.default) for name, each in parameters.items()}
    pairs = (*call.arguments, ("rng", str(call.seed)))
    keywords = "".join(f", {name}={text}" for name, text in pairs if defaults.get(name) != text)
    return f"ss.{call.function}({call.formula!r}, data{keywords})"


def _unstable(overlaps: pd.Series) -> list[str]:
    if overlaps.empty:
        return []
    subject = "Cluster {} is" if len(overlaps) == 1 else "Clusters {} are"
    return [
        f"{subject.format(in_words(overlaps.index))} unstable: the mean overlap with refits to "
        f"resampled data falls to {overlaps.min():.2f}, where 1 is perfect."
    ]


def _versions(seed: int) -> Table:
    ours = {"seed (rng)": seed, "semistat": semistat.__version__}
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return facts_table({**ours, "Python": platform.python_version(), **libraries})
