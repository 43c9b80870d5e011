"""el_strata on factorial trials, beside R's aov, emmeans and multcompView, and SciPy's Dunnett.

The folder holds yates.csv (oats in the R package MASS), npk.csv (R's datasets), poisons.csv (boot)
and wheat.csv (agridat's stroup.nin), with their column names in lower case.
"""

import argparse
import io
import shutil
import subprocess
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import semistat as ss
from tests.replication import harness

# The data, the formula, and two of its factors.
TRIALS = [
    ("yates", "y ~ v * n + Error(b/v)", "v", "n"),
    ("yates", "y ~ v * n + Error(b/(v + n))", "v", "n"),
    ("npk", "yield ~ n * p * k + Error(block)", "n", "k"),
    ("npk", "yield ~ block + n * p + k", "n", "p"),
    ("poisons", "time ~ poison * treat", "poison", "treat"),
]
SETUP = """
suppressMessages({{library(emmeans); library(multcompView)}})
options(contrasts = c("contr.sum", "contr.poly"))
d <- read.csv(file("stdin"), colClasses = "factor")
d${response} <- as.numeric(as.character(d${response})); fit <- aov({formula}, d)
write.csv(as.data.frame(suppressMessages({{{table}}})), row.names = FALSE)
"""
ANOVA = """s <- summary(fit); if (inherits(fit, "aovlist")) s <- lapply(s, `[[`, 1)
do.call(rbind, lapply(s, function(t) as.data.frame(t)))"""
LETTERS = """p <- TukeyHSD(fit, "{0}")[[1]][, 4]; l <- multcompLetters(p)$Letters
data.frame(letter = l[levels(d${0})])"""


def in_r(data, formula, table):
    program = SETUP.format(response=formula.split()[0], formula=formula, table=table)
    text = data.to_csv(index=False)
    done = subprocess.run(["Rscript", "-e", program], input=text, capture_output=True, text=True)
    done.check_returncode()
    return pd.read_csv(io.StringIO(done.stdout))


def labelled(data, response):
    """With labels that R sorts alike in any locale."""
    codes = {name: pd.factorize(data[name], sort=True)[0] for name in data if name != response}
    return data.assign(**{name: [f"s{code:03}" for code in each] for name, each in codes.items()})


def gap(ours, theirs):
    ours, theirs = np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float)
    return np.abs(np.nan_to_num(ours, nan=1) / np.nan_to_num(theirs, nan=1) - 1).max()


def beside_r(data, formula, first, second, targets):
    def fit(**options):
        return ss.el_strata(formula, data, variance="pooled", **options)

    table = fit(strata=first).anova().drop(columns="error")
    targets.check(f"{formula}: anova", gap(table, in_r(data, formula, ANOVA)), at_most=1e-8)
    for strata, by in [(first, None), (second, None), (first, second), (second, first)]:
        ours, within = fit(strata=strata, by=by), f" | {by}" if by else ""
        means = f"emmeans(fit, ~ {strata}{within})"
        theirs = in_r(data, formula, f"summary({means})")[["emmean", "SE", "lower.CL", "upper.CL"]]
        found = gap(ours.means()[["mean", "se", "lower", "upper"]], theirs)
        found = max(found, gap(ours.pairs()["se"], in_r(data, formula, f"pairs({means})")["SE"]))
        targets.check(f"{formula}: means and errors of {strata}{within}", found, at_most=1e-8)


def letters_beside_r(data, formula, strata, targets):
    ours = ss.el_strata(formula, data, strata=strata, variance="pooled").means(letters="pairs")
    shared = [
        [bool(set(a) & set(b)) for a, b in combinations(table["letter"], 2)]
        for table in (ours, in_r(data, formula, LETTERS.format(strata)))
    ]
    label = f"{formula}: of {len(shared[0]):,} pairs, those lettered unlike multcompView's"
    targets.check(label, np.not_equal(*shared).sum(), at_most=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, targets = parser.parse_args().folder, harness.Targets()
    warnings.simplefilter("ignore", ss.DataWarning)
    responses = {"yates": "y", "npk": "yield", "poisons": "time", "wheat": "yield"}
    trials = {
        n: labelled(pd.read_csv(folder / f"{n}.csv").dropna(), y) for n, y in responses.items()
    }
    poisons = trials["poisons"].assign(cell=lambda data: data["poison"] + data["treat"])

    control, *others = (rows for _, rows in poisons.iloc[2:].groupby("cell")["time"])
    ours = ss.el_strata("time ~ cell", poisons.iloc[2:], variance="pooled").pairs(
        control="s000s000"
    )
    theirs = stats.dunnett(*others, control=control, random_state=0).pvalue
    targets.check("Dunnett's p-values", np.abs(ours["pvalue"] - theirs).max(), at_most=1e-3)

    if not shutil.which("Rscript"):
        print("skipped the rest: it needs Rscript with the packages emmeans and multcompView")
        targets.exit()
    for name, formula, *factors in TRIALS:
        beside_r(trials[name], formula, *factors, targets)
    letters_beside_r(poisons, "time ~ cell", "cell", targets)
    letters_beside_r(trials["yates"], "y ~ b + v + n", "n", targets)
    letters_beside_r(trials["wheat"], "yield ~ rep + gen", "gen", targets)
    targets.exit()


if __name__ == "__main__":
    main()
