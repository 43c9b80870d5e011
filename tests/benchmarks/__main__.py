"""Time semistat beside its peers, and print the tables of docs/measurements/speed.md."""

import argparse
import inspect
import os
from pathlib import Path

# Set before numpy loads, and inherited by R and by fresh processes.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

from tests.benchmarks import choosing, mixture, peers, scaling, strata
from tests.benchmarks.measure import PeerMissing
from tests.replication import harness


def beside_peers(seed, matching, targets):
    for job, peer, case in peers.CASES:
        if matching not in job:
            continue
        try:
            result = case(seed)
        except PeerMissing as reason:
            print(f"skipped {job}: {reason}")
            continue
        ratio = result.ours.seconds / result.peer.seconds
        targets.check(f"{job}, over {peer}", ratio, at_most=result.limit)
        if not result.sound:
            targets.check(f"{job}, same answer", 0, at_least=1)
        yield {
            "job": job,
            "peer": peer,
            "seconds": f"{result.ours.seconds:.3g} and {result.peer.seconds:.3g}",
            "ratio": f"{ratio:.2g}",
            "target": result.limit,
            "peak MB": f"{result.ours.megabytes:.1f} and {result.peer.megabytes:.1f}",
            "quality": result.quality,
        }


SECTIONS = {
    "peers": beside_peers,
    "choosing_k": choosing.choosing_k,
    "mixture_choosing_k": mixture.beside_mclust,
    "mixture_ratios": mixture.ratios,
    "mixture_ratings": mixture.ratings,
    "mixture_subjects": mixture.subjects,
    "mixture_million": mixture.million_rows,
    "variety_trial": strata.variety_trial,
    "growth": scaling.growth,
    "largest": scaling.largest,
    "parallel": scaling.parallel,
    "importing": scaling.importing,
    "first_fit": scaling.first_fit,
    "compiling": scaling.compiling,
}


def main():
    """A section takes `targets`, and any of the options by name, and yields its table's rows."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--matching", default="", help="only the jobs with this in their name")
    parser.add_argument("--seed", type=int, default=0, help="of the data in the peer jobs")
    parser.add_argument("--folder", type=Path, help="of labelled data sets, as CSV files")
    options, targets = vars(parser.parse_args()), harness.Targets()
    for name in options["only"]:
        wanted = options.keys() & inspect.signature(SECTIONS[name]).parameters.keys()
        try:
            if "folder" in wanted and options["folder"] is None:
                raise PeerMissing("it needs --folder")
            rows = list(SECTIONS[name](targets=targets, **{key: options[key] for key in wanted}))
        except PeerMissing as reason:
            print(f"skipped {name}: {reason}")
            continue
        if rows:
            harness.print_table(rows)
    targets.exit()


main()
