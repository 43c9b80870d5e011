"""What a model must supply to have a result, and what it may."""

import inspect
from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from semistat._errors import ConvergenceWarning, counted, listing
from semistat._types import BoolArray, FloatArray
from semistat.display.summary import Table
from semistat.fitting.call import Call
from semistat.inference.protocol import Resampler
from semistat.results.bootstrap import BootstrapResult, Caution
from semistat.results.frozen import Frozen
from semistat.results.gof import Discrepancy


@dataclass(frozen=True)
class Plot:
    draw: Callable[..., Any]  # Takes `ax`, then its own keywords; returns Axes.
    caption: str  # For the report. A plot with an empty caption is left out of it.

    @property
    def options(self) -> list[str]:
        return list(inspect.signature(self.draw).parameters)[1:]

    def figure(self, boot: BootstrapResult | None) -> tuple[str, Callable[[Any], Any]]:
        """For the report, which shares its bootstrap with the plots that take one."""
        return self.caption, partial(self.draw, boot=boot) if "boot" in self.options else self.draw


@dataclass(frozen=True, eq=False)
class Observations:
    """What a likelihood was computed from, so that fits can be checked to be comparable."""

    kept: BoolArray  # (input rows,)
    names: list[str]
    values: FloatArray  # (kept rows, names), or a row for each subject
    clustered: str = "rows"  # Likelihoods of different things cannot be ranked.


class _CheckedOnceBuilt(ABCMeta):
    """Checks a result after the last `__init__` has run, so that no model can forget to."""

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        result = super().__call__(*arguments, **keywords)
        result._warn_if_not_finite()
        return result


class ResultCore(Frozen, metaclass=_CheckedOnceBuilt):
    """The base of `Result`."""

    _title: ClassVar[str]
    _method: str  # A paragraph for the report.
    _reference: ClassVar[str]
    _has_rows = True  # False for a fit that was saved with data=False.
    _counted = "rows"  # By `nobs`.
    _names: tuple[str, ...] = ()  # The user's, for the clusters.
    _shown_as = ""  # The public class, if this one is private.
    _selection: pd.DataFrame  # It has one true value in `selected`, and the column below.
    _criterion: str
    _named_criterion = "bic"

    def __init__(self, call: Call) -> None:
        self._call = call

    @property
    @abstractmethod
    def k(self) -> int:
        """The number of clusters."""

    @property
    @abstractmethod
    def llf(self) -> float:
        """The log-likelihood."""

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether the estimator met its stopping rule."""

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The headline parameters."""

    @property
    @abstractmethod
    def labels(self) -> pd.Series:
        """The cluster of each row or stratum."""

    @abstractmethod
    def augment(self) -> pd.DataFrame:
        """The input rows, with ``cluster`` and ``uncertainty`` added."""

    @abstractmethod
    def _observations(self) -> Observations: ...

    @abstractmethod
    def _resampler(self) -> Resampler: ...

    @abstractmethod
    def _measure_discrepancy(self) -> Discrepancy: ...

    @abstractmethod
    def _facts(self) -> dict[str, Any]:
        """The model's own lines at the head of the summary, such as its method."""

    @abstractmethod
    def _tables(self) -> list[Table]:
        """The estimates. The first is titled "Clusters" and indexed by cluster."""

    @abstractmethod
    def _plots(self) -> dict[str, Plot]:
        """Each kind of plot, the default first. That of the selection is named "criterion"."""

    def _size_words(self, n_rows: int) -> str:
        """What follows the number of rows."""
        total = f", with a total weight of {round(self.nobs, 4):,.15g}"
        return "" if self.nobs == n_rows else total

    def _check_simulation(self, what: str) -> None:
        """Refuse an inference that rests on simulated data, if it cannot."""

    def _fit_facts(self) -> dict[str, Any]:
        """The lines that follow the log-likelihood, such as BIC."""
        return {}

    def _notes(self) -> list[str]:
        """Plain sentences on how to read the tables, printed under them."""
        return []

    def _candidate_notes(self) -> list[str]:
        """Those on the table of candidates."""
        return []

    def _lead(self) -> list[str]:
        """The sentences that stand above the summary's tables."""
        return []

    def _findings(self) -> list[str]:
        """What was found, as a short list of plain sentences. They open the report."""
        return [f"The fit has {counted(self.k, 'cluster')}."]

    def _doubts(self) -> list[str]:
        """The model's own reasons to distrust the fit. `WriteUp` adds those that any can have."""
        return []

    def _interval_cautions(self, stability: pd.Series) -> list[Caution]:
        """Warnings to stand beside the bootstrap's intervals, given the clusters' stability."""
        return []

    def _k_is_at_limit(self) -> bool:
        """Whether a wider search might have chosen more clusters."""
        return False

    def _tables_without_rows(self) -> list[Table]:
        """The tables of the short summary."""
        return [Table("Estimates", self.params.rename_axis("parameter").to_frame())]

    def _choice(self) -> tuple[str, list[Table]]:
        """How the number of clusters was arrived at, and the tables that show it."""
        if (count := len(self._selection)) == 1:
            return ". The call left nothing to choose.", []
        return f", chosen from {counted(count, 'candidate')}.", [self._selection_table()]

    @property
    def _comparable_criterion(self) -> str:
        """The column by which fits can be compared. "auto" is relative to a fit's own best."""
        return self._named_criterion if self._criterion == "auto" else self._criterion

    def _selection_table(self) -> Table:
        """The candidates, as the summary shows them."""
        frame = self.selection
        if "reason" in frame and not frame["reason"].fillna("").any():
            frame = frame.drop(columns="reason")
        return Table("Candidates", frame.assign(selected=np.where(frame["selected"], "*", "")))

    @property
    def nobs(self) -> float:
        """The number of rows used."""
        return int(self._observations().kept.sum())

    @property
    def selection(self) -> pd.DataFrame:
        """One row for each candidate. ``selected`` marks the choice, and ``reason`` a failure."""
        return self._selection.copy()

    def _warn_if_not_finite(self) -> None:
        params = self.params
        names = [] if np.isfinite(self.llf) else ["llf"]
        if names := [*names, *params.index[~np.isfinite(params.to_numpy(dtype=float))]]:
            note = f"The fit gave no finite value for {listing(names)}. Do not rely on it."
            self._call = self._call.warned([note], ConvergenceWarning)
