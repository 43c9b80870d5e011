"""el_strata on a variety trial, with the tables that go into a paper."""

import time

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import semistat as ss
from semistat.numerics.means import simultaneous

VARIETIES, BLOCKS = 56, 4


def variety_trial(targets):
    """The median and worst work over 20 trials, beside least squares alone in statsmodels."""
    variety, block = np.divmod(np.arange(VARIETIES * BLOCKS), BLOCKS)
    for label, means in [("equal", 0 * variety), ("in 4 clusters 2 SDs apart", 2 * (variety % 4))]:
        runs = []
        for seed in range(21):
            rng = np.random.default_rng(seed)
            y = means + rng.normal(0, 3, BLOCKS)[block] + rng.normal(size=len(block))
            data = pd.DataFrame({"y": y, "variety": variety, "block": block})
            simultaneous.tukey.cache_clear()  # As for a user's first call of pairs().
            start = time.process_time()
            fit = ss.el_strata("y ~ C(block) + variety", data, strata="variety", progress=False)
            fit.means(), fit.pairs()
            middle = time.process_time()
            smf.ols("y ~ C(block) + C(variety)", data).fit()
            wrong = ss.metrics.pair_error(means[::BLOCKS], fit.labels)
            runs.append([middle - start, time.process_time() - middle, wrong])
        ours, peer, wrong = np.array(runs[1:]).T  # The first run warms up.
        targets.check(f"56 varieties {label}, worst seconds", ours.max(), at_most=1)
        yield {
            "56 varieties in 4 blocks": label,
            "fit, means() and pairs(), s": f"{np.median(ours):.2f} (worst {ours.max():.2f})",
            "statsmodels' ols alone, s": f"{np.median(peer):.3f}",
            "pairs wrong": f"{wrong.mean():.3f}",
        }
