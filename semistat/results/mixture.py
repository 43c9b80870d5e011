"""What every fitted mixture can do."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from semistat._threads import single_thread
from semistat._types import FloatArray, Seed
from semistat.display import inference_plots
from semistat.display.summary import Table
from semistat.fitting.estimate import Estimate
from semistat.fitting.problem import canonical_order
from semistat.fitting.resampler import MixtureResampler, mixture_distance
from semistat.fitting.selection import MixtureFit
from semistat.inputs.cases import Cases
from semistat.inputs.options import check_count, check_rng
from semistat.inputs.table import free_name, spread_rows, with_columns
from semistat.numerics.columns.rounding import recording_grids
from semistat.results.base import Observations
from semistat.results.gof import Discrepancy
from semistat.results.mixture_views import MixtureViews


class FittedMixture(MixtureViews[Estimate]):
    """A model adds `_facts`, extends `_tables` and `_plots`, and names its own estimates."""

    def __init__(self, fit: MixtureFit[Estimate]) -> None:
        super().__init__(fit.call, fit.selection, fit.criterion)
        self._data, self._estimator, self._estimate = fit.data, fit.estimator, fit.estimate
        self._clusters = pd.RangeIndex(fit.estimate.k, name="cluster")
        self._posterior, log_density = self._classify(fit.data.cases)
        self._llf = float(log_density.sum())

    @property
    def k(self) -> int:
        """The number of clusters."""
        return self._estimate.k

    @property
    def llf(self) -> float:
        """The log-likelihood: the sum of `logpdf` over the rows used."""
        return self._llf

    @property
    def converged(self) -> bool:
        """Whether the estimator met its stopping rule."""
        return bool(self._estimate.converged)

    @property
    def params(self) -> pd.Series:
        """The headline parameters, named as ``proportion[0]`` and ``center[0, glucose]``."""
        names = self._estimate.parameter_names(self._data.names)
        return pd.Series(self._estimate.parameter_values(), names, name="estimate", copy=True)

    @property
    def proportions(self) -> pd.Series:
        """The share of each cluster, largest first."""
        return pd.Series(self._estimate.proportions, self._clusters, name="proportion", copy=True)

    @property
    def centers(self) -> pd.DataFrame:
        """One row for each cluster and one column for each variable."""
        return self._by_cluster(self._estimate.centers)

    @property
    def posterior(self) -> pd.DataFrame:
        """Each kept row's probability of belonging to each cluster."""
        return pd.DataFrame(self._posterior, self._data.index, self._clusters.copy(), copy=True)

    @property
    def labels(self) -> pd.Series:
        """Each kept row's most probable cluster."""
        return pd.Series(self._posterior.argmax(axis=1), self._data.index, name="cluster")

    @property
    def history(self) -> pd.Series:
        """The working log-likelihood at each iteration of the winning start."""
        values = self._estimate.history
        iterations = pd.RangeIndex(1, len(values) + 1, name="iteration")
        return pd.Series(values, iterations, name="llf", copy=True)

    def predict(self, new: Any) -> pd.Series:
        """The most probable cluster of each row.

        Parameters
        ----------
        new : DataFrame, dict of columns or 2-D array
            Columns are found by name. A row with a missing value gives a missing value.

        Returns
        -------
        Series
        """
        cases, kept, index = self._data.read_new(new)
        labels = pd.DataFrame({"cluster": self._classify(cases)[0].argmax(axis=1)})
        return spread_rows(labels, kept, index)["cluster"]

    def predict_proba(self, new: Any) -> pd.DataFrame:
        """Each row's probability of belonging to each cluster.

        Parameters
        ----------
        new : DataFrame, dict of columns or 2-D array
            As in `predict`.

        Returns
        -------
        DataFrame
        """
        cases, kept, index = self._data.read_new(new)
        posterior = pd.DataFrame(self._classify(cases)[0], columns=self._clusters.copy())
        return spread_rows(posterior, kept, index)

    def logpdf(self, new: Any) -> pd.Series:
        """The log of the fitted density of the formula's variables, after any transformation.

        Parameters
        ----------
        new : DataFrame, dict of columns or 2-D array
            As in `predict`.

        Returns
        -------
        Series
        """
        cases, kept, index = self._data.read_new(new)
        return spread_rows(pd.DataFrame({"logpdf": self._classify(cases)[1]}), kept, index)[
            "logpdf"
        ]

    def simulate(self, n: int | None = None, rng: Seed = 0) -> pd.DataFrame:
        """Draw rows from the fitted model.

        Parameters
        ----------
        n : int, optional
            How many; by default as many as were fitted.
        rng : int, Generator or None
            The seed.

        Returns
        -------
        DataFrame
            The formula's variables, after any transformation, and ``cluster``.
        """
        n = self.nobs if n is None else check_count("n", n)
        x, labels = self._estimate.sample(n, check_rng(rng))
        frame = pd.DataFrame(x, columns=self._data.variables.copy())
        frame[free_name("cluster", frame.columns)] = labels
        return frame

    def augment(self) -> pd.DataFrame:
        """The input rows, with ``cluster`` and ``uncertainty`` (1 - the largest posterior) added.

        Dropped rows stay, with missing values. If the data already have a column of either name,
        the new one gets a trailing underscore.

        Returns
        -------
        DataFrame
        """
        added = {
            "cluster": self._posterior.argmax(axis=1),
            "uncertainty": 1 - self._posterior.max(axis=1),
        }
        return with_columns(self._data.frame, pd.DataFrame(added), self._data.kept)

    def _classify(self, cases: Cases) -> tuple[FloatArray, FloatArray]:
        with single_thread():
            return self._estimate.classify_cases(cases)

    def _by_cluster(self, values: FloatArray) -> pd.DataFrame:
        return pd.DataFrame(values, self._clusters.copy(), self._data.variables.copy(), copy=True)

    def _by_variable(self, values: FloatArray) -> pd.DataFrame:
        """A (k, p) array as the summary shows it, with the variables down the side."""
        columns = [f"cluster {c}" for c in self._clusters]
        return pd.DataFrame(values.T, pd.Index(self._data.names, name="variable"), columns)

    def _observations(self) -> Observations:
        return Observations(self._data.kept, self._data.names, self._data.x)

    @cached_property
    def _grids(self) -> tuple[FloatArray, FloatArray]:
        return recording_grids(self._data.x)

    def _resampler(self) -> MixtureResampler:
        order = canonical_order(self._data.cases)
        x, posterior = self._data.x[order], self._posterior[order]
        return MixtureResampler(x, posterior, self._estimator, self._estimate, self._grids)

    def _measure_discrepancy(self) -> Discrepancy:
        with single_thread():
            _, steps = self._grids
            worst = mixture_distance(self._data.x, self._estimate, steps, self._data.names)
        curves = pd.DataFrame(
            {"data": worst.data_cdf, "model": worst.model_cdf},
            pd.Index(worst.values, name=worst.where),
        )
        plot = partial(
            inference_plots.plot_cdfs, curves=curves, at=worst.at, statistic=worst.statistic
        )
        meaning = (
            "D is the largest Kolmogorov distance between the data and the fitted model, over the "
            "variables, the lines between centres and a fixed set of random directions."
        )
        return Discrepancy(worst.statistic, worst.where, meaning, plot)

    def _k_is_at_limit(self) -> bool:
        return bool(self._selection["k"].min() < self.k == self._selection["k"].max())

    def _tables(self) -> list[Table]:
        labels = self._posterior.argmax(axis=1)
        sizes = np.bincount(labels, minlength=self.k)
        doubt = np.bincount(labels, 1 - self._posterior.max(axis=1), minlength=self.k)
        clusters = self.proportions.to_frame().assign(
            rows=sizes, uncertainty=doubt / np.maximum(sizes, 1)
        )
        return [Table("Clusters", clusters), self._centers_table()]

    def _centers_table(self) -> Table:
        return Table("Centres", self._by_variable(self._estimate.centers))
