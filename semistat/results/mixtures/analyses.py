"""What a user does with a mixture's clusters: name them, describe them, and relate them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from semistat._errors import DataWarning, counted, warn
from semistat._threads import single_thread
from semistat._types import Progress, Seed
from semistat.fitting import cutoffs, importance
from semistat.fitting.estimate import Estimate
from semistat.fitting.misclassification import Misclassification
from semistat.fitting.selection import MixtureFit
from semistat.fitting.units import units_of, whole_total
from semistat.inference import resampling
from semistat.inputs.mixtures.outside import read_outside, read_predictors
from semistat.inputs.options import check_count, check_level
from semistat.results.bootstrap import BootstrapResult
from semistat.results.membership import MembershipResult, related_membership
from semistat.results.mixtures import relabeling
from semistat.results.mixtures.diagnostics import MixtureChecks
from semistat.results.mixtures.statistic import StatisticResampler, statistic_values
from semistat.results.relate import RelateResult, correction_doubts, related


class MixtureAnalyses(MixtureChecks[Estimate]):
    """A base of `FittedMixture`."""

    _fit: MixtureFit[Estimate]

    def relabeled(
        self, order: str | Sequence[int] | None = None, *, names: Sequence[str] | None = None
    ) -> Self:
        """The same fit, with its clusters in another order or with names. Nothing is refitted.

        Parameters
        ----------
        order : str or list of int, optional
            The present numbers, in their new order; or a variable or column to sort by, rising.
            Cluster 0 is the reference of all odds ratios.
        names : list of str, optional
            One for each cluster, in the new order. They appear in the summary, the plots, the
            report and `augment`. `labels` and the other attributes keep numbers.

        Returns
        -------
        A new result of the same class

        Examples
        --------
        >>> import semistat as ss
        >>> fit = ss.mixture("~ . - species", ss.datasets.load("iris"), k=3)
        >>> fit = fit.relabeled("petal_length", names=["short", "middle", "long"])
        >>> fit.augment()["cluster_name"].iloc[0]
        'short'
        """
        data = self._data
        if not isinstance(order, str):
            numbers = relabeling.checked_order(range(self.k) if order is None else order, self.k)
        elif order in data.names:
            numbers = np.argsort(self._estimate.centers[:, data.names.index(order)], kind="stable")
        else:
            numbers = np.argsort(
                relabeling.outside_means(data, order, self._row_posterior), kind="stable"
            )
        given = None if names is None else relabeling.checked_names(names, self.k)
        return type(self)(relabeling.relabeled(replace(self._fit, call=self._call), numbers, given))  # type: ignore[arg-type]

    def importance(self) -> pd.DataFrame:
        """Which variables the clusters differ in, the most important first.

        Returns
        -------
        DataFrame
            By variable: ``explained``, the share of its variation that lies between the clusters;
            and ``moved``, the share of the rows that change cluster when it is hidden. A variable
            that others repeat has a high ``explained`` and a low ``moved``.

        Examples
        --------
        >>> import semistat as ss
        >>> fit = ss.mixture("~ . - species", ss.datasets.load("iris"), k=3)
        >>> fit.importance().index[-1]
        'sepal_width'
        """
        data, reference = self._data, replace(self._resampler().reference, known=None)
        with single_thread():
            columns = {
                "explained": self._explained,
                "moved": importance.moved(reference, self._estimate),
            }
        names = pd.Index([*data.variables, *data.category_names], name="variable")
        return pd.DataFrame(columns, names).sort_values(
            list(columns), ascending=False, kind="stable"
        )

    def cutoffs(self, *, boot: int = 200, alpha: float = 0.05) -> pd.DataFrame:
        """For a fit of one variable, each value at which the likeliest cluster changes.

        Parameters
        ----------
        boot : int
            The number of bootstrap replicates behind the intervals.
        alpha : float
            One minus their coverage.

        Returns
        -------
        DataFrame
            A row for each change within the data's range, rising, indexed by the clusters ``below``
            and ``above`` it. It has the ``cutoff``, on the scale of the formula's term; its
            ``lower`` and ``upper`` bounds, which are infinite if refits often have no such change;
            and ``misplaced_below`` and ``misplaced_above``, the share of each of those two
            clusters that lies on the wrong side.

        Examples
        --------
        >>> import semistat as ss
        >>> fit = ss.mixture("~ flipper_length_mm", ss.datasets.load("penguins").dropna(), k=2)
        >>> bool(203 < fit.cutoffs(boot=20)["cutoff"].iloc[0] < 209)
        True
        """
        boot, tail = check_count("boot", boot, 2), check_level("alpha", alpha) / 2
        if not self._has_one_variable or self.k == 1:
            raise ValueError(
                "cutoffs needs a fit of one numeric variable, without a regression and with k of 2 "
                "or more, as from mixture('~ x', data, k=2)."
            )
        found, runner = self._cutoffs, self._call.runner
        shared = self._resampler(), found, cutoffs.search_grid(self._data.x[:, 0])
        outcomes = runner.map(
            cutoffs.resampled_cutoffs, shared, range(boot), np.random.default_rng(0), "cut-offs"
        )
        draws = np.sort(
            resampling.collected(
                outcomes, "bootstrap refits", "The intervals may be too short."
            ).successes,
            axis=0,
        )
        at = max(int((len(draws) + 1) * tail) - 1, 0)
        with single_thread():
            shares = np.reshape(
                [cutoffs.misplaced(self._estimate, each) for each in found], (-1, 2)
            )
        table = pd.DataFrame(found, columns=["below", "above", "cutoff"]).assign(
            lower=draws[at],
            upper=draws[-1 - at],
            misplaced_below=shares[:, 0],
            misplaced_above=shares[:, 1],
        )
        if n_open := np.isinf(table[["lower", "upper"]].to_numpy(float)).any(axis=1).sum():
            warn(
                f"Many refits lack {counted(int(n_open), 'cut-off')}, so a bound is infinite: the "
                "data do not settle that the likeliest cluster changes there.",
                DataWarning,
            )
        return table.set_index(["below", "above"])

    def bootstrap(
        self,
        n_boot: int = 200,
        *,
        kind: str = "nonparametric",
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        statistic: Callable[[Any], Any] | None = None,
    ) -> BootstrapResult:
        """Refit to resampled data, for standard errors, intervals and stability.

        On very large data it resamples part of the rows and rescales the draws; see the page on
        inference.

        Parameters
        ----------
        n_boot : int
            The number of replicates.
        kind : {"nonparametric", "parametric"}
            Resample the rows, or simulate from the fit.
        rng : int, Generator or None
            The seed. It gives the same draws for any `n_jobs` and any backend.
        n_jobs : int, optional
            As in joblib.
        progress : "auto" or bool
            ``"auto"`` shows a bar after about two seconds.
        statistic : callable, optional
            Takes a refit, and returns a number, or a dict or Series of them. The result is then of
            those values. The refit is a result like this one, with its clusters matched and with
            the resampled rows.

        Returns
        -------
        BootstrapResult

        Examples
        --------
        >>> import semistat as ss
        >>> fit = ss.mixture("~ . - species", ss.datasets.load("iris"), k=2)
        >>> boot = fit.bootstrap(20, statistic=lambda f: f.proportions[0] / f.proportions[1])
        >>> boot.conf_int().index.tolist()
        ['statistic']
        """
        if statistic is None:
            return super().bootstrap(n_boot, kind=kind, rng=rng, n_jobs=n_jobs, progress=progress)
        if not callable(statistic):
            raise ValueError("statistic must be a function of a fit, such as lambda f: f.entropy.")
        values = statistic_values(statistic(self))
        inner = replace(self._resampler(), size=whole_total(self._data.cases))
        resampler = StatisticResampler(
            inner, self._order, type(self), self._fit, statistic, values.index
        )
        draws = self._bootstrap_draws(resampler, n_boot, kind, rng, n_jobs, progress)
        return BootstrapResult(values, draws, kind, "", lambda _: [], self._names)

    def relate(self, formula: str, data: Any = None) -> RelateResult:
        """Compare the clusters on variables that they were not made from.

        Means by assigned cluster are pulled toward each other by the rows that are assigned
        wrongly. These means and shares are corrected for that.

        Parameters
        ----------
        formula : str
            The variables, such as ``"outcome + log(cost) + C(region)"``. Text, categories and
            true or false get shares, as does a number inside ``C()``. Other numbers get means.
            ``"outcome ~ age + sex"`` adjusts them for the right-hand side.
        data : DataFrame or dict of columns, optional
            Where to find them; by default in the fitted table. A pandas table is matched to the
            fitted rows by its index, and any other by position.

        Returns
        -------
        RelateResult
        """
        self._require_clusters("relate")
        variables, adjustment, notes = read_outside(formula, data, self._data)
        confusion, units = self._misclassification, units_of(self._data.cases)
        notes += correction_doubts(self.entropy, confusion)
        with single_thread():
            return related(
                variables, adjustment, notes, self._posterior, confusion, units, self._names
            )

    def relate_membership(self, formula: str, data: Any = None) -> MembershipResult:
        """Find what predicts the clusters, which stay as they are.

        This is a multinomial logit, corrected for the rows that are assigned wrongly.

        Parameters
        ----------
        formula : str
            The covariates, such as ``"~ age + sex"``.
        data : DataFrame or dict of columns, optional
            As in `relate`.

        Returns
        -------
        MembershipResult
        """
        self._require_clusters("relate_membership")
        outside = read_predictors(formula, data, self._data)
        confusion, units = self._misclassification, units_of(self._data.cases)
        by_row = self._data.rows.frequencies, self._row_posterior.argmax(axis=1)
        notes = correction_doubts(self.entropy, confusion)
        with single_thread():
            return related_membership(outside, notes, confusion, units, by_row, self._names)

    def _require_clusters(self, method: str) -> None:
        if self.k == 1:
            raise ValueError(f"{method} compares clusters, so it needs a fit with k of 2 or more.")

    @cached_property
    def _misclassification(self) -> Misclassification:
        cases, runner = self._data.cases, self._call.runner
        return Misclassification.of(self._resampler(), cases, self._posterior, runner)
