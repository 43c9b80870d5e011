"""The tables and sentences of a fit of strata, from plain frames."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from semistat._errors import counted
from semistat.display.formatting import cell_text, in_words, label_text
from semistat.display.summary import Table
from semistat.models.strata.experiment import Experiment
from semistat.models.strata.homogeneity import Verdict
from semistat.models.strata.shuffles import FEWEST_ROWS

_MOST_MEANS = 100
_MOST_STRATA = 40
_CLOSE = 1.5  # A p-value within this factor of its level makes a close call.
_BORDERLINE = 0.25  # The probability of another cluster.

PARTITION = (
    "The letters are a partition: each stratum has one, and those that share it were not told "
    "apart. Two strata in neighbouring clusters need not differ in pairs(), which tests each pair "
    "on its own rows."
)
BIASED = (
    "These values maximise the empirical likelihood, which in small skewed strata is biased away "
    "from the long tail, so their intervals cover too seldom. The default fit has no such bias."
)


def means_table(means: pd.DataFrame, title: str) -> Table:
    ordered = means.sort_values("mean", ascending=False, kind="stable").drop(columns="cluster")
    return Table(title, ordered, max_rows=_MOST_MEANS if len(means) <= _MOST_MEANS else 10)


def cluster_tables(estimates: pd.DataFrame, letters: Sequence[str], quantity: str) -> list[Table]:
    ordered = estimates.sort_values(["cluster", "raw"], kind="stable")
    grouped = estimates.groupby("cluster")
    clusters = pd.DataFrame(
        {
            quantity: grouped["estimate"].first(),
            "strata": grouped.size(),
            "rows": grouped["n"].sum(),
            "letter": letters,
            "members": [_members(members.index) for _, members in grouped],
        }
    )
    shown = _MOST_STRATA if len(ordered) <= _MOST_STRATA else 10
    return [Table("Clusters", clusters), Table("Strata", ordered, max_rows=shown)]


def tests_table(verdicts: Sequence[Verdict], strata: pd.Index) -> Table:
    rows = [
        {
            "from": label_text(strata[verdict.lowest]),
            "to": label_text(strata[verdict.highest]),
            "strata": verdict.size,
            "p": "" if np.isnan(verdict.pvalue) else pvalue_text(verdict.pvalue, verdict.draws),
            "level": verdict.level,
            "verdict": "cut" if verdict.unequal else "kept whole",
        }
        for verdict in reversed(verdicts)
    ]
    title = "Tests of each cluster, and of neighbours together (no p where no cut is worth testing)"
    return Table(title, pd.DataFrame(rows), max_rows=15)


def candidates_table(selection: pd.DataFrame) -> Table:
    """The least penalty for each of the few smallest k, the choice, and the k after it."""
    frame = selection.dropna(subset="k").drop(columns=["llf", "reason"])
    frame = frame.sort_values(["selected", "lam"], ascending=[False, True])
    frame = frame.drop_duplicates("k").set_index("k").sort_index()
    position = np.arange(len(frame))
    frame = frame[(position < 8) | (abs(position - frame["selected"].argmax()) <= 1)]
    frame = frame.assign(selected=np.where(frame["selected"], "*", ""))
    return Table("Candidates (all penalties are in selection)", frame)


def pvalue_text(pvalue: float, draws: int) -> str:
    """A p-value that no draw exceeds is only a bound."""
    return f"{pvalue:.2g}" if pvalue * (draws + 1) > 1.5 else f"< {pvalue:.2g}"


def equality_test(pvalue: float, draws: int, experiment: Experiment) -> str:
    text = f"p = {pvalue_text(pvalue, draws)}".replace("= <", "<")
    rows = len(experiment.samples.values)
    source = "permutations" if rows >= FEWEST_ROWS else "Gaussian draws: too few rows to permute"
    return f"{text} ({draws:,} {source})" if draws else text


def variances(experiment: Experiment) -> str:
    spread = experiment.errors.variances
    low, high = (cell_text(np.sqrt(each)) for each in (spread.min(), spread.max()))
    if np.isinf(experiment.errors.df).all():
        return f"pooled: SD {low} on {experiment.total_df:,.0f} df"
    return f"unequal: SD {low} to {high}"


def findings(means: pd.DataFrame, value_name: str, equality: str) -> list[str]:
    clusters = [members for _, members in means.groupby("cluster")]
    sentences = [
        f"By the {value_name}, the {len(means):,} strata form {counted(len(clusters), 'cluster')}.",
        f"The test that all are equal has {equality}.",
    ]
    if len(clusters) > 1:
        for word, members in (("highest", clusters[-1]), ("lowest", clusters[0])):
            names = in_words(map(label_text, members.index))
            sentences.append(f"The {word} cluster, {members['letter'].iloc[0]}, holds {names}.")
    return sentences


def close_calls(verdicts: Sequence[Verdict], strata: pd.Index) -> list[str]:
    close = [v for v in verdicts if v.draws and 1 / _CLOSE < v.pvalue / v.level < _CLOSE]
    sentences = [
        f"The call to {'cut' if v.unequal else 'keep together'} the {v.size:,} strata from "
        f"{label_text(strata[v.lowest])} to {label_text(strata[v.highest])} is close: p = "
        f"{v.pvalue:.2g} against {v.level:.2g}, from {v.draws:,} draws. Slightly different data "
        "could reverse it."
        for v in close[:3]
    ]
    return sentences + [f"So are {len(close) - 3:,} more calls."] * (len(close) > 3)


def borderline(uncertainty: pd.Series) -> list[str]:
    doubtful = uncertainty[uncertainty > _BORDERLINE].sort_values(ascending=False, kind="stable")
    if doubtful.empty:
        return []
    names = in_words(map(label_text, doubtful.index))
    return [f"{names} could well belong to a neighbouring cluster; see uncertainty in augment()."]


def _members(labels: pd.Index, width: int = 44) -> str:
    """As many labels as fit in a cell of the summary."""
    names = [label_text(label) for label in labels[:width]]
    if len(labels) <= width and len(whole := ", ".join(names)) <= width + 12:
        return whole
    fitting = max(1, int(np.searchsorted(np.cumsum([len(name) + 2 for name in names]), width)))
    rest = len(labels) - fitting
    return ", ".join(names[:fitting]) + (f" and {rest:,} more" if rest else "")
