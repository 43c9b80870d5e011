"""Candidates that are passed over when k is chosen, whatever their criterion.

A flexible density can imitate a mixture: in one variable, one cluster fits any histogram. So there
a cluster must have one peak. And no density fits a spike of tied values, so that further clusters
always seem to pay: beside one, only the peaks count clusters.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from semistat._types import FloatArray, IntArray
from semistat.fitting.estimate import Estimate
from semistat.fitting.selection import FittedCandidates
from semistat.inference.parallel import Failure
from semistat.numerics.columns.resolution import Resolution
from semistat.numerics.density.peaks import clear_peaks, hidden_peaks


def counted_peaks(x: FloatArray) -> IntArray:
    """A row at each clear peak, if there is one variable; otherwise none."""
    return clear_peaks(x[:, 0]) if x.shape[1] == 1 else np.zeros(0, dtype=np.intp)


def sound_candidates(
    fitted: FittedCandidates[Estimate],
    table: pd.DataFrame,
    flaw_of: Callable[[Estimate], str] = lambda _: "",
) -> pd.DataFrame:
    """The rows of `table` to choose from. The others get a `reason` in it, in place.

    A model's own flaws count for less than hidden peaks. Some row always remains.
    """
    x = fitted.problem.x
    peaks = counted_peaks(x)
    most = len(peaks) if x.shape[1] == 1 and Resolution.of(x).spikes[0] else len(x)
    verdicts = {}
    for row, outcome in enumerate(fitted.outcomes):
        if not isinstance(outcome, Failure):
            labels = outcome.classify(x[peaks])[0].argmax(axis=1)
            flaw = "a spike of ties draws a cluster" if outcome.k > most else flaw_of(outcome)
            verdicts[row] = (hidden_peaks(labels), flaw)
    grades = {row: (hidden, bool(flaw)) for row, (hidden, flaw) in verdicts.items()}
    for row, (hidden, flaw) in verdicts.items():
        table.loc[row, "reason"] = "a cluster has two peaks" if hidden else flaw
    return table.loc[[row for row, grade in grades.items() if grade == min(grades.values())]]
