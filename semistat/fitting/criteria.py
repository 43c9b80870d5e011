"""The information criteria, each defined once. All are deviances: smaller is better."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

CLOSE = 6.0  # A Bayes factor of 20, below which evidence is not called strong.


class FitStatistics(NamedTuple):
    llf: float
    df: float
    n: float
    entropy: float = 0.0  # Of the posterior, summed over the rows.


class Criterion(NamedTuple):
    title: str
    penalty: Callable[[FitStatistics], float]

    def __call__(self, fit: FitStatistics) -> float:
        return float(-2 * fit.llf + self.penalty(fit))


AIC = Criterion("AIC", lambda fit: 2 * fit.df)
BIC = Criterion("BIC", lambda fit: fit.df * np.log(fit.n))
ICL = Criterion("ICL", lambda fit: BIC.penalty(fit) + 2 * fit.entropy)


def close_ks(selection: pd.DataFrame, deviances: pd.Series, margin: float = CLOSE) -> list[int]:
    """The other numbers of clusters whose criterion is within `margin` of the selected one's."""
    chosen = selection["selected"]
    close = (deviances - deviances[chosen].iloc[0]).abs() < margin
    return sorted(set(selection["k"][close]) - set(selection["k"][chosen]))


def relative_entropy(entropy: float, n: float, k: int) -> float:
    """1 if each row is sure of its cluster, and 0 if all are as likely."""
    return float(1 - entropy / (n * np.log(k))) if k > 1 else 1.0
