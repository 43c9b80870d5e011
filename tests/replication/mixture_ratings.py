"""mixture() on ratings, counts and censored values.

`none` and `references` need a folder that holds beps.csv, nmes.csv, bfi.csv and chain.csv. The
references are R's polycor and survival.
"""

from functools import partial

import numpy as np
import pandas as pd

import semistat as ss
from semistat.metrics import adjusted_rand
from tests.replication import calibration, harness, peers
from tests.replication import ratings_designs as designs
from tests.replication.mixture_trials import coverage_rows, interval_table

SIZES = [(300, 6), (300, 20), (1000, 10), (3000, 6), (3000, 20)]
COUNTS = ["visits", "nvisits", "ovisits", "novisits", "emergency", "hospital"]
_HALVES = np.array([[1] * 8, [1] * 4 + [0] * 4, [0] * 8])
_PEAKS = 0.1 + 0.6 * np.eye(4)[[[0, 0, 0, 1, 2, 3], [1, 3, 2, 1, 0, 0], [3, 1, 0, 3, 3, 2]]]
GROUPS = {
    "Three profiles beside a factor, 800 x 8": designs.profiles,
    "Two Poisson classes, 600 x 4": partial(designs.counts, n=600, means=[[1] * 4, [4] * 4]),
    "Three Poisson classes, 600 x 5": partial(
        designs.counts, n=600, means=[[0.5, 0.5, 4, 4, 1], [5, 1, 0.5, 4, 5], [5, 6, 5, 0.5, 1]]
    ),
    "Two groups, heaped ratings, 400 x 6": designs.heaped,
}
CLASSES = {
    "Two classes, yes/no, 500 x 6": partial(
        designs.yes_no_classes, n=500, yes=[[0.2] * 6, [0.8] * 6]
    ),
    "Two close classes, yes/no, 500 x 8": partial(
        designs.yes_no_classes, n=500, yes=[[0.3] * 8, [0.7] * 8]
    ),
    "Three classes, yes/no, 800 x 8": partial(
        designs.yes_no_classes, n=800, yes=0.15 + 0.7 * _HALVES
    ),
    "Three classes, four levels, 600 x 6": partial(designs.latent_classes, n=600, chances=_PEAKS),
}


def fitted(data, k=None, formula="~ .", **options):
    return ss.mixture(formula, data, k, progress=False, **options)


def beps(folder):
    return pd.read_csv(folder / "beps.csv").drop(columns=["vote", "age", "gender"])


def chosen_k(seed, design):
    data = design(np.random.default_rng(seed))
    return {"k": fitted(data if isinstance(data, pd.DataFrame) else data[0]).k}


def none(options, targets):
    nulls = {
        f"One factor, {name}, {n} x {p}": partial(designs.one_factor, n=n, p=p, cuts=cuts)
        for name, cuts in designs.CUTS.items()
        for n, p in SIZES
    }
    nulls["A weak factor (0.35), 2 levels, 300 x 12"] = partial(
        designs.one_factor, n=300, p=12, cuts=[0.3], loading=0.35
    )
    for means in ([1] * 4, [0.3, 1, 2, 3, 5, 8]):
        nulls[f"Poisson {means}, 600 rows"] = partial(designs.counts, n=600, means=means)
    nulls["beps, shuffled"] = partial(designs.shuffled, data=beps(options.folder))
    nmes = pd.read_csv(options.folder / "nmes.csv")[COUNTS]
    nulls["nmes, shuffled"] = partial(designs.shuffled, data=nmes)
    for name, design in nulls.items():
        share = (harness.replicate(chosen_k, options, design)["k"] == 1).mean()
        targets.check(f"{name}, k = 1", share, at_least=0.9)
        yield {"design": name, "k = 1": f"{share:.2f}"}


def recovery(seed, design, formulas):
    data, truth, oracle = design(np.random.default_rng(seed))
    found = {"oracle": adjusted_rand(truth, oracle)}
    for formula in formulas:
        fit = fitted(data, formula=formula)
        found[f"ARI {formula}"] = adjusted_rand(truth, fit.labels)
        found[f"true k {formula}"] = fit.k == truth.max() + 1
    return found


def groups(options, targets):
    for name, design in GROUPS.items():
        means = harness.replicate(recovery, options, design, ["~ ."]).mean()
        targets.check(f"{name}, true k", means["true k ~ ."], at_least=0.85)
        targets.check(f"{name}, ARI lost", means["oracle"] - means["ARI ~ ."], at_most=0.05)
        yield {"design": name, **means.round(3)}


def classes(options, targets):
    for name, design in CLASSES.items():
        means = harness.replicate(recovery, options, design, ["~ .", "~ C(.)"]).mean()
        for what, allowed in (("ARI", 0.03), ("true k", 0)):
            lost = means[f"{what} ~ C(.)"] - means[f"{what} ~ ."]
            targets.check(f"{name}, {what} lost to C(.)", lost, at_most=allowed)
        yield {"design": name, **means.round(3)}


def references(options, targets):
    bfi = pd.read_csv(options.folder / "bfi.csv").iloc[:, :25].dropna()
    call = "polycor::hetcor(as.data.frame(lapply(x, ordered)), std.err = FALSE)$correlations"
    for name, data in (("beps", beps(options.folder)), ("bfi", bfi)):
        theirs = peers.in_r(call, data)
        for scatter in ("auto", "shared"):
            gap = np.abs(fitted(data, 1, scatter=scatter).scatters.to_numpy() - theirs).max()
            targets.check(f"{name}, scatter={scatter!r}", gap, at_most=0.02)
            yield {"fit": f"{name}, scatter={scatter!r}", "peer": "polycor", "gap": f"{gap:.4f}"}
    chain = pd.read_csv(options.folder / "chain.csv").dropna()
    limit = chain["log_virus"][chain["log_virus"] > 0].min() - 0.01
    terms = "age + income + healthy + mental"
    theirs = peers.in_r(
        f"""library(survival); y <- Surv(pmax(x$log_virus, {limit}), x$log_virus > 0, type = "left")
        fit <- survreg(y ~ {terms}, x, dist = "gaussian"); c(coef(fit), fit$scale, logLik(fit))""",
        chain,
    )
    fit = fitted(chain, 1, f"censored(log_virus, below={limit}) ~ {terms}", tails="gaussian")
    ours = [*fit.coefficients.iloc[0], np.sqrt(fit.scatters.iloc[0, 0]), fit.llf]
    targets.check("chain, relative gap", gap := np.abs(ours / theirs - 1).max(), at_most=0.02)
    yield {"fit": "chain, censored regression", "peer": "survreg", "gap": f"{gap:.4f}"}


def censored_once(seed, n_boot):
    """Centres (0, 0) and (2, 4), in 60% and 40%; 40% of `a` is below 0.35."""
    rng = np.random.default_rng(seed)
    x = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 500)
    x += (rng.random((500, 1)) < 0.4) * [2, 4]
    data = {"a": np.maximum(x[:, 0], 0.35), "b": x[:, 1]}
    fit = fitted(data, 2)
    low = int(fit.centers["b"].argmin())
    return interval_table(fit, {f"center[{low}, a]": 0, f"center[{1 - low}, a]": 2}, n_boot, seed)


def censoring(options, targets):
    runs = harness.replicate(censored_once, options, options.n_boot)
    for row in coverage_rows(runs, ["the centre below the limit", "the other"]):
        targets.check(row["parameter"], float(row["coverage"]), at_least=0.92, at_most=0.98)
        yield row


def true_fit(seed, design):
    rng = np.random.default_rng(seed)
    if design == "ratings":
        means = np.array([[-1, -1, 1, 1, 0], [1, 1, -1, 0, 1]])
        return fitted(designs.items(rng, 300, means, [-1.5, -0.5, 0.5, 1.5], 0.5)[0], 2)
    x = rng.normal(size=(300, 2)) + 4 * (rng.random((300, 1)) < 0.4)
    return fitted(x.round(), 2)


def level(options, targets):
    for design in ("ratings", "rounded to one SD"):
        yield calibration.level(design, partial(true_fit, design=design), options, targets)


if __name__ == "__main__":
    harness.run_part(
        calibration.parser(__doc__, replicates=40),
        none,
        groups,
        classes,
        references,
        censoring,
        level,
    )
