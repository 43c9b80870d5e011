"""The plots and the words that every fitted mixture has."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, Generic

import numpy as np
import pandas as pd

from semistat._errors import listing
from semistat._threads import single_thread
from semistat._types import BoolArray, FloatArray
from semistat.display import cluster_plots, diagnostic_plots, margin_plots
from semistat.display.plot_data import View
from semistat.fitting.criteria import CLOSE, close_ks
from semistat.fitting.cutoffs import Cutoff, cutoffs, search_grid
from semistat.fitting.estimate import Estimate
from semistat.fitting.importance import explained, is_notable
from semistat.fitting.ranking import NEARLY_AS_GOOD
from semistat.inputs.mixtures.reader import MixtureData
from semistat.numerics.columns.scaling import clipped_standardization
from semistat.results.base import Plot, Result
from semistat.results.mixtures import findings
from semistat.results.mixtures.plot_inputs import PlotInputs

_AIMS = {
    "auto": "evidence against fewer clusters, then merit",
    "cv": "the held-out likelihood",
    "spic": "SPIC",
    "bic": "BIC",
    "icl": "ICL",
}
_MERIT_METHOD = (
    "The number of clusters was chosen by semistat's own rule. A partition needs evidence: its "
    "penalised likelihood must exceed that of every candidate with fewer clusters. Those that have "
    "it are ranked by a merit, which weighs the agreement between starts, the distance between the "
    "closest clusters, the likelihood, the smallest cluster's size and k. The weights were fitted "
    "to labelled data."
)


class MixtureViews(Result, Generic[Estimate]):
    """The base of `FittedMixture`, which sets the attributes below."""

    _data: MixtureData
    _unit: str
    _estimate: Estimate

    @property
    @abstractmethod
    def _posterior(self) -> FloatArray:
        """(kept rows, k)."""

    @property
    @abstractmethod
    def history(self) -> pd.Series:
        """The working log-likelihood at each iteration of the winning start."""

    def _categories(self) -> dict[str, list[Any]]:
        """The levels of each categorical variable."""
        return {each.label: list(each.levels or ()) for each in self._data.categories}

    def _levels(self) -> dict[int, list[Any]]:
        """As the user knows them: of the discrete columns of x, and then of the categories."""
        data, discrete = self._data, self._estimate.discrete.items()
        levels = {j: data.declarations[j].shown(each.values) for j, each in discrete}
        return levels | dict(enumerate(self._categories().values(), len(data.names)))

    @property
    def _ordinal(self) -> list[int]:
        return [j for j, each in enumerate(self._estimate.measurements) if each.levels]

    @property
    def _row_posterior(self) -> FloatArray:
        return self._data.grouping.by_row(self._posterior)

    def _ratings(self) -> list[int]:
        """The ordinal variables of few levels."""
        measurements = enumerate(self._estimate.measurements)
        return [j for j, each in measurements if each.is_rating]

    def _completed(self) -> FloatArray:
        """The numeric variables, with any gaps filled."""
        return self._data.x

    def _close_ks(self) -> list[int]:
        """The other numbers of clusters that the criterion likes nearly as well."""
        if self._criterion not in _AIMS:
            return []
        margin = NEARLY_AS_GOOD if self._is_by_merit else CLOSE
        return close_ks(self._selection, self._selection[self._criterion], margin)

    @property
    def _is_by_merit(self) -> bool:
        """With categories alone "auto" is BIC."""
        return self._criterion == "auto" and self._selection["auto"].min() == 0

    def _method_paragraphs(self) -> list[str]:
        is_chosen = self._selection["k"].nunique() > 1 and self._is_by_merit
        return [self._method, *[_MERIT_METHOD] * int(is_chosen)]

    def _choice_fact(self) -> dict[str, Any]:
        if self._selection["k"].nunique() == 1:
            return {}
        aim = "bic" if self._criterion == "auto" and not self._data.names else self._criterion
        return {"k chosen by": f"{_AIMS[aim]} ({self._criterion})"}

    def _findings(self) -> list[str]:
        cases = self._data.cases
        sentences = [
            findings.sizes(self._estimate.proportions, self._selection["k"].nunique(), self._unit)
        ]
        if self.k == 1:
            return sentences + (self._cluster_descriptions() if self._data.design else [])
        sentences += self._lead()
        names = [*self._data.names, *self._data.category_names]
        sentences += findings.main_variables(pd.Series(self._explained, names), self._notable)
        sentences += self._cluster_descriptions()
        return [*sentences, findings.certainty(self._posterior, cases.frequencies, self._unit)]

    def _cluster_descriptions(self) -> list[str]:
        if self.k == 1:
            return []
        inputs = self._plot_inputs()
        centers = pd.DataFrame(self._standard(self._estimate.centers), columns=self._data.names)
        shares = pd.DataFrame(index=centers.index)
        if inputs.shares:
            names, levels = inputs.distinguishing_levels(list(inputs.shares), inputs.shares)
            shares = pd.DataFrame(levels, columns=names)
        return findings.cluster_descriptions(centers, shares, self._estimate.proportions)

    @cached_property
    def _explained(self) -> FloatArray:
        with single_thread():
            return explained(self._data.rows, self._row_posterior)

    @property
    def _notable(self) -> BoolArray:
        return is_notable(self._explained, self.k, self.nobs)

    @property
    def _has_one_variable(self) -> bool:
        data = self._data
        return len(data.names) == 1 and not (data.categories or data.design)

    @cached_property
    def _cutoffs(self) -> list[Cutoff]:
        with single_thread():
            return cutoffs(self._estimate, search_grid(self._data.x[:, 0]))

    def _doubts(self) -> list[str]:
        return [
            *findings.close_choice(self.k, self._close_ks()),
            *findings.weak_clusters(self._posterior, self._data.cases.repeats, self._unit),
        ]

    def _plots(self) -> dict[str, Plot]:
        p = self._data.x.shape[1]
        alone, split = p + len(self._categories()) == 1, self.k > 1
        plots = {
            "clusters": Plot(
                self._plot_clusters,
                "" if alone else "The rows, in the view that separates the clusters best.",
            ),
            "profile": Plot(
                self._plot_profile,
                "How the clusters differ in each variable." if split and not alone else "",
            ),
            "density": Plot(
                self._plot_density, "The data's histogram, with each cluster's part of the fit."
            ),
            "pairs": Plot(self._plot_pairs, "The variables in pairs." if p > 2 else ""),
            "uncertainty": Plot(
                self._plot_uncertainty, "The rows whose cluster is in doubt." if split else ""
            ),
            "criterion": Plot(
                self._plot_criterion, "The criterion against the number of clusters."
            ),
            "history": Plot(lambda ax: diagnostic_plots.plot_history(ax, self.history), ""),
        }
        default = "density" if alone else "clusters" if p > len(self._ordinal) else "profile"
        return {default: plots[default]} | plots

    def _plot_clusters(self, ax: Any, variables: Any = None) -> Any:
        inputs = self._plot_inputs()
        view = self._view(inputs, variables)
        if len(view.axes) == 1:
            return self._plot_density(ax, view.axes[0].name)
        return cluster_plots.plot_clusters(ax, view)

    def _plot_uncertainty(self, ax: Any, variables: Any = None) -> Any:
        view = self._view(self._plot_inputs(), variables)
        return cluster_plots.plot_uncertainty(ax, view, 1 - self._row_posterior.max(axis=1))

    def _plot_density(self, ax: Any, variables: Any = None) -> Any:
        inputs = self._plot_inputs()
        shown, omission = self._chosen(inputs, variables, default=6, most=12)
        margins = [inputs.margin(j) for j in shown]
        marked = self._has_one_variable and not len(margins[0].axis.levels)
        places = [each.value for each in self._cutoffs] if marked else []
        return margin_plots.plot_density(ax, margins, omission, places)

    def _plot_pairs(self, ax: Any, variables: Any = None) -> Any:
        inputs = self._plot_inputs()
        shown, omission = self._chosen(inputs, variables, default=4, most=8, least=2)
        contours = {
            (column, row): inputs.contours(shown[column], shown[row])
            for row, column in combinations(range(len(shown)), 2)
        }
        margins = [inputs.margin(j) for j in shown]
        return cluster_plots.plot_pairs(ax, inputs.view(shown), margins, contours, omission)

    def _plot_profile(self, ax: Any, variables: Any = None, boot: Any = None) -> Any:
        inputs = self._plot_inputs()
        count = 30 if len(self._ratings()) > 12 else 12  # A questionnaire is read as a whole.
        shown, omission = self._chosen(inputs, variables, default=count, most=60)
        boot, _ = self._inferences(boot, None)
        values, notes = self._estimate.parameter_values()[None], [omission]
        if boot is not None:
            values = np.vstack([values, boot.conf_int().to_numpy().T])
            notes.append("bars are 95% bootstrap intervals")
        centers, shares = self._unpacked(values)
        profiles = []
        ordinal = [j for j in shown if j in self._ordinal]
        if numeric := [j for j in shown if j < inputs.p and j not in ordinal]:
            names, standard = [inputs.names[j] for j in numeric], self._standard(centers)
            unit = "centre, in standard deviations from the median of all rows"
            profiles.append(margin_plots.Profile(names, standard[..., numeric], unit))
        if ordinal:
            names, means = [inputs.names[j] for j in ordinal], centers[..., ordinal]
            ends = np.array([self._estimate.discrete[j].values[[0, -1]] for j in ordinal])
            # Counts reach far past their means, so only a scale that all share is shown whole.
            top = ends.max() if (ends == ends[0]).all() else means.max()
            span = ends.min(), top
            profiles.append(margin_plots.Profile(names, means, "mean in the cluster", span=span))
        if categories := [j for j in shown if j >= inputs.p]:
            names, levels = inputs.distinguishing_levels(categories, shares, both=False)
            sizes = [len(inputs.levels[j]) for j in categories]
            if len(names) < (count := sum(sizes) - sizes.count(2)):
                notes.append(f"{len(names)} of {count:,} levels")
            profiles.append(margin_plots.Profile(names, levels, "probability in the cluster", True))
        return margin_plots.plot_profile(ax, profiles, "; ".join(filter(None, notes)))

    def _plot_criterion(self, ax: Any) -> Any:
        """For a criterion where lower is better."""
        chosen = self._selection[self._selection["selected"]].iloc[0]
        return diagnostic_plots.plot_criterion(
            ax,
            self._criterion_curves(),
            (chosen["k"], chosen[self._criterion]),
            "criterion (lower is better)",
        )

    def _criterion_curves(self) -> pd.DataFrame:
        """The lines of the criterion plot, indexed by k."""
        return self._selection.set_index("k")[[self._criterion]].rename(columns=str.upper)

    def _plot_inputs(self) -> PlotInputs:
        categories = self._categories()
        return PlotInputs(
            cases=self._data.rows,
            completed=self._completed(),
            names=[*self._data.names, *categories],
            levels=dict(enumerate(categories.values(), self._data.x.shape[1])),
            shares=self._unpacked(self._estimate.parameter_values())[1],
            steps={j: each for j, each in self._levels().items() if j < self._data.x.shape[1]},
            posterior=self._row_posterior,
            estimate=self._estimate,
            notable=self._notable,
        )

    def _unpacked(self, values: FloatArray) -> tuple[FloatArray, dict[int, FloatArray]]:
        """From (..., params): the centres, which follow the proportions, and the probabilities of
        each category's levels, which come last."""
        k, p, counts = self.k, self._data.x.shape[1], self._data.cases.n_levels
        shape, start = (*values.shape[:-1], k), values.shape[-1] - k * sum(counts)
        shares = {}
        for j, count in enumerate(counts, p):
            shares[j] = values[..., start : start + k * count].reshape(*shape, count)
            start += k * count
        return values[..., k : k + k * p].reshape(*shape, p), shares

    def _standard(self, centers: FloatArray) -> FloatArray:
        location, scale = clipped_standardization(self._data.x, self._data.rows.weights)
        return (centers - location) / scale

    def _view(self, inputs: PlotInputs, variables: Any) -> View:
        if variables is None:
            return inputs.best_view()
        return inputs.view(self._positions(variables, 2, inputs.names))

    def _chosen(
        self, inputs: PlotInputs, variables: Any, default: int, most: int, least: int = 1
    ) -> tuple[list[int], str]:
        """The variables asked for, or those that separate best with a note that says so."""
        count = len(inputs.names)
        if variables is not None:
            return self._positions(variables, most, inputs.names), ""
        if count <= default:
            return list(range(count)), ""
        which = ", chosen to separate the clusters" if self.k > 1 else ""
        shown = inputs.shortlist(default, least)
        which = which if set(shown) <= set(inputs.separating) else ""
        return shown, f"{len(shown)} of {count:,} variables{which}"

    def _positions(
        self, variables: Hashable | Sequence[Hashable], most: int, names: list[str] | None = None
    ) -> list[int]:
        """Which of `names`, by default the columns of x, a plot's `variables` option means."""
        names = self._data.names if names is None else names
        several = isinstance(variables, list | tuple | pd.Index | np.ndarray)
        wanted = [str(name) for name in (variables if several else [variables])]  # type: ignore[union-attr]
        if not 1 <= len(wanted) <= most or not set(wanted) <= set(names):
            raise ValueError(
                f"variables must name at most {most} of {listing(names)}, not {variables!r}."
            )
        return [names.index(name) for name in wanted]
