"""el_strata on public field trials: adjusted means beside emmeans, and one grouping for all seeds.

The folder holds sorghum.csv (R package ScottKnott), oats.csv and wheat.csv (agridat's john.alpha
and stroup.nin) and warpbreaks.csv, with their column names in lower case.
"""

import argparse
import io
import shutil
import subprocess
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import semistat as ss
from tests.replication import harness

TRIALS = {
    "sorghum": (["replicate", "block"], "variety"),
    "oats": (["rep", "block"], "gen"),
    "wheat": (["rep"], "gen"),
}
EMMEANS = """
suppressMessages(library(emmeans)); d <- read.csv(file("stdin"), colClasses = "factor")
d$yield <- as.numeric(as.character(d$yield))
e <- suppressMessages(emmeans(lm({formula}, d), "{strata}"))
table <- if ({pairs}) summary(pairs(e), infer = TRUE) else summary(e)
write.csv(as.data.frame(table), row.names = FALSE)
"""


def emmeans(data, formula, strata, pairs):
    """R's table, or None without R and emmeans."""
    if not shutil.which("Rscript"):
        return None
    program = EMMEANS.format(formula=formula, strata=strata, pairs=str(pairs).upper())
    text = data.to_csv(index=False)
    done = subprocess.run(["Rscript", "-e", program], input=text, capture_output=True, text=True)
    return None if done.returncode else pd.read_csv(io.StringIO(done.stdout))


def beside_emmeans(name, data, targets):
    blocks, strata = TRIALS[name]
    formula = f"yield ~ {'/'.join(blocks)} + {strata}"
    data = data.astype(dict.fromkeys([*blocks, strata], str))
    # R would sort these labels by its locale.
    data[strata] = [f"s{code:03}" for code in pd.factorize(data[strata])[0]]
    theirs = emmeans(data, formula, strata, pairs=False)
    if theirs is None:
        print(f"skipped {name}: it needs Rscript with the package emmeans")
        return
    fit = ss.el_strata(formula, data, strata=strata, variance="pooled")
    ours = fit.means()[["mean", "se", "lower", "upper"]].to_numpy()
    gap = np.abs(ours / theirs[["emmean", "SE", "lower.CL", "upper.CL"]].to_numpy() - 1).max()
    targets.check(f"{name}, means and errors, relative gap", gap, at_most=1e-8)
    ours, theirs = fit.pairs(), emmeans(data, formula, strata, pairs=True)
    gap = np.abs(ours["se"] / theirs["SE"] - 1).max()
    targets.check(f"{name}, errors of pairs, relative gap", gap, at_most=1e-8)
    gap = np.abs(ours["pvalue"] - theirs["p.value"]).max()
    targets.check(f"{name}, Tukey's p-values, gap", gap, at_most=1e-4)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, targets = parser.parse_args().folder, harness.Targets()
    warnings.simplefilter("ignore", ss.DataWarning)
    trials = {name: pd.read_csv(folder / f"{name}.csv") for name in [*TRIALS, "warpbreaks"]}
    rng = np.random.default_rng(0)
    for name in TRIALS:
        whole = trials[name].dropna()
        beside_emmeans(name, whole, targets)
        print("and with five plots lost:")
        beside_emmeans(name, whole.drop(rng.choice(whole.index, 5, replace=False)), targets)

    fits = [ss.el_strata("breaks ~ tension | wool", trials["warpbreaks"], rng=s) for s in range(50)]
    groupings, pvalues = Counter(tuple(fit.labels) for fit in fits), [fit.pvalue for fit in fits]
    print(f"warpbreaks, 50 seeds: {dict(groupings)}, p {min(pvalues):.4f} to {max(pvalues):.4f}")
    targets.check("warpbreaks, groupings", len(groupings), at_most=1)
    close = np.mean(["is close" in fit.summary().as_text() for fit in fits])
    targets.check("warpbreaks, share of summaries that call it close", close, at_least=1)
    targets.exit()


if __name__ == "__main__":
    main()
