"""The sentences on a fit of strata that depend only on its method, its tests and its errors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from semistat.display.formatting import cell_text, label_text
from semistat.display.summary import Table
from semistat.models.strata.anova import RESIDUAL
from semistat.models.strata.experiment import Experiment
from semistat.models.strata.homogeneity import ClusterTest
from semistat.models.strata.split_plot import SplitPlotExperiment
from semistat.models.strata.variances import ESTIMATED_PRIOR

_CLOSE = 1.5  # A p-value within this factor of its level makes a close call.

_VALUES = (
    "Each stratum's mean, or the difference between its two populations' means, is adjusted for "
    "any other terms by least squares. "
)
ON_PATH = _VALUES + (
    "The strata's empirical likelihoods are maximised under an L1 penalty on all pairwise "
    "differences, which makes some of them exactly equal. By default the clusters are the first, "
    "as the penalty falls, in which no permutation test rejects that the strata are equal."
)
BY_CUTS = _VALUES + (
    "The ordered values are cut wherever a permutation test rejects that a cluster's strata are "
    "equal, with the level shared among the clusters. The empirical likelihood gives only D and "
    "each stratum's uncertainty."
)
BY_K = _VALUES + "The ordered values are divided into k runs by weighted least squares."

PARTITION = (
    "The letters are a partition: each stratum has one, and those that share it were not told "
    "apart. Two strata in neighbouring clusters need not differ in pairs(). There, equal and "
    "difference report the clusters, and raw_difference with its pvalue tests a pair on its own "
    "rows; means(letters='pairs') gives the overlapping letters of those tests."
)
F_TESTS = (
    "An F test looks for any difference among a term's means, and takes the errors to be Gaussian "
    "and of one variance. 'All equal' is another test: of the best cut of the ordered means."
)
BIASED = (
    "These values maximise the empirical likelihood, which in small skewed strata is biased away "
    "from the long tail, so their intervals cover too seldom. The default fit has no such bias."
)


def is_bound(pvalue: float, draws: int) -> bool:
    """A p-value that no draw exceeds is only a bound."""
    return not pvalue * (draws + 1) > 1.5


def is_adjusted(factor: float) -> bool:
    """Whether a factor on p shows in two decimals."""
    return factor > 1.005


def variances_text(experiment: Experiment, is_on_path: bool) -> str:
    if isinstance(experiment, SplitPlotExperiment):
        labels = [*(each.label for each in experiment.error_strata), RESIDUAL]
        df = experiment.components.df
        return "pooled: " + " with ".join(
            f"{labels[j]} on {df[j]:,.0f} df" for j in experiment.errors_used
        )
    spread = experiment.errors.variances
    low, high = (cell_text(np.sqrt(each)) for each in (spread.min(), spread.max()))
    if experiment.variance == "pooled" or experiment.pools_errors:
        own = is_on_path and not experiment.borrows
        text = f"pooled: SD {low} on {experiment.total_df:,.0f} df"
        return f"each stratum's own in the likelihood; in errors and tests, {text}" if own else text
    kind = "each stratum's own" if experiment.variance == "separate" else "unequal"
    return f"{kind}: SD {low} to {high}"


def adjustments(experiment: Experiment, factor: float) -> list[str]:
    """What was changed from a textbook p-value, for strata that borrow unequal variances."""
    sentences = []
    if experiment.variance == "auto" and not experiment.pools_errors:
        sentences.append(
            "The variances may differ, so each is drawn only partly toward the others. Intervals, "
            f"and p-values in pairs(), are adjusted for that: they keep {ESTIMATED_PRIOR:.0%} of "
            "the degrees of freedom, a share found by simulation."
        )
    if is_adjusted(factor):
        sentences.append(
            f"The permutation p-values are adjusted: multiplied by up to {factor:.2f}, a factor "
            "found by simulation, because few skewed rows understate their spread."
        )
    return sentences


def tests_table(verdicts: Sequence[ClusterTest], strata: pd.Index) -> Table:
    rows = [
        {
            "from": label_text(strata[verdict.lowest]),
            "to": label_text(strata[verdict.highest]),
            "strata": verdict.size,
            "p": _verdict_pvalue(verdict),
            "level": verdict.level,
            "verdict": "cut" if verdict.unequal else "kept whole",
        }
        for verdict in reversed(verdicts)
    ]
    title = "Tests of each cluster, and of neighbours together (no p where no cut is worth testing)"
    return Table(title, pd.DataFrame(rows), max_rows=15)


def _verdict_pvalue(verdict: ClusterTest) -> str:
    if np.isnan(verdict.pvalue):
        return ""
    return "< " * is_bound(verdict.pvalue, verdict.draws) + f"{verdict.pvalue:.2g}"


def close_calls(verdicts: Sequence[ClusterTest], strata: pd.Index) -> list[str]:
    close = [v for v in verdicts if v.draws and 1 / _CLOSE < v.pvalue / v.level < _CLOSE]
    sentences = [
        f"The call to {'cut' if v.unequal else 'keep together'} the {v.size:,} strata from "
        f"{label_text(strata[v.lowest])} to {label_text(strata[v.highest])} is close: p = "
        f"{v.pvalue:.2g} against {v.level:.2g}, from {v.draws:,} draws. Slightly different data "
        "could reverse it."
        for v in close[:3]
    ]
    return sentences + [f"So are {len(close) - 3:,} more calls."] * (len(close) > 3)


def members_text(labels: pd.Index, width: int = 44) -> str:
    """As many labels as fit in a cell of the summary."""
    names = [label_text(label) for label in labels[:width]]
    if len(labels) <= width and len(whole := ", ".join(names)) <= width + 12:
        return whole
    fitting = max(1, int(np.searchsorted(np.cumsum([len(name) + 2 for name in names]), width)))
    rest = len(labels) - fitting
    return ", ".join(names[:fitting]) + (f" and {rest:,} more" if rest else "")
