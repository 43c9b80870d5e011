"""What `el_strata` returns."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import listing
from semistat._types import BoolArray, FloatArray
from semistat.display import strata_plots
from semistat.display.formatting import cell_text, label_text
from semistat.display.summary import Table
from semistat.fitting.call import Call
from semistat.inputs.options import check_level, check_limit
from semistat.inputs.table import spread_rows, with_columns
from semistat.models.strata.estimator import StrataEstimate, StrataEstimator
from semistat.models.strata.layout import Layout
from semistat.models.strata.resampler import StrataResampler
from semistat.numerics.empirical.likelihood import EmpiricalLikelihood
from semistat.results.base import Observations, Plot, Result
from semistat.results.gof import Discrepancy

_MAX_PAIRS = 20_000_000
_LISTED_STRATA = 40
_RIVALS = 5  # Clusters on each side that compete for a stratum.


class StrataResult(Result):
    """Clusters of strata, numbered by rising mean or effect. Made by `el_strata`.

    `plot` draws ``"clusters"`` (the strata in order, with empirical likelihood intervals at level
    ``alpha``), ``"box"``, ``"path"``, ``"criterion"`` and ``"pairs"``.

    Examples
    --------
    >>> import semistat as ss
    >>> fit = ss.el_strata("y ~ stratum", ss.simulate.nong_ng(6, 100).data)
    >>> fit.params.round().to_dict()
    {'mean[0]': 4.0, 'mean[1]': 8.0}
    """

    _title = "Empirical likelihood clustering of strata"
    _method = (
        "Each stratum's mean, or the difference between its two populations' means, has an "
        "empirical likelihood, which assumes no distribution. Their product is maximised under an "
        "L1 penalty on all pairwise differences, which makes some of them exactly equal. Each "
        "cluster's value is then refitted without the penalty."
    )
    _reference = (
        "Nong, Q. V. and Ng, C. T. (2019). Clustering of subsample means based on pairwise L1 "
        "regularized empirical likelihood. Annals of the Institute of Statistical Mathematics."
    )

    def __init__(
        self, call: Call, layout: Layout, estimator: StrataEstimator, estimate: StrataEstimate
    ) -> None:
        super().__init__(call, estimate.selection, estimate.choice.criterion)
        self._layout, self._estimator, self._estimate = layout, estimator, estimate
        self._solution, self._samples = estimate.solution, layout.samples
        self._quantity = "mean" if layout.data.population is None else "effect"

    @property
    def k(self) -> int:
        """The number of clusters."""
        return self._solution.k

    @property
    def llf(self) -> float:
        """The empirical log-likelihood at `params`: the sum of the rows' log probabilities."""
        return self._samples.saturated_llf - self._solution.deviance / 2

    @property
    def converged(self) -> bool:
        """Whether the solver succeeded at every penalty."""
        return self._estimate.n_failed == 0

    @property
    def lam(self) -> float:
        """The penalty that was chosen or given."""
        return float(self._solution.lam)

    @property
    def params(self) -> pd.Series:
        """Each cluster's value, refitted without the penalty: ``mean[0]`` or ``effect[0]``."""
        names = [f"{self._quantity}[{cluster}]" for cluster in range(self.k)]
        return pd.Series(self._solution.values + self._layout.origin, names, name="estimate")

    @property
    def labels(self) -> pd.Series:
        """Each stratum's cluster; missing for one that was left unassigned."""
        return self.estimates["cluster"]

    @property
    def estimates(self) -> pd.DataFrame:
        """By stratum: ``n``, ``raw``, ``penalized``, ``estimate`` (its cluster's), ``cluster``."""
        layout, solution = self._layout, self._solution
        fitted = {
            "penalized": solution.penalized + layout.origin,
            "estimate": solution.values[solution.labels] + layout.origin,
            "cluster": solution.labels,
        }
        frame = spread_rows(pd.DataFrame(fitted), layout.usable, layout.data.strata.copy())
        frame.insert(0, "n", layout.counts.copy())
        frame.insert(1, "raw", layout.raw.copy())
        return frame

    @property
    def path(self) -> pd.DataFrame:
        """Penalised values: one row for each penalty, falling to 0, and one column a stratum."""
        path = self._estimate.path
        return pd.DataFrame(
            np.array([solution.penalized for solution in path]) + self._layout.origin,
            pd.Index([solution.lam for solution in path], name="lam"),
            self._layout.strata[self._estimate.on_path],
        )

    def pairs(self, strata: Sequence[Any] | None = None) -> pd.DataFrame:
        """The verdict on every pair of assigned strata.

        Parameters
        ----------
        strata : list of labels, optional
            Only the pairs among these. Needed beyond 20 million pairs, about 6,300 strata.

        Returns
        -------
        DataFrame
            One row a pair: ``first``, ``second``, ``difference`` (the second's ``estimate`` minus
            the first's) and ``equal``.
        """
        table = self._assigned
        if strata is not None:
            wanted = [strata] if np.isscalar(strata) else list(strata)
            if unknown := [label for label in wanted if label not in table.index]:
                raise ValueError(f"strata must name assigned strata, not {listing(unknown)}.")
            table = table.iloc[table.index.get_indexer(list(dict.fromkeys(wanted)))]
        remedy = "Name some in pairs(strata=...), or use labels: equal strata share a cluster."
        check_limit(len(table) * (len(table) - 1) // 2, _MAX_PAIRS, "pairs", remedy)
        first, second = np.triu_indices(len(table), 1)
        names = table.index.to_flat_index()
        values, clusters = table["estimate"].to_numpy(), table["cluster"].to_numpy()
        return pd.DataFrame(
            {
                "first": names[first],
                "second": names[second],
                "difference": values[second] - values[first],
                "equal": clusters[first] == clusters[second],
            }
        )

    def augment(self) -> pd.DataFrame:
        """The input rows, with their stratum's ``cluster`` and ``uncertainty`` added.

        The uncertainty is the probability that the stratum belongs to another cluster, from its
        likelihood at the clusters' values and their shares of the strata. Dropped rows and
        unassigned strata stay, with missing values.

        Returns
        -------
        DataFrame
        """
        layout = self._layout
        stratum = (np.cumsum(layout.usable) - 1)[layout.data.stratum[self._fitted_rows]]
        added = {"cluster": self._solution.labels[stratum], "uncertainty": self._doubt()[stratum]}
        return with_columns(layout.data.frame, pd.DataFrame(added), self._used_rows)

    def _likelihood(self) -> EmpiricalLikelihood:
        return EmpiricalLikelihood(self._samples, self._estimator.hull)

    def _doubt(self) -> FloatArray:
        likelihood, labels = self._likelihood(), self._solution.labels
        log_members, reach = np.log(np.bincount(labels)), min(_RIVALS, self.k - 1)
        scores = []
        for rival in labels + np.arange(-reach, reach + 1)[:, None]:
            real = np.clip(rival, 0, self.k - 1)
            score = log_members[real] - likelihood.at(self._solution.values[real]).loss
            scores.append(np.where(real == rival, score, -np.inf))
        return np.asarray(0.0 - np.expm1(scores[reach] - np.logaddexp.reduce(scores)))

    @cached_property
    def _assigned(self) -> pd.DataFrame:
        return self.estimates[self._layout.usable].astype({"cluster": "int64"})

    @property
    def _fitted_rows(self) -> BoolArray:
        """Among the complete rows, those of assigned strata."""
        return self._layout.usable[self._layout.data.stratum]

    @property
    def _used_rows(self) -> BoolArray:
        """The same, among all input rows."""
        used = self._layout.data.kept.copy()
        used[self._layout.data.kept] = self._fitted_rows
        return used

    @property
    def _grouping(self) -> str:
        return ":".join(map(str, self._layout.data.strata.names))

    @property
    def _value_name(self) -> str:
        data = self._layout.data
        if data.populations is None:
            return f"mean of {data.response}"
        reference, other = map(label_text, data.populations)
        return f"mean of {data.response}, {data.populations.name} {other} minus {reference}"

    def _observations(self) -> Observations:
        data = self._layout.data
        columns: dict[str, Any] = {data.response: data.y, self._grouping: data.stratum}
        if data.populations is not None:
            columns[str(data.populations.name)] = data.population
        values = np.column_stack(list(columns.values()))[self._fitted_rows]
        return Observations(self._used_rows, list(columns), values, "empirical")

    def _resampler(self) -> StrataResampler:
        return StrataResampler(self._samples, self._layout.origin, self._estimator, self._solution)

    def _measure_discrepancy(self) -> Discrepancy:
        solution = self._solution
        terms = self._likelihood().at(solution.values[solution.labels])
        table = self._assigned.assign(departure=-np.sign(terms.slope) * np.sqrt(2 * terms.loss))
        worst = label_text(table.index[terms.loss.argmax()])
        meaning = (
            "D is the empirical likelihood deviance of the clusters against a free "
            f"{self._quantity} for every stratum."
        )
        plot = partial(strata_plots.plot_departures, table=table)
        return Discrepancy(solution.deviance, f"{self._grouping} = {worst}", meaning, plot)

    def _facts(self) -> dict[str, Any]:
        m, unassigned = len(self._samples), np.count_nonzero(~self._layout.usable)
        facts = {
            "Strata": f"{m:,}" + (f" ({unassigned:,} more unassigned)" if unassigned else ""),
            "Compared": self._value_name,
            "Weights": self._estimator.weights.name,
            "Penalty": cell_text(self.lam),
            "Chosen by": self._estimate.choice.reason,
        }
        if not self._estimate.on_path.all():
            facts["Split"] = (
                f"the penalty and candidates are for {self._estimate.on_path.sum():,} strata"
            )
        return facts

    def _tables(self) -> list[Table]:
        ordered = self._assigned.sort_values(["cluster", "raw"], kind="stable")
        grouped = ordered.groupby("cluster")
        clusters = pd.DataFrame(
            {
                self._quantity: grouped["estimate"].first(),
                "strata": grouped.size(),
                "rows": grouped["n"].sum(),
                "members": [_members(self._assigned.index[rows]) for rows in self._member_rows()],
            }
        )
        shown = _LISTED_STRATA if len(ordered) <= _LISTED_STRATA else 10
        return [Table("Clusters", clusters), Table("Strata", ordered, max_rows=shown)]

    def _member_rows(self) -> list[Any]:
        labels = self._solution.labels
        return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])

    def _selection_table(self) -> Table:
        """The least penalty for each of the few smallest k, the choice, and the k after it."""
        frame = self.selection.dropna(subset="k").drop(columns=["llf", "reason"])
        frame = frame.sort_values(["selected", "lam"], ascending=[False, True])
        frame = frame.drop_duplicates("k").set_index("k").sort_index()
        position = np.arange(len(frame))
        frame = frame[(position < 8) | (abs(position - frame["selected"].argmax()) <= 1)]
        frame = frame.assign(selected=np.where(frame["selected"], "*", ""))
        return Table("Candidates (all penalties are in selection)", frame)

    def _plots(self) -> dict[str, Plot]:
        return {
            "clusters": Plot(self._plot_clusters, "The strata in order, with 95% intervals."),
            "box": Plot(self._plot_boxes, "The spread within each cluster."),
            "path": Plot(self._plot_path, "The strata fuse as the penalty grows."),
            "criterion": Plot(self._plot_criterion, "The criterion along the penalties."),
            "pairs": Plot(
                lambda ax: strata_plots.plot_pairs(ax, self._assigned),
                "Every pair of strata: equal pairs have their cluster's colour.",
            ),
        }

    def _plot_clusters(self, ax: Any, alpha: float = 0.05) -> Any:
        from scipy.special import chdtri

        limits = self._likelihood().intervals(chdtri(1, check_level("alpha", alpha)))
        lower, upper = (limits + self._layout.origin).T
        table = self._assigned.assign(lower=lower, upper=upper)
        return strata_plots.plot_strata(ax, table, self._value_name, 1 - alpha)

    def _plot_boxes(self, ax: Any) -> Any:
        data, labels = self._layout.data, self._solution.labels
        if data.population is not None:
            effects = pd.Series(self._samples.raw, labels, name=self._value_name)
            return strata_plots.plot_boxes(ax, effects)
        rows = np.repeat(labels, self._samples.sizes[:, 0])
        values = self._samples.values + self._layout.origin
        return strata_plots.plot_boxes(ax, pd.Series(values, rows, name=data.response))

    def _plot_path(self, ax: Any) -> Any:
        labels = self._solution.labels[self._estimate.on_path]
        return strata_plots.plot_path(ax, self.path, labels, self.lam, self._value_name)

    def _plot_criterion(self, ax: Any) -> Any:
        criterion = "bic2" if self._criterion == "lam" else self._criterion
        return strata_plots.plot_criterion(ax, self.selection.dropna(subset="k"), criterion)


def _members(labels: pd.Index, width: int = 44) -> str:
    """As many labels as fit in a cell of the summary."""
    names = [label_text(label) for label in labels[:width]]
    if len(labels) <= width and len(whole := ", ".join(names)) <= width + 12:
        return whole
    fitting = max(1, int(np.searchsorted(np.cumsum([len(name) + 2 for name in names]), width)))
    rest = len(labels) - fitting
    return ", ".join(names[:fitting]) + (f" and {rest:,} more" if rest else "")
