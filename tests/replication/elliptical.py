"""Accuracy of elliptical_mixture at k = 3, beside Feng and Zhuang's Tables 1, 5 and 7."""

import numpy as np

import semistat as ss
from tests.replication import harness

LAWS = ("gaussian", "t5", "laplace", "slash")
# The paper's GEM column, in the order of LAWS.
PUBLISHED = {
    ("sparse", 100): (0.960, 0.966, 0.963, 0.966),
    ("sparse", 200): (0.925, 0.962, 0.962, 0.945),
    ("compound", 100): (0.882, 0.970, 0.997, 0.939),
    ("compound", 200): (0.871, 0.976, 0.962, 0.937),
    ("dense", 100): (0.888, 0.930, 0.924, 0.928),
    ("dense", 200): (0.977, 0.969, 0.965, 0.976),
}


def one_run(seed, method, design, p, law):
    # Each cell has its own stream, so that the cells' errors are independent.
    stream = np.random.default_rng([seed, list(PUBLISHED).index((design, p)), LAWS.index(law)])
    simulation = ss.simulate.feng_zhuang(p=p, law=law, design=design, rng=stream)
    fit = ss.elliptical_mixture("~ .", simulation.data, k=3, method=method, progress=False)
    return {
        "accuracy": ss.metrics.accuracy(simulation.labels, fit.labels),
        "oracle": ss.metrics.accuracy(simulation.labels, simulation.oracle),
        "converged": fit.converged,
    }


def cells(method, designs, options):
    """Prints the table, and returns each cell's name, published accuracy and runs."""
    results, rows = [], []
    for design, p in (cell for cell in PUBLISHED if cell[0] in designs):
        for law, published in zip(LAWS, PUBLISHED[design, p], strict=True):
            runs = harness.replicate(one_run, options, method, design, p, law)
            results.append((f"{design}, p = {p}, {law}", published, runs))
            rows.append(
                {
                    "design": design,
                    "p": p,
                    "law": law,
                    "published": f"{published:.3f}",
                    method: harness.mean_and_se(runs["accuracy"]),
                    "oracle": f"{runs['oracle'].mean():.3f}",
                    "worst run": f"{runs['accuracy'].min():.3f}",
                    "converged": f"{runs['converged'].mean():.0%}",
                }
            )
    harness.print_table(rows)
    return results


def check_paper(options, targets):
    for name, published, runs in cells("paper", ["sparse"], options):
        allowed = max(0.02, 2 * runs["accuracy"].sem())
        difference = runs["accuracy"].mean() - published
        targets.check(f"{name}, paper - published", difference, at_least=-allowed, at_most=allowed)


def check_refined(options, targets):
    results = cells("refined", ["sparse", "compound", "dense"], options)
    gaps = np.mean([runs["oracle"] - runs["accuracy"] for _, _, runs in results], axis=0)
    theirs = np.mean([runs["oracle"].mean() - gem for _, gem, runs in results])
    ours = harness.mean_and_se(gaps, 4)
    harness.print_table([{"mean gap to the oracle": ours, "in the paper": f"{theirs:.3f}"}])
    targets.check("mean gap to the oracle", gaps.mean(), at_most=0.015)
    worst, name = min((runs["accuracy"].mean() - gem, name) for name, gem, runs in results)
    targets.check(f"refined - published in the worst cell ({name})", worst, at_least=-0.01)


def main():
    checks = {"paper": check_paper, "refined": check_refined}
    parser = harness.parser(__doc__, replicates=20)
    parser.add_argument("--only", choices=checks)
    options, targets = parser.parse_args(), harness.Targets()
    for method, check in checks.items():
        if options.only in (None, method):
            check(options, targets)
    targets.exit()


if __name__ == "__main__":
    main()
