"""The call without k on real data, beside mclust's default call."""

from functools import partial

import pandas as pd

import semistat as ss
from tests.benchmarks.measure import measure, measure_in_r

SETS = ("iris", "penguins", "seeds", "hawks", "finance", "olive3")


def choosing_k(targets, folder):
    """`folder` has a CSV file for each set, with the true group in the column `label`."""
    runs = []
    for name in SETS:
        data = pd.read_csv(folder / f"{name}.csv")
        truth = data.pop("label")
        peer = measure_in_r("mclust", data, "Mclust(x, verbose = FALSE)", "fit$classification", 1)
        runs.append(("mclust", peer.seconds, ss.metrics.adjusted_rand(truth, peer.value)))
        for model in (ss.sced, ss.copula_mixture):
            ours = measure(partial(model, "~ .", data, progress=False), repeats=1)
            ari = ss.metrics.adjusted_rand(truth, ours.value.labels)
            runs.append((model.__name__, ours.seconds, ari))
    by_model = pd.DataFrame(runs, columns=["model", "seconds", "ari"]).groupby("model", sort=False)
    totals = by_model["seconds"].sum()
    for model, total in totals.items():
        if model != "mclust":
            targets.check(f"{model} choosing k, over mclust", total / totals["mclust"], at_most=0.4)
        yield {
            "choosing k on six sets": f"`{model}`",
            "total seconds": f"{total:.1f}",
            "ratio": f"{total / totals['mclust']:.2f}",
            "mean ARI": f"{by_model['ari'].mean()[model]:.3f}",
        }
