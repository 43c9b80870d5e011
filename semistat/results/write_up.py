"""Arranges what a result says of itself into its summary and its report."""

import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import semistat
from semistat._errors import counted, listing
from semistat.display.formatting import cell_text
from semistat.display.report import Section
from semistat.display.summary import Summary, Table, facts_table
from semistat.fitting.call import Call
from semistat.results.gof import Discrepancy, GofResult

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "numba", "scikit-learn")


@dataclass(frozen=True, eq=False, kw_only=True)
class WriteUp:
    title: str
    method: Sequence[str]  # Paragraphs.
    call: Call
    n_rows: int
    n_dropped: int
    variables: Sequence[str]
    k: int
    k_is_at_limit: bool
    llf: float
    converged: bool
    facts: Mapping[str, Any]
    estimates: Sequence[Table]
    n_candidates: int
    candidates: Sequence[Table]  # Empty if there was nothing to choose.
    discrepancy: Discrepancy
    gof: GofResult | None
    warnings: Sequence[str]

    def summary(self) -> Summary:
        distance = f"{cell_text(self.discrepancy.statistic)}, largest at {self.discrepancy.where}"
        facts = {
            "Formula": self.call.formula,
            "Rows": f"{self.n_rows:,}" + bool(self.n_dropped) * f" ({self.n_dropped:,} dropped)",
            "Clusters": f"{self.k} (the most that were tried)" if self.k_is_at_limit else self.k,
            **self.facts,
            "Log-likelihood": self.llf,
            "Converged": self.converged,
            "Goodness of fit, D": distance,
        }
        if self.gof is not None:
            facts["p-value of D"] = f"{self.gof.pvalue:.3g} ({len(self.gof.draws)} simulations)"
        tables = [facts_table(facts), *self.estimates, *self.candidates]
        return Summary(self.title, tables, [f"Warning: {note}" for note in self.warnings])

    def sections(self, plots: Mapping[str, tuple[str, Callable[[Any], Any]]]) -> list[Section]:
        """`plots` holds each kind's caption, and what draws it."""
        criterion = [plots["criterion"]] if self.candidates and "criterion" in plots else []
        chosen = f", chosen from {counted(self.n_candidates, 'candidate')}."
        how = chosen if self.candidates else ". The call left nothing to choose."
        choice = counted(self.k, "cluster") + how
        return [
            Section("Call", code=str(self.call)),
            Section("Data", [self._data_sentences()]),
            Section("Number of clusters", [choice], tables=self.candidates, figures=criterion),
            Section("Estimates", tables=[facts_table(self.facts), *self.estimates]),
            Section("Plots", figures=[plots[kind] for kind in plots if kind != "criterion"]),
            self._diagnostics(),
            Section("Warnings", self.warnings or ["None."]),
            Section("Method", self.method),
            Section("Versions and seed", tables=[_versions(self.call.seed)]),
        ]

    def _data_sentences(self) -> str:
        dropped = self.n_dropped
        fate = f"{dropped:,} were dropped (see the warnings)" if dropped else "none was dropped"
        return (
            f"The fit uses {self.n_rows:,} of {counted(self.n_rows + dropped, 'row')}; {fate}. "
            f"It reads {counted(len(self.variables), 'variable')}: {listing(self.variables, 20)}."
        )

    def _diagnostics(self) -> Section:
        discrepancy, gof = self.discrepancy, self.gof
        facts = {"Log-likelihood": self.llf, "Converged": self.converged}
        distance = {"D": discrepancy.statistic, "Largest at": discrepancy.where}
        verdict = "D was not tested; report(..., gof=199) adds its p-value."
        if gof is not None:
            finding = "do not fit" if gof.pvalue <= 0.05 else "are consistent with"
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


def _versions(seed: int) -> Table:
    ours = {"seed (rng)": seed, "semistat": semistat.__version__}
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return facts_table({**ours, "Python": platform.python_version(), **libraries})
