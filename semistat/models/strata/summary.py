"""The tables and sentences in the summary and the report of a fit of strata."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import counted
from semistat.display.formatting import cell_text, in_words, label_text
from semistat.display.summary import Table
from semistat.models.strata import contrasts
from semistat.models.strata.base import StrataBase
from semistat.models.strata.experiment import Experiment
from semistat.models.strata.homogeneity import ClusterTest
from semistat.models.strata.residual_permutation import FEWEST_ROWS
from semistat.results.bootstrap import BootstrapResult, Caution
from semistat.results.gof import GofResult
from semistat.results.write_up import WriteUp

_BIASED_BELOW_ROWS = 50
_MOST_MEANS = 100
_MOST_STRATA = 40
_CLOSE = 1.5  # A p-value within this factor of its level makes a close call.
_BORDERLINE = 0.25  # The probability of another cluster.

_PARTITION = (
    "The letters are a partition: each stratum has one, and those that share it were not told "
    "apart. Two strata in neighbouring clusters need not differ in pairs(), which tests each pair "
    "on its own rows."
)
_BIASED = (
    "These values maximise the empirical likelihood, which in small skewed strata is biased away "
    "from the long tail, so their intervals cover too seldom. The default fit has no such bias."
)


class StrataSummary(StrataBase):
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

    @property
    @abstractmethod
    def estimates(self) -> pd.DataFrame: ...

    def _facts(self) -> dict[str, Any]:
        m, unassigned = len(self._experiment), np.count_nonzero(~self._layout.usable)
        adjusted_for, on_path = self._layout.data.adjusted_for, self._estimate.on_path
        nearest = "" if self._fusion.exact else " (the nearest)"
        facts = {
            "Strata": f"{m:,}" + (f" ({unassigned:,} more unassigned)" if unassigned else ""),
            "Compared": self._value_name,
            **({"Adjusted for": in_words(adjusted_for)} if adjusted_for else {}),
            "All equal": self._equality_text(),
            "Variances": _variances_text(self._experiment),
            "Chosen by": self._estimate.reason,
            "Weights": self._estimator.weights.name,
            "Penalty": cell_text(self._fusion.lam) + nearest,
        }
        if not on_path.all():
            facts["Split"] = f"the penalty and candidates are for {on_path.sum():,} strata"
        return facts

    def _equality_text(self) -> str:
        pvalue, draws = self._equality
        text = f"p = {_pvalue_text(pvalue, draws)}".replace("= <", "<")
        few = len(self._experiment.samples.values) < FEWEST_ROWS
        source = "Gaussian draws: too few rows to permute" if few else "permutations"
        return f"{text} ({draws:,} {source})" if draws else text

    def _tables(self) -> list[Table]:
        estimates, verdicts = self._without_unassigned(self.estimates), self._estimate.verdicts
        ordered = estimates.sort_values(["cluster", "raw"], kind="stable")
        grouped = estimates.groupby("cluster")
        clusters = pd.DataFrame(
            {
                self._quantity: grouped["estimate"].first(),
                "strata": grouped.size(),
                "rows": grouped["n"].sum(),
                "letter": contrasts.letters(self.k),
                "members": [_members(members.index) for _, members in grouped],
            }
        )
        tests = [_tests_table(verdicts, self._layout.strata)] if verdicts else []
        shown = _MOST_STRATA if len(ordered) <= _MOST_STRATA else 10
        return [Table("Clusters", clusters), *tests, Table("Strata", ordered, max_rows=shown)]

    def _write_up(self, boot: BootstrapResult | None, gof: GofResult | None) -> WriteUp:
        title = f"{self._quantity.capitalize()}s, with 95% intervals and letters"
        means = self._without_unassigned(self.means())
        ordered = means.sort_values("mean", ascending=False, kind="stable").drop(columns="cluster")
        table = Table(title, ordered, max_rows=_MOST_MEANS if len(means) <= _MOST_MEANS else 10)
        usual = super()._write_up(boot, gof)
        return replace(usual, estimates=[table, *usual.estimates])

    def _selection_table(self) -> Table:
        """The least penalty for each of the few smallest k, the choice, and the k after it."""
        frame = self._selection.dropna(subset="k").drop(columns=["llf", "reason"])
        frame = frame.sort_values(["selected", "lam"], ascending=[False, True])
        frame = frame.drop_duplicates("k").set_index("k").sort_index()
        position = np.arange(len(frame))
        frame = frame[(position < 8) | (abs(position - frame["selected"].argmax()) <= 1)]
        frame = frame.assign(selected=np.where(frame["selected"], "*", ""))
        return Table("Candidates (all penalties are in selection)", frame)

    def _notes(self) -> list[str]:
        return [_PARTITION]

    def _findings(self) -> list[str]:
        means = self._without_unassigned(self.means())
        clusters = [members for _, members in means.groupby("cluster")]
        count = counted(len(clusters), "cluster")
        sentences = [
            f"By the {self._value_name}, the {len(means):,} strata form {count}.",
            f"The test that all are equal has {self._equality_text()}.",
        ]
        if adjusted_for := self._layout.data.adjusted_for:
            sentences.append(
                f"The strata are compared after allowing for {in_words(adjusted_for)}."
            )
        if len(clusters) > 1:
            for word, members in (("highest", clusters[-1]), ("lowest", clusters[0])):
                names = in_words(members.index)
                sentences.append(f"The {word} cluster, {members['letter'].iloc[0]}, holds {names}.")
        return sentences

    def _doubts(self) -> list[str]:
        doubts = _close_calls(self._estimate.verdicts, self._layout.strata)
        uncertainty = pd.Series(self._uncertainty(), self._layout.strata)
        if len(borderline := uncertainty[uncertainty > _BORDERLINE]):
            names = in_words(borderline.sort_values(ascending=False, kind="stable").index)
            doubts.append(
                f"{names} could well belong to a neighbouring cluster; see uncertainty in "
                "augment()."
            )
        if self.k == 1 and self._equality[0] <= self._fit.alpha:
            doubts.append("The strata share a cluster, yet the test rejects that all are equal.")
        return doubts

    def _interval_cautions(self, stability: pd.Series) -> list[Caution]:
        few = np.median(self._experiment.samples.sizes) < _BIASED_BELOW_ROWS
        if self._estimator.pools or not few or self._experiment.skewness < 0.5:
            return []
        return [Caution(tuple(self.params.index), _BIASED)]


def _tests_table(verdicts: Sequence[ClusterTest], strata: pd.Index) -> Table:
    rows = [
        {
            "from": label_text(strata[verdict.lowest]),
            "to": label_text(strata[verdict.highest]),
            "strata": verdict.size,
            "p": "" if np.isnan(verdict.pvalue) else _pvalue_text(verdict.pvalue, verdict.draws),
            "level": verdict.level,
            "verdict": "cut" if verdict.unequal else "kept whole",
        }
        for verdict in reversed(verdicts)
    ]
    title = "Tests of each cluster, and of neighbours together (no p where no cut is worth testing)"
    return Table(title, pd.DataFrame(rows), max_rows=15)


def _pvalue_text(pvalue: float, draws: int) -> str:
    """A p-value that no draw exceeds is only a bound."""
    return f"{pvalue:.2g}" if pvalue * (draws + 1) > 1.5 else f"< {pvalue:.2g}"


def _variances_text(experiment: Experiment) -> str:
    spread = experiment.errors.variances
    low, high = (cell_text(np.sqrt(each)) for each in (spread.min(), spread.max()))
    if np.isinf(experiment.errors.df).all():
        return f"pooled: SD {low} on {experiment.total_df:,.0f} df"
    return f"unequal: SD {low} to {high}"


def _close_calls(verdicts: Sequence[ClusterTest], strata: pd.Index) -> list[str]:
    close = [v for v in verdicts if v.draws and 1 / _CLOSE < v.pvalue / v.level < _CLOSE]
    sentences = [
        f"The call to {'cut' if v.unequal else 'keep together'} the {v.size:,} strata from "
        f"{label_text(strata[v.lowest])} to {label_text(strata[v.highest])} is close: p = "
        f"{v.pvalue:.2g} against {v.level:.2g}, from {v.draws:,} draws. Slightly different data "
        "could reverse it."
        for v in close[:3]
    ]
    return sentences + [f"So are {len(close) - 3:,} more calls."] * (len(close) > 3)


def _members(labels: pd.Index, width: int = 44) -> str:
    """As many labels as fit in a cell of the summary."""
    names = [label_text(label) for label in labels[:width]]
    if len(labels) <= width and len(whole := ", ".join(names)) <= width + 12:
        return whole
    fitting = max(1, int(np.searchsorted(np.cumsum([len(name) + 2 for name in names]), width)))
    rest = len(labels) - fitting
    return ", ".join(names[:fitting]) + (f" and {rest:,} more" if rest else "")
