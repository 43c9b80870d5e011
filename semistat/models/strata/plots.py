"""The plots of a fit of strata."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError
from semistat._types import IntArray
from semistat.display import cell_plots, strata_plots
from semistat.inputs.options import check_choice, check_level
from semistat.models.strata.base import StrataBase
from semistat.models.strata.cell_means import cell_layout, cell_means
from semistat.models.strata.layout import Layout
from semistat.results.base import Plot


class StrataPlots(StrataBase):
    @property
    @abstractmethod
    def path(self) -> pd.DataFrame: ...

    def _plots(self) -> dict[str, Plot]:
        on_path = self._is_on_path  # The report shows only what chose the clusters.
        plots = {
            "means": Plot(self._plot_means, "The strata in order, with intervals and letters."),
            "cells": Plot(self._plot_cells, "The mean of each combination." * self._has_cells),
            "clusters": Plot(self._plot_clusters, ""),
            "box": Plot(self._plot_boxes, "The spread within each cluster."),
            "path": Plot(self._plot_path, "The strata fuse as the penalty grows." * on_path),
            "criterion": Plot(self._plot_criterion, "The criterion along the penalties." * on_path),
            "pairs": Plot(
                lambda ax: strata_plots.plot_pairs(ax, self._assigned),
                "Every pair of strata: equal pairs have their cluster's colour.",
            ),
        }
        if self._layout.strata.nlevels == 1 and not self._second_factors:
            del plots["cells"]
        elif self._by and self._has_cells:  # Means in order would mix the levels' letters.
            return {"cells": plots.pop("cells"), **plots, "means": Plot(self._plot_means, "")}
        return plots

    @property
    def _second_factors(self) -> dict[str, int]:
        """Those that the means are averaged over, by name."""
        factors = (i for i in self._crossed_variables if self._model.is_of_factors([i]))
        return {str(self._model.factor(i).levels.name): i for i in factors}

    @cached_property
    def _has_cells(self) -> bool:
        """Whether there are two factors, and few enough levels of the one to draw as lines."""
        strata = self._layout.strata
        if strata.nlevels > 1:
            sizes = [len(strata.unique(0)), len(strata.droplevel(0).unique())]
        elif factors := list(self._second_factors.values()):
            sizes = [len(strata), len(self._model.factor(factors[0]).levels)]
            try:
                self._cell_layout(factors[0])
            except DataError:  # As when the interaction is confounded with blocks.
                return False
        else:
            return False
        return min(sizes) <= cell_plots.MOST_LINES and max(sizes) <= cell_plots.MOST_PLACES

    @cached_property
    def _cell_layouts(self) -> dict[int, Layout]:
        return {}

    def _cell_layout(self, factor: int) -> Layout:
        if factor not in self._cell_layouts:
            self._cell_layouts[factor] = cell_layout(self._layout, factor)
        return self._cell_layouts[factor]

    def _plot_cells(self, ax: Any, alpha: float = 0.05, by: str | None = None) -> Any:
        factors, alpha = self._second_factors, check_level("alpha", alpha)
        if by is None and self._layout.strata.nlevels > 1:
            table = self._without_unassigned(self.means(alpha))
        else:
            second = factors[check_choice("by", next(iter(factors)) if by is None else by, factors)]
            table = cell_means(self._cell_layout(second), alpha)
        return cell_plots.plot_cells(ax, table, self._value_name, 1 - alpha, self._by)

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
        experiment = self._experiment
        name = "adjusted " * bool(experiment.adjustment.rank) + self._layout.data.response
        rows = experiment.shown_rows() + self._layout.origin
        return pd.Series(rows, experiment.samples.by_row(keys), name=name)

    def _plot_path(self, ax: Any) -> Any:
        labels = self._grouping.labels[self._estimate.on_path]
        return strata_plots.plot_path(ax, self.path, labels, self._fusion.lam, self._value_name)

    def _plot_criterion(self, ax: Any) -> Any:
        criterion = "bic2" if self._criterion == "lam" else self._criterion
        return strata_plots.plot_criterion(ax, self.selection.dropna(subset="k"), criterion)
