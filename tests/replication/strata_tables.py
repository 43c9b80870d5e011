"""Tables 1, 2, 4, 7 and 8 of Nong and Ng (2019): the share of pairs wrong, by selection rule."""

from functools import partial

import numpy as np
import pandas as pd

import semistat as ss
from semistat.inference.parallel import SERIAL
from semistat.models.strata.rules import FamilywiseError, PathContext
from tests.replication import harness
from tests.replication.strata_paper import cells

PAPER_RULES = ["bic1", "bic2", "fwer"]
RULES = [*PAPER_RULES, "icl", "auto", "oracle"]


def errors(seed, cell, design, rules, permutations):
    """The named rules choose from one path, which gives what a separate call for each would."""
    simulation = ss.simulate.nong_ng(**design, rng=np.random.default_rng([seed, cell]))
    formula = "y ~ stratum | population" if "n_reference" in design else "y ~ stratum"
    fitting = partial(ss.el_strata, formula, simulation.data, rng=seed, progress=False)
    auto = fitting()
    labels = {"auto": auto.labels, "oracle": simulation.oracle}
    if rules:
        fit = fitting(select="bic2")
        selection, path = fit.selection, fit.path.to_numpy()
        labels |= {rule: path[selection[rule].argmin()] for rule in ("bic1", "bic2", "icl")}
    if "fwer" in rules:
        estimator, experiment, rng = fit._estimator, fit._experiment, np.random.default_rng(seed)
        problem = estimator.problem(experiment)
        context = PathContext(experiment, problem, [], estimator.weights, rng, SERIAL)
        choice = FamilywiseError(0.05, permutations).choose(selection, context)
        labels["fwer"] = problem.solve(choice.lam).labels
    shares = {rule: ss.metrics.pair_error(simulation.labels, each) for rule, each in labels.items()}
    return shares | {"right k": auto.k == len(design["means"])}


def described(design):
    sizes = [design[key] for key in ("n_reference", "n", "n_max") if key in design]
    n = (" to " if "n_max" in design else " + ").join(map(str, sizes))
    variance = f"; variance {design['variance']}" if "variance" in design else ""
    means = ", ".join(map(str, design["means"]))
    return {"m": design["n_strata"], "n": n, "means": means + variance}


def beside_paper(ours, paper, digits):
    """Our figure with its standard error, and after a slash the paper's."""
    texts = {}
    for rule in RULES:
        text = harness.mean_and_se(ours[rule], digits) if rule in ours else ""
        texts[rule] = text + (f" / {paper[rule]:.{digits}f}" if rule in paper else "")
    return texts


def main():
    parser = harness.parser(__doc__, replicates=50)
    parser.add_argument("--permutations", type=int, default=59)
    parser.add_argument("--tables", type=int, nargs="+", default=[1, 2, 4, 7, 8])
    parser.add_argument("--auto-only", action="store_true", help="leave out the named rules")
    options = parser.parse_args()

    runs, papers, overview = [], [], []
    for table in options.tables:
        start, rows = len(runs), []
        for cell, (number, design, paper) in enumerate(cells()):
            if number == table:
                arguments = (
                    cell,
                    design,
                    [] if options.auto_only else list(paper),
                    options.permutations,
                )
                runs.append(harness.replicate(errors, options, *arguments).astype(float))
                papers.append(paper)
                rows.append(described(design) | beside_paper(runs[-1], paper, 3))
        print(f"Table {table}\n")
        harness.print_table(rows, detail=True)
        overview.append(averaged(table, runs[start:], papers[start:]))
    harness.print_table([*overview, averaged("all", runs, papers)])

    targets = harness.Targets()
    ours = np.mean([run["auto"] for run in runs])
    targets.check("auto, mean share of pairs wrong", ours, at_most=0.023)
    targets.exit()


def averaged(name, runs, papers):
    by_seed = pd.concat(runs).groupby(level=0).mean().dropna(axis=1)
    figures = beside_paper(by_seed, pd.DataFrame(papers).mean(), 4)
    right = f"{by_seed['right k'].mean():.2f}"
    return {"table": name, "cells": len(runs), **figures, "auto finds k": right}


if __name__ == "__main__":
    main()
