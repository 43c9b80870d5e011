"""Data for the copula tests and replication scripts, made without the package's own samplers."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import integrate, stats

from semistat.simulate import Simulation


def gamma_clusters(n, centers, scales, correlations, proportions, seed):
    """Gaussian copulas over standardised gamma(4) margins. There is no oracle: it is the truth."""
    rng = np.random.default_rng(seed)
    centers, scales, correlations = map(np.asarray, (centers, scales, correlations))
    k, d = centers.shape
    labels = rng.choice(k, size=n, p=proportions)
    normal = np.empty((n, d))
    for c, correlation in enumerate(correlations):
        normal[labels == c] = rng.multivariate_normal(np.zeros(d), correlation, np.sum(labels == c))
    x = centers[labels] + scales[labels] * (stats.gamma.ppf(stats.norm.cdf(normal), 4) - 4) / 2
    truth = {f"proportion[{c}]": share for c, share in enumerate(proportions)}
    for name, values in {"center": centers, "scale": scales}.items():
        truth |= {f"{name}[{c}, x{j}]": values[c, j] for c, j in np.ndindex(k, d)}
    for a, b in combinations(range(d), 2):
        truth |= {f"rho[{c}, x{a}, x{b}]": correlations[c, a, b] for c in range(k)}
    labels = pd.Series(labels)
    return Simulation(pd.DataFrame(x).add_prefix("x"), labels, labels, pd.Series(truth))


def autoregressive(rho, d):
    return rho ** np.abs(np.subtract.outer(np.arange(d), np.arange(d)))


def wide_clusters(n, d, seed, layout=None):
    """Three clusters about 5 standard deviations apart. `layout` fixes the centres and scales."""
    rng = np.random.default_rng([seed if layout is None else layout, 1])
    centers = rng.standard_normal((3, d)) * 5 / np.sqrt(2 * d)
    correlations = [autoregressive(rho, d) for rho in (0.6, 0.3, -0.4)]
    scales = rng.uniform(0.7, 1.3, (3, d))
    return gamma_clusters(n, centers, scales, correlations, [1 / 3] * 3, seed)


def moment_error(fit):
    """The largest miss of mass 1, mean 0 or variance 1 by any generator."""
    z = np.linspace(-40, 40, 40_001)
    return max(
        abs(integrate.simpson(generator(z) * z**power, x=z) - wanted)
        for generator in fit.generators.values()
        for power, wanted in enumerate([1, 0, 1])
    )
