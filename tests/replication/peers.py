"""What R makes of a table."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from semistat.metrics import adjusted_rand

_MCLUST = """
suppressMessages(library(mclust))
ks <- scan("k.txt", quiet = TRUE)
for (i in seq_along(ks)) {
  x <- read.table(paste0(i, ".txt")); set.seed(1)
  # With many variables some of its models iterate for hours unless they are stopped.
  limits <- emControl(itmax = c(500, 50))
  scores <- mclustBIC(x, G = 1:max(9, ks[i]), control = limits, verbose = FALSE)
  for (G in list(ks[i], 1:9)) {
    labels <- tryCatch(summary(scores, x, G = G)$classification, error = function(e) NULL)
    cat(if (is.null(labels)) rep(1, nrow(x)) else labels, "\\n")
  }
}"""


def in_r(program, table):
    """The numbers that `program` ends on, where `x` is the table."""
    if not shutil.which("Rscript"):
        raise SystemExit("skipped: R is not installed")
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "x.csv"), index=False)
        Path(folder, "run.R").write_text(
            f"""x <- read.csv("x.csv"); value <- local({{\n{program}\n}})
            write.table(value, "value.txt", row.names = FALSE, col.names = FALSE)"""
        )
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True)
        return np.loadtxt(Path(folder, "value.txt"))


def mclust_scores(cases):
    """For each (table, truth), the adjusted Rand index at its k and at BIC's choice.

    A failure is one cluster.
    """
    if not shutil.which("Rscript"):
        raise SystemExit("skipped: R is not installed")
    tables, ks = [table for table, _ in cases], [truth.nunique() for _, truth in cases]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "k.txt"), ks, fmt="%d")
        for place, table in enumerate(tables, 1):
            np.savetxt(Path(folder, f"{place}.txt"), table)
        Path(folder, "run.R").write_text(_MCLUST)
        printed = subprocess.check_output(["Rscript", "run.R"], cwd=folder, text=True)
    labels = [np.array(line.split(), dtype=int) for line in printed.splitlines()]
    scores = [adjusted_rand(cases[place // 2][1], each) for place, each in enumerate(labels)]
    return pd.DataFrame({"given": scores[::2], "chosen": scores[1::2]})
