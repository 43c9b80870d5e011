"""Whether the seed changes the default answer of any mixture, on the smaller labelled sets."""

from pathlib import Path

import semistat as ss
from tests.replication import harness
from tests.replication.mixture_trials import labelled_sets
from tests.replication.real_sets import PAPERS


def labels(seed, model, numbers):
    return {"labels": model("~ .", numbers, rng=seed, progress=False).labels}


def is_steady(model, numbers, options):
    first, *others = harness.replicate(labels, options, model, numbers)["labels"]
    return all(ss.metrics.accuracy(first, each) == 1 for each in others)


def main():
    parser = harness.parser(__doc__, replicates=3)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--most-rows", type=int, default=150)
    options, targets, rows = parser.parse_args(), harness.Targets(), []
    sets = [x for _, x, _ in labelled_sets(options.folder) if len(x) <= options.most_rows]
    for name, model in ({"mixture": ss.mixture} | PAPERS).items():
        steady = sum(is_steady(model, numbers, options) for numbers in sets)
        targets.check(f"{name}, sets with one partition", steady, at_least=len(sets))
        rows.append({"model": f"`{name}`", "sets": len(sets), "one partition at each seed": steady})
    harness.print_table(rows)
    targets.exit()


if __name__ == "__main__":
    main()
