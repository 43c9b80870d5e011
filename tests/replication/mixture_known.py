"""mixture() with known classes: a few labels, a class without any, and all of them.

python -m tests.replication.mixture_known FOLDER

FOLDER holds CSV files of numeric columns and the true group in `label`.
"""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import semistat as ss
from tests.replication import harness
from tests.replication.mixture_trials import labelled_sets, print_means


def few_labels(seed, x, truth):
    shown = np.zeros(len(x), dtype=bool)
    shown[np.random.default_rng(seed).choice(len(x), round(len(x) / 10), replace=False)] = True
    scores = {}
    for name, known in (("no labels", None), ("a tenth", truth.where(shown))):
        labels = ss.mixture("~ .", x, truth.nunique(), known=known, progress=False).labels
        scores[name] = ss.metrics.adjusted_rand(truth[~shown], labels[~shown])
    return scores


def all_labels(seed, x, truth):
    right = {"mixture": 0.0, "LDA": 0.0, "QDA": 0.0}
    for train, test in StratifiedKFold(5, shuffle=True, random_state=seed).split(x, truth):
        fit = ss.mixture("~ .", x.iloc[train], known=truth.iloc[train], progress=False)
        answers = truth.iloc[test].to_numpy()
        right["mixture"] += np.sum(fit.predict(x.iloc[test]).map(fit.classes) == answers)
        for name, peer in (
            ("LDA", LinearDiscriminantAnalysis),
            # The default tolerance refuses classes that are merely well correlated.
            ("QDA", partial(QuadraticDiscriminantAnalysis, tol=1e-12)),
        ):
            try:
                model = make_pipeline(StandardScaler(), peer()).fit(
                    x.iloc[train], truth.iloc[train]
                )
                right[name] += np.sum(model.predict(x.iloc[test]) == answers)
            except (ValueError, np.linalg.LinAlgError):  # A class has a singular covariance.
                right[name] = np.nan
    scores = {name: count / len(x) for name, count in right.items()}
    return scores | {"better peer": np.nanmax([scores["LDA"], scores["QDA"]])}


def discovery(seed, hidden):
    """Two classes with a tenth of their rows labelled, and perhaps a third with none."""
    rng = np.random.default_rng(seed)
    truth = rng.choice(3, 300, p=[0.4, 0.4, 0.2] if hidden else [0.5, 0.5, 0])
    x = np.array([[0, 0, 0], [5, 0, 0], [2, 5, 0]])[truth] + rng.normal(size=(300, 3))
    known = pd.Series(truth).where((truth < 2) & (rng.random(300) < 0.1))
    fit = ss.mixture("~ .", x, known=known, progress=False)
    found = fit.k == 2 + hidden and ss.metrics.accuracy(truth, fit.labels) > 0.9
    return {"right": found and fit.classes.isna().sum() == hidden}


def by_set(function, options):
    scores = pd.DataFrame(
        {
            name: harness.replicate(function, options, x, truth).mean()
            for name, x, truth in labelled_sets(options.folder)
        }
    ).T
    return print_means(scores)


if __name__ == "__main__":
    parser = harness.parser(__doc__, replicates=50)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=1, help="of labels or folds, for each set")
    parser.add_argument("--only", choices=["discovery", "few", "all"])
    options, targets = parser.parse_args(), harness.Targets()
    warnings.simplefilter("ignore", UserWarning)
    if options.only in (None, "discovery"):
        for hidden, label in ((True, "a third class is found"), (False, "none is invented")):
            share = harness.replicate(discovery, options, hidden)["right"].mean()
            targets.check(label, share, at_least=0.9)
    options.replicates = options.draws
    if options.only in (None, "few"):
        mean = by_set(few_labels, options)
        targets.check("ARI gained by labels", mean["a tenth"] - mean["no labels"], at_least=0)
    if options.only in (None, "all"):
        mean = by_set(all_labels, options)
        gain = mean["mixture"] - mean["better peer"]
        targets.check("accuracy above each set's better peer", gain, at_least=0)
    targets.exit()
