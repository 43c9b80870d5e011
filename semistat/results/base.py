"""What every fit can do: summarise, resample, test, plot and report."""

import hashlib
import inspect
import os
from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from semistat._errors import ConvergenceWarning, counted, listing
from semistat._types import BoolArray, FloatArray, Progress, Seed
from semistat.display import report
from semistat.display.summary import Summary, Table
from semistat.fitting.call import Call
from semistat.inference import resampling
from semistat.inference.parallel import Runner
from semistat.inference.protocol import Resampler
from semistat.inputs.options import check_choice, check_count, check_rng, check_running
from semistat.results.bootstrap import BootstrapResult, Caution
from semistat.results.frozen import Frozen
from semistat.results.gof import Discrepancy, GofResult
from semistat.results.write_up import WriteUp

Earlier = TypeVar("Earlier", BootstrapResult, GofResult)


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
    values: FloatArray  # (kept rows, names)
    likelihood: str = "density"  # Likelihoods of different sorts cannot be ranked.


class _CheckedOnceBuilt(ABCMeta):
    """Checks a result after the last `__init__` has run, so that no model can forget to."""

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        result = super().__call__(*arguments, **keywords)
        result._warn_if_not_finite()
        return result


class Result(Frozen, metaclass=_CheckedOnceBuilt):
    """A model supplies the abstract members, and gets the rest."""

    _title: ClassVar[str]
    _method: ClassVar[str]  # A paragraph for the report.
    _reference: ClassVar[str]

    def __init__(self, call: Call, selection: pd.DataFrame, criterion: str) -> None:
        """`selection` has one true value in `selected`, and a column named `criterion`."""
        self._call, self._selection, self._criterion = call, selection, criterion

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

    def _fit_facts(self) -> dict[str, Any]:
        """The lines that follow the log-likelihood, such as BIC."""
        return {}

    def _notes(self) -> list[str]:
        """Plain sentences on how to read the tables, printed under them."""
        return []

    def _findings(self) -> list[str]:
        """What was found, in a few plain sentences. They open the report."""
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

    @property
    def bse(self) -> pd.Series:
        """Standard errors from the default bootstrap, which runs once, on first use."""
        return self._default_bootstrap.se

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals from the default bootstrap, which runs once, on first use.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        DataFrame
            The columns ``lower`` and ``upper``, indexed as ``params``.
        """
        return self._default_bootstrap.conf_int(alpha)

    def bootstrap(
        self,
        n_boot: int = 200,
        *,
        kind: str = "nonparametric",
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> BootstrapResult:
        """Refit to resampled data, for standard errors, intervals and stability.

        On very large data a mixture resamples part of the rows and rescales the draws; see the
        page on inference.

        Parameters
        ----------
        n_boot : int
            The number of replicates.
        kind : {"nonparametric", "parametric"}
            Resample the rows, or simulate from the fit.
        rng : int, Generator or None
            The seed. It gives the same draws for any `n_jobs` and any backend.
        n_jobs : int, optional
            As in joblib.
        progress : "auto" or bool
            ``"auto"`` shows a bar after about two seconds.

        Returns
        -------
        BootstrapResult
        """
        check_choice("kind", kind, resampling.BOOTSTRAP_KINDS)
        n_boot, runner = check_count("n_boot", n_boot, 2), Runner(*check_running(n_jobs, progress))
        draws = resampling.bootstrap_draws(self._resampler(), kind, n_boot, check_rng(rng), runner)
        return BootstrapResult(self.params, draws, kind, self._fingerprint, self._interval_cautions)

    def gof(
        self,
        n_sim: int = 199,
        *,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> GofResult:
        """Test the fit: compare D with its values on data simulated from the fit and refitted.

        Parameters
        ----------
        n_sim : int
            The number of simulated data sets. The smallest possible p-value is 1 / (n_sim + 1).
        rng, n_jobs, progress
            As in `bootstrap`.

        Returns
        -------
        GofResult
        """
        n_sim, runner = check_count("n_sim", n_sim), Runner(*check_running(n_jobs, progress))
        draws = resampling.null_draws(self._resampler(), n_sim, check_rng(rng), runner)
        return GofResult(self._discrepancy, draws, self._fingerprint)

    def summary(
        self, boot: int | BootstrapResult | None = None, gof: int | GofResult | None = None
    ) -> Summary:
        """The fit as tables, always with the goodness-of-fit distance D.

        Parameters
        ----------
        boot : int or BootstrapResult, optional
            A number of replicates, or an earlier result. Adds standard errors and intervals.
        gof : int or GofResult, optional
            A number of simulations, or an earlier result. Adds the p-value of D.

        Returns
        -------
        Summary
        """
        return self._write_up(*self._inferences(boot, gof)).summary()

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        boot: int | BootstrapResult | None = None,
        gof: int | GofResult | None = None,
        title: str | None = None,
    ) -> Path:
        """Write the analysis as one self-contained HTML page.

        Parameters
        ----------
        path : str or path
            The file. If writing fails, an existing file stays as it was.
        boot, gof : int or an earlier result, optional
            As in `summary`.
        title : str, optional
            The page's heading; by default the model's name.

        Returns
        -------
        Path
        """
        destination = report.checked_destination(path)
        boot, gof = self._inferences(boot, gof)
        plots = {kind: p.figure(boot) for kind, p in self._plots().items() if p.caption}
        sections = self._write_up(boot, gof).sections(self._findings(), plots)
        report.replace_file(destination, report.render_report(title or self._title, sections))
        return destination

    def plot(self, kind: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Draw one of the model's plots, which its class lists. This never calls ``show``.

        Parameters
        ----------
        kind : str, optional
            Which plot; by default the clusters.
        ax : Axes or array of Axes, optional
            Where to draw; by default in a new figure.
        **options
            The keywords of that kind of plot, such as ``variables``.

        Returns
        -------
        Axes, or an array of them for a plot with panels
        """
        plots = self._plots()
        kind = next(iter(plots)) if kind is None else check_choice("kind", kind, plots)
        allowed = plots[kind].options
        if unknown := [name for name in options if name not in allowed]:
            takes = f"only {listing(allowed)}" if allowed else "no options"
            raise ValueError(f"The {kind!r} plot takes {takes}, not {listing(unknown)}.")
        return plots[kind].draw(ax, **options)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: k = {self.k}, {round(self.nobs, 2):,.15g} rows, "
            f"llf = {self.llf:.2f}{'' if self.converged else ', not converged'}; see .summary()>"
        )

    @cached_property
    def _discrepancy(self) -> Discrepancy:
        return self._measure_discrepancy()

    @cached_property
    def _default_bootstrap(self) -> BootstrapResult:
        runner = self._call.runner
        return self.bootstrap(n_jobs=runner.n_jobs, progress=runner.progress)

    @cached_property
    def _fingerprint(self) -> str:
        estimates = np.append(self.params.to_numpy(dtype=float), [self.llf, self.nobs])
        return hashlib.sha256(estimates.tobytes()).hexdigest()

    def _warn_if_not_finite(self) -> None:
        params = self.params
        names = [] if np.isfinite(self.llf) else ["llf"]
        if names := [*names, *params.index[~np.isfinite(params.to_numpy(dtype=float))]]:
            note = f"The fit gave no finite value for {listing(names)}. Do not rely on it."
            self._call = self._call.warned([note], ConvergenceWarning)

    def _inferences(self, boot: Any, gof: Any) -> tuple[BootstrapResult | None, GofResult | None]:
        # Check both before running either.
        self._check_inference("boot", boot, BootstrapResult)
        self._check_inference("gof", gof, GofResult)
        runner = self._call.runner
        if isinstance(boot, int | np.integer):
            boot = self.bootstrap(int(boot), n_jobs=runner.n_jobs, progress=runner.progress)
        if isinstance(gof, int | np.integer):
            gof = self.gof(int(gof), n_jobs=runner.n_jobs, progress=runner.progress)
        return boot, gof

    def _write_up(self, boot: BootstrapResult | None, gof: GofResult | None) -> WriteUp:
        observed, (clusters, *others) = self._observations(), self._tables()
        if boot is not None:
            clusters = replace(clusters, frame=clusters.frame.assign(stability=boot.stability))
            others.append(boot._table())
        resampling_notes = [*(boot._notes if boot else ()), *(gof._draws.notes if gof else ())]
        return WriteUp(
            title=self._title,
            method=[self._method, f"Reference: {self._reference}"],
            call=self._call,
            n_rows=int(observed.kept.sum()),
            n_dropped=int((~observed.kept).sum()),
            nobs=self.nobs,
            variables=observed.names,
            k=self.k,
            k_is_at_limit=self._k_is_at_limit(),
            llf=self.llf,
            converged=self.converged,
            facts=self._facts(),
            fit_facts=self._fit_facts(),
            estimates=[clusters, *others],
            n_candidates=len(self._selection),
            candidates=[self._selection_table()] if len(self._selection) > 1 else [],
            discrepancy=self._discrepancy,
            gof=gof,
            stability=None if boot is None else boot.stability,
            notes=self._notes(),
            doubts=self._doubts(),
            warnings=[*self._call.warnings, *resampling_notes],
        )

    def _check_inference(self, name: str, given: Any, kind: type[Earlier]) -> None:
        if isinstance(given, kind):
            if given._fingerprint != self._fingerprint:
                raise ValueError(f"The {kind.__name__} given as {name} belongs to another fit.")
        elif given is not None:
            check_count(f"{name} (a {kind.__name__}, or a number of replicates)", given, 2)
