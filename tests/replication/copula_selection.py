"""How often each criterion finds k and the copula family in the Section 5 design."""

from argparse import Namespace

import semistat as ss
from tests.replication import harness

CRITERIA = ("auto", "bic", "icl")


def choices(seed, n, k, copula, column):
    data = ss.simulate.mazo_averyanov(n, rng=seed).data
    table = ss.copula_mixture("~ .", data, k, copula=copula, progress=False).selection
    return {criterion: table.loc[table[criterion].idxmin(), column] for criterion in CRITERIA}


def tallies(runs):
    return {
        f"`{criterion}`": ", ".join(f"{value}: {n}" for value, n in chosen.value_counts().items())
        for criterion, chosen in runs.items()
    }


def main():
    options, targets = harness.parser(__doc__, replicates=100).parse_args(), harness.Targets()
    fewer = Namespace(**vars(options) | {"replicates": max(1, options.replicates // 4)})
    rows = []
    designs = [(900, "frank", options), (900, "gaussian", fewer), (300, "frank", fewer)]
    for n, copula, effort in designs:
        runs = harness.replicate(choices, effort, n, None, copula, "k")
        rows.append({"choice": f"k from 1 to 6, {copula} copula", "n": n, **tallies(runs)})
        if n == 900:
            for name in CRITERIA[:2]:
                targets.check(f"{copula}, {name}, k = 3", (runs[name] == 3).mean(), at_least=0.85)
    runs = harness.replicate(choices, fewer, 900, 3, "auto", "copula")
    rows.append({"choice": "the family, at k = 3", "n": 900, **tallies(runs)})
    harness.print_table(rows)
    targets.exit()


if __name__ == "__main__":
    main()
