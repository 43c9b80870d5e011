"""Bootstrap coverage and the goodness-of-fit test for elliptical_mixture."""

from functools import partial

import numpy as np

import semistat as ss
from tests.replication import calibration, harness

N, P = 300, 30


def fitted(data, k=3):
    return ss.elliptical_mixture("~ .", data, k=k, progress=False)


def sparse_signal(seed):
    simulation = ss.simulate.feng_zhuang(N, P, law="t5", rng=seed)
    return simulation, fitted(simulation.data)


def true_model(law, seed):
    return fitted(ss.simulate.feng_zhuang(N, P, law=law, rng=seed).data)


def too_few_clusters(p, seed):
    return fitted(ss.simulate.feng_zhuang(N, p, law="t5", rng=seed).data, k=2)


def skewed(seed):
    simulation = ss.simulate.feng_zhuang(N, P, rng=seed)
    centers = simulation.params.filter(like="center").to_numpy().reshape(3, P)
    noise = np.random.default_rng([seed, 1]).exponential(size=(N, P))
    return fitted(centers[simulation.labels] + noise)


def main():
    options, targets = calibration.parser(__doc__).parse_args(), harness.Targets()
    if options.only in (None, "coverage"):
        harness.print_table(calibration.coverage("t5", sparse_signal, options, targets))
    if options.only in (None, "level"):
        harness.print_table(
            [
                calibration.level(law, partial(true_model, law), options, targets)
                for law in ("gaussian", "t5")
            ]
        )
    if options.only in (None, "power"):
        designs = {f"k = 2 for 3, p = {p}": partial(too_few_clusters, p) for p in (P, 100)}
        designs["skewed"] = skewed
        harness.print_table(
            [calibration.power(*design, options, targets) for design in designs.items()]
        )
    targets.exit()


if __name__ == "__main__":
    main()
