"""elliptical_mixture on the standardised Optdigits, beside Feng and Zhuang's Table 4.

The data are fixed, so a replicate is a seed for the starts. The pairs use the first.
"""

from itertools import combinations

import semistat as ss
from tests.replication import harness


def accuracy(seed, digits, method):
    data = ss.datasets.load("optdigits").query("digit in @digits")
    fit = ss.elliptical_mixture(
        "~ . - digit", data, len(digits), method=method, standardize=True, rng=seed, progress=False
    )
    return {"accuracy": ss.metrics.accuracy(data["digit"], fit.labels)}


def all_pairs(seed, method):
    return {pair: accuracy(seed, pair, method)["accuracy"] for pair in combinations(range(10), 2)}


def main():
    parser = harness.parser(__doc__, replicates=5)
    parser.add_argument("--method", choices=["refined", "paper"], default="refined")
    options, targets = parser.parse_args(), harness.Targets()
    full = harness.replicate(accuracy, options, tuple(range(10)), options.method)["accuracy"]
    options.replicates = 1
    by_pair = harness.replicate(all_pairs, options, options.method)
    pairs = by_pair.iloc[0]
    tasks = [
        ("all ten digits, by seed", 0.751, full),
        ("the 45 pairs of digits", 0.979, pairs),
    ]
    harness.print_table(
        [
            {
                "task": task,
                "published": published,
                options.method: harness.mean_and_se(values, 4),
                "worst": f"{values.min():.3f}",
            }
            for task, published, values in tasks
        ]
    )
    print("hardest pairs:", by_pair.mean().nsmallest(3).round(3).to_dict())
    targets.check("accuracy at k = 10, the worst seed", full.min(), at_least=0.85)
    targets.check("mean accuracy over the pairs", pairs.mean(), at_least=0.978)
    targets.exit()


if __name__ == "__main__":
    main()
