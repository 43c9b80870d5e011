"""Field trials whose strata `g` have known means."""

import numpy as np
import pandas as pd


def alpha_design(rng, means, noise=None, reps=3, block_size=4, lost=2):
    """Incomplete blocks within replicates, a covariate that differs by stratum, and lost plots."""
    m = len(means)
    g = np.concatenate([rng.permutation(m) for _ in range(reps)])
    rep, block = np.divmod(np.arange(len(g)), m)
    block //= block_size
    x = rng.normal(size=len(g)) + np.linspace(0, 3, m)[g]
    field = rng.normal(0, 5, (reps, block.max() + 1))[rep, block] + 2 * x
    y = np.asarray(means)[g] + field + (noise or np.random.Generator.normal)(rng, size=len(g))
    names = {"rep": [f"R{each}" for each in rep], "block": [f"B{each}" for each in block]}
    return pd.DataFrame({"y": y, "g": g, "x": x, **names}).iloc[lost:]


def before_and_after(rng, effects, subjects=5):
    """Each subject belongs to one stratum, has a level of its own, and is measured twice."""
    subject, after = np.divmod(np.arange(2 * subjects * len(effects)), 2)
    g = subject // subjects
    level = rng.normal(0, 20, subject.max() + 1)[subject]
    y = level + after * np.asarray(effects)[g] + rng.normal(size=len(g))
    return pd.DataFrame({"y": y, "g": g, "after": after, "subject": subject})
