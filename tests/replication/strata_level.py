"""How often el_strata splits strata whose means are all equal, and its answer on cml."""

import numpy as np
import pandas as pd

import semistat as ss
from tests.models.strata.trials import alpha_design, before_and_after
from tests.replication import harness

M = 20
TWOFOLD = np.resize([1.0, 2.0], M)  # Standard deviations: the variances differ fourfold.

# Each law has mean 0.
LAWS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "chi-square(4)": lambda rng, n: rng.chisquare(4, n) - 4,
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
    "lognormal": lambda rng, n: rng.lognormal(size=n) - np.exp(0.5),
    "Poisson(1)": lambda rng, n: rng.poisson(1, n) - 1.0,
}

FWER_DESIGNS = {
    "exponential, n = 20": {"law": "exponential"},
    "lognormal, n = 20": {"law": "lognormal"},
    "normal, variances 1 and 4, n = 20": {"scales": TWOFOLD},
    "exponential, variances 1 and 4, n = 40 and 10": {
        "law": "exponential",
        "scales": TWOFOLD,
        "sizes": np.resize([40, 10], M),
    },
    "two populations, levels 0 to 50, chi-square(4), n = 15 + 25": {
        "law": "chi-square(4)",
        "sizes": 25,
        "n_reference": 15,
    },
}


def clusters(seed, select, design):
    rng = np.random.default_rng(seed)
    draw, scales = LAWS[design.get("law", "normal")], design.get("scales", np.ones(M))
    group = np.repeat(np.arange(M), design.get("sizes", 20))
    data = pd.DataFrame({"y": scales[group] * draw(rng, len(group)), "g": group, "p": 1})
    formula = "y ~ g"
    if "n_reference" in design:
        group = np.repeat(np.arange(M), design["n_reference"])
        data = pd.concat([data, pd.DataFrame({"y": draw(rng, len(group)), "g": group, "p": 0})])
        data["y"] += rng.uniform(0, 50, M)[data["g"]] + 3 * data["p"]
        formula = "y ~ g | p"
    return {"k": ss.el_strata(formula, data, select=select, rng=seed, progress=False).k}


ADJUSTED = {
    "normal, blocks of 4 in 3 replicates, a covariate, 2 plots lost": (
        "y ~ rep/block + x + g",
        lambda rng: alpha_design(rng, np.zeros(M)),
    ),
    "the same, exponential": (
        "y ~ rep/block + x + g",
        lambda rng: alpha_design(rng, np.zeros(M), np.random.Generator.exponential),
    ),
    "two populations, 5 paired subjects a stratum": (
        "y ~ C(subject) + g | after",
        lambda rng: before_and_after(rng, np.full(M, 3)),
    ),
}


def adjusted_clusters(seed, label):
    formula, draw = ADJUSTED[label]
    try:
        return {
            "k": ss.el_strata(formula, draw(np.random.default_rng(seed)), strata="g", rng=seed).k
        }
    except ss.DataError:  # Random blocks can leave the strata unconnected.
        return {"k": np.nan}


def main():
    parser = harness.parser(__doc__, replicates=400)
    parser.add_argument("--auto-only", action="store_true", help="leave out select='fwer'")
    options = parser.parse_args()
    targets, rows = harness.Targets(), []
    small = {f"{law}, n = 5": {"law": law, "sizes": 5} for law in LAWS}
    rules = [("fwer", FWER_DESIGNS, 0.08), ("auto", small | FWER_DESIGNS, 0.10)]
    for select, designs, limit in rules[options.auto_only :]:
        for label, design in designs.items():
            split = harness.replicate(clusters, options, select, design)["k"] > 1
            rows.append({"select": select, "20 strata": label, "split": harness.mean_and_se(split)})
            targets.check(f"{select}, {label}", split.mean(), at_most=limit)
    for label in ADJUSTED:
        split = harness.replicate(adjusted_clusters, options, label)["k"].dropna() > 1
        rows.append({"select": "auto", "20 strata": label, "split": harness.mean_and_se(split)})
        targets.check(f"auto, {label}", split.mean(), at_most=0.07)
    harness.print_table(rows)

    labels = ss.el_strata("time ~ treatment", ss.datasets.load("cml"), select="bic2").labels
    wrong = ss.metrics.pair_error([0, 1, 1], labels.to_numpy())
    targets.check("cml with BIC2, pairs unlike {trt1}, {trt2, trt3}", wrong, at_most=0)
    targets.exit()


if __name__ == "__main__":
    main()
