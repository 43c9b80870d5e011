"""el_strata: coverage of the bootstrap, and level and power of gof()."""

from functools import partial

import semistat as ss
from tests.replication import calibration, harness

SEPARATED = {"n_strata": 12, "n": 50, "means": (4, 8)}
EFFECTS = {"n_strata": 12, "n": 40, "n_reference": 30, "means": (0, 2, 4), "law": "gamma"}
EQUAL = {"n_strata": 20, "n": 50, "means": (4,)}
SMALL = {"n_strata": 20, "n": 20, "means": (4,)}
OVERLAPPING = {"n_strata": 12, "n": 20, "means": (4, 6)}


def simulated(design, seed, **options):
    simulation = ss.simulate.nong_ng(**design, rng=seed)
    formula = "y ~ stratum | population" if "n_reference" in design else "y ~ stratum"
    return simulation, ss.el_strata(formula, simulation.data, rng=seed, progress=False, **options)


def fitted(design, seed, **options):
    return simulated(design, seed, **options)[1]


def main():
    options = calibration.parser(__doc__).parse_args()
    targets = harness.Targets()
    true_models = {
        "12 x 50, chi-square means 4 and 8": SEPARATED,
        "12 x (30 + 40), gamma effects 0, 2 and 4": EFFECTS,
        "20 x 50, chi-square mean 4": EQUAL,
    }
    small = {"20 x 20, chi-square mean 4": SMALL}
    close = "12 x 20, chi-square means 4 and 6"
    if options.only in (None, "coverage"):
        rows = []
        for label, design in (true_models | small | {close: OVERLAPPING}).items():
            rows += calibration.coverage(label, partial(simulated, design), options, targets)
        # Above, a run that finds one cluster has no interval for two, and counts as not covered.
        given = partial(simulated, OVERLAPPING, k=2)
        rows += calibration.coverage(f"{close}, k = 2 given", given, options, targets)
        harness.print_table(rows)
    rows = []
    if options.only in (None, "level"):
        for label, design in (true_models | small).items():
            rows.append(calibration.level(label, partial(fitted, design), options, targets))
    if options.only in (None, "power"):
        options.n_sim = max(options.n_sim, 199)  # As gof() has by default; 19 would cost power.
        for n in (20, 50):
            label = f"12 x {n}, chi-square means 4 and 6, merged by force"
            merged = partial(fitted, OVERLAPPING | {"n": n}, lam=1e9)
            rows.append(calibration.power(label, merged, options, targets))
    if rows:
        harness.print_table(rows)
    targets.exit()


if __name__ == "__main__":
    main()
