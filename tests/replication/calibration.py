"""Coverage of the bootstrap, and level and power of gof(), for any model.

A design is a picklable function of a seed. For coverage it returns ``(simulation, fit)``; for the
test of fit it returns the fit.
"""

import re
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from semistat._errors import RECOVERABLE
from semistat.inference.resampling import null_statistic
from tests.replication import harness


def parser(description, replicates=150):
    options = harness.parser(description, replicates)
    options.add_argument("--n-boot", type=int, default=99)
    options.add_argument("--n-sim", type=int, default=19, help="19 gives an exact 5%% test")
    options.add_argument("--only", choices=["coverage", "level", "power"])
    return options


def coverage(label, design, options, targets):
    """A table row for each kind of parameter."""
    runs = harness.replicate(_intervals, options, design, options.n_boot)
    draws = pd.concat(runs["intervals"].tolist())
    by_parameter = draws.groupby(level=0, sort=False).agg(
        covered=("covered", "mean"), se=("se", "mean"), sd=("estimate", "std")
    )
    by_parameter["ratio"] = by_parameter["se"] / by_parameter["sd"]
    rows = []
    for kind, figures in by_parameter.groupby(lambda name: name.partition("[")[0], sort=False):
        covered, ratio = figures["covered"].mean(), figures["ratio"].mean()
        by_run = [each["covered"][figures.index].mean() for each in runs["intervals"]]
        rows.append(
            {
                "design": label,
                "parameter": kind,
                "coverage": harness.mean_and_se(by_run),
                "SE / SD": f"{ratio:.2f}",
            }
        )
        targets.check(f"{label}, {kind} coverage", round(covered, 6), at_least=0.92, at_most=0.98)
        targets.check(f"{label}, {kind} SE / SD", ratio, at_least=0.8, at_most=1.25)
    return rows


def level(label, design, options, targets):
    return rejections(label, partial(_test_of_fit, design), options, targets, at_most=0.10)


def power(label, design, options, targets):
    return rejections(label, partial(_test_of_fit, design), options, targets, at_least=0.80)


def rejections(label, test, options, targets, **wanted):
    """A table row. ``test(seed, rng)`` gives the observed statistic and its null model."""
    rejected = harness.replicate(_rejects, options, test, options.n_sim)["rejected"]
    targets.check(f"{label}, rejected", rejected.mean(), **wanted)
    return {"design": label, "runs": len(rejected), "rejected at 5%": f"{rejected.mean():.3f}"}


def matched_clusters(simulation, fit):
    """Each true cluster's number in the fit."""
    overlap = pd.crosstab(simulation.labels, fit.labels)
    true, fitted = linear_sum_assignment(overlap, maximize=True)
    return dict(zip(overlap.index[true], overlap.columns[fitted], strict=True))


def truth_in_fit_numbering(simulation, fit):
    """The true parameters with their names in the fit, and their own names beside them."""
    number = matched_clusters(simulation, fit)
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


def _test_of_fit(design, seed, rng):
    fit = design(seed)
    return fit._discrepancy.statistic, fit._resampler()


def _rejects(seed, test, n_sim):
    """Whether p <= 0.05. Stopping once that is out of reach saves most of a level's cost."""
    rng = np.random.default_rng([seed, 2])
    (statistic, null), as_large, failed = test(seed, rng), 0, 0
    for done in range(n_sim * 2):
        try:
            as_large += null_statistic(null, done, rng) >= statistic
        except RECOVERABLE:
            failed += 1
        if 20 * (1 + as_large) > 1 + n_sim or done + 1 - failed == n_sim:
            break
    return {"rejected": 20 * (1 + as_large) <= 2 + done - failed}
