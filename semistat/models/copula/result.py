"""A fitted copula mixture, as the user sees it."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, listing
from semistat._types import FloatArray
from semistat.display import copula_plots
from semistat.display.summary import Table
from semistat.inputs.counts import read_counts
from semistat.models.copula import curves
from semistat.models.copula.estimate import CopulaEstimate
from semistat.models.copula.generator import MarginGenerator
from semistat.results.base import Plot
from semistat.results.mixture import FittedMixture

_DEFAULT_PANELS = 6
_MOST_PANELS = 12
_PAIRS_SHOWN = 10


class CopulaMixtureResult(FittedMixture[CopulaEstimate]):
    """The result of `copula_mixture`.

    ``params`` holds the proportions, centres, scales and copula parameters. The chosen copula
    family stands in the summary and in ``selection``.

    The kinds of `plot` are ``"clusters"`` and ``"contours"`` (both take two ``variables``),
    ``"margins"`` and ``"generators"`` (up to twelve ``variables``), ``"history"``,
    ``"criterion"`` and ``"profile"``. The last shows how each cluster's total divides among the
    columns of ``counts``, a table with the rows of the data. By default it uses the fitted
    variables, exponentiated if any value is negative.

    Examples
    --------
    >>> import semistat as ss
    >>> sample = ss.simulate.mazo_averyanov(900)
    >>> fit = ss.copula_mixture("~ x0 + x1", sample.data, k=3, copula="frank")
    >>> list(fit.copula_params.columns), list(fit.generators)
    (['theta'], ['x0', 'x1'])
    """

    _title = "Semiparametric copula mixture"
    _method = (
        "Within a cluster, each variable is its centre plus its scale times a residual, and the "
        "residuals are joined by a parametric copula. Each variable's residual density, its "
        "generator, is shared by the clusters and estimated by a Gaussian kernel, whose weights "
        "give it mean 0 and variance 1 unless the method is unconstrained. The fit alternates "
        "posterior probabilities with weighted estimates. The deterministic method, which is not "
        "in the paper, weights every residual by its posterior; the others draw labels and "
        "average after burn-in. BIC and ICL count only the finite-dimensional parameters."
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
            variable: MarginGenerator(margins.select([j]))
            for j, variable in enumerate(self._data.variables)
        }

    def _facts(self) -> dict[str, Any]:
        estimate, names = self._estimate, np.array(self._data.names)
        chosen = self._selection[self._selection["selected"]].iloc[0]
        facts = {
            "Copula": estimate.family.name,
            "Method": dict(self._call.arguments)["method"].strip("'"),
            f"Pseudo-{self._criterion.upper()}": chosen[self._criterion],
        }
        if (bounded := np.flatnonzero(estimate.at_bound)).size:
            facts["Copula at a bound"] = "in cluster " + ", ".join(map(str, bounded))
        if estimate.floored.any():
            facts["Scale at its floor"] = "ties in " + listing(names[estimate.floored.any(axis=0)])
        if (multimodal := estimate.margins.multimodal()).any():
            facts["Multimodal generator"] = f"{listing(names[multimodal], 3)}: may hide clusters"
        return facts

    def _tables(self) -> list[Table]:
        tables = [*super()._tables(), Table("Scales", self._by_variable(self._estimate.scales))]
        if self._estimate.copula_params.size:
            for title, frame in [
                ("Copula parameters", self.copula_params),
                ("Kendall's tau", self.kendall_tau),
            ]:
                turned = frame.rename(index="cluster {}".format).T
                tables.append(Table(title, turned.rename_axis(columns=None), _PAIRS_SHOWN))
        return tables

    def _plots(self) -> dict[str, Plot]:
        contours = "Contours that enclose 50% and 90% of each cluster's fitted density."
        return {
            **super()._plots(),
            "contours": Plot(self._plot_contours, contours if self._estimate.d > 1 else ""),
            "margins": Plot(
                self._plot_margins, "The variables' histograms, with their fitted densities."
            ),
            "generators": Plot(
                self._plot_generators, "The shape that the clusters share, against the Gaussian."
            ),
            "profile": Plot(self._plot_profile, ""),
        }

    def _criterion_curves(self) -> pd.DataFrame:
        return self._selection.pivot(index="k", columns="copula", values=self._criterion)

    def _plot_contours(self, ax: Any, variables: Any = None) -> Any:
        shown = self._shown(variables, default=2, most=2)
        if len(set(shown)) < 2:
            raise ValueError("Contours need two variables. For one, use plot('margins').")
        ax = self._plot_clusters(ax, [self._data.names[j] for j in shown])
        return copula_plots.add_contours(
            ax, curves.cluster_contours(self._estimate.marginal(shown))
        )

    def _plot_margins(self, ax: Any, variables: Any = None) -> Any:
        data = self._data
        panels = [
            curves.margin_curves(self._estimate.marginal([j]), data.x[:, j], data.names[j])
            for j in self._shown(variables, _DEFAULT_PANELS, _MOST_PANELS)
        ]
        return copula_plots.plot_margins(ax, panels, self._omission(variables))

    def _plot_generators(self, ax: Any, variables: Any = None) -> Any:
        z, generators = np.linspace(-4, 4, 401), list(self.generators.values())
        shown = self._shown(variables, _DEFAULT_PANELS, _MOST_PANELS)
        fitted = pd.DataFrame({self._data.names[j]: generators[j](z) for j in shown}, z)
        gaussian = np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
        return copula_plots.plot_generators(ax, fitted, gaussian, self._omission(variables))

    def _plot_profile(self, ax: Any, counts: Any = None) -> Any:
        x, names, label = self._data.x, self._data.names, "share of the cluster's total"
        if counts is not None:
            x, names = self._aligned(read_counts(counts))
        elif x.min() < 0:
            x, label = np.exp(x - x.max()), f"{label} of exp(variable)"
        shares = pd.DataFrame(curves.profile_shares(self._posterior, x), columns=names)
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

    def _shown(self, variables: Any, default: int, most: int) -> list[int]:
        if variables is None:
            return list(range(min(default, self._estimate.d)))
        return self._positions(variables, most)

    def _omission(self, variables: Any) -> str:
        d = self._estimate.d
        hides = variables is None and d > _DEFAULT_PANELS
        return f"first {_DEFAULT_PANELS} of {d} variables" if hides else ""
