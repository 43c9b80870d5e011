"""el_strata's two simulated factors, beside standard methods for small strata of unequal variance.

Where the variances are pooled all agree, so only the other runs are repeated.
"""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd

from semistat.inference.parallel import SERIAL
from semistat.models.strata import contrasts, homogeneity, variances
from semistat.models.strata.residual_permutation import ResidualPool
from tests.replication import harness
from tests.replication.strata_small import PAIRS, UNEQUAL


def _weighed(pool, rows):
    values, squares = pool.experiment.adjustment.moments(rows)
    own = np.maximum(pool.experiment.weight_moderator(squares)[0], 1e-12)
    return np.array([values, pool.experiment.precisions(own[..., None])])


def wild(pool, count, rng):
    signs = rng.choice([-1.0, 1.0], (count, len(pool.scales)))
    return _weighed(pool, signs * pool.residuals * pool.scales)


def permuted(pool, count, rng):
    return _weighed(pool, rng.permuted(np.tile(pool.residuals * pool.scales, (count, 1)), axis=1))


# The variance, and how to draw, if not as by default.
TESTS = {
    "no factor": ("auto", ResidualPool.draw),
    "wild bootstrap": ("auto", wild),
    "studentised permutations": ("separate", permuted),
}


def parted(seed, design):
    own, outcome = design.fit(design.draw(seed), seed, k=1)._experiment, {}
    equal = design.means[:, None] == design.means

    def parts_equal_strata(variance):
        changed, rng = replace(own, variance=variance), np.random.default_rng(seed)
        labels = homogeneity.HomogeneityTest(changed, 0.05, rng, SERIAL).clusters()
        return (equal & (labels[:, None] != labels)).any()

    with patch.object(homogeneity, "_MOST_DRAWS", 899):
        outcome["default"] = parts_equal_strata(own.variance)
        for name, (variance, draw) in TESTS.items():
            with (
                patch.object(ResidualPool, "draw", draw),
                patch.object(homogeneity.HomogeneityTest, "skewness_factor", return_value=1.0),
            ):
                is_pooled = own.variance == "pooled"
                outcome[name] = outcome["default"] if is_pooled else parts_equal_strata(variance)
    return outcome


def covered(seed, design):
    own = design.fit(design.draw(seed), seed, k=1)._experiment

    def all_cover(variance):
        changed = replace(own, variance=variance if own.variance == "auto" else own.variance)
        pairs = contrasts.pair_columns(changed, *np.triu_indices(len(own), 1), 0.05)
        return ((pairs["lower"] <= 0) & (pairs["upper"] >= 0)).all()

    outcome = {"default": all_cover("auto"), "Games and Howell": all_cover("separate")}
    with patch.object(variances, "ESTIMATED_PRIOR", 1.0):
        return outcome | {"all degrees of freedom": all_cover("auto")}


def main():
    options = harness.parser(__doc__, replicates=1000).parse_args()
    for function, designs, worst in [(parted, UNEQUAL, "max"), (covered, PAIRS, "min")]:
        runs = pd.DataFrame([harness.replicate(function, options, each).mean() for each in designs])
        rows = runs.agg(["mean", worst]).iterrows()
        harness.print_table([{"designs": name, **row.map("{:.3f}".format)} for name, row in rows])


if __name__ == "__main__":
    main()
