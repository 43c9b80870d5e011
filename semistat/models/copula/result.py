"""A fitted copula mixture, as the user sees it."""

from collections.abc import Hashable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, counted, listing
from semistat._types import FloatArray
from semistat.display import cluster_plots, copula_plots
from semistat.display.summary import Table
from semistat.inputs.table.counts import read_counts
from semistat.models.copula.estimate import CopulaEstimate
from semistat.models.copula.estimator import CopulaEstimator
from semistat.models.copula.generator import MarginGenerator
from semistat.results.base import Plot
from semistat.results.bootstrap import Caution
from semistat.results.mixtures.assumptions import two_peaks
from semistat.results.mixtures.fitted import FittedMixture

_PAIRS_SHOWN = 10
_LITTLE_SHRUNK = 0.9  # The share of a copula's parameters that shrinkage leaves.


class CopulaMixtureResult(FittedMixture[CopulaEstimate]):
    """The result of `copula_mixture`.

    ``params`` holds the proportions, centres, scales and copula parameters. The chosen copula
    family stands in the summary and in ``selection``.

    The kinds of `plot` are those of every mixture (``"clusters"``, ``"pairs"``, ``"density"``,
    ``"uncertainty"``, ``"profile"``, ``"criterion"`` and ``"history"``), ``"contours"`` (two
    ``variables``), ``"margins"`` (as ``"density"``, always an array of Axes) and ``"generators"``
    (up to twelve ``variables``). Here ``"profile"`` shows the centres only if ``variables`` or
    ``boot`` is given, even as ``boot=None``. Otherwise it shows how each cluster's total divides
    among the columns of ``counts``, a table with the rows of the data; by default the fitted
    variables, exponentiated if any value is negative.

    Examples
    --------
    >>> import semistat as ss
    >>> sample = ss.simulate.mazo_averyanov(900)
    >>> fit = ss.copula_mixture("~ x0 + x1", sample.data, k=3, copula="frank")
    >>> list(fit.copula_params.columns), list(fit.generators)
    (['theta'], ['x0', 'x1'])
    """

    _estimator: CopulaEstimator
    _title = "Semiparametric copula mixture"
    _method = (
        "Within a cluster, each variable is its centre plus its scale times a residual, and the "
        "residuals are joined by a parametric copula. Each variable's residual density, its "
        "generator, is shared by the clusters and estimated by a Gaussian kernel, whose weights "
        "give it mean 0 and variance 1 unless the method is unconstrained. The fit alternates "
        "posterior probabilities with weighted estimates. The deterministic method, which is not "
        "in the paper, weights every residual by its posterior; the others draw labels and "
        "average after burn-in. "
        "Its kernel works on a shifted-logarithm scale that removes the residuals' skewness, and "
        "with three or more variables it shrinks the clusters' correlations toward each other. "
        "BIC and ICL count the finite-dimensional parameters that shrinkage leaves, and give no "
        "credit for ties or for a generator's second mode."
    )
    _reference = (
        "Mazo, G. and Averyanov, Y. (2019). Constraining kernel estimators in semiparametric "
        "copula mixture models. Computational Statistics and Data Analysis 138, 170-189."
    )

    @property
    def scales(self) -> pd.DataFrame:
        """Each variable's standard deviation within each cluster."""
        return self._by_cluster(self._estimate.scales)

    @property
    def copula_params(self) -> pd.DataFrame:
        """One row a cluster: ``rho[a, b]`` for each pair (and ``df`` for t), or ``theta``."""
        names = [
            f"{symbol}[{', '.join(pair)}]" if pair else symbol
            for symbol, *pair in self._estimate.family.parameter_names(self._data.names)
        ]
        return pd.DataFrame(self._estimate.copula_params, self._clusters.copy(), names, copy=True)

    @property
    def kendall_tau(self) -> pd.DataFrame:
        """The Kendall's tau that each cluster's copula implies, as ``tau[a, b]`` for each pair."""
        estimate = self._estimate
        names = [f"tau[{a}, {b}]" for a, b in combinations(self._data.names, 2)]
        tau = estimate.family.kendall_tau(estimate.copula_params, estimate.d)
        return pd.DataFrame(tau, self._clusters.copy(), names)

    @property
    def generators(self) -> dict[Hashable, MarginGenerator]:
        """Each variable's standardised density g, as ``g(z)`` and ``g.log(z)``.

        Within a cluster the variable has the density ``g((x - center) / scale) / scale``.
        """
        margins = self._estimate.margins
        return {
            variable: MarginGenerator(margins.of_variable(j))
            for j, variable in enumerate(self._data.variables)
        }

    def _facts(self) -> dict[str, Any]:
        estimate, names = self._estimate, np.array(self._data.names)
        chosen = self._selection[self._selection["selected"]].iloc[0]
        facts = {
            "Copula": estimate.family.name,
            "Method": dict(self._call.arguments)["method"].strip("'"),
            f"Pseudo-{self._comparable_criterion.upper()}": chosen[self._comparable_criterion],
            **self._choice_fact(),
        }
        if (bounded := np.flatnonzero(estimate.at_bound)).size:
            facts["Copula at a bound"] = "in cluster " + ", ".join(map(str, bounded))
        if estimate.floored.any():
            facts["Scale at its floor"] = "ties in " + listing(names[estimate.floored.any(axis=0)])
        if (multimodal := estimate.margins.multimodal()).any():
            facts["Multimodal generator"] = f"{listing(names[multimodal], 3)}: may hide clusters"
        return facts

    def _doubts(self) -> list[str]:
        x = self._data.x
        doubts = [*super()._doubts(), *two_peaks(x, self._posterior.argmax(axis=1))]
        by_bic = self._selection["k"][self._selection["bic"].idxmin()]
        if self._criterion == "auto" and self.k == 1 < by_bic and x.shape[1] > 1:
            doubts.append(
                f"BIC prefers k = {by_bic}. But clusters about one centre and heavy joint tails "
                "look alike, and the default rule takes the simpler. Try copula='t' for the tails, "
                "or criterion='bic' if you expect clusters that differ only in their dependence."
            )
        if len(outliers := self._data.index[~self._estimator.kept_rows(x)]):
            doubts.append(
                f"Values far beyond all others were given no weight in the estimates, in "
                f"{counted(len(outliers), 'row')}, with the index {listing(outliers)}. They "
                "still have a cluster, and count in llf. Check them for errors; mixture() models "
                "such rows."
            )
        return doubts

    def _interval_cautions(self, stability: pd.Series) -> list[Caution]:
        estimate = self._estimate
        shrunk = estimate.copula_df < _LITTLE_SHRUNK * estimate.copula_params.shape[1]
        prefixes = tuple(f"rho[{c}," for c in np.flatnonzero(shrunk))
        names = tuple(name for name in self.params.index if name.startswith(prefixes))
        reason = (
            "These correlations are shrunk toward those of the other clusters, and toward 0. "
            "Their intervals are centred on the shrunken values, and cover too seldom."
        )
        return [Caution(names, reason)] if names else []

    def _tables(self) -> list[Table]:
        tables = [*super()._tables(), Table("Scales", self._by_variable(self._estimate.scales))]
        if self._estimate.copula_params.size:
            for title, frame in [
                ("Copula parameters", self.copula_params),
                ("Kendall's tau", self.kendall_tau),
            ]:
                transposed = frame.rename(index="cluster {}".format).T
                tables.append(Table(title, transposed.rename_axis(columns=None), _PAIRS_SHOWN))
        return tables

    def _plots(self) -> dict[str, Plot]:
        contours = "Contours that enclose 50% and 90% of each cluster's fitted density."
        return {
            **super()._plots(),
            "contours": Plot(self._plot_contours, contours if self._estimate.d > 1 else ""),
            "margins": Plot(self._plot_margins, ""),
            "generators": Plot(
                self._plot_generators, "The shape that the clusters share, against the Gaussian."
            ),
        }

    def _criterion_curves(self) -> pd.DataFrame:
        if self._criterion == "auto":
            return super()._criterion_curves().dropna().sort_index()
        return self._selection.pivot(index="k", columns="copula", values=self._criterion)

    def _plot_contours(self, ax: Any, variables: Any = None) -> Any:
        scene = self._plot_inputs()
        shown, _ = self._chosen(scene, variables, default=2, most=2, least=2)
        if len(set(shown)) < 2:
            raise ValueError("Contours need two variables. For one, use plot('margins').")
        return cluster_plots.plot_clusters(ax, scene.view(shown), scene.contours(*shown))

    def _plot_margins(self, ax: Any, variables: Any = None) -> Any:
        return np.ravel(self._plot_density(ax, variables))

    def _plot_generators(self, ax: Any, variables: Any = None) -> Any:
        z, generators = np.linspace(-4, 4, 401), list(self.generators.values())
        shown, omission = self._chosen(self._plot_inputs(), variables, default=6, most=12)
        fitted = pd.DataFrame({self._data.names[j]: generators[j](z) for j in shown}, z)
        gaussian = np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
        return copula_plots.plot_generators(ax, fitted, gaussian, omission)

    def _plot_profile(
        self, ax: Any, variables: Any = None, boot: Any = False, counts: Any = None
    ) -> Any:
        if variables is not None or boot is not False:
            if counts is not None:
                raise ValueError("The profile of counts takes neither variables nor boot.")
            return super()._plot_profile(ax, variables, None if boot is False else boot)
        x, names, label = self._data.x, self._data.names, "share of the cluster's total"
        if counts is not None:
            x, names = self._aligned(read_counts(counts))
        elif x.min() < 0:
            x, label = np.exp(x - x.max()), f"{label} of exp(variable)"
        totals = self._posterior.T @ x  # Their shares are the paper's Figure 7.
        whole = totals.sum(axis=1, keepdims=True)
        shares = pd.DataFrame(totals / np.where(whole > 0, whole, 1), columns=names)
        return copula_plots.plot_profile(ax, shares, self._estimate.proportions, label)

    def _aligned(self, counts: pd.DataFrame) -> tuple[FloatArray, list[str]]:
        """The rows of `counts` that go with the fitted rows, and its column names."""
        data, names = self._data, [str(name) for name in counts.columns]
        if counts.index.equals(data.frame.index):
            return counts.to_numpy()[data.kept], names
        if counts.index.equals(data.index):
            return counts.to_numpy(), names
        if counts.index.is_unique and data.index.is_unique and data.index.isin(counts.index).all():
            return counts.loc[data.index].to_numpy(), names
        raise DataError("counts must have a row for each fitted row, under the same index.")
