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


def planted(seed, strata=STRATA):
    """Skewed rows of variance 1, about a level of each stratum's own."""
    rng = np.random.default_rng(seed)
    effects = np.repeat(list(PLANTED), [each * strata // STRATA for each in PLANTED.values()])
    effects = np.pad(effects, (0, strata - len(effects)))
    effects = rng.permutation(effects)
    gene = np.repeat(np.arange(strata), sum(SIZES))
    group = np.tile(np.repeat([0, 1], SIZES), strata)
    y = rng.uniform(3, 9, strata)[gene] + effects[gene] * group + rng.gamma(4, 0.5, len(gene))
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
    summary = fit.summary()
    seconds = time.process_time() - start
    print(f"{summary}\n\n{seconds:.1f} s of CPU, with the summary\n")
    return fit, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=20_000)
    targets = harness.Targets()
    ss.el_strata("y ~ stratum", ss.simulate.nong_ng().data)  # Compiles, if need be.

    seed = parser.parse_args().seed
    tenths = [
        timed_fit("y ~ gene | group", planted(seed + i, STRATA // 10)[0])[1] for i in range(5)
    ]
    data, effects = planted(seed)
    fit, seconds = timed_fit("y ~ gene | group", data)
    found = (fit.labels != fit.labels.mode()[0]).to_numpy()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    targets.check("seconds", seconds, at_most=60)
    targets.check("seconds over those of a tenth", seconds / np.mean(tenths), at_most=12)
    targets.check("peak GB", peak / (1e9 if sys.platform == "darwin" else 1e6), at_most=2)
    targets.check("planted strata set apart", found[effects != 0].mean(), at_least=0.95)
    targets.check("null strata set apart", found[effects == 0].sum(), at_most=25)
    targets.check("adjusted Rand", ss.metrics.adjusted_rand(effects, fit.labels), at_least=0.95)

    if (array := leukaemia()) is None:
        print("skipped the leukaemia array: it needs Rscript with the packages Biobase and ALL")
    else:
        fit, _ = timed_fit("expression ~ probe | cell", array)
        targets.check("leukaemia probes left unassigned", 12_625 - fit.labels.count(), at_most=0)
    targets.exit()


if __name__ == "__main__":
    main()
