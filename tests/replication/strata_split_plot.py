"""el_strata on split plots: how often equal levels are parted, and how its intervals cover."""

import numpy as np

import semistat as ss
from tests.models.strata.trials import SPLIT_PLOT, split_plot
from tests.replication import harness
from tests.replication.strata_small import NOISE

DESIGNS = {
    "Gaussian": {},
    "exponential": {"noise": NOISE["exponential"]},
    "Gaussian, two subplots lost": {"lost": 2},
    "exponential, two subplots lost": {"noise": NOISE["exponential"], "lost": 2},
    "Gaussian, whole plots without an error of their own": {"plot_sd": 0},
}
GROUPINGS = {
    "whole plots": {"strata": "a"},
    "subplots": {"strata": "b"},
    "subplots by whole plot": {"strata": "b", "by": "a"},
    "whole plots by subplot": {"strata": "a", "by": "b"},
    "all combinations": {"strata": "a:b"},
}


def parted(seed, design):
    """With `by`, the share of its levels in which the strata are parted."""
    data, shares = split_plot(np.random.default_rng(seed), **design), {}
    for name, options in GROUPINGS.items():
        labels = ss.el_strata(SPLIT_PLOT, data, rng=seed, progress=False, **options).labels
        levels = labels.index.get_level_values(0) if "by" in options else np.zeros(len(labels))
        shares[name] = (labels.groupby(levels).nunique() > 1).mean()
    return shares


def level(options, targets):
    for label, design in DESIGNS.items():
        shares = harness.replicate(parted, options, design).mean()
        for name, share in shares.items():
            targets.check(f"{label}; {name}", share, at_most=0.07)
        yield {"noise": label, **shares.map("{:.3f}".format)}


def inferred(seed, design, factor):
    """The factor's last level lies far above the others, and the other factor has no effect."""
    effects = np.array([0, 0, 12] if factor == "a" else [0, 0, 0, 12])
    data = split_plot(np.random.default_rng(seed), **design, **{factor: effects})
    fit = ss.el_strata(SPLIT_PLOT, data, strata=factor, k=2, rng=seed, progress=False)
    means, pairs, limits = fit.means(), fit.pairs(), fit.bootstrap(99, rng=seed).conf_int()
    first, second = np.triu_indices(len(effects), 1)
    return {
        "means()": _covers(means, effects).mean(),
        "pairs()": _covers(pairs, effects[second] - effects[first]).all(),
        "bootstrap": _covers(limits, [0, 12]).mean(),
        "gof rejects": fit.gof(39, rng=seed).pvalue <= 0.05,
        "anova rejects": fit.anova().loc["b" if factor == "a" else "a", "pvalue"] <= 0.05,
    }


def _covers(table, truth):
    return (table["lower"] <= truth) & (table["upper"] >= truth)


def coverage(options, targets):
    for label in ("Gaussian", "exponential, two subplots lost"):
        for factor, name in (("a", "whole plots"), ("b", "subplots")):
            shares = harness.replicate(inferred, options, DESIGNS[label], factor).mean()
            for each, share in shares.items():
                bounds = (0, 0.07) if "rejects" in each else (0.92, 0.98)
                title = f"{label}; {name}; {each}"
                targets.check(title, share, at_least=bounds[0], at_most=bounds[1])
            yield {"noise": label, "strata": name, **shares.map("{:.3f}".format)}


if __name__ == "__main__":
    harness.run_part(harness.parser(__doc__, replicates=1000), level, coverage)
