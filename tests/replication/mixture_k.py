"""The default choice of k: overlapping groups, single clouds, and what `structure` says of them.

`singles` needs a folder of CSV files that each hold one population. `distractors` needs the folder
of labelled sets.
"""

import numpy as np
import pandas as pd

import semistat as ss
from tests.replication import harness
from tests.replication.mixture_trials import interval_table

CLOUDS = [(60, 2), (300, 1), (1000, 1), (400, 2), (2000, 2), (100, 4), (500, 4), (300, 8)]
CLOUDS += [(100, 10), (1000, 10)]


def fitted(x, k=None, **options):
    return ss.mixture("~ .", x, k, progress=False, **options)


def two_groups(seed, n, p, distance):
    """55% and 45%, apart along the diagonal."""
    rng = np.random.default_rng([seed, n, p])
    return rng.normal(size=(n, p)) + (rng.random((n, 1)) < 0.45) * distance / np.sqrt(p)


def cloud(seed, law, n, p):
    rng = np.random.default_rng([seed, n, p])
    x = rng.normal(size=(n, p)) + (seed % 2) * rng.normal(size=(n, 1))  # Correlations 0 or 0.5.
    t3 = x / np.sqrt(rng.chisquare(3, (n, 1)) / 3)
    return {"Gaussian": x, "t3": t3, "log-normal": np.exp(0.7 * x), "uniform": rng.random((n, p))}[
        law
    ]


def verdict(seed, make, *arguments):
    fit = fitted(make(seed, *arguments))
    return {"k": fit.k, "distinct": fit.structure == "distinct"}


def groups(options, targets):
    for distance, n in [(3, 400), (3, 2000), (2.3, 5000), (5, 100), (5, 400)]:
        row = {"SDs apart": distance, "rows": n}
        for p in (1, 2, 3, 4):
            runs = harness.replicate(verdict, options, two_groups, n, p, distance)
            row[f"p = {p}"] = f"{(runs['k'] == 2).mean():.2f}, {runs['distinct'].mean():.2f}"
            label = f"{distance} SDs, {n} x {p}"
            targets.check(f"{label}, k = 2", (runs["k"] == 2).mean(), at_least=0.85)
            if (distance, n) == (5, 400):
                targets.check(f"{label}, distinct", runs["distinct"].mean(), at_least=0.95)
        yield row


def clouds(options, targets):
    for law in ("Gaussian", "t3", "log-normal", "uniform"):
        runs = [harness.replicate(verdict, options, cloud, law, *size) for size in CLOUDS]
        ones = [(each["k"] == 1).mean() for each in runs]
        distinct = max(each["distinct"].mean() for each in runs)
        targets.check(f"{law}, k = 1", np.mean(ones), at_least=0.88 * (law != "uniform"))
        targets.check(f"{law}, distinct at the worst size", distinct, at_most=0.2)
        shares = {f"{n} x {p}": f"{one:.2f}" for (n, p), one in zip(CLOUDS, ones, strict=True)}
        yield {"cloud": law, **shares, "distinct, at most": f"{distinct:.2f}"}


def singles(options, targets):
    fits = {path.stem: fitted(pd.read_csv(path)) for path in sorted(options.folder.glob("*.csv"))}
    targets.check("distinct", sum(f.structure == "distinct" for f in fits.values()), at_most=3)
    yield from ({"set": name, "k": f.k, "structure": f.structure} for name, f in fits.items())


def with_distractors(seed, path):
    data, rng = pd.read_csv(path), np.random.default_rng(seed)
    truth, n = data.pop("label"), len(data)
    noise = 0.8 * rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, 15))
    fit = fitted(data.join(pd.DataFrame(noise).add_prefix("noise")), 2)
    named, ari = fit._estimate.rival, ss.metrics.adjusted_rand(truth, fit.labels)
    warned = named is not None and max(named.variables) < data.shape[1]
    return {"ARI": ari, "found": ari > 0.6, "found or named": ari > 0.6 or warned}


def distractors(options, targets):
    for name in ("voles", "electrode", "ais"):
        means = harness.replicate(with_distractors, options, options.folder / f"{name}.csv").mean()
        targets.check(f"{name}, found or named", means["found or named"], at_least=0.85)
        yield {"set": name, **means.round(2)}


def intervals_once(seed, p):
    fit = fitted(x := two_groups(seed, 400, p, 2.5), 2)
    low = int(fit.centers.iloc[:, 0].argmin())
    truth = {f"proportion[{low}]": 0.55, f"center[{low}, x0]": 0}
    truth[f"center[{1 - low}, x0]"] = 2.5 / np.sqrt(p)
    usual, tight = (interval_table(f, truth, 100, seed) for f in (fit, fitted(x, 2, tol=1e-10)))
    return {"covered": usual["covered"].mean(), "off": np.abs(usual["se"] / tight["se"] - 1).max()}


def intervals(options, targets):
    for p in (1, 2, 4):
        runs = harness.replicate(intervals_once, options, p)
        targets.check(f"p = {p}, coverage", runs["covered"].mean(), at_least=0.9)
        targets.check(f"p = {p}, errors off tol=1e-10", runs["off"].max(), at_most=0.1)
        covered, off = harness.mean_and_se(runs["covered"]), f"{runs['off'].max():.3f}"
        yield {"variables": p, "coverage": covered, "largest change in an error": off}


if __name__ == "__main__":
    harness.run_part(
        harness.parser(__doc__, replicates=40), groups, clouds, singles, distractors, intervals
    )
