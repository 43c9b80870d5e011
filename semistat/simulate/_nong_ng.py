"""The designs of Section 5 of Nong and Ng (2019)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from semistat._types import FloatArray, Seed
from semistat.inputs.options import (
    check_choice,
    check_count,
    check_positive,
    check_rng,
    check_table_size,
)
from semistat.simulate._simulation import Simulation

_REFERENCE_MEANS = (3.0, 5.0, 7.0, 9.0)


def nong_ng(
    n_strata: int = 40,
    n: int = 20,
    means: Sequence[float] = (4, 8),
    *,
    law: str = "chisquare",
    variance: float | None = None,
    n_max: int | None = None,
    n_reference: int | None = None,
    rng: Seed = 0,
) -> Simulation:
    """Simulate strata in clusters of equal mean, or of equal effect, as Nong and Ng (2019) do.

    Parameters
    ----------
    n_strata : int
        The number of strata. They are shared among the clusters as evenly as possible.
    n : int
        The rows in a stratum; with two populations, the rows in its second population.
    means : sequence of float
        Each cluster's mean; with two populations, each cluster's effect.
    law : {"chisquare", "gamma"}
        A chi-square variance is twice the mean. A gamma variance is `variance`.
    variance : float, optional
        The variance of the gamma law, by default 1.
    n_max : int, optional
        Makes the data unbalanced: each stratum's size is uniform from `n` to `n_max`.
    n_reference : int, optional
        Adds a reference population with this many rows a stratum. Each stratum draws its
        reference mean from 3, 5, 7 and 9.
    rng : int, Generator or None
        The seed.

    Returns
    -------
    Simulation
        Its ``data`` has the columns ``y``, ``stratum`` and, with two populations,
        ``population`` (0 or 1). Its ``oracle`` gives each stratum the cluster under which its
        rows are likeliest.

    Examples
    --------
    >>> import semistat as ss
    >>> ss.simulate.nong_ng(40, 50, means=(3, 5, 7, 9))
    <Simulation: 2000 rows, 2 columns, 4 clusters>
    """
    centers = np.unique(np.asarray(means, dtype=float))
    floor = 0.0 if n_reference is None else -min(_REFERENCE_MEANS)
    if len(centers) == 0 or not np.all(np.isfinite(centers) & (centers > floor)):
        raise ValueError(f"means must hold finite numbers above {floor:g}, not {means!r}.")
    check_count("n_strata", n_strata, len(centers))
    check_count("n", n)
    if check_choice("law", law, ("chisquare", "gamma")) == "gamma":
        variance = 1.0 if variance is None else check_positive("variance", variance)
    elif variance is not None:
        raise ValueError("variance applies to law='gamma': a chi-square's is twice its mean.")
    largest = n if n_max is None else check_count("n_max", n_max, n)
    check_table_size(n_strata, largest)
    generator = check_rng(rng)

    labels = np.arange(n_strata) * len(centers) // n_strata
    levels = np.zeros(n_strata)
    if n_reference is not None:
        levels = generator.choice(_REFERENCE_MEANS, n_strata)
    stratum = np.repeat(np.arange(n_strata), generator.integers(n, largest + 1, n_strata))
    y = generator.gamma(*_shape_and_scale((levels + centers[labels])[stratum], variance))
    data = pd.DataFrame({"y": y, "stratum": stratum})
    oracle = _likeliest(data, levels[:, None] + centers, variance)
    if n_reference is not None:
        check_table_size(n_strata, check_count("n_reference", n_reference))
        stratum = np.repeat(np.arange(n_strata), n_reference)
        y = generator.gamma(*_shape_and_scale(levels[stratum], variance))
        reference = pd.DataFrame({"y": y, "stratum": stratum, "population": 0})
        data = pd.concat([reference, data.assign(population=1)], ignore_index=True)

    index = pd.RangeIndex(n_strata, name="stratum")
    name = "mean" if n_reference is None else "effect"
    return Simulation(
        data=data,
        labels=pd.Series(labels, index=index, name="cluster"),
        oracle=pd.Series(oracle, index=index, name="cluster"),
        params=pd.Series(centers, index=[f"{name}[{c}]" for c in range(len(centers))]),
    )


def _shape_and_scale(means: FloatArray, variance: float | None) -> tuple[FloatArray, FloatArray]:
    scale = np.full_like(means, 2.0) if variance is None else variance / means
    return means / scale, scale


def _likeliest(data: pd.DataFrame, means: FloatArray, variance: float | None) -> FloatArray:
    """Each stratum's best column of `means` (strata, clusters) under the gamma likelihood."""
    from scipy.special import gammaln

    y = np.maximum(data["y"].to_numpy(), np.finfo(float).tiny)
    n, total, log_total = (np.bincount(data["stratum"], w)[:, None] for w in (None, y, np.log(y)))
    shape, scale = _shape_and_scale(means, variance)
    fit = shape * log_total - total / scale - n * (gammaln(shape) + shape * np.log(scale))
    return np.asarray(fit.argmax(axis=1))
