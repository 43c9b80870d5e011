"""el_strata at microarray size: planted effects, and the leukaemia array where R can supply it."""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import semistat as ss
from tests.replication import harness

STRATA, SIZES = 24_480, (34, 44)
PLANTED = {-2.0: 100, 2.0: 200, 4.0: 20}  # An effect, and how many strata have it.
EXPORT = """
suppressMessages({library(Biobase); library(ALL)}); data(ALL); out <- commandArgs(TRUE)[1]
table <- data.frame(cell = substr(ALL$BT, 1, 1), t(exprs(ALL)), check.names = FALSE)
write.csv(table, out, row.names = FALSE)
"""


def planted(seed):
    """Skewed rows of variance 1, about a level of each stratum's own."""
    rng = np.random.default_rng(seed)
    effects = np.zeros(STRATA)
    effects[: sum(PLANTED.values())] = np.repeat(list(PLANTED), list(PLANTED.values()))
    effects = rng.permutation(effects)
    gene = np.repeat(np.arange(STRATA), sum(SIZES))
    group = np.tile(np.repeat([0, 1], SIZES), STRATA)
    y = rng.uniform(3, 9, STRATA)[gene] + effects[gene] * group + rng.gamma(4, 0.5, len(gene))
    return pd.DataFrame({"y": y, "gene": gene, "group": group}), effects


def leukaemia():
    """The ALL array in long form, or None without Rscript and Bioconductor's ALL package."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "all.csv")
        if subprocess.run(["Rscript", "-e", EXPORT, path], capture_output=True).returncode:
            return None
        return pd.read_csv(path).melt("cell", var_name="probe", value_name="expression")


def timed_fit(formula, data):
    start = time.process_time()
    fit = ss.el_strata(formula, data, progress=False)
    seconds = time.process_time() - start
    print(fit.summary())
    total = time.process_time() - start
    print(f"\n{seconds:.1f} s of CPU, and {total:.0f} s with the summary and its penalty path\n")
    return fit, total


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=20_000)
    targets = harness.Targets()
    ss.el_strata("y ~ stratum", ss.simulate.nong_ng().data)  # Compiles, if need be.

    data, effects = planted(parser.parse_args().seed)
    fit, seconds = timed_fit("y ~ gene | group", data)
    found = (fit.labels != fit.labels.mode()[0]).to_numpy()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    targets.check("seconds", seconds, at_most=75)
    targets.check("peak GB", peak / (1e9 if sys.platform == "darwin" else 1e6), at_most=2)
    targets.check("planted strata set apart", found[effects != 0].mean(), at_least=0.95)
    targets.check("null strata set apart", found[effects == 0].sum(), at_most=25)
    targets.check("adjusted Rand", ss.metrics.adjusted_rand(effects, fit.labels), at_least=0.95)

    if (array := leukaemia()) is None:
        print("skipped the leukaemia array: it needs Rscript with the packages Biobase and ALL")
    else:
        fit, _ = timed_fit("expression ~ probe | cell", array)
        targets.check("leukaemia probes assigned", fit.labels.count(), at_least=12_625)
    targets.exit()


if __name__ == "__main__":
    main()
