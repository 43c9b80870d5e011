"""Bootstrap coverage and the goodness-of-fit test for sced."""

from functools import partial

import numpy as np

import semistat as ss
from tests.replication import calibration, harness

N, P = 400, 4


def simulated(law, seed, distance=None):
    simulation = ss.simulate.elliptical_clusters(N, P, law=law, distance=distance, rng=seed)
    return simulation, ss.sced("~ .", simulation.data, k=3, progress=False)


def true_model(law, seed):
    return simulated(law, seed)[1]


def rounded(step, seed):
    data = ss.simulate.elliptical_clusters(N, 2, rng=seed).data
    return ss.sced("~ .", (data / step).round(), k=3, progress=False)


def too_few_clusters(seed):
    data = ss.simulate.elliptical_clusters(N, P, law="t3", rng=seed).data
    return ss.sced("~ .", data, k=2, progress=False)


def skewed(seed):
    simulation = ss.simulate.elliptical_clusters(N, P, distance=5, rng=seed)
    centers = simulation.params.filter(like="center").to_numpy().reshape(3, P)
    noise = np.random.default_rng([seed, 1]).exponential(size=(N, P))
    return ss.sced("~ .", centers[simulation.labels] + noise, k=3, progress=False)


def main():
    options, targets = calibration.parser(__doc__).parse_args(), harness.Targets()
    if options.only in (None, "coverage"):
        rows = [
            row
            for law in ("gaussian", "t3")
            for row in calibration.coverage(law, partial(simulated, law), options, targets)
        ]
        overlapping = partial(simulated, "gaussian", distance=2.5)
        harness.print_table(
            rows + calibration.coverage("heavy overlap", overlapping, options, targets)
        )
    if options.only in (None, "level"):
        designs = {law: partial(true_model, law) for law in ("gaussian", "t3")} | {
            f"p = 2, rounded to {step} SD": partial(rounded, step) for step in (1, 1.5)
        }
        harness.print_table(
            [calibration.level(*design, options, targets) for design in designs.items()]
        )
    if options.only in (None, "power"):
        designs = {"k = 2 for 3": too_few_clusters, "skewed": skewed}
        harness.print_table(
            [calibration.power(*design, options, targets) for design in designs.items()]
        )
    targets.exit()


if __name__ == "__main__":
    main()
