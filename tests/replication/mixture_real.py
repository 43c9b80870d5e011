"""mixture() on labelled data, beside the other models, mclust and scikit-learn.

The folder holds one CSV file a data set, with the true group in the column `label`. `--recorded`
names a table of figures that need not be computed again, with a row for each set: its columns
are `name` and any of `mclust_given`, `mclust_chosen` and `mclust_k`.
"""

import time
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import semistat as ss
from semistat.metrics import adjusted_rand
from tests.replication import harness, peers
from tests.replication.labelled import MODELS
from tests.replication.mixture_trials import labelled_sets


def fitted(model, numbers, k=None, seed=0):
    return model("~ .", numbers, k, rng=seed, progress=False)


def mclust_figures(cases):
    """`cases` are (numbers, truth)."""
    if not peers.has_mclust():
        print("skipped mclust: the R package is not installed")
        return [{"mclust_given": np.nan, "mclust_chosen": np.nan, "mclust_k": np.nan}] * len(cases)
    found = peers.mclust_labels([x for x, _ in cases], [truth.nunique() for _, truth in cases])
    return [
        {
            "mclust_given": adjusted_rand(truth, given),
            "mclust_chosen": adjusted_rand(truth, chosen),
            "mclust_k": len(set(chosen)),
        }
        for (_, truth), (given, chosen) in zip(cases, found, strict=True)
    ]


def our_figures(numbers, truth, seed):
    given, began = fitted(ss.mixture, numbers, truth.nunique(), seed), time.process_time()
    chosen = fitted(ss.mixture, numbers, None, seed)
    return {
        "given": adjusted_rand(truth, given.labels),
        "chosen": adjusted_rand(truth, chosen.labels),
        "our_k": chosen.k,
        "seconds": time.process_time() - began,
    }


def other_figures(numbers, truth):
    found = peers.sklearn_labels(numbers, truth.nunique())
    for name, model in MODELS.items():
        try:
            found[name] = fitted(model, numbers, truth.nunique()).labels
        except ss.DataError:
            found[name] = None
    return {name: np.nan if f is None else adjusted_rand(truth, f) for name, f in found.items()}


def whole(sets, options, targets):
    rows = []
    for name, numbers, truth in sets:
        sizes = {"name": name, "n": len(numbers), "p": numbers.shape[1], "k": truth.nunique()}
        others = {} if options.alone else other_figures(numbers, truth)
        rows.append(sizes | our_figures(numbers, truth, options.seed) | others)
    table = pd.DataFrame(rows).set_index("name")
    if options.recorded:
        table = table.join(
            pd.read_csv(options.recorded, index_col="name").filter(regex="mclust_[gck]")
        )
    else:
        table = table.join(pd.DataFrame(mclust_figures([s[1:] for s in sets]), table.index))
    print(table.round(3).to_string(), table.mean().round(3).to_string(), sep="\n")
    targets.check("mean ARI, k given", table["given"].mean(), at_least=0.555)
    targets.check("mean ARI, k chosen", table["chosen"].mean(), at_least=0.51)
    targets.check("the slowest set, seconds", table["seconds"].max(), at_most=60)


def subsets(sets, options, targets):
    for size in (40, 100):
        cases = []
        for _, numbers, truth in sets:
            rng = np.random.default_rng([options.seed, size, *numbers.shape])
            for _ in range(options.replicates if size < len(numbers) else 0):
                part = numbers.iloc[rng.choice(len(numbers), size, replace=False)]
                cases.append((part.loc[:, part.nunique() > 1], truth[part.index]))
        table = pd.DataFrame([our_figures(*case, 0) for case in cases])
        table = table.join(pd.DataFrame(mclust_figures(cases)))
        print(f"{len(cases)} subsets of {size} rows", table.mean().round(3).to_string(), sep="\n")
        for way in ("given", "chosen"):
            lead = table[way] - table[f"mclust_{way}"]
            print(f"lead with k {way}: {harness.mean_and_se(lead)}")
            targets.check(f"{size} rows, k {way}, lead over mclust", lead.mean(), at_least=0)


def seeds(sets, options, targets):
    rows = []
    for name, numbers, _ in sets:
        fits = [fitted(ss.mixture, numbers, None, options.seed + run) for run in range(10)]
        pairs = [adjusted_rand(a.labels, b.labels) for a, b in combinations(fits, 2)]
        ks = sorted({fit.k for fit in fits})
        rows.append({"set": name, "k": ks, "ARI between runs": round(np.mean(pairs), 3)})
    harness.print_table(rows)
    steady = sum(len(row["k"]) == 1 and row["ARI between runs"] >= 0.95 for row in rows)
    targets.check("sets on which the seed does not decide", steady, at_least=len(rows) * 25 / 30)


def main():
    parts = {"whole": whole, "subsets": subsets, "seeds": seeds}
    parser = harness.parser(__doc__, replicates=2)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", help="only these")
    parser.add_argument("--recorded", type=Path)
    parser.add_argument("--alone", action="store_true", help="without the other Python models")
    parser.set_defaults(seed=0)
    options, targets = parser.parse_args(), harness.Targets()
    warnings.simplefilter("ignore", UserWarning)
    sets = [each for each in labelled_sets(options.folder) if each[0] in (options.sets or each[:1])]
    parts[options.part](sets, options, targets)
    targets.exit()


if __name__ == "__main__":
    main()
