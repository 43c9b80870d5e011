"""How well a mixture fits: its criteria, D, cross-validation and the test of k."""

from abc import abstractmethod
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd

from semistat._errors import DataError
from semistat._threads import single_thread
from semistat._types import FloatArray, IntArray, Progress, Seed
from semistat.display import inference_plots
from semistat.fitting.criteria import AIC, BIC, FitStatistics
from semistat.fitting.cross_validation import Folds, held_out_scores
from semistat.fitting.distance import mixture_distance
from semistat.fitting.estimate import Estimate, GeneralEstimate, MixtureEstimator
from semistat.fitting.last_cluster import LastCluster
from semistat.fitting.problem import canonical_order
from semistat.fitting.replicas import Grids, Replicas
from semistat.fitting.resampler import MixtureResampler
from semistat.inference.parallel import Runner
from semistat.inference.shares import WorstTable
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.inputs.options import check_count, check_rng, check_running
from semistat.numerics.columns.rounding import recording_grids
from semistat.results.gof import Discrepancy
from semistat.results.k_test import KTestResult
from semistat.results.mixtures.plots import MixtureViews


class MixtureChecks(MixtureViews[Estimate]):
    """A base of `FittedMixture`."""

    _estimator: MixtureEstimator[Estimate]

    @property
    def df_model(self) -> float:
        """The effective number of parameters. A kernel density counts the trace of its smoother."""
        return float(self._estimate.df_model)

    @property
    def aic(self) -> float:
        """``-2 llf + 2 df_model``; smaller is better."""
        return AIC(FitStatistics(self.llf, self.df_model, self.nobs))

    @property
    def bic(self) -> float:
        """``-2 llf + log(nobs) df_model``; smaller is better."""
        return BIC(FitStatistics(self.llf, self.df_model, self.nobs))

    @property
    @abstractmethod
    def entropy(self) -> float: ...

    def cv_score(
        self,
        folds: int = 5,
        *,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> pd.Series:
        """Each row's log density under a fit to the other folds; larger is better.

        Each fold is fitted from scratch, with this fit's k and options but without its `init`.

        Parameters
        ----------
        folds : int
            The number of folds.
        rng, n_jobs, progress
            As in `bootstrap`.

        Returns
        -------
        Series
            Indexed as `labels`. With weights it is the score of one repeat of the row, so take
            a weighted mean.

        Examples
        --------
        >>> import semistat as ss
        >>> fit = ss.sced("~ . - species", ss.datasets.load("iris"), k=3)
        >>> bool(fit.cv_score().sum() < fit.llf)
        True
        """
        runner, generator = Runner(*check_running(n_jobs, progress)), check_rng(rng)
        dealt = self._folds(check_count("folds", folds, 2), generator)
        return pd.Series(
            self._held_out(dealt, generator, runner), self._data.index, name="cv_score"
        )

    def test_k(
        self,
        n_sim: int = 99,
        *,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> KTestResult:
        """Test whether the last cluster is needed: k against k - 1, by parametric bootstrap.

        The data, and each data set simulated with k - 1 clusters, are fitted from scratch at
        both sizes. So this costs about ``2 * n_sim`` fits.

        Parameters
        ----------
        n_sim : int
            The number of simulated data sets. The smallest possible p-value is 1 / (n_sim + 1).
        rng, n_jobs, progress
            As in `bootstrap`.

        Returns
        -------
        KTestResult
        """
        n_sim, runner = check_count("n_sim", n_sim), Runner(*check_running(n_jobs, progress))
        return KTestResult(*self._last_cluster().run(n_sim, check_rng(rng), runner))

    def _fit_facts(self) -> dict[str, Any]:
        separation = {"Relative entropy": self.entropy} if self.k > 1 else {}
        return {
            "Effective parameters": self.df_model,
            "AIC": self.aic,
            "BIC": self.bic,
        } | separation

    @cached_property
    def _grids(self) -> Grids:
        if self._estimate.has_normal_scores:  # They do not see a grid.
            return np.zeros(1), np.zeros(1)
        return recording_grids(self._data.x, self._data.cases.repeats)

    @cached_property
    def _order(self) -> IntArray:
        """Seeded work takes the rows in this order, so that the user's cannot matter."""
        return canonical_order(self._data.cases)

    def _sorted_cases(self) -> Cases:
        return self._data.cases.take(self._order)

    def _replicas(self) -> Replicas:
        return Replicas(self._sorted_cases(), self._estimate, self._grids)

    def _resampler(self) -> MixtureResampler:
        return MixtureResampler.of(self._replicas(), self._estimator, self._posterior[self._order])

    def _check_simulation(self, what: str) -> None:
        if self._data.is_survey:
            raise DataError(
                f"{what} simulates independent rows, which a survey's are not. bootstrap() and "
                "ss.compare(..., cv=5) respect its design."
            )

    def _last_cluster(self) -> LastCluster:
        self._check_simulation("test_k")
        if self.k == 1:
            raise ValueError("test_k compares k with k - 1, so it needs a fit with k of 2 or more.")
        known = self._data.cases.known
        if known is not None and len(np.unique(known[known != UNKNOWN])) == self.k:
            raise DataError(
                f"Each of the {self.k} clusters is a known class, so there is no fit with fewer. "
                f"To test for a further cluster, fit with k={self.k + 1}."
            )
        return LastCluster(self._replicas(), self._estimator, self.k)

    def _folds(self, count: int, rng: np.random.Generator) -> Folds:
        return Folds.dealt(self._sorted_cases(), count, rng).renumbered(self._order)

    def _held_out(self, folds: Folds, rng: np.random.Generator, runner: Runner) -> FloatArray:
        ranks = np.argsort(self._order)
        cases, folds = self._sorted_cases(), folds.renumbered(ranks)
        return held_out_scores(cases, self._estimator, self.k, folds, rng, runner)[ranks]

    def _measure_discrepancy(self) -> Discrepancy:
        data = self._data
        with single_thread(), self._call.runner.showing("measuring D"):
            worst = mixture_distance(self._sorted_cases(), self._estimate, self._grids, data.names)
        if isinstance(worst, WorstTable):
            names = [[*data.names, *data.category_names][j] for j in worst.categories]
            levels = [pd.Index(self._levels()[j]) for j in worst.categories]
            cells = pd.MultiIndex.from_product(levels, names=names)
            shares = pd.DataFrame({"data": worst.data.ravel(), "model": worst.model.ravel()}, cells)
            where = f"the shares of {' by '.join(names)}"
            plot = partial(inference_plots.plot_shares, shares=shares)
        else:
            where = worst.where
            along = pd.Index(worst.values, name=where + " (standardised)" * worst.standardized)
            curves = pd.DataFrame({"data": worst.data_cdf, "model": worst.model_cdf}, along)
            plot = partial(
                inference_plots.plot_cdfs, curves=curves, at=worst.at, statistic=worst.statistic
            )
        return Discrepancy(worst.statistic, where, self._meaning_of_d(), plot)

    def _meaning_of_d(self) -> str:
        cases, estimate = self._data.cases, cast(GeneralEstimate, self._estimate)
        compared = "data" if cases.design is None else "residuals"
        numbers = (
            f"the largest Kolmogorov distance between the {compared} and the fitted model, along "
            "the variables and blends of them (within one cluster, times the root of its share)"
        )
        if self._estimate.has_normal_scores:
            sums = ", or of each subject's level and trend in them," * bool(cases.subjects)
            numbers = (
                f"the largest Kolmogorov distance of the quantile residuals{sums} from a standard "
                "normal law (within one cluster, times the root of its share)"
            )
        tables = cases.codes is not None or self._estimate.measurements
        levels = estimate.independent_levels(cases.take(slice(1))) if tables else {}
        shares = "the largest gap between an observed and a fitted share of one or two categories"
        parts = [numbers] * (0 not in levels) + [shares] * bool(levels)
        return f"D is {', or '.join(parts)}."
