"""What `mixture` returns."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, DataWarning, FormulaError, counted, listing, warn
from semistat._threads import single_thread
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.inputs.mixtures.cases import UNKNOWN, Cases, concatenated
from semistat.inputs.mixtures.data import holds_a_value, observed_responses
from semistat.inputs.mixtures.filling import filled
from semistat.inputs.mixtures.subjects import Grouping
from semistat.inputs.options import check_count
from semistat.inputs.table.frames import as_frame, spread_rows
from semistat.models.mixture.components.categorical import category_levels, level_frame
from semistat.models.mixture.components.measured import ordinal_levels, treatment
from semistat.models.mixture.components.responses.growth import Growth, effect_names
from semistat.models.mixture.plots import AdaptivePlots
from semistat.models.mixture.summary import AdaptiveSummary
from semistat.numerics.columns.measurement import Measurement


class RadialLaw(str):
    """``"gaussian"``, ``"t"`` or ``"kernel"``. ``df`` is infinite, the t's, or NaN."""

    df: float

    def __repr__(self) -> str:
        return f"<t with {self.df:g} degrees of freedom>" if self == "t" else f"<{self}>"


class MixtureResult(AdaptiveSummary, AdaptivePlots):
    """Clusters whose scatters, tails and skewness were adapted to the data. Made by `mixture`.

    Beside the plots of every mixture, `plot` has ``"regression"`` if the formula has covariates
    and ``"membership"`` if the proportions have. Both take ``covariate=``, and
    the second ``boot=`` for bands. With ordinal variables
    it has ``"levels"``, and with subjects ``"trajectories"``.

    Examples
    --------
    >>> import semistat as ss
    >>> iris = ss.datasets.load("iris")
    >>> iris.loc[0, "petal_length"] = None
    >>> fit = ss.mixture("~ . - species", iris, k=3)
    >>> bool(1.2 < fit.impute().loc[0, "petal_length"] < 1.7)
    True
    """

    @property
    def scatters(self) -> pd.DataFrame:
        """Each cluster's scatter matrix on the warped scale; ``scatters.loc[0]`` is the first.

        With Gaussian tails it is the covariance. In a regression it is that of the residuals. For
        ordinal variables it is latent: in one cluster, their polychoric correlations. With
        subjects it is that of any random effects and the residual. The other families have none.
        """
        matrices = self._estimate.elliptical.scatters.matrices
        variables = self._data.variables[: matrices.shape[1]]
        if isinstance(growth := self._estimate.regression, Growth):
            matrices, variables = growth.matrices, pd.Index(effect_names(self._data))
        index = self._by_cluster_and(variables.rename("variable"))
        values = matrices.reshape(len(index), len(variables))
        return pd.DataFrame(values, index, variables.copy(), copy=True)

    @property
    def warps(self) -> pd.DataFrame:
        """By variable: whether it is ``warped``, the ``transformation``, and its ``origin``.

        A warp is rescaled to keep the median and a typical slope of 1, and is straight past the
        data. ``treatment`` is ``"exact"``, ``"ordinal"``, ``"rounded"`` or ``"censored"``. An
        ordinal's warp is its ``thresholds``, on the latent scale of `scatters`.
        """
        data, numbers, p = self._data, self._estimate.elliptical, len(self._data.names)
        measurements = self._estimate.measurements or [Measurement()] * p
        treatments = np.array(list(map(treatment, measurements, data.declarations)), dtype=str)
        formulas = np.where(treatments == "ordinal", "ordinal", numbers.warp_formulas() or "none")
        thresholds = getattr(numbers, "thresholds_by_variable", [()] * p)
        columns = {
            "warped": formulas != "none",
            "transformation": formulas,
            "origin": numbers.warps.origins if numbers.warps.bends.size else np.nan,
            "treatment": treatments,
            "thresholds": [tuple(map(float, each)) for each in thresholds],
        }
        return pd.DataFrame(columns, data.variables.rename("variable"), copy=True)

    @property
    def tail(self) -> RadialLaw:
        """The radial law: ``"gaussian"``, ``"t"`` or ``"kernel"``, with ``tail.df`` for a t.

        Outside the Gaussian family it is ``"none"``.
        """
        tail = getattr(self._estimate.regression, "tail", self._estimate.elliptical.tail)
        law = RadialLaw("none" if self._estimate.has_counts else tail.name)
        law.df = np.nan if self._estimate.has_counts else float(tail.df)
        return law

    @property
    def typicality(self) -> pd.Series:
        """For each kept row or subject, the chance that a member of its cluster lies farther out.

        It is small for an outlier, and is judged on the numeric variables that the row holds.
        """
        return pd.Series(self._typicality, self._data.index, name="typicality", copy=True)

    @property
    def classes(self) -> pd.Series:
        """Each cluster's name in `known`; missing for a cluster that was discovered."""
        return pd.Series(self._class_names(), self._clusters.copy(), object, "class")

    @property
    def category_probs(self) -> pd.DataFrame:
        """By ordinal or categorical variable and level, the probability in each cluster."""
        estimate = self._estimate
        ordinal = {j: estimate.discrete[j] for j in self._ordinal}
        names, levels, shares = ordinal_levels(self._data, ordinal)
        more_names, more_levels = category_levels(self._data)
        shares += [*estimate.category_probs, np.empty((self.k, 0))]
        return level_frame(names + more_names, levels + more_levels, shares)

    @property
    def coefficients(self) -> pd.DataFrame:
        """A row for each cluster and response, a column for each term. Empty without covariates."""
        numbers = self._estimate.regression or self._estimate.elliptical
        design, values = self._data.design, np.atleast_3d(numbers.coefficients)
        index = self._by_cluster_and(self._data.variables.rename("response"))
        if design is None:
            return pd.DataFrame(index=index[:0])
        rows = values.transpose(0, 2, 1).reshape(len(index), -1)
        return pd.DataFrame(rows, index, pd.Index(design.names, name="term"), copy=True)

    @property
    def membership_coefficients(self) -> pd.DataFrame:
        """Each cluster's log-odds against cluster 0, by term. Empty without `membership`."""
        if self._data.membership is None:
            return pd.DataFrame(index=self._clusters[:0])
        terms = pd.Index(self._data.membership.names, name="term")
        values = self._estimate.part("proportions").coefficients
        return pd.DataFrame(values, self._clusters.copy(), terms, copy=True)

    @property
    def residuals(self) -> pd.DataFrame:
        """The responses minus `fitted`; missing where the response is.

        A binomial response counts as its share of successes.
        """
        return observed_responses(self._data.rows) - self.fitted()

    def fitted(self, new: Any = None, *, cluster: int | None = None) -> pd.DataFrame:
        """The regression's values, with a column for each response.

        A row gets those of its most probable cluster. A new row without any response gets the
        average over the clusters, weighted by their proportions at its covariates: to forecast,
        leave the responses out of `new`. Without covariates the values are the centres.

        A subject's rows get its cluster's curve, without its own random effects. A binomial
        response gets the probability of a success.

        Parameters
        ----------
        new : DataFrame, dict of columns or 2-D array, optional
            By default the rows that were fitted.
        cluster : int, optional
            Use this cluster's regression for every row.

        Returns
        -------
        DataFrame
        """
        data, frame = self._data, None if new is None else as_frame(new)
        if frame is None:
            rows, grouping = data.rows, data.grouping
            kept, index = np.ones(len(rows), bool), data.frame.index[data.kept]
        elif cluster is None and data.holds_variables(frame):
            rows, kept, index = data.read_new(frame, every=True)
            grouping = Grouping.of(frame, kept, data.subject)
        else:
            rows, kept, index = data.read_covariates(frame, design=True)
            grouping = Grouping.of(frame, kept, None)
        if cluster is None:
            cases = grouping.cases(rows, data.membership)
            shares, informed = self._classify(cases)[0], holds_a_value(cases)
            shares[informed] = np.eye(self.k)[shares[informed].argmax(axis=1)]
            shares = grouping.by_row(shares)
        else:
            shares = np.zeros((len(rows), self.k))
            shares[:, check_count("cluster", cluster, 0, self.k - 1)] = 1
        values = np.einsum("nk,nkp->np", shares, self._estimate.locations(rows))
        return spread_rows(pd.DataFrame(values, columns=data.variables.copy()), kept, index)

    def impute(self) -> pd.DataFrame:
        """The input rows, with each gap in a variable filled. Observed values are unchanged.

        A number gets its expected value given the rest of its row (a median, if it is warped or
        transformed), and an ordinal or a category its most probable level. Filled values vary less
        than real ones, so an analysis that treats them as data overstates its certainty.

        Returns
        -------
        DataFrame
        """
        data = self._data
        dropped = np.flatnonzero(~data.kept & data.weighted)
        positions: IntArray = np.flatnonzero(data.kept)
        rows = data.rows
        if dropped.size:
            # The fit never read these rows, so they may be unreadable. Their gaps then remain.
            with suppress(DataError, FormulaError):
                others, usable, _ = data.read_new(table := data.frame.iloc[dropped], every=True)
                Grouping.of(table, usable, data.subject)  # Each must have its subject.
                positions, rows = self._joined(dropped[usable], others)
        grouping = Grouping.of(data.frame.iloc[positions], positions >= 0, data.subject)
        with single_thread():
            guesses = self._estimate.imputed(grouping.cases(rows, None)).rows
        is_binary = data.response is not None and data.response.is_binary
        imputation = positions[grouping.order(rows)], guesses.x, guesses.codes
        frame, unfilled = filled(data, *imputation, [0] if is_binary else self._ordinal)
        if unfilled:
            warn(
                f"Some gaps remain in {listing(unfilled)}. A value cannot be filled in a row that "
                "lacks a covariate or has weight 0, nor through a term that cannot be inverted.",
                DataWarning,
            )
        return frame

    def _joined(self, positions: IntArray, others: Cases) -> tuple[IntArray, Cases]:
        """The fitted rows and then the others, with their positions."""
        data = self._data
        known = None if data.rows.known is None else np.full(len(others), UNKNOWN)
        rows = replace(data.rows, weights=None, stratum=None, psu=None)
        joined = concatenated([rows, replace(others, known=known)])
        return np.append(np.flatnonzero(data.kept), positions), joined

    def logpdf(self, new: Any) -> pd.Series:
        """The log of the fitted density of the variables that a row holds, given its covariates.

        An ordinal, rounded or censored value counts by the probability of its interval. A subject
        gets the density of all its rows together.

        Parameters
        ----------
        new : DataFrame, dict of columns or 2-D array
            As in `predict`. A row that holds no variable gives a missing value.

        Returns
        -------
        Series
        """
        if self._lacks_responses(frame := as_frame(new)):
            names = [term.label for term in self._data.variable_terms]
            raise DataError(f"The new data lack {listing(names)}, so they have no density.")
        return super().logpdf(frame)

    def _scores(self, new: Any) -> tuple[FloatArray, FloatArray, BoolArray, pd.Index]:
        data, frame = self._data, as_frame(new)
        if not self._lacks_responses(frame):
            cases, kept, _ = data.read_new(frame)
            self._warn_of_unseen_values(cases)
        else:
            cases, kept, _ = data.read_covariates(frame, design=False)
            if data.membership is None:
                warn(
                    f"The new data lack {listing(data.names)}, so every row gets the overall "
                    "proportions. predict() gives clusters; for the regression, use fitted().",
                    DataWarning,
                )
        grouping = Grouping.of(frame, kept, data.subject)
        posterior, log_density = self._classify(cases := grouping.cases(cases, data.membership))
        log_density = np.where(holds_a_value(cases), log_density, np.nan)
        return posterior, log_density, grouping.kept, grouping.labels

    def _warn_of_unseen_values(self, cases: Cases) -> None:
        for j in self._ordinal:
            measurement, values = self._estimate.measurements[j], cases.x[:, j]
            slack = 1e-4 * np.diff(measurement.levels).min()
            if (unseen := values[np.abs(measurement.recorded(values) - values) > slack]).size:
                shown = self._data.declarations[j].shown(np.unique(unseen))
                warn(
                    f"{self._data.names[j]!r} has values that the training data lacked: "
                    f"{listing(shown)}, in {counted(len(unseen), 'row')}. Each counts as the "
                    "levels next to it.",
                    DataWarning,
                )

    def _lacks_responses(self, frame: pd.DataFrame) -> bool:
        return bool(self._data.covariate_columns) and not self._data.holds_variables(frame)

    def _by_cluster_and(self, inner: pd.Index) -> pd.MultiIndex:
        return pd.MultiIndex.from_product([self._clusters, inner])

    def _parameter_names(self) -> list[str]:
        own = (name for each in self._estimate.components for name in each.names(self._data))
        return [*super()._parameter_names(), *own]
