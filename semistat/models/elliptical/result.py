"""What `elliptical_mixture` returns."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from semistat._types import IntArray
from semistat.display import diagnostic_plots, elliptical_plots
from semistat.display.summary import Table
from semistat.fitting.criteria import close_ks
from semistat.models.elliptical.estimate import SparseEstimate
from semistat.models.elliptical.gap import Estimator
from semistat.results.base import Plot
from semistat.results.mixtures.assumptions import two_peaks, unequal_spreads
from semistat.results.mixtures.shared_scatter import EllipticalResult

_SUMMARY_VARIABLES = 15
_SUMMARY_EDGES = 5
_PLOTTED_VARIABLES = 30
_QQ_POINTS = 200


class EllipticalMixtureResult(EllipticalResult[SparseEstimate]):
    """Clusters with a shared sparse precision matrix and generator. Made by `elliptical_mixture`.

    The kinds of `plot` are those of every mixture (``"clusters"``, ``"pairs"``, ``"density"``,
    ``"uncertainty"``, ``"profile"``, ``"criterion"`` and ``"history"``), ``"centers"`` (which
    takes ``variables=``), ``"precision"``, ``"qq"``, ``"generator"`` and ``"radii"``.

    Examples
    --------
    >>> import semistat as ss
    >>> fit = ss.elliptical_mixture("~ .", ss.simulate.feng_zhuang(p=30).data, k=3)
    >>> fit.edges().columns.tolist()
    ['first', 'second', 'partial_correlation']
    >>> fit.n_factors
    0
    """

    _estimator: Estimator
    _named_criterion = "gap"
    _title = "Semiparametric elliptical mixture"
    _method = (
        "The clusters differ in their centres, and share a precision matrix and a radial shape, "
        "the generator, which a kernel estimates from the distances to the centres. A generalised "
        "EM algorithm gives far rows little weight, separates common factors, and makes the "
        "precision sparse by the graphical lasso. The method 'paper' follows the reference; "
        "'refined' is semistat's own, with more starts and empirical Bayes shrinkage of the "
        "centres. The criteria 'gap-lse' and 'gap-max' choose k by the gap statistic against "
        "permuted columns, or with few variables by a penalised held-out score."
    )
    _reference = "Feng and Zhuang (2026), arXiv:2605.08995."

    @property
    def precision(self) -> pd.DataFrame:
        """The inverse of `scatter`."""
        return self._square(self._estimate.precision)

    @property
    def n_factors(self) -> int:
        """The number of common factors found within the clusters."""
        return self._estimate.n_factors

    @property
    def separation(self) -> pd.Series:  # type: ignore[override]
        """The variables, ranked by how much they separate the clusters.

        The value is the standard deviation of the centres, weighted by the proportions, over the
        spread within a cluster. The table by pair of clusters is `pair_separation`.
        """
        values = pd.Series(self._separations(), self._data.variables.copy(), name="separation")
        return values.iloc[self._ranking()]

    def edges(self) -> pd.DataFrame:
        """The pairs of variables that depend on each other directly, strongest first.

        With ``method="refined"``, common factors are taken out first: if `n_factors` is not zero,
        these are the dependencies that the factors leave, and `precision` itself is dense.

        Returns
        -------
        DataFrame
            The columns ``first``, ``second`` and ``partial_correlation``.
        """
        graph, variables = self._estimate.graph, self._data.variables
        first, second = np.nonzero(np.triu(graph))
        strength = graph[first, second]
        order = np.argsort(-np.abs(strength), kind="stable")
        return pd.DataFrame(
            {
                "first": variables[first[order]].to_numpy(),
                "second": variables[second[order]].to_numpy(),
                "partial_correlation": strength[order],
            }
        )

    def _standard_centers(self) -> pd.DataFrame:
        """The centres about their mean, in within-cluster spreads."""
        estimate = self._estimate
        deviations = estimate.centers - estimate.proportions @ estimate.centers
        return self._by_cluster(deviations / np.sqrt(np.diag(estimate.scatter)))

    def _separations(self) -> Any:
        return np.sqrt(self._estimate.proportions @ self._standard_centers().to_numpy() ** 2)

    def _ranking(self) -> IntArray:
        return np.argsort(-self._separations(), kind="stable")

    def _chose_k(self) -> bool:
        return bool(self._selection["gap"].notna().any())

    def _close_ks(self) -> list[int]:
        selection = self._selection
        if self._fit.rule == "score":
            return close_ks(selection, -2 * selection["charged"])
        return super()._close_ks()

    def _facts(self) -> dict[str, Any]:
        p = len(self._data.names)
        facts = {
            "Variables": f"{p:,}" + (", standardised" if self._estimator.standardize else ""),
            "Method": self._estimator.name,
            "Factors": self.n_factors,
            "Edges": f"{len(self.edges()):,} of {p * (p - 1) // 2:,} pairs",
            **self._tail_fact(),
        }
        if self._fit.rule == "score" and self.k == 1:
            facts["k chosen by"] = "score: no split pays for its parameters"
        elif self._chose_k():
            rule = "charged score" if self._fit.rule == "score" else self._fit.rule
            rule = self._choice_fact()["k chosen by"] if rule == "auto" else rule
            at_edge = self.k == int(self._selection["k"].max())
            facts["k chosen by"] = rule + at_edge * " (the largest candidate: try more)"
        return facts

    def _doubts(self) -> list[str]:
        x, labels = self._data.x, self._posterior.argmax(axis=1)
        broken = [*two_peaks(x, labels), *unequal_spreads(x, labels, self._data.names)]
        return [*super()._doubts(), *broken]

    def _tables(self) -> list[Table]:
        edges = self.edges()
        strongest = [Table("Edges, strongest first", edges, _SUMMARY_EDGES)] if len(edges) else []
        return [*super()._tables(), *strongest]

    def _centers_table(self) -> Table:
        frame = self._by_variable(self._estimate.centers).assign(separation=self._separations())
        title = "Centres, by how much each variable separates the clusters"
        return Table(title, frame.iloc[self._ranking()], _SUMMARY_VARIABLES)

    def _plots(self) -> dict[str, Plot]:
        return super()._plots() | {
            "centers": Plot(
                self._plot_centers, "The centres, in the variables that separate them most."
            ),
            "precision": Plot(
                self._plot_precision, "The pairs of variables that depend on each other directly."
            ),
            "qq": Plot(
                self._plot_qq,
                "Each cluster's standardised values, pooled over the variables, against Gaussian "
                "quantiles.",
            ),
        }

    def _plot_criterion(self, ax: Any) -> Any:
        table = self._selection.set_index("k")
        if self._fit.rule == "auto" and self._chose_k():
            return super()._plot_criterion(ax)
        if self._fit.rule == "score":
            point = (self.k, table["charged"][self.k])
            label = "charged score (higher is better)"
            return diagnostic_plots.plot_criterion(ax, table[["charged"]], point, label)
        if self._chose_k():
            return elliptical_plots.plot_gap(ax, table, self.k)
        point, label = (self.k, table["log_w"][self.k]), "log dispersion (one k has no gap)"
        return diagnostic_plots.plot_criterion(ax, table[["log_w"]], point, label)

    def _plot_centers(self, ax: Any, variables: Any = None) -> Any:
        p = len(self._data.names)
        shown = (
            self._ranking()[:_PLOTTED_VARIABLES].tolist()
            if variables is None
            else self._positions(variables, p)
        )
        return elliptical_plots.plot_centers(ax, self._standard_centers().iloc[:, shown], p)

    def _plot_precision(self, ax: Any) -> Any:
        return elliptical_plots.plot_graph(ax, self._square(self._estimate.graph))

    def _plot_qq(self, ax: Any) -> Any:
        estimate, labels = self._estimate, self._posterior.argmax(axis=1)
        standard = (self._data.x - estimate.centers[labels]) / np.sqrt(np.diag(estimate.scatter))
        curves = {}
        for cluster in np.unique(labels):
            values = standard[labels == cluster].ravel()
            reach = -special.ndtri(max(0.5 / values.size, 1e-3))
            gaussian = np.linspace(-reach, reach, min(values.size, _QQ_POINTS))
            curves[int(cluster)] = pd.Series(np.quantile(values, special.ndtr(gaussian)), gaussian)
        return elliptical_plots.plot_qq(ax, curves)
