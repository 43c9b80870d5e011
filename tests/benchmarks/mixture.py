"""mixture() beside mclust and scikit-learn, and at a million rows."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.mixture import GaussianMixture

import semistat as ss
from tests.benchmarks.measure import in_fresh_process, measure, measure_in_r, seconds
from tests.replication import ratings_designs, response_designs
from tests.replication.mixture_trials import labelled_sets

# Without a cap, one of mclust's models iterates for many minutes on some sets.
MCLUST = "Mclust(x, control = emControl(itmax = c(500, 50)), verbose = FALSE)"
MILLION = """
    import numpy as np, semistat as ss
    ss.mixture('~ .', ss.simulate.elliptical_clusters(3000, 10).data, 3, progress=False)
    sample = ss.simulate.elliptical_clusters(1_000_000, 10, proportions={}, distance={})
    data = np.exp(sample.data / 3) if {} else sample.data"""


def beside_mclust(targets, folder):
    def ours(numbers):
        labels.append(ss.mixture("~ .", numbers, progress=False).labels)

    runs, labels = [], []
    ours(ss.datasets.load("iris").iloc[:, :4].clip(upper=6).round({"sepal_width": 0}))  # Warm-up.
    for name, numbers, truth in labelled_sets(folder):
        took = seconds(partial(ours, numbers))
        peer = measure_in_r("mclust", numbers, MCLUST, "fit$classification", 0)
        agreement = [ss.metrics.adjusted_rand(truth, each) for each in (labels[-1], peer.value)]
        runs.append((name, took, peer.seconds, *agreement))
    table = pd.DataFrame(runs, columns=["set", "ours", "mclust", "ARI", "its ARI"]).set_index("set")
    print(table.round(2).to_string())
    ratio = table["ours"].sum() / table["mclust"].sum()
    targets.check("mixture choosing k, over mclust", ratio, at_most=0.2)
    targets.check("the slowest set, seconds", table["ours"].max(), at_most=60)
    yield {
        "job": f"`mixture` choosing k on {len(table)} sets",
        "seconds": f"{table['ours'].sum():.1f} and {table['mclust'].sum():.1f}",
        "ratio": f"{ratio:.2f}",
        "slowest set, s": f"{table['ours'].max():.1f} and {table['mclust'].max():.1f}",
        "mean ARI": f"{table['ARI'].mean():.3f} and {table['its ARI'].mean():.3f}",
    }


def ratings(targets, seed):
    rng, cuts = np.random.default_rng(seed), [-1.5, -0.5, 0.5, 1.5]
    means = np.tile(ratings_designs.PROFILES, 3)
    ss.mixture("~ .", ratings_designs.profiles(rng, 100)[0], 2, progress=False)  # Warm-up.
    for n, p, k, limit in ((1000, 10, None, 3), (100_000, 20, 3, 60)):
        blocks = [
            ratings_designs.items(rng, 1000, means[:, :p], cuts, 0.6) for _ in range(n // 1000)
        ]
        data, truth = pd.concat(b[0] for b in blocks), np.concatenate([b[1] for b in blocks])
        run = measure(partial(ss.mixture, "~ .", data, k, progress=False), repeats=1)
        targets.check(
            job := f"{n:,} x {p} ratings, k = {k or 'chosen'}", run.seconds, at_most=limit
        )
        accuracy = ss.metrics.accuracy(truth, run.value.labels)
        yield {"job": job, "seconds": f"{run.seconds:.1f}", "accuracy": f"{accuracy:.3f}"}


def subjects(targets, seed):
    times = {}
    for n in (10_000, 100_000):
        data, truth, _ = response_designs.growth(np.random.default_rng(seed), n, times=10, lost=0)
        run = measure(partial(ss.mixture, "y ~ time | id", data, 3, progress=False), repeats=1)
        times[n], accuracy = run.seconds, ss.metrics.accuracy(truth, run.value.labels)
        yield {
            "subjects of 10 rows": n,
            "seconds": f"{run.seconds:.1f}",
            "accuracy": f"{accuracy:.3f}",
        }
    targets.check("100,000 subjects, seconds", times[100_000], at_most=60)
    targets.check("over 10,000 subjects", times[100_000] / times[10_000], at_most=12)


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
