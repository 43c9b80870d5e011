"""mixture() on incomplete rows: clustering against imputation, and coverage against dropping.

python -m tests.replication.mixture_gaps FOLDER

FOLDER holds CSV files of numeric columns and the true group in `label`.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import semistat as ss
from tests.replication import harness
from tests.replication.mixture_trials import (
    coverage_rows,
    interval_table,
    labelled_sets,
    print_means,
)

SHARE = 0.2
CENTERS = np.array([[0.0, 0.0, 0.0], [3.0, 3.0, -2.0]])
PROPORTIONS = np.array([0.6, 0.4])


def imputation_scores(seed, x, truth):
    rng, k = np.random.default_rng(seed), truth.nunique()
    blank = rng.random(x.shape) < SHARE
    # Every method is scored on every row, so each row keeps a value.
    empty = np.flatnonzero(blank.all(axis=1))
    blank[empty, rng.integers(x.shape[1], size=len(empty))] = False
    holed = x.mask(blank)
    standard = (holed - holed.mean()) / holed.std()
    iterated = IterativeImputer(random_state=seed).fit_transform(standard)
    tables = {
        "complete": x,
        "modelled": holed,
        "median": holed.fillna(holed.median()),
        "iterative": holed.fillna(
            holed.mean() + holed.std() * pd.DataFrame(iterated, x.index, x.columns)
        ),
    }
    return {
        name: ss.metrics.adjusted_rand(truth, ss.mixture("~ .", table, k, progress=False).labels)
        for name, table in tables.items()
    }


def clustering(options, targets):
    scores = pd.DataFrame(
        {
            name: harness.replicate(imputation_scores, options, x, truth).mean()
            for name, x, truth in labelled_sets(options.folder)
        }
    ).T
    mean = print_means(scores)
    for peer in ("median", "iterative"):
        targets.check(f"ARI above {peer} imputation", mean["modelled"] - mean[peer], at_least=0)
    targets.check("ARI below complete data", mean["complete"] - mean["modelled"], at_most=0.10)


def intervals(seed, missing, n_boot):
    """b and c are the more often missing the larger a is, and all three are correlated."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(2, 500, p=PROPORTIONS)
    x = CENTERS[labels] + rng.multivariate_normal(np.zeros(3), 0.4 * np.eye(3) + 0.6, 500)
    chance = 0.7 / (1 + np.exp(-(x[:, 0] - 1.5)))
    x[:, 1:][rng.random((500, 2)) < chance[:, None]] = np.nan
    data = pd.DataFrame(x, columns=list("abc"))
    fit = ss.mixture("~ .", data, 2, missing=missing, progress=False)
    order = np.argsort(fit.centers["a"].to_numpy())
    truth = {f"proportion[{order[0]}]": PROPORTIONS[0]} | {
        f"center[{c}, {name}]": CENTERS[true, j]
        for true, c in enumerate(order)
        for j, name in enumerate(data)
    }
    return interval_table(fit, truth, n_boot, seed)


def coverage(options, targets):
    names = ["proportion", *(f"center[{c}, {name}]" for c in range(2) for name in "abc")]
    for missing in ("model", "drop"):
        runs = harness.replicate(intervals, options, missing, options.n_boot)
        harness.print_table([{"`missing`": missing, **row} for row in coverage_rows(runs, names)])
        covered = np.mean(runs["covered"].tolist(), axis=0)[1:].mean()
        bias = np.abs(np.mean(runs["error"].tolist(), axis=0))[1:].max()
        if missing == "model":
            targets.check("coverage of centres", round(covered, 6), at_least=0.92, at_most=0.98)
            targets.check("largest bias of a centre, in SDs", bias, at_most=0.03)
        else:
            targets.check("coverage of centres after dropping rows", covered, at_most=0.92)


if __name__ == "__main__":
    parser = harness.parser(__doc__, replicates=200)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--masks", type=int, default=1, help="sets of blanks for each data set")
    parser.add_argument("--n-boot", type=int, default=99)
    parser.add_argument("--only", choices=["clustering", "coverage"])
    options, targets = parser.parse_args(), harness.Targets()
    warnings.simplefilter("ignore", UserWarning)
    if options.only != "clustering":
        coverage(options, targets)
    if options.only != "coverage":
        options.replicates = options.masks
        clustering(options, targets)
    targets.exit()
