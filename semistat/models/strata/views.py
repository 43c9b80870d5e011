"""How a fit of strata shows itself: its summary, its report and its plots."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import rows_not_saved
from semistat._types import FloatArray, IntArray
from semistat.display import strata_plots
from semistat.display.formatting import cell_text, in_words, label_text
from semistat.display.summary import Table
from semistat.inputs.options import check_level
from semistat.models.strata import contrasts, wording
from semistat.models.strata.estimator import Fusion
from semistat.models.strata.fit import WITHOUT_ROWS, StrataFit, StrataTables
from semistat.models.strata.homogeneity import Homogeneity
from semistat.results.base import Plot, Result
from semistat.results.bootstrap import BootstrapResult, Caution
from semistat.results.gof import GofResult
from semistat.results.write_up import WriteUp

_RIVALS = 5  # Clusters on each side that compete for a stratum.
_BIASED_BELOW_ROWS = 50


class StrataViews(Result):
    """What a fit holds, and all that is shown of it. `StrataResult` adds the public tables."""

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

    def __init__(self, source: StrataFit | StrataTables) -> None:
        super().__init__(source.call)
        self._source = source

    @property
    def _fit(self) -> StrataFit:
        """Whatever needs the rows comes here, so no method has to remember to check."""
        if isinstance(self._source, StrataTables):
            raise rows_not_saved(WITHOUT_ROWS)
        return self._source

    _layout = property(attrgetter("_fit.layout"))
    _experiment = property(attrgetter("_fit.layout.experiment"))
    _estimator = property(attrgetter("_fit.estimator"))
    _estimate = property(attrgetter("_fit.estimate"))
    _grouping = property(attrgetter("_fit.estimate.grouping"))
    _criterion = property(attrgetter("_fit.estimate.criterion"))  # type: ignore[assignment]

    @abstractmethod
    def means(self, alpha: float = 0.05) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def estimates(self) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def path(self) -> pd.DataFrame: ...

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
        return Homogeneity(self._experiment, self._fit.alpha, call.rng(), call.runner).pvalue()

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
            "Penalty": cell_text(self._fusion.lam)
            + ("" if self._fusion.exact else " (the nearest)"),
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
        if self.k == 1 and self._equality[0] <= self._fit.alpha:
            doubts.append("The strata share a cluster, yet the test rejects that all are equal.")
        return doubts

    def _interval_cautions(self, stability: pd.Series) -> list[Caution]:
        few = np.median(self._experiment.samples.sizes) < _BIASED_BELOW_ROWS
        if self._estimator.pools or not few or self._experiment.skewness < 0.5:
            return []
        return [Caution(tuple(self.params.index), wording.BIASED)]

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
