"""Bootstrap coverage and the goodness-of-fit test for copula_mixture."""

from functools import partial

import semistat as ss
from tests.models.copula.designs import autoregressive, gamma_clusters, wide_clusters
from tests.replication import calibration, harness

N = 500


def section_5(seed, k=3, copula="frank"):
    simulation = ss.simulate.mazo_averyanov(N, rng=seed)
    return simulation, ss.copula_mixture("~ .", simulation.data, k, copula=copula, progress=False)


def skewed(seed, rhos=(0.6, -0.4), copula="gaussian", d=3, distance=3.0):
    centers = [[0.0] * d, [distance] * d]
    scales = [[1.0] * d, [1.5, 0.7, 1.0][:d]]
    correlations = [autoregressive(rho, d) for rho in rhos]
    simulation = gamma_clusters(N, centers, scales, correlations, [0.6, 0.4], seed)
    return simulation, ss.copula_mixture("~ .", simulation.data, 2, copula=copula, progress=False)


def many_variables(seed):
    simulation = wide_clusters(N, 13, seed, layout=0)
    return simulation, ss.copula_mixture("~ .", simulation.data, 3, progress=False)


def fit_of(design, seed, **options):
    return design(seed, **options)[1]


def main():
    options, targets = calibration.parser(__doc__).parse_args(), harness.Targets()
    true_models = {"Section 5, Frank": section_5, "gamma margins, Gaussian": skewed}
    if options.only in (None, "coverage"):
        designs = true_models | {
            "heavy overlap": partial(skewed, d=2, distance=1.0),
            "13 variables": many_variables,
        }
        harness.print_table(
            [
                row
                for each in designs.items()
                for row in calibration.coverage(*each, options, targets)
            ]
        )
    if options.only in (None, "level"):
        harness.print_table(
            [
                calibration.level(label, partial(fit_of, design), options, targets)
                for label, design in true_models.items()
            ]
        )
    if options.only in (None, "power"):
        wrong_models = {
            "k = 2 for 3": partial(fit_of, section_5, k=2),
            "Clayton for rho = -0.6": partial(
                fit_of, skewed, rhos=(-0.6, -0.6), copula="clayton", d=2
            ),
        }
        harness.print_table(
            [calibration.power(*design, options, targets) for design in wrong_models.items()]
        )
    targets.exit()


if __name__ == "__main__":
    main()
