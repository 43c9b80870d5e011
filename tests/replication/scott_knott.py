"""The peers of el_strata on small experiments, from least-squares means and one pooled variance.

Scott, A. J. and Knott, M. (1974). A cluster analysis method for grouping means in the analysis of
variance. Biometrics 30, 507-512.
"""

from functools import cache

import numpy as np
from scipy.special import chdtrc
from scipy.stats import studentized_range


def least_squares(y, stratum, block=None):
    """The means, each one's variance, and the residual df. Any blocks must be complete."""
    n = np.bincount(stratum)
    means = np.bincount(stratum, y) / n
    residuals, df = y - means[stratum], len(y) - len(n)
    if block is not None:
        residuals = residuals - (np.bincount(block, residuals) / np.bincount(block))[block]
        df -= block.max()
    return means, residuals @ residuals / df / n, df


def scott_knott(means, variances, df, alpha=0.05):
    """Labels. With unequal sizes, a group's means get their average variance."""
    labels, pending = np.zeros(len(means), dtype=int), [np.argsort(means, kind="stable")]
    while pending:
        group = pending.pop()
        size, centred = len(group), means[group] - means[group].mean()
        if size < 2 or not centred.any():
            continue
        below = np.arange(1, size)
        between = np.cumsum(centred)[:-1] ** 2 * size / (below * (size - below))
        variance = (centred @ centred + df * variances[group].mean()) / (size + df)
        statistic = np.pi / (2 * (np.pi - 2)) * between.max() / variance
        if chdtrc(size / (np.pi - 2), statistic) < alpha:
            lower, upper = np.split(group, [between.argmax() + 1])
            labels[upper] = labels.max() + 1
            pending += [lower, upper]
    return labels


def tukey_separates(means, variances, df, alpha=0.05):
    """Tukey and Kramer's verdict on each pair, in the order of `np.triu_indices`."""
    first, second = np.triu_indices(len(means), 1)
    errors = np.sqrt((variances[first] + variances[second]) / 2)
    return np.abs(means[first] - means[second]) > _critical(alpha, len(means), df) * errors


@cache
def _critical(alpha, means, df):
    return studentized_range.isf(alpha, means, df)
