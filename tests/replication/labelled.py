"""sced, copula_mixture and elliptical_mixture on labelled data, and on clouds without clusters.

The folder holds one CSV file a data set, with the true group in the column `label`.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import semistat as ss
from tests.models.copula.designs import autoregressive
from tests.replication import harness

MODELS = {
    "sced": ss.sced,
    "copula_mixture": ss.copula_mixture,
    # With fewer than 50 variables the references do not bear on the choice of k.
    "elliptical_mixture": partial(ss.elliptical_mixture, standardize=True, n_references=2),
}
CLOUDS = [(60, 2), (300, 1), (500, 2), (100, 6), (500, 6)]


def one_set(seed, model, path, given):
    data = pd.read_csv(path)
    truth = data.pop("label")
    fit = MODELS[model]("~ .", data, truth.nunique() if given else None, rng=seed, progress=False)
    return {"k": fit.k, "ARI": ss.metrics.adjusted_rand(truth, fit.labels)}


def labelled(model, options):
    for path in sorted(options.folder.glob("*.csv")):
        try:
            runs = harness.replicate(one_set, options, model, path, options.only == "given")
        except ss.DataError:
            continue  # The model refuses these data.
        ks = " ".join(map(str, sorted(set(runs["k"]))))
        yield {"set": path.stem, "k": ks, "ARI": round(runs["ARI"].mean(), 3)}


def one_cloud(seed, model, law, n, p):
    rng = np.random.default_rng([seed, n, p])
    x = rng.multivariate_normal(np.zeros(p), autoregressive(0.5, p), n)
    if law == "t3":
        x /= np.sqrt(rng.chisquare(3, (n, 1)) / 3)
    if law == "skewed":
        x = stats.gamma.ppf(stats.norm.cdf(x), 4)
    return {"one": MODELS[model]("~ .", x, range(1, 5), progress=False).k == 1}


def clouds(model, options, targets):
    for law in ["gaussian", "t3", *["skewed"] * (model == "copula_mixture")]:
        shares = {
            f"{n} x {p}": harness.replicate(one_cloud, options, model, law, n, p)["one"].mean()
            for n, p in CLOUDS
        }
        targets.check(f"{model}, {law}, k = 1", np.mean(list(shares.values())), at_least=0.9)
        yield {"model": model, "law": law} | {size: f"{s:.2f}" for size, s in shares.items()}


def main():
    parser = harness.parser(__doc__, replicates=10)
    parser.add_argument("only", choices=["given", "chosen", "clouds"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    options, targets = parser.parse_args(), harness.Targets()
    if options.only != "clouds" and options.folder is None:
        parser.error("give the folder of labelled data")
    for model in options.models:
        if options.only == "clouds":
            harness.print_table(list(clouds(model, options, targets)))
            continue
        harness.print_table(rows := list(labelled(model, options)))
        print(f"{model}: mean ARI {np.mean([row['ARI'] for row in rows]):.3f} on {len(rows)} sets")
        if options.only == "chosen":
            steady = sum(" " not in row["k"] for row in rows)
            targets.check(f"{model}, sets with one k at every seed", steady, at_least=24)
    targets.exit()


if __name__ == "__main__":
    main()
