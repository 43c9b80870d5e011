"""R's flexmix, as a peer for mixtures of regressions."""

import io
import shutil
import subprocess

import pandas as pd

_PROGRAM = """
suppressMessages(library(flexmix))
arguments <- commandArgs(TRUE)
formula <- as.formula(arguments[1]); k <- as.integer(arguments[3])
concomitant <- if (arguments[2] == "") NULL else FLXPmultinom(as.formula(arguments[2]))
tables <- read.csv(file("stdin"), stringsAsFactors = TRUE)
set.seed(1)
for (table in split(tables, tables$table)) {
  fit <- stepFlexmix(formula, data = table, k = k, nrep = as.integer(arguments[4]),
                     concomitant = concomitant, verbose = FALSE,
                     control = list(minprior = as.numeric(arguments[5]), iter.max = 500))
  values <- parameters(fit)
  for (c in seq_len(fit@k))
    cat(table$table[1], format(c(fit@logLik, values[, c]), digits = 12), "\\n")
}
"""


def available():
    check = ["Rscript", "-e", "library(flexmix)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def flexmix(formula, tables, k, membership=None, starts=20, least_share=0.05):
    """For each table, the best fit's log-likelihood and its (clusters, terms) coefficients."""
    stacked = pd.concat([table.assign(table=i) for i, table in enumerate(tables)])
    arguments = [formula, membership or "", str(k), str(starts), str(least_share)]
    output = subprocess.run(
        ["Rscript", "-e", _PROGRAM, *arguments],
        input=stacked.to_csv(index=False),
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    rows = pd.read_csv(io.StringIO(output), sep=r"\s+", header=None)
    return [(fit.iloc[0, 1], fit.iloc[:, 2:-1].to_numpy()) for _, fit in rows.groupby(0)]
