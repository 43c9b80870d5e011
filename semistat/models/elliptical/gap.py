"""The choice of k by the gap statistic, against data whose columns are permuted one by one."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from semistat._types import FloatArray
from semistat.inference.parallel import Failure, Runner
from semistat.models.elliptical.estimate import CLUSTER_PARAMETERS, FEW_VARIABLES, SparseEstimate
from semistat.models.elliptical.paper import PaperEstimator
from semistat.models.elliptical.refined import RefinedEstimator

Estimator: TypeAlias = PaperEstimator | RefinedEstimator


def log_dispersion(x: FloatArray, estimator: Estimator, estimate: SparseEstimate) -> float:
    """log W, where W is the mean of log(1 + squared radius) to each row's own centre."""
    radii = estimate.squared_radii(x)
    labels = np.argmax(estimate.generator.log(radii) + np.log(estimate.proportions), axis=1)
    own = radii[np.arange(len(x)), labels] * estimator.scatter_size(estimate)
    return float(np.log(max(np.log1p(own).mean(), 1e-300)))


def reference_dispersions(
    x: FloatArray,
    estimator: Estimator,
    ks: Sequence[int],
    n_references: int,
    rng: np.random.Generator,
    runner: Runner,
) -> pd.DataFrame:
    """log W for each reference (rows) and k (columns); missing where a fit failed."""
    # All the candidates see the same references, so their gaps differ by less noise.
    tasks = [(int(seed), k) for seed in rng.integers(2**63, size=n_references) for k in ks]
    outcomes = runner.map(_fit_reference, (x, estimator), tasks, rng, "gap references")
    values = [np.nan if isinstance(outcome, Failure) else outcome for outcome in outcomes]
    return pd.DataFrame(np.reshape(values, (n_references, len(ks))), columns=ks)


def _fit_reference(
    shared: tuple[FloatArray, Estimator], task: tuple[int, int], rng: np.random.Generator
) -> float:
    (x, estimator), (seed, k) = shared, task
    permuted = np.random.default_rng(seed).permuted(x, axis=0)
    return log_dispersion(permuted, estimator, estimator.fit_reference(permuted, k, rng))


def gap_columns(table: pd.DataFrame, references: pd.DataFrame) -> dict[str, pd.Series]:
    """The gap and its standard error, for a `table` with the columns k and log_w."""
    spread = references.std() * np.sqrt(1 + 1 / references.count())
    return {
        "gap": table["k"].map(references.mean()) - table["log_w"],
        "gap_se": table["k"].map(spread),
    }


def charged_scores(table: pd.DataFrame, n: int, p: int) -> pd.Series:
    """The score, less a penalty for each cluster and, with few variables, for their overlap."""
    if p >= FEW_VARIABLES:
        return table["score"] - CLUSTER_PARAMETERS * 0.5 * np.log(n) * table["k"]
    parameters = max(CLUSTER_PARAMETERS, p + 1)
    return table["score"] - parameters * 0.5 * np.log(n) * table["k"] - table["overlap"] / 4


def choose(table: pd.DataFrame, criterion: str, p: int) -> tuple[int, bool]:
    """The label of the chosen row, and whether the score rather than the gap decided.

    Permuting removes correlation too, so one correlated cloud, cut across its long axis, gains
    more than its references do. So a score, where there is one, decides between one and several.
    With few variables permuting leaves much of the grouping too, and with one it changes nothing.
    There the score also replaces the default rule.
    """
    if criterion == "auto":
        return int(table["auto"].idxmin()), False
    rule = RULES[criterion]
    if "score" not in table:
        return rule(table), False
    charged = table["charged"]
    if p == 1 or (p < FEW_VARIABLES and criterion == "gap-lse"):
        return int(charged.idxmax()), True
    if table["k"].iloc[0] > 1:
        return rule(table), False
    return (int(table.index[0]), True) if charged.argmax() == 0 else (rule(table.iloc[1:]), False)


def _within_one_error(table: pd.DataFrame) -> int:
    """The first candidate that the next does not beat by more than its standard error."""
    enough = table["gap"] >= (table["gap"] - table["gap_se"]).shift(-1, fill_value=-np.inf)
    return int(enough.idxmax())


def _largest(table: pd.DataFrame) -> int:
    return int(table["gap"].idxmax())


RULES: dict[str, Callable[[pd.DataFrame], int]] = {
    "gap-lse": _within_one_error,
    "gap-max": _largest,
}
