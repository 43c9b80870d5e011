"""el_strata on small experiments, beside Scott-Knott and Tukey."""

import zlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import semistat as ss
from tests.replication import harness
from tests.replication.scott_knott import least_squares, scott_knott, tukey_separates

METHODS = ["el_strata", "Scott-Knott", "Tukey"]
# Each has mean 0 and variance 1.
NOISE = {
    "Gaussian": lambda rng, n: rng.normal(size=n),
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
    "Poisson": lambda rng, n: rng.poisson(1, n) - 1.0,
}


@dataclass(frozen=True)
class Design:
    """`rows` and `sds` are repeated along the strata. The law "counts" is Poisson(mean)."""

    clusters: tuple  # Of (strata, mean).
    rows: tuple
    law: str = "Gaussian"
    sds: tuple = (1,)
    blocks: bool = False  # Complete ones, whose effects have SD 3.

    @property
    def means(self):
        sizes, means = zip(*self.clusters, strict=True)
        return np.repeat(np.array(means, dtype=float), sizes)

    def draw(self, seed):
        rng, means = np.random.default_rng([seed, zlib.crc32(repr(self).encode())]), self.means
        g = np.repeat(np.arange(len(means)), np.resize(self.rows, len(means)))
        if self.law == "counts":
            return pd.DataFrame({"y": rng.poisson(means[g]).astype(float), "g": g})
        y = means[g] + np.resize(self.sds, len(means))[g] * NOISE[self.law](rng, len(g))
        if not self.blocks:
            return pd.DataFrame({"y": y, "g": g})
        block = np.resize(np.arange(self.rows[0]), len(g))
        return pd.DataFrame({"y": y + rng.normal(0, 3, self.rows[0])[block], "g": g, "b": block})

    def fit(self, data, seed, k=None):
        formula = "y ~ C(b) + g" if self.blocks else "y ~ g"
        return ss.el_strata(formula, data, strata="g", k=k, rng=seed, n_jobs=1, progress=False)

    def described(self):
        return {
            "strata at each mean": ", ".join(f"{size} at {mean:g}" for size, mean in self.clusters),
            "rows": ", ".join(map(str, self.rows)) + " blocks" * self.blocks,
            "noise": self.law,
            "SDs": "" if self.law == "counts" else ", ".join(map(str, self.sds)),
        }


APART = [
    *(
        Design(clusters, (rows,), law)
        for law in NOISE
        for clusters, rows in [
            (((3, 0),), 3),
            (((2, 0), (1, 5)), 30),
            (((3, 0), (3, 5)), 3),
            (((10, 0),), 5),
            (((5, 0), (4, 5), (2, 10), (1, 15)), 10),
            (((10, 0), (10, 5), (10, 10)), 3),
            (((30, 0),), 30),
        ]
    ),
    Design(((3, 2), (3, 30), (3, 80)), (3,), "counts"),
    Design(((10, 1), (10, 30)), (5,), "counts"),
    Design(((6, 0), (6, 5)), (3,), "exponential", blocks=True),
]
UNEQUAL = [
    Design(clusters, rows, law, sds)
    for law in NOISE
    for clusters, rows, sds in [
        (((3, 0),), (5, 10, 10), (4, 1, 1)),
        (((3, 0), (3, 20)), (5, 10), (4, 1)),
        (((10, 0),), (5, *[8] * 9), (4, *[1] * 9)),
        (((10, 0), (10, 20)), (5, 12), (4, 1)),
        (((30, 0),), (5, 10, 30, 20), (1, 4, 2)),
    ]
]
CLOSE = [
    Design(((3, 0), (3, 5)), (5,)),
    Design(((3, 0), (3, 5)), (10,)),
    Design(((3, 0), (3, 5)), (8,), "exponential"),
    Design(((5, 0), (1, 5)), (6,)),
    Design(((2, 0), (2, 1.5)), (6,)),
    Design(((4, 0), (4, 2)), (4,)),
    Design(((4, 0), (4, 2)), (3,)),
    Design(((5, 0), (6, 2.5), (5, 5)), (4,)),
    Design(((8, 0),), (4,)),
]
# The same designs, with every other stratum four times as noisy and smaller.
NOISY = [replace(each, rows=(each.rows[0], 2 * each.rows[0]), sds=(2, 0.5)) for each in CLOSE]
# Equal means, and enough rows for the penalty path.
LARGE = [
    Design(((strata, 0),), (60, 20), law, sds)
    for strata in (4, 20, 200)
    for law in ("Gaussian", "exponential")
    for sds in [(1,), (1, 3)]
]
PAIRS = [
    Design(((3, 0),), (3,)),
    Design(((10, 0),), (5,)),
    Design(((10, 0),), (5,), "exponential"),
    Design(((10, 0),), (5,), "Poisson"),
    Design(((30, 0),), (3,), blocks=True),
    Design(((6, 0),), (20,), "exponential"),
    Design(((6, 0),), (5, 10), sds=(4, 1)),
    Design(((12, 0),), (10, 5), sds=(4, 1)),
    Design(((10, 0),), (5, *[8] * 9), sds=(4, *[1] * 9)),
    Design(((6, 0),), (5, 10), "exponential", (4, 1)),
]


def _classical(design, data):
    block = data["b"].to_numpy() if design.blocks else None
    return least_squares(data["y"].to_numpy(), data["g"].to_numpy(), block)


def verdicts(seed, design):
    data, means = design.draw(seed), design.means
    first, second = np.triu_indices(len(means), 1)
    classical, differ = _classical(design, data), means[first] != means[second]
    try:
        ours = design.fit(data, seed).labels.to_numpy()
    except ss.DataError:  # Every stratum's counts came out constant: nothing is separated.
        ours = np.zeros(len(means))
    theirs = scott_knott(*classical)
    separated = [ours[first] != ours[second], theirs[first] != theirs[second]]
    outcome = {}
    for method, said in zip(METHODS, [*separated, tukey_separates(*classical)], strict=True):
        outcome |= {method: np.mean(said != differ), f"{method}, any": (said & ~differ).any()}
    return outcome


def covered(seed, design):
    data = design.draw(seed)
    pairs = design.fit(data, seed, k=1).pairs()  # The grouping does not enter the intervals.
    return {
        "pairs()": ((pairs["lower"] <= 0) & (pairs["upper"] >= 0)).all(),
        "Tukey": not tukey_separates(*_classical(design, data)).any(),
    }


def compared(title, designs, options, summary):
    """Prints the share of pairs wrong and, in brackets, of runs that separate an equal pair."""
    runs = pd.DataFrame([harness.replicate(verdicts, options, each).mean() for each in designs])
    print(f"{title}\n")
    harness.print_table(
        [
            design.described() | {m: f"{run[m]:.3f} ({run[f'{m}, any']:.3f})" for m in METHODS}
            for design, (_, run) in zip(designs, runs.iterrows(), strict=True)
        ],
        detail=True,
    )
    summary.append(
        {"means": title, "designs": len(designs)}
        | {m: f"{runs[m].mean():.4f} / {runs[f'{m}, any'].max():.3f}" for m in METHODS}
    )
    return runs


def main():
    parser = harness.parser(__doc__, replicates=1000)
    parts = ["apart", "unequal", "close", "noisy", "large", "pairs"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options, targets, summary = parser.parse_args(), harness.Targets(), []
    for part, title, designs, limit in [
        ("apart", "Means equal or at least 5 SDs apart", APART, 0.07),
        ("unequal", "The same, with unequal SDs and sizes", UNEQUAL, 0.10),
        ("large", "Equal means, and 20 rows or more", LARGE, 0.10),
    ]:
        if part in options.only:
            worst = compared(title, designs, options, summary)["el_strata, any"].max()
            targets.check(f"{part}, most runs that separate an equal pair", worst, at_most=limit)
    if "close" in options.only:
        for blocks in (False, True):
            designs = [replace(each, blocks=blocks) for each in CLOSE]
            runs = compared("Closer means" + ", in blocks" * blocks, designs, options, summary)
            excess = runs["el_strata"] - runs["Scott-Knott"]
            targets.check("pairs wrong above Scott-Knott, mean", excess.mean(), at_most=0)
            targets.check("pairs wrong above Scott-Knott, worst", excess.max(), at_most=0.02)
    if "noisy" in options.only:
        runs = compared("Closer means, with unequal SDs and sizes", NOISY, options, summary).mean()
        ratio = runs["el_strata"] / runs["Scott-Knott"]
        targets.check("pairs wrong over Scott-Knott's", ratio, at_most=0.8)
    if summary:
        harness.print_table(summary)
    if "pairs" in options.only:
        rows = []
        for design in PAIRS:
            shares = harness.replicate(covered, options, design).mean()
            rows.append(design.described() | shares.map("{:.3f}".format).to_dict())
            label = f"pairs() cover together, {'; '.join(design.described().values())}"
            targets.check(label, shares["pairs()"], at_least=0.93, at_most=0.98)
        harness.print_table(rows)
    targets.exit()


if __name__ == "__main__":
    main()
