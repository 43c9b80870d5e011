"""The long fuzz of the loader, on the committed files.

python -m tests.replication.storage_fuzz [--trials 20000] [--seed 0] [--folder FILES]
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tests.replication import harness
from tests.storage.tampering import MUTATIONS, Target


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--folder", type=Path, default=Path(__file__).parents[1] / "storage/format_1"
    )
    options = parser.parse_args()
    paths = sorted(options.folder.glob("*.semistat"))
    targets, rows = [Target(path) for path in paths], []
    for target, path in zip(targets, paths, strict=True):  # So that compiling is not timed.
        with tempfile.TemporaryDirectory() as folder:
            assert target.outcome(lambda content, *_: content, None, Path(folder)) == "correct", (
                path
            )
    before = _peak_megabytes()
    with tempfile.TemporaryDirectory() as folder:
        for trial in range(options.trials):
            rng = np.random.default_rng([options.seed, trial])
            mutation = MUTATIONS[trial % len(MUTATIONS)]
            which = rng.choice([i for i, target in enumerate(targets) if target.suits(mutation)])
            start = time.process_time()
            try:
                outcome = targets[which].outcome(mutation, rng, Path(folder))
            except Exception as error:
                outcome = "FAULT"
                print(f"trial {trial}, {paths[which].name}, {mutation.__name__}: {error!r:.200}")
            rows.append((mutation.__name__, outcome, time.process_time() - start))
    results = pd.DataFrame(rows, columns=["mutation", "outcome", "seconds"])
    figures = {"files": len(results), **results["outcome"].value_counts()}
    figures["slowest, s"] = f"{results['seconds'].max():.2f}"
    figures["growth of the process, MB"] = f"{_peak_megabytes() - before:.0f}"
    harness.print_table([figures])
    raise SystemExit(int((results["outcome"] == "FAULT").any()))


def _peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    main()
