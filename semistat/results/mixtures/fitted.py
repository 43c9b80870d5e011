"""What every fitted mixture can do."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from semistat._errors import counted
from semistat._threads import single_thread
from semistat._types import BoolArray, FloatArray, Seed
from semistat.display.summary import Table
from semistat.fitting.criteria import relative_entropy
from semistat.fitting.estimate import Estimate
from semistat.fitting.selection import MixtureFit, Totals
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.inputs.options import check_count, check_rng
from semistat.inputs.table.frames import spread_rows, with_columns
from semistat.numerics.columns.scaling import quantile
from semistat.numerics.partition.distances import overlaps
from semistat.results.base import Observations
from semistat.results.mixtures import findings
from semistat.results.mixtures.analyses import MixtureAnalyses
from semistat.results.mixtures.simulation import simulated_table
from semistat.results.mixtures.structure import (
    OVERLAP_DOUBT,
    separation_table,
    structure,
    structure_sentence,
)

_FAR = 3.0


class FittedMixture(MixtureAnalyses[Estimate]):
    """A model adds `_facts`, extends `_tables` and `_plots`, and names its own estimates."""

    def __init__(self, fit: MixtureFit[Estimate]) -> None:
        super().__init__(fit.call)
        self._selection, self._criterion = fit.selection, fit.criterion
        self._fit, self._data, self._has_rows = fit, fit.data, fit.data.training is not None
        self._estimator, self._estimate = fit.estimator, fit.estimate
        self._clusters = pd.RangeIndex(fit.estimate.k, name="cluster")
        self._unit, self._names = fit.data.unit, fit.names
        self._counted = "effective " * fit.data.is_survey + f"{self._unit}s"

    @cached_property
    def _classified(self) -> tuple[FloatArray, float]:
        posterior, log_density = self._classify(self._data.cases)
        return posterior, float(self._data.cases.frequencies @ log_density)

    @property
    def _posterior(self) -> FloatArray:
        return self._classified[0]

    @cached_property
    def _totals(self) -> Totals:
        if self._fit.totals is not None:
            return self._fit.totals
        cases, by_row = self._data.cases, special.entr(self._posterior).sum(axis=1)
        entropy = relative_entropy(cases.frequencies @ by_row, cases.total, self.k)
        return Totals(self._classified[1], cases.total, entropy)

    @property
    def k(self) -> int:
        """The number of clusters."""
        return self._estimate.k

    @property
    def nobs(self) -> float:
        """The number of rows used, or of subjects; with weights, their sum.

        Of a survey it is Kish's effective size. A whole number is an int.
        """
        total = self._totals.nobs
        return int(total) if total.is_integer() else total

    @property
    def llf(self) -> float:
        """The log-likelihood: `logpdf` summed over the rows used, each as often as its weight.

        A row whose class is known counts its joint density with that class.
        """
        return self._totals.llf

    @property
    def entropy(self) -> float:
        """Relative entropy: 1 if each row is sure of its cluster, and 0 if all are as likely."""
        return self._totals.entropy

    @property
    def converged(self) -> bool:
        """Whether the estimator met its stopping rule."""
        return bool(self._estimate.converged)

    @property
    def params(self) -> pd.Series:
        """The headline parameters, named as ``proportion[0]`` and ``center[0, glucose]``."""
        names = self._parameter_names()
        return pd.Series(self._estimate.parameter_values(), names, name="estimate", copy=True)

    @property
    def proportions(self) -> pd.Series:
        """The share of each cluster; largest first, unless they were relabeled."""
        return pd.Series(self._estimate.proportions, self._clusters, name="proportion", copy=True)

    @property
    def centers(self) -> pd.DataFrame:
        """One row for each cluster and one column for each variable."""
        return self._by_cluster(self._estimate.centers)

    @property
    def posterior(self) -> pd.DataFrame:
        """Each kept row's, or each subject's, probability of belonging to each cluster."""
        return pd.DataFrame(self._posterior, self._data.index, self._clusters.copy(), copy=True)

    @property
    def labels(self) -> pd.Series:
        """Each kept row's or subject's most probable cluster, or that of its known class."""
        return pd.Series(self._posterior.argmax(axis=1), self._data.index, name="cluster")

    @property
    def history(self) -> pd.Series:
        """The working log-likelihood at each iteration of the winning start."""
        values = self._estimate.history
        iterations = pd.RangeIndex(1, len(values) + 1, name="iteration")
        return pd.Series(values, iterations, name="llf", copy=True)

    @property
    def structure(self) -> str:
        """``"distinct"``, ``"overlapping"``, or ``"none"`` for one cluster.

        Clusters are distinct if every two are at least 4 spreads apart and overlap by at most 5%.
        Overlapping ones may be parts of one odd shape.
        """
        return structure(self._separation)

    @property
    def pair_separation(self) -> pd.DataFrame:
        """By pair of clusters, the closest first: ``distance`` and ``overlap``.

        The distance is the gap between the centres over the mean of the two spreads, in the
        direction that parts them best. The overlap is the share of their rows that would be
        mistaken for each other.
        """
        return self._separation.copy()

    @property
    def separation(self) -> pd.DataFrame:
        """The same as `pair_separation`."""
        return self.pair_separation

    def predict(self, new: Any) -> pd.Series:
        """The most probable cluster of each row.

        Parameters
        ----------
        new : DataFrame, dict of columns or 2-D array
            Columns are found by name. A row that the fit would have dropped gives a missing
            value. Known classes are not read. With subjects, the answer is by subject.

        Returns
        -------
        Series
        """
        posterior, _, kept, index = self._scores(new)
        labels = pd.DataFrame({"cluster": posterior.argmax(axis=1)})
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
        posterior, _, kept, index = self._scores(new)
        return spread_rows(pd.DataFrame(posterior, columns=self._clusters.copy()), kept, index)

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
        _, log_density, kept, index = self._scores(new)
        return spread_rows(pd.DataFrame({"logpdf": log_density}), kept, index)["logpdf"]

    def simulate(self, n: int | None = None, rng: Seed = 0) -> pd.DataFrame:
        """Draw rows from the fitted model.

        Parameters
        ----------
        n : int, optional
            How many rows, or subjects; by default `nobs`.
        rng : int, Generator or None
            The seed.

        Returns
        -------
        DataFrame
            The formula's variables, after any transformation and with no gaps, and ``cluster``.
            Any covariates and limits are copied from the fitted rows: from each in turn, or at
            random if there are weights or `n` is given. Subjects that are drawn at random are
            numbered afresh.
        """
        size = None if n is None else check_count("n", n)
        order = self._order if self._has_rows else None
        with single_thread():
            return simulated_table(
                self._data, self._estimate, order, size, self.nobs, check_rng(rng)
            )

    def augment(self) -> pd.DataFrame:
        """The input rows, with ``cluster`` and ``uncertainty`` (1 - the largest posterior) added.

        If the clusters have names, ``cluster_name`` holds them.

        Dropped rows stay, with missing values. If the data already have a column of either name,
        the new one gets a trailing underscore.

        After rows were dropped, ``cluster`` is a nullable integer, which statsmodels' formulas
        cannot read: pass them ``fit.augment().astype({"cluster": float})``. To compare the
        clusters on other variables, `relate` is better, as it allows for misclassification.

        Returns
        -------
        DataFrame
        """
        added = {
            "cluster": self._row_posterior.argmax(axis=1),
            "uncertainty": 1 - self._row_posterior.max(axis=1),
        }
        if self._names:
            added["cluster_name"] = pd.Categorical.from_codes(added["cluster"], self._names)
        return with_columns(self._data.frame, pd.DataFrame(added), self._data.kept)

    @cached_property
    def _separation(self) -> pd.DataFrame:
        cases, posterior = self._data.cases, self._posterior
        if cases.known is not None:  # A row's label would hide how far it resembles the others.
            posterior = self._classify(replace(cases, known=None))[0]
        with single_thread():
            distances = self._estimate.center_distances(cases)
        return separation_table(distances, overlaps(posterior, cases.frequencies))

    def _lead(self) -> list[str]:
        return [structure_sentence(self._separation, self._unit)] if self.k > 1 else []

    def _notes(self) -> list[str]:
        with single_thread():
            radii = self._estimate.own_radii(self._data.cases, self._posterior.argmax(axis=1))
        far = np.flatnonzero(self._is_atypical(radii))
        return findings.atypical(self._data.index[far[np.argsort(-radii[far])]], self._unit)

    def _is_atypical(self, radii: FloatArray) -> BoolArray:
        """Fitted tails stretch to hold a few far rows, so these are judged by the other rows."""
        return radii > _FAR * quantile(radii, 0.95, self._data.cases.weights)

    def _doubts(self) -> list[str]:
        doubts = [OVERLAP_DOUBT] * (self.structure == "overlapping")
        if (rival := self._estimate.rival) is not None:
            names = [self._data.names[j] for j in rival.variables]
            doubts.append(findings.rival(rival.agreement, names, len(self._data.names), self._unit))
        return [*doubts, *super()._doubts()]

    def _parameter_names(self) -> list[str]:
        return self._estimate.parameter_names(self._data.names)

    def _scores(self, new: Any) -> tuple[FloatArray, FloatArray, BoolArray, pd.Index]:
        """The posterior and log density of the usable rows, which those are, and all the index."""
        cases, kept, index = self._data.read_new(new)
        return *self._classify(cases), kept, index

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
        data, codes = self._data, self._data.cases.codes
        if codes is None:
            return Observations(data.kept, data.names, data.cases.x, f"{data.unit}s")
        values = np.column_stack([data.x, np.where(codes == UNKNOWN, np.nan, codes)])
        return Observations(data.kept, [*data.names, *data.category_names], values)

    def _size_words(self, n_rows: int) -> str:
        data, count = self._data, len(self._data.cases)
        subjects = "" if data.subject is None else f", of {counted(count, 'subject')}"
        if data.is_survey:
            return f"{subjects}, with an effective size of {self.nobs:,.1f}"
        return subjects + super()._size_words(count)

    def _k_is_at_limit(self) -> bool:
        return bool(self._selection["k"].min() < self.k == self._selection["k"].max())

    def _tables(self) -> list[Table]:
        labels, cases = self._posterior.argmax(axis=1), self._data.cases
        counts, sizes = (np.bincount(labels, w, self.k) for w in (cases.repeats, cases.weights))
        doubt = np.bincount(labels, cases.frequencies * (1 - self._posterior.max(axis=1)), self.k)
        clusters = self.proportions.to_frame()
        clusters[f"{self._unit}s"] = counts if (counts % 1).any() else counts.astype(np.int64)
        clusters["uncertainty"] = doubt / np.where(sizes > 0, sizes, 1)
        return [Table("Clusters", clusters), *([self._centers_table()] if self._data.names else [])]

    def _tables_without_rows(self) -> list[Table]:
        candidates = [self._selection_table()] if len(self._selection) > 1 else []
        return [*super()._tables_without_rows(), *candidates]

    def _centers_table(self) -> Table:
        return Table("Centres", self._by_variable(self._estimate.centers))
