"""All that a result of `el_strata` is made from, with its rows or without them."""

from dataclasses import dataclass

import pandas as pd

from semistat._types import FloatArray
from semistat.fitting.call import Call
from semistat.models.strata.estimator import StrataEstimate, StrataEstimator
from semistat.models.strata.layout import Layout

WITHOUT_ROWS = "params, labels, pvalue, a short summary and means() at alpha=0.05"


@dataclass(frozen=True, eq=False)
class StrataFit:
    call: Call
    layout: Layout
    estimator: StrataEstimator
    estimate: StrataEstimate
    alpha: float


@dataclass(frozen=True, eq=False)
class StrataTables:
    """Nearly all of a fit is computed from its rows, so without them its tables are kept."""

    call: Call
    means: pd.DataFrame
    names: tuple[str, ...]
    values: FloatArray
    llf: float
    nobs: int
    converged: bool
    pvalue: float
