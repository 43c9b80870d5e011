"""mixture() beside mclust on small random subsets of labelled data.

The folder holds one CSV file a data set, with the true group in the column `label`.
"""

import warnings

import numpy as np
import pandas as pd

import semistat as ss
from tests.replication import harness, peers
from tests.replication.mixture_trials import labelled_sets


def our_scores(numbers, truth):
    fits = (ss.mixture("~ .", numbers, k, progress=False) for k in (truth.nunique(), None))
    return [ss.metrics.adjusted_rand(truth, fit.labels) for fit in fits]


def subsets(options, targets):
    for size in (40, 100):
        cases = []
        for _, numbers, truth in labelled_sets(options.folder):
            rng = np.random.default_rng([options.seed, size, *numbers.shape])
            for _ in range(options.replicates if size < len(numbers) else 0):
                part = numbers.iloc[rng.choice(len(numbers), size, replace=False)]
                cases.append((part.loc[:, part.nunique() > 1], truth[part.index]))
        ours = pd.DataFrame([our_scores(*case) for case in cases], columns=["given", "chosen"])
        theirs = peers.mclust_scores(cases)
        for way in ours:
            lead = ours[way] - theirs[way]
            targets.check(f"{size} rows, k {way}, the lead", lead.mean(), at_least=0)
            yield {"rows": size, "subsets": len(cases), "k": way} | {
                "`mixture`": f"{ours[way].mean():.3f}",
                "mclust": f"{theirs[way].mean():.3f}",
                "lead": harness.mean_and_se(lead),
            }


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    harness.run_part(harness.parser(__doc__, replicates=1), subsets)
