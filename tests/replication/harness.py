"""What the replication scripts share: options, seeded replicates, tables and verdicts."""

import argparse
import sys
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

MISSED = 3  # The exit status after a missed aim; an error has 1.


def parser(description, replicates):
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--replicates", type=int, default=replicates)
    options.add_argument("--seed", type=int, default=20_000, help="the first replicate's seed")
    options.add_argument("--jobs", type=int, default=1)
    return options


def run_part(parser, *parts):
    """Run the one that the command names. Each takes options and targets, and yields table rows."""
    named = {each.__name__: each for each in parts}
    parser.add_argument("part", choices=named)
    parser.add_argument("folder", type=Path, nargs="?")
    options, targets = parser.parse_args(), Targets()
    print_table(list(named[options.part](options, targets)))
    targets.exit()


def replicate(function, options, *args):
    """A frame with one row a seed, from the dict that ``function(seed, *args)`` returns."""
    seeds = range(options.seed, options.seed + options.replicates)
    calls = (joblib.delayed(_quietly)(function, seed, *args) for seed in seeds)
    return pd.DataFrame(joblib.Parallel(options.jobs)(calls))


def _quietly(function, *args):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return function(*args)


def mean_and_se(values, digits=3):
    values = np.asarray(values, dtype=float)
    return f"{values.mean():.{digits}f} ({values.std(ddof=1) / np.sqrt(len(values)):.{digits}f})"


def print_table(rows, *, detail=False):
    """Print a list of dicts as a Markdown table. A `detail` is indented, and not for the manual."""
    columns = list(rows[0])
    for cells in [columns, ["---"] * len(columns), *([row[c] for c in columns] for row in rows)]:
        texts = ("" if cell != cell else str(cell).replace("|", "&#124;") for cell in cells)
        print("  " * detail + "| " + " | ".join(texts) + " |")
    print(flush=True)


class Targets:
    """Prints a verdict on each target, and exits non-zero if one was missed."""

    def __init__(self):
        self.missed = 0

    def check(self, label, value, *, at_least=-np.inf, at_most=np.inf):
        met = at_least <= value <= at_most
        self.missed += not met
        verdict = "met   " if met else "MISSED"
        wanted = f"{at_least:g} to {at_most:g}".replace("-inf to", "at most")
        wanted = f"at least {at_least:g}" if at_most == np.inf else wanted
        print(f"{verdict} {label}: {value:.4g} (wanted {wanted})", flush=True)

    def exit(self):
        sys.exit(MISSED if self.missed else 0)
