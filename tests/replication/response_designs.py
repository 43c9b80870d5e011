"""Simulated trajectories, counts and surveys."""

import numpy as np
import pandas as pd
from scipy import special

LINES = np.array([[10, 0], [8, 1], [13, -0.8]])  # Intercept and slope.
COEFFICIENTS = {
    "binomial": np.array([[-1.5, 1.0], [1.5, -0.5]]),
    "poisson": np.array([[0.5, 0.5], [2.0, -0.3]]),
    "negative_binomial": np.array([[0.5, 0.5], [2.5, -0.3]]),
    "gaussian": np.array([[0, 1.0], [4, -1.0]]),
}


def growth(rng, n=150, lines=LINES, df=np.inf, times=6, lost=0.15):
    """Random intercepts with SD 1.5 and noise of scale 1: the table, the labels, the oracle's."""
    labels, ids = rng.integers(len(lines), size=n), np.repeat(np.arange(n), times)
    time = np.tile(np.arange(times), n) + rng.uniform(-0.2, 0.2, n * times)
    curves = lines @ [np.ones(len(time)), time]
    noise = rng.standard_t(df, len(ids)) if df < np.inf else rng.normal(size=len(ids))
    y = curves[labels[ids], np.arange(len(ids))] + 1.5 * rng.normal(size=n)[ids] + noise
    kept = (rng.random(len(ids)) > lost) | (np.arange(len(ids)) % times == 0)
    sums, squares = (
        np.array([np.bincount(ids, each) for each in ((y - curves) * kept) ** power])
        for power in (1, 2)
    )
    oracle = (squares - sums**2 / (np.bincount(ids, kept) + 1.5**-2)).argmin(axis=0)
    return pd.DataFrame({"id": ids, "time": time, "y": y})[kept], labels, oracle


def responses(rng, family, n=300, rows=1, k=2):
    """Clusters of 60% and 40%. The binomial has 10 trials, and the dispersion is 0.2."""
    labels, ids = (rng.random(n) < 0.4) * (k - 1), np.repeat(np.arange(n), rows)
    x, years = rng.normal(size=len(ids)), rng.uniform(0.5, 2, len(ids))
    intercept, slope = COEFFICIENTS[family][labels[ids]].T
    eta = intercept + slope * x
    y = {
        "binomial": lambda: rng.binomial(10, special.expit(eta)),
        "poisson": lambda: rng.poisson(years * np.exp(eta)),
        "negative_binomial": lambda: rng.poisson(rng.gamma(5, years * np.exp(eta) / 5)),
        "gaussian": lambda: eta + rng.normal(size=n)[ids] + rng.normal(size=len(ids)),
    }[family]()
    return pd.DataFrame({"id": ids, "x": x, "years": years, "y": y}), labels


def formula_of(family, subjects):
    sides = {"binomial": "cbind(y, 10 - y) ~ x", "gaussian": "y ~ x"}
    return sides.get(family, "y ~ x + offset(log(years))") + " | id" * subjects


def survey(rng, strata=6, psus=8, size=12):
    """A population with 30% in the upper cluster, whose centres are (0, 0) and (3.5, 3.5).

    Primary units differ in that share and in their level. The upper cluster is three times as
    likely to be sampled, and the strata have different rates. `outcome` follows only the unit.
    """
    units = np.repeat(np.arange(strata * psus), 3 * size)
    upper = rng.random(len(units)) < rng.beta(1.5, 3.5, strata * psus)[units]
    levels = rng.normal(size=(strata * psus, 3))[units]
    x = np.sqrt(0.15) * levels + np.sqrt(0.85) * rng.normal(size=levels.shape)
    chances = np.where(upper, 0.6, 0.2) * (1 + 0.5 * (units // psus % 2))
    data = pd.DataFrame(x + 3.5 * upper[:, None] * [1, 1, 0], columns=["a", "b", "outcome"])
    data = data.assign(w=1000 / chances, psu=units % psus, region=units // psus, upper=upper)
    return data[rng.random(len(units)) < chances].reset_index(drop=True)
