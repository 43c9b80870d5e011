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


SPLIT_PLOT = "y ~ a * b + Error(block/a)"


def split_plot(rng, noise=None, lost=0, blocks=4, a=(0, 0, 0), b=(0, 0, 0, 0), plot_sd=2):
    """Whole plots get `a` and subplots `b`; those are their effects. The subplots' SD is 1."""
    noise = noise or (lambda rng, n: rng.normal(size=n))
    block, whole, sub = np.indices((blocks, len(a), len(b))).reshape(3, -1)
    y = np.asarray(a)[whole] + np.asarray(b)[sub] + rng.normal(0, 3, blocks)[block]
    y += plot_sd * noise(rng, blocks * len(a))[block * len(a) + whole] + noise(rng, len(y))
    names = {"a": [f"a{each}" for each in whole], "b": [f"b{each}" for each in sub]}
    data = pd.DataFrame({"y": y, "block": block, **names})
    return data.drop(rng.choice(len(y), lost, replace=False))
