"""Simulated ratings and counts. A design returns the table, the true labels and the oracle's."""

import numpy as np
import pandas as pd
from scipy import special, stats

_NODES, _WEIGHTS = special.roots_hermitenorm(41)
PROFILES = np.array([[0] * 8, [1.5] * 4 + [-1] * 4, [-1.5, -1.5, 1, 1] * 2])
CUTS = {
    "2 levels": [0.3],
    "3 levels": [-0.6, 0.6],
    "5 levels, ceiling": [-2, -1.3, -0.6, 0.2],
    "7 levels, floor": [0, 0.4, 0.8, 1.2, 1.6, 2.1],
}


def table(x):
    return pd.DataFrame(x).add_prefix("x")


def items(rng, n, means, cuts, loading, shares=None):
    """Unit latent variances within a cluster, and one factor."""
    means, rest = np.atleast_2d(means), np.sqrt(1 - loading**2)
    shares = np.full(len(means), 1 / len(means)) if shares is None else np.array(shares)
    labels = rng.choice(len(means), n, p=shares)
    latent = loading * rng.normal(size=(n, 1)) + rest * rng.normal(size=(n, means.shape[1]))
    codes = np.searchsorted(cuts, latent + means[labels])
    edges = np.r_[-np.inf, cuts, np.inf]
    centers = means[:, None, None] + loading * _NODES[:, None, None]
    low, high = (special.ndtr((edges[at] - centers) / rest) for at in (codes, codes + 1))
    joint = shares[:, None] * (_WEIGHTS @ (high - low).prod(axis=3))
    return table(codes + 1), labels, joint.argmax(axis=0)


def one_factor(rng, n, p, cuts, loading=0.7):
    return items(rng, n, np.zeros(p), cuts, loading)


def profiles(rng, n=800):
    return items(rng, n, PROFILES, [-2, -1.1, -0.3, 0.6], 0.6)


def counts(rng, n, means):
    means = np.atleast_2d(means)
    x = rng.poisson(means[labels := rng.integers(len(means), size=n)])
    return table(x), labels, stats.poisson.logpmf(x[:, None], means).sum(axis=2).argmax(axis=1)


def heaped(rng, n=400):
    """Six 12-point ratings of two groups 2 SDs apart; 85% are moved to 1, 6 or 12."""
    edges = np.r_[-np.inf, np.linspace(-2.5, 2.5, 11), np.inf]
    exact = np.diff(special.ndtr(edges - np.array([[-1.0], [1.0]])))
    heaps = np.eye(12)[[0] * 3 + [5] * 6 + [11] * 3]
    chances = 0.15 * exact + 0.85 * exact @ heaps
    return latent_classes(rng, n, np.repeat(chances[:, None], 6, axis=1))


def latent_classes(rng, n, chances):
    """`chances` is (classes, items, levels)."""
    labels = rng.integers(len(chances), size=n)
    codes = (rng.random((n, chances.shape[1], 1)) > chances.cumsum(axis=2)[labels]).sum(axis=2)
    logs = np.log(chances)[:, np.arange(chances.shape[1]), codes].sum(axis=2)
    return table(codes + 1), labels, logs.argmax(axis=0)


def yes_no_classes(rng, n, yes):
    return latent_classes(rng, n, np.stack([1 - np.array(yes), yes], axis=2))


def shuffled(rng, data):
    return data.apply(lambda column: rng.permutation(column.to_numpy()))
