"""Time semistat beside its peers, and print the tables of docs/speed.md."""

import argparse
import os
from functools import partial

# Set before numpy loads, and inherited by R and by fresh processes.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

from tests.benchmarks import peers, scaling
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


def main():
    sections = [
        scaling.growth,
        scaling.largest,
        scaling.parallel,
        scaling.importing,
        scaling.compiling,
    ]
    names = ["peers", *(section.__name__ for section in sections)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--matching", default="", help="only the peer jobs with this in their name")
    parser.add_argument("--seed", type=int, default=0, help="of the data in the peer jobs")
    options, targets = parser.parse_args(), harness.Targets()
    for name, section in zip(
        names, [partial(beside_peers, options.seed, options.matching), *sections], strict=True
    ):
        if name in options.only and (rows := list(section(targets))):
            harness.print_table(rows)
    targets.exit()


main()
