"""The plots of a fit of strata."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from semistat._types import IntArray
from semistat.display import strata_plots
from semistat.inputs.options import check_level
from semistat.models.strata.base import StrataBase
from semistat.results.base import Plot


class StrataPlots(StrataBase):
    @property
    @abstractmethod
    def path(self) -> pd.DataFrame: ...

    def _plots(self) -> dict[str, Plot]:
        return {
            "means": Plot(self._plot_means, "The strata in order, with intervals and letters."),
            "clusters": Plot(self._plot_clusters, ""),
            "box": Plot(self._plot_boxes, "The spread within each cluster."),
            "path": Plot(self._plot_path, "The strata fuse as the penalty grows."),
            "criterion": Plot(self._plot_criterion, "The criterion along the penalties."),
            "pairs": Plot(
                lambda ax: strata_plots.plot_pairs(ax, self._assigned),
                "Every pair of strata: equal pairs have their cluster's colour.",
            ),
        }

    def _plot_means(self, ax: Any, alpha: float = 0.05) -> Any:
        means = self._without_unassigned(self.means(alpha))
        table = self._assigned.assign(**{c: means[c].array for c in ("lower", "upper", "letter")})
        rows = self._rows(np.arange(len(table))) if self._quantity == "mean" else None
        return strata_plots.plot_means(ax, table, rows, self._value_name, 1 - alpha)

    def _plot_clusters(self, ax: Any, alpha: float = 0.05) -> Any:
        from scipy.special import chdtri

        likelihood = self._estimator.likelihood(self._experiment)
        limits = likelihood.intervals(chdtri(1, check_level("alpha", alpha)))
        lower, upper = (limits + self._layout.origin).T
        table = self._assigned.assign(lower=lower, upper=upper)
        return strata_plots.plot_strata(ax, table, self._value_name, 1 - alpha)

    def _plot_boxes(self, ax: Any) -> Any:
        labels = self._grouping.labels
        if self._quantity == "mean":
            return strata_plots.plot_boxes(ax, self._rows(labels))
        effects = pd.Series(self._experiment.samples.raw, labels, name=self._value_name)
        return strata_plots.plot_boxes(ax, effects)

    def _rows(self, keys: IntArray) -> pd.Series:
        """The adjusted responses, each indexed by its stratum's key."""
        samples, data = self._experiment.samples, self._layout.data
        name = "adjusted " * bool(data.adjusted_for) + data.response
        return pd.Series(samples.values + self._layout.origin, samples.by_row(keys), name=name)

    def _plot_path(self, ax: Any) -> Any:
        labels = self._grouping.labels[self._estimate.on_path]
        return strata_plots.plot_path(ax, self.path, labels, self._fusion.lam, self._value_name)

    def _plot_criterion(self, ax: Any) -> Any:
        criterion = "bic2" if self._criterion == "lam" else self._criterion
        return strata_plots.plot_criterion(ax, self.selection.dropna(subset="k"), criterion)
