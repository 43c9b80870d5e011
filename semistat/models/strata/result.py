"""What `el_strata` returns."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from semistat._types import BoolArray
from semistat.display import strata_plots
from semistat.display.formatting import label_text
from semistat.inputs.options import check_choice, check_level, check_limit
from semistat.inputs.table.frames import spread_rows, with_columns
from semistat.models.strata import contrasts
from semistat.models.strata.pairs import pair_table
from semistat.models.strata.plots import StrataPlots
from semistat.models.strata.resampler import StrataResampler
from semistat.models.strata.summary import StrataSummary
from semistat.results.base import Observations
from semistat.results.gof import Discrepancy

_MAX_LETTERED = 1_000


class StrataResult(StrataSummary, StrataPlots):
    """Clusters of strata, numbered by rising mean or effect. Made by `el_strata`.

    `plot` draws ``"means"`` (the table of `means`, over the rows if they are few), ``"clusters"``
    (with empirical likelihood intervals), ``"box"``, ``"path"``, ``"criterion"`` and ``"pairs"``.
    The first two take ``alpha``. With two factors, ``"cells"`` draws the means of their
    combinations; it takes ``alpha``, and ``by`` to choose among several second factors.

    Examples
    --------
    >>> import semistat as ss
    >>> fit = ss.el_strata("y ~ stratum", ss.simulate.nong_ng(6, 100).data)
    >>> fit.params.round().to_dict()
    {'mean[0]': 4.0, 'mean[1]': 8.0}
    """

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
        """Of "all strata are equal", by permutation. The strongest evidence is given as 0.0001.

        With `by` it is of "equal within every level": the least of the levels' p-values, times
        their number.
        """
        return min(1.0, len(self._tests) * min(test.pvalue for test in self._tests))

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

    def means(self, alpha: float = 0.05, *, letters: str = "partition") -> pd.DataFrame:
        """Each stratum's adjusted mean, or effect, with its error, interval and letter.

        Parameters
        ----------
        alpha : float
            One minus the coverage of each interval on its own.
        letters : {"partition", "pairs"}
            One letter for each cluster; or overlapping letters, so that two strata share one
            exactly if their p-value in `pairs` is above `alpha`.

        Returns
        -------
        DataFrame
            By stratum: ``n``, ``mean``, ``se``, ``lower``, ``upper``, ``cluster`` and ``letter``,
            which is "a" for the highest. With `by`, the letters start again in each of its levels.

        Examples
        --------
        >>> import semistat as ss
        >>> fit = ss.el_strata("time ~ treatment", ss.datasets.load("cml"))
        >>> fit.means()["letter"].to_dict()
        {'trt1': 'a', 'trt2': 'b', 'trt3': 'b'}
        """
        layout, experiment, labels = self._layout, self._experiment, self._grouping.labels
        alpha = check_level("alpha", alpha)
        if check_choice("letters", letters, ("partition", "pairs")) == "pairs":
            largest, remedy = np.bincount(experiment.families).max(), "Use the partition."
            check_limit(int(largest), _MAX_LETTERED, "strata for letters='pairs'", remedy)
            texts = contrasts.pair_letters(experiment, alpha)
        else:
            texts = contrasts.cluster_letters(experiment, labels)
        columns = contrasts.mean_errors(experiment, layout.origin, alpha)
        return self._by_stratum(mean=layout.raw, **columns, cluster=labels, letter=np.array(texts))

    def pairs(
        self, strata: Sequence[Any] | None = None, alpha: float = 0.05, *, control: Any = None
    ) -> pd.DataFrame:
        """The verdict on every pair of assigned strata, and a test of each on its own rows.

        With `by`, the pairs lie within its levels, and are adjusted for in each level apart.

        Parameters
        ----------
        strata : list of labels, optional
            Only the pairs among these. Needed beyond 20 million pairs, about 6,300 strata.
        alpha : float
            One minus the chance that the intervals of all pairs, shown or not, cover together.
        control : label, optional
            Compare each stratum with this one alone, by Dunnett's method.

        Returns
        -------
        DataFrame
            One row a pair, ``first`` and ``second``, after a column for any `by`. Two columns
            report the clusters: ``equal`` says whether the two share one, and ``difference`` is
            that of their clusters' values, so 0 if they do. The rest are the pair's own test:
            ``raw_difference`` of their adjusted means, with its ``se``, ``lower``, ``upper`` and
            adjusted ``pvalue``. Both differences are the second minus the first.

        Examples
        --------
        >>> import semistat as ss
        >>> fit = ss.el_strata("time ~ treatment", ss.datasets.load("cml"))
        >>> fit.pairs(control="trt1")["second"].tolist()
        ['trt2', 'trt3']
        """
        alpha = check_level("alpha", alpha)
        return pair_table(self._experiment, self._assigned, strata, control, alpha)

    def anova(self) -> pd.DataFrame:
        """The analysis of variance, with Gaussian F tests on pooled errors.

        Each term is adjusted for all others that do not contain it (type II), which in a balanced
        trial gives the table of R's ``aov``.

        Returns
        -------
        DataFrame
            By term: ``df``, ``sum_sq``, ``mean_sq``, ``F``, ``pvalue``, and the ``error`` that it
            is tested against. Each error has a row of its own, after its terms.

        Examples
        --------
        >>> import semistat as ss
        >>> split_plot = "yield ~ variety * C(nitrogen) + Error(block/variety)"
        >>> fit = ss.el_strata(split_plot, ss.datasets.load("oats"), strata="variety")
        >>> fit.anova().loc["variety", "error"]
        'Error(block:variety)'
        """
        return self._anova.copy()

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
        added = {
            "cluster": self._grouping.labels[stratum],
            "uncertainty": self._uncertainty()[stratum],
        }
        return with_columns(layout.data.frame, pd.DataFrame(added), self._used_rows)

    def _by_stratum(self, **columns: Any) -> pd.DataFrame:
        """A row for every stratum. A column may hold values for the assigned strata alone."""
        layout = self._layout
        assigned = {name: c for name, c in columns.items() if len(c) == len(self._experiment)}
        frame = spread_rows(pd.DataFrame(assigned), layout.usable, layout.data.strata.copy())
        whole = {name: columns[name].copy() for name in columns.keys() - assigned.keys()}
        return frame.assign(n=layout.counts.copy(), **whole)[["n", *columns]]

    @property
    def _used_rows(self) -> BoolArray:
        """Among all input rows, those of assigned strata."""
        used = self._layout.data.kept.copy()
        used[self._layout.data.kept] = self._fitted_rows
        return used

    def _observations(self) -> Observations:
        data = self._layout.data
        columns: dict[str, Any] = {data.response: data.y, self._term: data.stratum}
        if data.populations is not None:
            columns[str(data.populations.name)] = data.population
        values = np.column_stack(list(columns.values()))[self._fitted_rows]
        return Observations(self._used_rows, list(columns), values, "strata")

    def _resampler(self) -> StrataResampler:
        lam, origin = self.lam if self._is_on_path else None, self._layout.origin
        return StrataResampler(self._experiment, origin, self._estimator, self._grouping, lam)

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
