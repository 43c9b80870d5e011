"""What `el_strata` returns."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import listing
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.display import strata_plots
from semistat.display.formatting import cell_text, in_words, label_text
from semistat.display.summary import Table
from semistat.fitting.call import Call
from semistat.inputs.options import check_level, check_limit
from semistat.inputs.table import spread_rows, with_columns
from semistat.models.strata import contrasts, wording
from semistat.models.strata.estimator import Fusion, StrataEstimate, StrataEstimator
from semistat.models.strata.homogeneity import Homogeneity
from semistat.models.strata.layout import Layout
from semistat.models.strata.resampler import StrataResampler
from semistat.models.strata.rules import DirectRule
from semistat.results.base import Observations, Plot, Result
from semistat.results.bootstrap import BootstrapResult
from semistat.results.gof import Discrepancy, GofResult
from semistat.results.write_up import WriteUp

_MAX_PAIRS = 20_000_000
_RIVALS = 5  # Clusters on each side that compete for a stratum.


class StrataResult(Result):
    """Clusters of strata, numbered by rising mean or effect. Made by `el_strata`.

    `plot` draws ``"means"`` (the table of `means`, over the rows if they are few), ``"clusters"``
    (with empirical likelihood intervals), ``"box"``, ``"path"``, ``"criterion"`` and ``"pairs"``.
    The first two take ``alpha``.

    Examples
    --------
    >>> import semistat as ss
    >>> fit = ss.el_strata("y ~ stratum", ss.simulate.nong_ng(6, 100).data)
    >>> fit.params.round().to_dict()
    {'mean[0]': 4.0, 'mean[1]': 8.0}
    """

    _title = "Empirical likelihood clustering of strata"
    _method = (
        "Each stratum's mean, or the difference between its two populations' means, is adjusted "
        "for any other terms by least squares. By default the ordered values are cut wherever a "
        "permutation test rejects that a cluster's strata are equal, with the level shared among "
        "the clusters, and small strata borrow their variance from each other. The named rules "
        "instead maximise the strata's empirical likelihoods under an L1 penalty on all pairwise "
        "differences, which makes some of them exactly equal."
    )
    _reference = (
        "Nong, Q. V. and Ng, C. T. (2019). Clustering of subsample means based on pairwise L1 "
        "regularized empirical likelihood. Annals of the Institute of Statistical Mathematics."
    )

    def __init__(
        self,
        call: Call,
        layout: Layout,
        estimator: StrataEstimator,
        estimate: StrataEstimate,
        alpha: float,
    ) -> None:
        # The base would take the selection table now, and the default rule has not needed it.
        self._call, self._criterion = call, estimate.criterion
        self._layout, self._estimator, self._estimate = layout, estimator, estimate
        self._alpha, self._grouping, self._experiment = alpha, estimate.grouping, layout.experiment

    @property
    def k(self) -> int:
        """The number of clusters."""
        return self._grouping.k

    @property
    def llf(self) -> float:
        """The empirical log-likelihood at `params`: the sum of the rows' log probabilities."""
        deviance = self._estimator.deviance(self._experiment, self._grouping)
        return self._experiment.samples.saturated_llf - deviance / 2

    @property
    def converged(self) -> bool:
        """Whether the solver succeeded at every penalty."""
        return self._estimate.fusion is None or self._estimate.fusion.n_failed == 0

    @property
    def lam(self) -> float:
        """The penalty that gives these clusters or, if none does, the most similar ones."""
        return float(self._fusion.lam)

    @property
    def pvalue(self) -> float:
        """Of "all strata are equal", by permutation. The strongest evidence is given as 0.0001."""
        return self._equality[0]

    @property
    def params(self) -> pd.Series:
        """Each cluster's value: ``mean[0]``, or ``effect[0]`` with two populations."""
        names = [f"{self._quantity}[{cluster}]" for cluster in range(self.k)]
        return pd.Series(self._grouping.values + self._layout.origin, names, name="estimate")

    @property
    def labels(self) -> pd.Series:
        """Each stratum's cluster; missing for one that was left unassigned."""
        layout, labels = self._layout, self._grouping.labels
        if layout.usable.all():
            return pd.Series(labels, layout.data.strata.copy(), name="cluster", copy=True)
        return self._by_stratum(cluster=labels)["cluster"]

    @property
    def estimates(self) -> pd.DataFrame:
        """By stratum: ``n``, ``raw``, ``penalized``, ``estimate`` (its cluster's), ``cluster``."""
        origin, grouping = self._layout.origin, self._grouping
        return self._by_stratum(
            raw=self._layout.raw,
            penalized=self._fusion.penalized + origin,
            estimate=grouping.values[grouping.labels] + origin,
            cluster=grouping.labels,
        )

    @property
    def path(self) -> pd.DataFrame:
        """Penalised values: one row for each penalty, falling to 0, and one column a stratum."""
        path = self._fusion.path
        return pd.DataFrame(
            np.array([solution.penalized for solution in path]) + self._layout.origin,
            pd.Index([solution.lam for solution in path], name="lam"),
            self._layout.strata[self._estimate.on_path],
        )

    def means(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each stratum's adjusted mean, or effect, with its error, interval and letter.

        Parameters
        ----------
        alpha : float
            One minus the coverage of each interval on its own.

        Returns
        -------
        DataFrame
            By stratum: ``n``, ``mean``, ``se``, ``lower``, ``upper``, ``cluster`` and ``letter``,
            which is "a" for the highest cluster.

        Examples
        --------
        >>> import semistat as ss
        >>> fit = ss.el_strata("time ~ treatment", ss.datasets.load("cml"))
        >>> fit.means()["letter"].to_dict()
        {'trt1': 'a', 'trt2': 'b', 'trt3': 'b'}
        """
        layout, labels = self._layout, self._grouping.labels
        columns = contrasts.mean_errors(
            self._experiment, layout.origin, check_level("alpha", alpha)
        )
        letters = np.array(contrasts.letters(self.k))[labels]
        return self._by_stratum(mean=layout.raw, **columns, cluster=labels, letter=letters)

    def pairs(self, strata: Sequence[Any] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The verdict on every pair of assigned strata, and a test of each on its own rows.

        Parameters
        ----------
        strata : list of labels, optional
            Only the pairs among these. Needed beyond 20 million pairs, about 6,300 strata.
        alpha : float
            One minus the chance that the intervals of all pairs, shown or not, cover together.

        Returns
        -------
        DataFrame
            One row a pair: ``first``, ``second``, ``difference`` (the second's ``estimate`` minus
            the first's) and ``equal`` (whether they share a cluster). Then ``raw_difference`` of
            their own adjusted means, with its ``se``, ``lower``, ``upper`` and adjusted ``pvalue``.
        """
        alpha = check_level("alpha", alpha)
        table = self._assigned.assign(position=np.arange(len(self._experiment)))
        if strata is not None:
            wanted = [strata] if np.isscalar(strata) else list(strata)
            if unknown := [label for label in wanted if label not in table.index]:
                raise ValueError(f"strata must name assigned strata, not {listing(unknown)}.")
            table = table.iloc[table.index.get_indexer(list(dict.fromkeys(wanted)))]
        remedy = "Name some in pairs(strata=...), or use labels: equal strata share a cluster."
        check_limit(len(table) * (len(table) - 1) // 2, _MAX_PAIRS, "pairs", remedy)
        first, second = np.triu_indices(len(table), 1)
        names = table.index.to_flat_index()
        values, clusters, at = (table[c].to_numpy() for c in ("estimate", "cluster", "position"))
        return pd.DataFrame(
            {
                "first": names[first],
                "second": names[second],
                "difference": values[second] - values[first],
                "equal": clusters[first] == clusters[second],
                **contrasts.pair_columns(self._experiment, at[first], at[second], alpha),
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
        added = {"cluster": self._grouping.labels[stratum], "uncertainty": self._doubt()[stratum]}
        return with_columns(layout.data.frame, pd.DataFrame(added), self._used_rows)

    @cached_property
    def _fusion(self) -> Fusion:
        found = self._estimate.fusion
        return found or self._estimator.near(self._experiment, self._grouping, self._call.runner)

    @property
    def _selection(self) -> pd.DataFrame:  # type: ignore[override]
        return self._fusion.selection

    @cached_property
    def _equality(self) -> tuple[float, int]:
        """With the fit's own seed, so that the draws are those behind its first cut."""
        call = self._call
        return Homogeneity(self._experiment, self._alpha, call.rng(), call.runner).pvalue()

    def _by_stratum(self, **columns: Any) -> pd.DataFrame:
        """A row for every stratum. A column may hold values for the assigned strata alone."""
        layout = self._layout
        assigned = {name: c for name, c in columns.items() if len(c) == len(self._experiment)}
        frame = spread_rows(pd.DataFrame(assigned), layout.usable, layout.data.strata.copy())
        whole = {name: columns[name].copy() for name in columns.keys() - assigned.keys()}
        return frame.assign(n=layout.counts.copy(), **whole)[["n", *columns]]

    def _doubt(self) -> FloatArray:
        likelihood, labels = self._estimator.likelihood(self._experiment), self._grouping.labels
        log_members, reach = np.log(np.bincount(labels)), min(_RIVALS, self.k - 1)
        scores = []
        for rival in labels + np.arange(-reach, reach + 1)[:, None]:
            real = np.clip(rival, 0, self.k - 1)
            score = log_members[real] - likelihood.at(self._grouping.values[real]).loss
            scores.append(np.where(real == rival, score, -np.inf))
        return np.asarray(0.0 - np.expm1(scores[reach] - np.logaddexp.reduce(scores)))

    @cached_property
    def _assigned(self) -> pd.DataFrame:
        layout, labels = self._layout, self._grouping.labels
        values = self._grouping.values[labels] + layout.origin
        columns = {"raw": layout.raw[layout.usable], "estimate": values, "cluster": labels}
        return pd.DataFrame(columns, layout.strata)

    def _without_unassigned(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[self._layout.usable].astype({"cluster": "int64"})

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
    def _term(self) -> str:
        return ":".join(map(str, self._layout.data.strata.names))

    @property
    def _quantity(self) -> str:
        return "mean" if self._layout.data.population is None else "effect"

    @property
    def _value_name(self) -> str:
        data = self._layout.data
        mean = f"{'adjusted ' * bool(data.adjusted_for)}mean of {data.response}"
        if data.populations is None:
            return mean
        reference, other = map(label_text, data.populations)
        return f"{mean}, {data.populations.name} {other} minus {reference}"

    def _observations(self) -> Observations:
        data = self._layout.data
        columns: dict[str, Any] = {data.response: data.y, self._term: data.stratum}
        if data.populations is not None:
            columns[str(data.populations.name)] = data.population
        values = np.column_stack(list(columns.values()))[self._fitted_rows]
        return Observations(self._used_rows, list(columns), values, "empirical")

    def _resampler(self) -> StrataResampler:
        estimator, origin = self._estimator, self._layout.origin
        lam = None if isinstance(estimator.rule, DirectRule) else self.lam
        return StrataResampler(self._experiment, origin, estimator, self._grouping, lam)

    def _measure_discrepancy(self) -> Discrepancy:
        values = self._grouping.values[self._grouping.labels]
        terms = self._estimator.likelihood(self._experiment).at(values)
        table = self._assigned.assign(departure=-np.sign(terms.slope) * np.sqrt(2 * terms.loss))
        worst = label_text(table.index[terms.loss.argmax()])
        meaning = (
            "D is the empirical likelihood deviance of the clusters against a free "
            f"{self._quantity} for every stratum."
        )
        plot = partial(strata_plots.plot_departures, table=table)
        return Discrepancy(2 * float(terms.loss.sum()), f"{self._term} = {worst}", meaning, plot)

    def _facts(self) -> dict[str, Any]:
        m, unassigned = len(self._experiment), np.count_nonzero(~self._layout.usable)
        adjusted_for, on_path = self._layout.data.adjusted_for, self._estimate.on_path
        return {
            "Strata": f"{m:,}" + (f" ({unassigned:,} more unassigned)" if unassigned else ""),
            "Compared": self._value_name,
            **({"Adjusted for": in_words(adjusted_for)} if adjusted_for else {}),
            "All equal": wording.equality_test(*self._equality, self._experiment),
            "Variances": wording.variances(self._experiment),
            "Chosen by": self._estimate.reason,
            "Weights": self._estimator.weights.name,
            "Penalty": cell_text(self.lam) + ("" if self._fusion.exact else " (the nearest)"),
        } | (
            {}
            if on_path.all()
            else {"Split": f"the penalty and candidates are for {on_path.sum():,} strata"}
        )

    def _tables(self) -> list[Table]:
        estimates, verdicts = self._without_unassigned(self.estimates), self._estimate.verdicts
        clusters, strata = wording.cluster_tables(
            estimates, contrasts.letters(self.k), self._quantity
        )
        tests = [wording.tests_table(verdicts, self._layout.strata)] if verdicts else []
        return [clusters, *tests, strata]

    def _write_up(self, boot: BootstrapResult | None, gof: GofResult | None) -> WriteUp:
        title = f"{self._quantity.capitalize()}s, with 95% intervals and letters"
        means = wording.means_table(self._without_unassigned(self.means()), title)
        usual = super()._write_up(boot, gof)
        return replace(usual, estimates=[means, *usual.estimates])

    def _selection_table(self) -> Table:
        return wording.candidates_table(self._selection)

    def _notes(self) -> list[str]:
        return [wording.PARTITION]

    def _findings(self) -> list[str]:
        equality = wording.equality_test(*self._equality, self._experiment)
        return wording.findings(self._without_unassigned(self.means()), self._value_name, equality)

    def _doubts(self) -> list[str]:
        doubts = wording.close_calls(self._estimate.verdicts, self._layout.strata)
        doubts += wording.borderline(pd.Series(self._doubt(), self._layout.strata))
        if self.k == 1 and self.pvalue <= self._alpha:
            doubts.append("The strata share a cluster, yet the test rejects that all are equal.")
        return doubts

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
        return strata_plots.plot_path(ax, self.path, labels, self.lam, self._value_name)

    def _plot_criterion(self, ax: Any) -> Any:
        criterion = "bic2" if self._criterion == "lam" else self._criterion
        return strata_plots.plot_criterion(ax, self.selection.dropna(subset="k"), criterion)
