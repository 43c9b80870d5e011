"""What every fit can do: summarise, resample, test, plot, report and save."""

import hashlib
import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from semistat._errors import listing
from semistat._files import checked_destination, replacing
from semistat._types import Progress, Seed
from semistat.display import canvas, report
from semistat.display.summary import Summary, Table, facts_table
from semistat.inference import resampling
from semistat.inference.parallel import Runner
from semistat.inference.protocol import Replicate
from semistat.inputs.options import check_choice, check_count, check_rng, check_running
from semistat.results.bootstrap import BootstrapResult
from semistat.results.core import Observations, Plot, ResultCore
from semistat.results.gof import Discrepancy, GofResult
from semistat.results.write_up import WriteUp
from semistat.storage.saving import save

__all__ = ["Observations", "Plot", "Result"]

Earlier = TypeVar("Earlier", BootstrapResult, GofResult)


class Result(ResultCore):
    """A model supplies the abstract members of `ResultCore`, and gets the rest."""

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
        draws = self._bootstrap_draws(self._resampler(), n_boot, kind, rng, n_jobs, progress)
        return BootstrapResult(
            self.params, draws, kind, self._fingerprint, self._interval_cautions, self._names
        )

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
        if not self._has_rows and boot is None and gof is None:
            return self._summary_without_rows()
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
        destination = checked_destination(path, "fit.html")
        boot, gof = self._inferences(boot, gof)
        plots = {kind: p.figure(boot) for kind, p in self._plots().items() if p.caption}
        sections = self._write_up(boot, gof).sections(self._findings(), plots)
        with canvas.naming(self._names):
            page = report.render_report(title or self._title, sections)
        with replacing(destination) as draft:
            draft.write_text(page, encoding="utf-8")
        return destination

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> Path:
        """Write the fit to one file, which `semistat.load` opens in this release and later ones.

        Parameters
        ----------
        path : str or path
            The file. If writing fails, an existing file stays as it was.
        data : bool
            Whether to store the input table, with all its columns. Without it the fit keeps its
            estimates and predicts, but cannot resample or plot. The page on storage lists what
            such a file still tells of the data.

        Returns
        -------
        Path

        Examples
        --------
        >>> import tempfile
        >>> import semistat as ss
        >>> fit = ss.el_strata("time ~ treatment", ss.datasets.load("cml"))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ss.load(fit.save(f"{folder}/cml.semistat")).params.equals(fit.params)
        True
        """
        return save(self, self._call.function, path, data)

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
        with canvas.naming(self._names):
            return plots[kind].draw(ax, **options)

    def __repr__(self) -> str:
        name = self._shown_as or type(self).__name__
        return (
            f"<{name}{'' if self._has_rows else ' without rows'}: k = {self.k}, "
            f"{round(self.nobs, 2):,.15g} {self._counted}, llf = {self.llf:.2f}"
            f"{'' if self.converged else ', not converged'}; see .summary()>"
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

    def _bootstrap_draws(
        self, resampler: Any, n_boot: int, kind: str, rng: Seed, n_jobs: Any, progress: Progress
    ) -> resampling.Draws[Replicate]:
        if check_choice("kind", kind, resampling.BOOTSTRAP_KINDS) == "parametric":
            self._check_simulation("The parametric bootstrap")
        n_boot, runner = check_count("n_boot", n_boot, 2), Runner(*check_running(n_jobs, progress))
        return resampling.bootstrap_draws(resampler, kind, n_boot, check_rng(rng), runner)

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

    def _summary_without_rows(self) -> Summary:
        facts = {
            "Formula": " ".join(self._call.formula.split()),
            self._counted.capitalize(): f"{round(self.nobs, 4):,.15g} (not stored)",
            "Clusters": self.k,
            "Log-likelihood": self.llf,
            **self._fit_facts(),
            "Converged": self.converged,
        }
        note = "The fit was saved with data=False, so all that needs its rows is left out."
        notes = [note, *(f"Warning: {warning}" for warning in self._call.warnings)]
        names = pd.DataFrame({"name": self._names}).rename_axis("cluster")
        tables = [
            facts_table(facts),
            *[Table("Clusters", names)] * len(names[:1]),
            *self._tables_without_rows(),
        ]
        return Summary(self._title, tables, notes)

    def _method_paragraphs(self) -> list[str]:
        return [self._method]

    def _write_up(self, boot: BootstrapResult | None, gof: GofResult | None) -> WriteUp:
        observed, (clusters, *others) = self._observations(), self._tables()
        if boot is not None:
            clusters = replace(clusters, frame=clusters.frame.assign(stability=boot.stability))
            others.append(boot._table(without=("coef[", "membership[")))  # Those have their own.
        choice, candidates = self._choice()
        resampling_notes = [*(boot._notes if boot else ()), *(gof._draws.notes if gof else ())]
        return WriteUp(
            title=self._title,
            lead=self._lead(),
            method=[*self._method_paragraphs(), f"Reference: {self._reference}"],
            call=self._call,
            n_rows=int(observed.kept.sum()),
            n_dropped=int((~observed.kept).sum()),
            size_words=self._size_words(int(observed.kept.sum())),
            variables=observed.names,
            k=self.k,
            k_is_at_limit=self._k_is_at_limit(),
            llf=self.llf,
            converged=self.converged,
            facts=self._facts(),
            fit_facts=self._fit_facts(),
            estimates=[clusters, *others],
            choice=choice,
            candidates=candidates,
            discrepancy=self._discrepancy,
            gof=gof,
            stability=None if boot is None else boot.stability,
            notes=self._notes(),
            doubts=self._doubts(),
            candidate_notes=self._candidate_notes() if candidates else [],
            warnings=[*self._call.warnings, *resampling_notes],
            names=self._names,
        )

    def _check_inference(self, name: str, given: Any, kind: type[Earlier]) -> None:
        if isinstance(given, kind):
            if not given._fingerprint:
                raise ValueError(
                    f"{name} must be a bootstrap of the parameters, not of a statistic."
                )
            if given._fingerprint != self._fingerprint:
                raise ValueError(f"The {kind.__name__} given as {name} belongs to another fit.")
        elif given is not None:
            check_count(f"{name} (a {kind.__name__}, or a number of replicates)", given, 2)
