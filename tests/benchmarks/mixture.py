"""mixture() beside mclust and scikit-learn, and at a million rows."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.mixture import GaussianMixture

import semistat as ss
from tests.benchmarks.measure import in_fresh_process, measure, measure_in_r
from tests.replication.mixture_trials import labelled_sets

# On these, one of mclust's models iterates for many minutes.
TOO_SLOW_FOR_MCLUST = {"breastcancer", "ionosphere", "olitos", "satellite", "vehicle", "wdbc"}
MILLION = """
    import numpy as np, semistat as ss
    ss.mixture('~ .', ss.simulate.elliptical_clusters(3000, 10).data, 3, progress=False)
    sample = ss.simulate.elliptical_clusters(1_000_000, 10, proportions={}, distance={})
    data = np.exp(sample.data / 3) if {} else sample.data"""


def beside_mclust(targets, folder):
    runs = []
    for name, numbers, truth in labelled_sets(folder):
        if name not in TOO_SLOW_FOR_MCLUST:
            call = "Mclust(x, verbose = FALSE)"
            peer = measure_in_r("mclust", numbers, call, "fit$classification", 1)
            ours = measure(partial(ss.mixture, "~ .", numbers, progress=False), repeats=1)
            agreement = [
                ss.metrics.adjusted_rand(truth, f) for f in (ours.value.labels, peer.value)
            ]
            runs.append((name, ours.seconds, peer.seconds, *agreement))
    table = pd.DataFrame(runs, columns=["set", "ours", "mclust", "ARI", "its ARI"]).set_index("set")
    print(table.round(2).to_string())
    ratio, worst = (
        table["ours"].sum() / table["mclust"].sum(),
        table["ours"] / table["mclust"].clip(1),
    )
    targets.check("mixture choosing k, over mclust", ratio, at_most=0.25)
    targets.check(f"{worst.idxmax()}, over mclust or one second", worst.max(), at_most=1)
    yield {
        "job": f"`mixture` choosing k on {len(table)} sets",
        "seconds": f"{table['ours'].sum():.1f} and {table['mclust'].sum():.1f}",
        "ratio": f"{ratio:.2f}",
        "mean ARI": f"{table['ARI'].mean():.3f} and {table['its ARI'].mean():.3f}",
    }


def ratios(targets, seed):
    def ours(data, k=3, **options):
        return partial(ss.mixture, "~ .", data, k, progress=False, **options)

    def row(job, first, second, limit, truth=None):
        runs = [measure(each) for each in (first, second)]
        ratio = runs[0].seconds / runs[1].seconds
        targets.check(job, ratio, at_most=limit)
        labels = [getattr(run.value, "labels", run.value) for run in runs]
        pairs = zip(truth or (), labels, strict=False)
        return {
            "job": job,
            "seconds": f"{runs[0].seconds:.3g} and {runs[1].seconds:.3g}",
            "ratio": f"{ratio:.2g}",
            "target": limit,
            "peak MB": f"{runs[0].megabytes:.1f} and {runs[1].megabytes:.1f}",
            "accuracy": " and ".join(f"{ss.metrics.accuracy(*pair):.3f}" for pair in pairs),
        }

    design, rng = partial(ss.simulate.elliptical_clusters, rng=seed), np.random.default_rng(seed)
    sample, peer = design(10_000), GaussianMixture(3, n_init=10, random_state=0)
    job = "10,000 x 6, over scikit-learn's full Gaussian mixture"
    yield row(
        job, ours(sample.data), partial(peer.fit_predict, sample.data), 1, [sample.labels] * 2
    )

    small, large = design(30_000, 10), design(300_000, 10)
    job = "300,000 x 10, over 30,000 x 10"
    yield row(job, ours(large.data), ours(small.data), 12, [large.labels, small.labels])

    sample = design(100_000, 20, distance=6)
    blanked = sample.data.mask(rng.random(sample.data.shape) < 0.1)
    job = "100,000 x 20 with a tenth missing, over the complete fit"
    yield row(job, ours(blanked), ours(sample.data), 5, [sample.labels] * 2)

    values = rng.normal(5.0 * (rng.random(10_000_000) < 0.3))
    counts, edges = np.histogram(values, 200)
    histogram = pd.DataFrame({"x": (edges[1:] + edges[:-1]) / 2, "count": counts}).query(
        "count > 0"
    )
    job = "200 bins of ten million values, over 200 rows"
    yield row(job, ours(histogram, 2, weights="count"), ours({"x": values[:200]}, 2), 1.5)


def million_rows(targets):
    usual, rare = ((0.5, 0.3, 0.2), 4), ((0.59, 0.4, 0.01), 7)
    jobs = [
        ("k = 3", usual, False, 3, 20),
        ("k chosen", usual, False, None, 60),
        ("k chosen, a cluster of 1%", rare, False, None, 60),
        ("k chosen, skewed", usual, True, None, 60),
    ]
    for job, design, skewed, k, limit in jobs:
        run = in_fresh_process(
            MILLION.format(*design, skewed),
            f"fit = ss.mixture('~ .', data, {k}, progress=False)",
            "(fit.k, ss.metrics.accuracy(sample.labels, fit.labels))",
        )
        found, accuracy = run.value.strip("()").split(",")
        targets.check(f"{job}, seconds", run.seconds, at_most=limit)
        targets.check(f"{job}, MB", run.megabytes, at_most=1500)
        targets.check(f"{job}, k", int(found), at_least=3, at_most=3)
        yield {
            "`mixture` on 1,000,000 x 10": job,
            "seconds": f"{run.seconds:.1f}",
            "process peak, MB": f"{run.megabytes:.0f}",
            "accuracy": f"{float(accuracy):.3f}",
        }
