"""The plots that `mixture` adds: regressions, membership, and the levels of ratings."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import listing
from semistat._types import FloatArray
from semistat.display import level_plots, regression_plots
from semistat.inputs.formula.design import Design
from semistat.inputs.formula.sweep import Sweep, sweep
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.results.base import Plot
from semistat.results.mixtures.fitted import FittedMixture

_MOST_RESPONSES = 9
_MOST_ITEMS = 30


class AdaptivePlots(FittedMixture[AdaptiveEstimate]):
    def _plots(self) -> dict[str, Plot]:
        plots = super()._plots()
        if self._data.design is not None:
            caption = "Each cluster's regression, with any other covariates at typical values."
            plots = {"regression": Plot(self._plot_regression, caption), **plots}
        if self._data.membership is not None:
            caption = "The chance of each cluster, with any other covariates at typical values."
            plots["membership"] = Plot(self._plot_membership, caption)
        if self._ratings():
            plots["levels"] = Plot(self._plot_levels, "The share of each level in each cluster.")
        return plots

    def _plot_levels(self, ax: Any, variables: Any = None) -> Any:
        ratings, levels, note = self._ratings(), self._levels(), ""
        names = [self._data.names[j] for j in ratings]
        if variables is not None:
            ratings = [ratings[at] for at in self._positions(variables, 2 * _MOST_ITEMS, names)]
        elif len(ratings) > _MOST_ITEMS:
            note = f"{_MOST_ITEMS} of {len(ratings)} variables, chosen to separate the clusters"
            ratings = sorted([j for j in self._plot_inputs().ranking if j in ratings][:_MOST_ITEMS])
        items = {
            self._data.names[j]: pd.DataFrame(
                self._estimate.discrete[j].probabilities, columns=levels[j]
            )
            for j in ratings
        }
        return level_plots.plot_levels(ax, items, self._estimate.proportions, note)

    def _completed(self) -> FloatArray:
        return self._estimate.imputed(self._data.cases).x

    def _plot_regression(self, ax: Any, covariate: Any = None, variables: Any = None) -> Any:
        cases, labels = self._data.cases, self._posterior.argmax(axis=1)
        path = self._sweep(self._data.design, covariate)
        shown = (
            list(range(min(cases.x.shape[1], _MOST_RESPONSES)))
            if variables is None
            else self._positions(variables, _MOST_RESPONSES)
        )
        estimate, rows = self._estimate, np.arange(len(cases))
        # Each row is moved along its own regression to where the other covariates are held.
        moves = estimate.locations(replace(cases, design=path.held)) - estimate.locations(cases)
        y = cases.x + moves[rows, labels]
        suffix = ", adjusted" if path.holds_others else ""
        names = [self._data.names[j] + suffix for j in shown]
        curves = estimate.locations(replace(cases, design=path.design)).transpose(1, 0, 2)[
            ..., shown
        ]
        return regression_plots.plot_regressions(
            ax, _axis(path), pd.DataFrame(y[:, shown], columns=names), labels, curves, cases.weights
        )

    def _plot_membership(self, ax: Any, covariate: Any = None) -> Any:
        path = self._sweep(self._data.membership, covariate)
        like = self._data.cases.take(np.zeros(len(path.grid), dtype=np.intp))
        chances = self._estimate.priors(replace(like, membership=path.design, known=None))
        labels = self._posterior.argmax(axis=1)
        return regression_plots.plot_membership(ax, _axis(path), labels, chances)

    def _sweep(self, design: Design | None, covariate: Any) -> Sweep:
        assert design is not None
        # Numbers come first, since a curve says more than a few points.
        ranked = sorted(design.predictors, key=lambda predictor: predictor.levels is not None)
        names = list(dict.fromkeys(name for each in ranked for name in each.term.columns))
        if covariate is not None and str(covariate) not in names:
            raise ValueError(f"covariate must be one of {listing(names)}, not {covariate!r}.")
        name = names[0] if covariate is None else str(covariate)
        return sweep(design, self._data.frame[self._data.kept], name, self._data.cases.frequencies)


def _axis(path: Sweep) -> regression_plots.Covariate:
    return regression_plots.Covariate(path.name, path.rows, path.grid, path.levels)
