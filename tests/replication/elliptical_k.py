"""How often elliptical_mixture finds the true k, beside Feng and Zhuang's Table 3 at p = 100."""

import numpy as np

import semistat as ss
from semistat.models.elliptical.gap import RULES
from tests.replication import harness

PUBLISHED = {"gaussian": 0.93, "t5": 1.00}


def three_clusters(seed, law):
    data = ss.simulate.feng_zhuang(law=law, rng=seed).data
    fit = ss.elliptical_mixture("~ .", data, k=range(2, 6), progress=False)
    table = fit.selection
    return {"auto": fit.k} | {name: table["k"][rule(table)] for name, rule in RULES.items()}


def one_cloud(seed, law):
    data = ss.simulate.feng_zhuang(law=law, delta=0, rng=seed).data
    # The references do not bear on the choice between one cluster and several.
    fit = ss.elliptical_mixture("~ .", data, k=range(1, 4), n_references=2, progress=False)
    return {"k": fit.k}


def share(hits):
    return harness.mean_and_se(np.asarray(hits, dtype=float), 2)


def main():
    options, targets = harness.parser(__doc__, replicates=20).parse_args(), harness.Targets()
    rows = []
    for law, published in PUBLISHED.items():
        found = harness.replicate(three_clusters, options, law) == 3
        single = harness.replicate(one_cloud, options, law)["k"] == 1
        for rule in ("auto", "gap-lse"):
            targets.check(f"{law}, k = 3 by {rule}", found[rule].mean(), at_least=0.9)
        rows.append(
            {
                "law": law,
                "published, gap-lse": f"{published:.2f}",
                "default": share(found["auto"]),
                "gap-lse": share(found["gap-lse"]),
                "gap-max": share(found["gap-max"]),
                "k = 1 on one cloud": share(single),
            }
        )
    harness.print_table(rows)
    targets.exit()


if __name__ == "__main__":
    main()
