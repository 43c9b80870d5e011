"""Coverage of the bootstrap, and level and power of gof(), for any model.

A design is a picklable function of a seed. For coverage it returns ``(simulation, fit)``; for the
test of fit it returns the fit.
"""

import re

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from tests.replication import harness


def parser(description, replicates=150):
    options = harness.parser(description, replicates)
    options.add_argument("--n-boot", type=int, default=99)
    options.add_argument("--n-sim", type=int, default=19, help="19 gives an exact 5%% test")
    options.add_argument("--only", choices=["coverage", "level", "power"])
    return options


def coverage(label, design, options, targets=None):
    """A table row for each kind of parameter. Without `targets`, the figures are only reported."""
    runs = harness.replicate(_intervals, options, design, options.n_boot)
    draws = pd.concat(runs["intervals"].tolist())
    by_parameter = draws.groupby(level=0, sort=False).agg(
        covered=("covered", "mean"), se=("se", "mean"), sd=("estimate", "std")
    )
    by_parameter["ratio"] = by_parameter["se"] / by_parameter["sd"]
    rows = []
    for kind, figures in by_parameter.groupby(lambda name: name.partition("[")[0], sort=False):
        covered, ratio = figures["covered"].mean(), figures["ratio"].mean()
        rows.append(
            {
                "design": label,
                "parameter": kind,
                "coverage": f"{covered:.3f}",
                "SE / SD": f"{ratio:.2f}",
            }
        )
        if targets and kind != "scale":  # Scales are reported, but have no target.
            targets.check(f"{label}, {kind} coverage", covered, at_least=0.91, at_most=0.98)
            targets.check(f"{label}, {kind} SE / SD", ratio, at_least=0.8, at_most=1.25)
    return rows


def level(label, design, options, targets):
    pvalues = harness.replicate(_pvalue, options, design, options.n_sim)["p"]
    targets.check(f"{label}, rejected", np.mean(pvalues <= 0.05), at_most=0.10)
    targets.check(f"{label}, mean p-value", pvalues.mean(), at_least=0.35, at_most=0.7)
    return _test_row(label, pvalues)


def power(label, design, options, targets):
    pvalues = harness.replicate(_pvalue, options, design, options.n_sim)["p"]
    targets.check(f"{label}, rejected", np.mean(pvalues <= 0.05), at_least=0.80)
    return _test_row(label, pvalues)


def truth_in_fit_numbering(simulation, fit):
    """The true parameters with their names in the fit, and their own names beside them."""
    overlap = pd.crosstab(simulation.labels, fit.labels)
    true, fitted = linear_sum_assignment(overlap, maximize=True)
    number = dict(zip(overlap.index[true], overlap.columns[fitted], strict=True))
    names = [
        re.sub(r"(?<=\[)\d+", lambda match: str(number.get(int(match.group()))), name, count=1)
        for name in simulation.params.index
    ]
    return pd.DataFrame(
        {"truth": simulation.params.to_numpy(), "name": simulation.params.index}, names
    )


def _intervals(seed, design, n_boot):
    simulation, fit = design(seed)
    boot = fit.bootstrap(n_boot, rng=seed, progress=False)
    fitted = boot.conf_int().assign(estimate=fit.params, se=boot.se)
    # A true cluster that the fit lacks has no interval, and counts as not covered.
    table = truth_in_fit_numbering(simulation, fit).join(fitted).set_index("name")
    return {
        "intervals": table.assign(covered=table["truth"].between(table["lower"], table["upper"]))
    }


def _pvalue(seed, design, n_sim):
    return {"p": design(seed).gof(n_sim, rng=seed, progress=False).pvalue}


def _test_row(label, pvalues):
    quartiles = ", ".join(f"{q:.2f}" for q in np.quantile(pvalues, [0.25, 0.5, 0.75]))
    return {
        "design": label,
        "runs": len(pvalues),
        "rejected at 5%": f"{np.mean(pvalues <= 0.05):.3f}",
        "quartiles of p": quartiles,
    }
