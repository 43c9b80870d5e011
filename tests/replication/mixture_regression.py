"""mixture() with covariates: likelihood and robustness beside flexmix, recovery, and coverage.

python -m tests.replication.mixture_regression FOLDER

FOLDER holds co2.csv and ais.csv (as in R's MoEClust), with lower-case names.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import semistat as ss
from tests.replication import flexmix_peer, harness
from tests.replication.mixture_trials import coverage_rows, interval_table

TEXTBOOK = {"scatter": "own", "tails": "gaussian", "warp": "none", "progress": False}
# The intercept and the slope of each line. x is uniform on (-3, 3), and the noise has scale 1/2.
LINES = {
    "two crossing": np.array([[0.0, 1.0], [0.0, -1.0]]),
    "three parallel": np.array([[-2.5, 1.0], [0.0, 1.0], [2.5, 1.0]]),
    "one": np.array([[1.0, 1.0]]),
}
LOG_ODDS = np.array([-0.4, 1.0])  # Of the second line against the first: intercept, and z.


def lines(seed, name, noise="gaussian", gated=False, n=300):
    rng, truth = np.random.default_rng(seed), LINES[name]
    x, z = rng.uniform(-3, 3, n), rng.normal(size=n)
    if gated:
        labels = (rng.logistic(size=n) < LOG_ODDS[0] + LOG_ODDS[1] * z).astype(int)
    else:
        labels = rng.integers(len(truth), size=n)
    errors = rng.standard_t(3, n) if noise == "t3" else rng.normal(size=n)
    y = truth[labels, 0] + truth[labels, 1] * x + errors / 2
    if noise == "5% wild":
        y[: n // 20] = rng.uniform(-20, 20, n // 20)
    return pd.DataFrame({"y": y, "x": x, "z": z})


def matched(coefficients, truth):
    """The fitted line for each true one. A fit with too few lines must use one twice."""
    distances = cdist(truth, coefficients, "sqeuclidean")
    return (
        linear_sum_assignment(distances)[1]
        if len(coefficients) >= len(truth)
        else distances.argmin(1)
    )


def errors(coefficients, truth):
    return np.asarray(coefficients)[matched(coefficients, truth)] - truth


def likelihood(options, targets):
    co2, ais = (pd.read_csv(options.folder / f"{name}.csv") for name in ("co2", "ais"))
    crossing, parallel = (
        lines(options.seed, "two crossing", gated=True),
        lines(options.seed, "three parallel"),
    )
    rows = []
    for name, data, formula, gate, k in [
        ("co2", co2, "co2 ~ gnp", "~ gnp", 2),
        ("ais", ais, "hg ~ bmi", "~ ssf", 2),
        ("ais", ais, "bfat ~ ssf + bmi", "~ ht", 2),
        ("ais", ais, "lbm ~ wt", "~ ht", 3),
        ("two crossing", crossing, "y ~ x", "~ z", 2),
        ("three parallel", parallel, "y ~ x", "~ z", 3),
    ]:
        for membership in (None, gate):
            ours = ss.mixture(formula, data, k, membership=membership, **TEXTBOOK).llf
            [(theirs, _)] = flexmix_peer.flexmix(formula, [data], k, membership)
            model = {"data": name, "formula": formula, "membership": membership or "", "k": k}
            rows.append(model | {"mixture": f"{ours:.3f}", "flexmix": f"{theirs:.3f}"})
            label = f"{name}, {formula}, {membership}: llf above flexmix's"
            targets.check(label, ours - theirs, at_least=-0.01)
    harness.print_table(rows)


def recovered(seed, name, noise):
    data, truth = lines(seed, name, noise), LINES[name]
    chosen = ss.mixture("y ~ x", data, progress=False)
    given = (
        chosen if chosen.k == len(truth) else ss.mixture("y ~ x", data, len(truth), progress=False)
    )
    close = np.abs(errors(given.coefficients, truth)).max() < 0.25
    return {"recovered": close, "right k": chosen.k == len(truth)}


def recovery(options, targets):
    for name, noise in [
        ("two crossing", "gaussian"),
        ("three parallel", "gaussian"),
        ("one", "t3"),
    ]:
        shares = harness.replicate(recovered, options, name, noise).mean()
        targets.check(f"{name}, {noise}: recovered", shares["recovered"], at_least=0.95)
        targets.check(f"{name}, {noise}: right k", shares["right k"], at_least=0.9)


def robustness(options, targets):
    rows, seeds = [], range(options.seed, options.seed + options.replicates)
    for name in ("two crossing", "three parallel"):
        for noise in ("t3", "5% wild"):
            tables, truth = [lines(seed, name, noise) for seed in seeds], LINES[name]
            ours = [ss.mixture("y ~ x", t, len(truth), progress=False).coefficients for t in tables]
            theirs = [c for _, c in flexmix_peer.flexmix("y ~ x", tables, len(truth), starts=5)]
            ours, theirs = (
                np.array([np.sum(errors(each, truth) ** 2) for each in fits])
                for fits in (ours, theirs)
            )
            ratio = ours.mean() / theirs.mean()
            rows.append(
                {"lines": name, "noise": noise}
                | {
                    "mixture": harness.mean_and_se(ours, 4),
                    "flexmix": harness.mean_and_se(theirs, 4),
                }
                | {
                    "ratio": f"{ratio:.3f}",
                    "of medians": f"{np.median(ours) / np.median(theirs):.3f}",
                }
            )
            targets.check(f"{name}, {noise}: squared error over flexmix's", ratio, at_most=0.5)
    harness.print_table(rows)


def intervals(seed, n_boot):
    data, truth = lines(seed, "two crossing", gated=True), LINES["two crossing"]
    fit = ss.mixture("y ~ x", data, 2, membership="~ z", progress=False)
    order = matched(fit.coefficients, truth)
    values = {
        f"coef[{c}, y, {term}]": truth[line, j]
        for line, c in enumerate(order)
        for j, term in enumerate(["Intercept", "x"])
    }
    sign = 1 if order[1] == 1 else -1
    values["membership[1, Intercept]"], values["membership[1, z]"] = sign * LOG_ODDS
    table = interval_table(fit, values, n_boot, seed)
    return table | {"error": table["error"] * [1, 1, 1, 1, sign, sign]}


def coverage(options, targets):
    runs = harness.replicate(intervals, options, options.n_boot)
    names = [f"line {line}, {term}" for line in (1, 2) for term in ("intercept", "slope")]
    harness.print_table(coverage_rows(runs, [*names, "log-odds, intercept", "log-odds, z"]))
    covered = np.mean(runs["covered"].tolist(), axis=0)
    targets.check("coverage of coefficients", covered[:4].mean(), at_least=0.92, at_most=0.98)
    targets.check("coverage of log-odds", covered[4:].mean(), at_least=0.92, at_most=0.98)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (likelihood, recovery, robustness, coverage)}
    parser = harness.parser(__doc__, replicates=100)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--n-boot", type=int, default=99)
    parser.add_argument("--only", choices=list(parts))
    options, targets = parser.parse_args(), harness.Targets()
    warnings.simplefilter("ignore", UserWarning)
    for name in [options.only] if options.only else parts:
        if name in ("likelihood", "robustness") and not flexmix_peer.available():
            print(f"Skipped {name}: R's flexmix is not installed.")
        else:
            parts[name](options, targets)
    targets.exit()
