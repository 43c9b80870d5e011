"""The plots that `mixture` adds: regressions, trajectories, membership, and ratings."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semistat._types import FloatArray
from semistat.display import level_plots, regression_plots
from semistat.display.formatting import in_words
from semistat.inputs.formula.levels import factorize
from semistat.inputs.formula.sweep import Sweep, checked_covariate, covariates_of, sweep
from semistat.inputs.mixtures.data import observed_responses
from semistat.inputs.table.rows import complete_rows
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.results.base import Plot
from semistat.results.membership_curves import MembershipCurves, axis_of
from semistat.results.mixtures import findings
from semistat.results.mixtures.fitted import FittedMixture

_MOST_RESPONSES = 9
_MOST_ITEMS = 30


class AdaptivePlots(FittedMixture[AdaptiveEstimate]):
    def _plots(self) -> dict[str, Plot]:
        plots = super()._plots()
        if self._data.design is not None and self._data.design.predictors:
            caption = "Each cluster's regression, with any other covariates at typical values."
            plots = {"regression": Plot(self._plot_regression, caption), **plots}
            if self._data.subject is not None:
                caption = "Each subject's responses, under its cluster's curve."
                plots = {"trajectories": Plot(self._plot_trajectories, caption), **plots}
                plots["regression"] = replace(plots["regression"], caption="")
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
        return self._estimate.imputed(self._data.rows).x

    def _plot_regression(self, ax: Any, covariate: Any = None, variables: Any = None) -> Any:
        cases, labels = self._data.rows, self._row_posterior.argmax(axis=1)
        path = self._sweep(covariate)
        shown = (
            list(range(min(cases.x.shape[1], _MOST_RESPONSES)))
            if variables is None
            else self._positions(variables, _MOST_RESPONSES)
        )
        responses, curves = self._along(path, adjusted=not self._estimate.has_counts)
        responses = responses.iloc[:, shown]
        return regression_plots.plot_regressions(
            ax,
            axis_of(path),
            responses,
            labels,
            curves[..., shown],
            cases.weights,
            self._estimate.has_counts,
        )

    def _plot_trajectories(self, ax: Any, covariate: Any = None) -> Any:
        data = self._data
        path = self._sweep(self._time() if covariate is None else covariate)
        responses, curves = self._along(path, adjusted=False)
        subjects, labels = data.grouping.codes, self._posterior.argmax(axis=1)
        assert subjects is not None
        return regression_plots.plot_trajectories(
            ax,
            axis_of(path),
            responses.iloc[:, 0],
            subjects,
            labels,
            curves[..., 0],
        )

    def _time(self) -> str | None:
        """The first covariate that varies within a subject."""
        data = self._data
        columns = complete_rows(data.frame[data.kept], data.covariate_terms).columns
        for name in covariates_of(data.design) if data.design else ():
            codes = pd.Series(factorize(columns[name], name)[0])
            if codes.groupby(data.grouping.codes).nunique().max() > 1:
                return name
        return None

    def _along(self, path: Sweep, adjusted: bool) -> tuple[pd.DataFrame, FloatArray]:
        """The responses, and the curves as (k, grid, p). Both are at the median of any offset.

        If `adjusted`, each row is moved along its own regression to where the others are held.
        """
        rows, locations, suffix = self._data.rows, self._estimate.locations, ""
        own = np.arange(len(rows)), self._row_posterior.argmax(axis=1)
        y, offset = observed_responses(rows), None
        if rows.offset is not None:
            offset = np.median(rows.offset, keepdims=True)
            before, after = (locations(each)[own] for each in (rows, replace(rows, offset=offset)))
            y = (
                y * after / np.maximum(before, 1e-300)
                if self._estimate.has_counts
                else y + after - before
            )
            suffix = ", at the median offset"
        if adjusted and path.others:
            y = y + (locations(replace(rows, design=path.held)) - locations(rows))[own]
            suffix = ", adjusted"
        suffix = suffix if rows.trials is None else f", as a share{suffix}"
        curves = locations(replace(rows, design=path.design, offset=offset)).transpose(1, 0, 2)
        return pd.DataFrame(y, columns=[name + suffix for name in self._data.names]), curves

    def _plot_membership(self, ax: Any, covariate: Any = None, boot: Any = None) -> Any:
        boot, _ = self._inferences(boot, None)
        draws = None if boot is None else boot.draws.filter(regex=r"^membership\[").to_numpy()
        return self._membership_curves.plot(ax, covariate, draws)

    @cached_property
    def _membership_curves(self) -> MembershipCurves:
        data, coefficients = self._data, self._estimate.part("proportions").coefficients
        assert data.membership is not None
        rows = data.frame[data.kept], data.rows.frequencies, self._row_posterior.argmax(axis=1)
        return MembershipCurves(data.membership, *rows, coefficients[1:])

    def _findings(self) -> list[str]:
        sentences = super()._findings()
        if self._data.membership is not None and self.k > 1:
            sentences.append(self._membership_curves.sentence())
        return sentences

    def _cluster_descriptions(self) -> list[str]:
        """Of a regression, by the two ends of its curve."""
        data = self._data
        if data.design is None or not data.design.predictors:
            return super()._cluster_descriptions()
        path = self._sweep(self._time() if data.subject else None)
        ends = self._along(path, adjusted=False)[1][:, [0, -1]]
        others = in_words(path.others, most=3)
        return findings.curve_descriptions(data.names, ends, path.place(0), path.place(-1), others)

    def _sweep(self, covariate: Any) -> Sweep:
        data, design = self._data, self._data.design
        assert design is not None
        name = (
            covariates_of(design)[0] if covariate is None else checked_covariate(design, covariate)
        )
        return sweep(design, data.frame[data.kept], name, data.rows.frequencies)
