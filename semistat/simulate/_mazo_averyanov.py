"""The designs of Section 5 of Mazo and Averyanov (2019)."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from semistat._types import FloatArray, Seed
from semistat.numerics.copulas import COPULAS
from semistat.simulate._simulation import Simulation, mixture_simulation

_FRANK = COPULAS["frank"]
_LAPLACE_SCALE = np.sqrt(0.5)  # for variance 1


def mazo_averyanov(
    n: int = 300,
    *,
    first_proportion: float | None = None,
    fourth_center: float | None = None,
    rng: Seed = 0,
) -> Simulation:
    """Simulate two variables from the Frank copula mixture of Mazo and Averyanov (2019).

    Within a cluster ``x0`` is normal and ``x1`` is Laplace. The three clusters have centres
    (-3, 0), (0, 3) and (3, 0), standard deviations (2, 0.7), (0.7, 1.4) and (1.4, 2.8), and
    Frank parameters -3.45, 3.45 and 0. The keywords give the variants of the paper's Table 1.

    Parameters
    ----------
    n : int
        The number of rows.
    first_proportion : float, optional
        The first cluster's proportion; the others share the rest equally. By default all are equal.
    fourth_center : float, optional
        Adds a cluster at (0, `fourth_center`), with independent variables of variance 1.
    rng : int, Generator or None
        The seed.

    Returns
    -------
    Simulation
        Its ``oracle`` is the Bayes rule.

    Examples
    --------
    >>> import semistat as ss
    >>> ss.simulate.mazo_averyanov(400, fourth_center=6)
    <Simulation: 400 rows, 2 columns, 4 clusters>
    """
    if not isinstance(n, int | np.integer) or n < 1:
        raise ValueError(f"n must be a positive whole number, not {n!r}.")
    if first_proportion is not None and not 0 < first_proportion < 1:
        raise ValueError(f"first_proportion must lie between 0 and 1, not {first_proportion!r}.")
    if fourth_center is not None and not np.isfinite(fourth_center):
        raise ValueError(f"fourth_center must be a finite number, not {fourth_center!r}.")
    k = 3 if fourth_center is None else 4
    centers = np.array([[-3.0, 0.0], [0.0, 3.0], [3.0, 0.0], [0.0, fourth_center or 0.0]])[:k]
    scales = np.array([[2.0, 0.7], [0.7, 1.4], [1.4, 2.8], [1.0, 1.0]])[:k]
    theta = np.array([[-3.45], [3.45], [0.0], [0.0]])[:k]
    first = 1 / k if first_proportion is None else first_proportion
    proportions = np.array([first, *[(1 - first) / (k - 1)] * (k - 1)])

    generator = np.random.default_rng(rng)
    labels = generator.choice(k, size=n, p=proportions)
    u = np.empty((n, 2))
    for c in range(k):
        u[labels == c] = _FRANK.sample(theta[c], int(np.sum(labels == c)), 2, generator)
    laplace = -_LAPLACE_SCALE * np.sign(u[:, 1] - 0.5) * np.log1p(-2 * np.abs(u[:, 1] - 0.5))
    x = centers[labels] + scales[labels] * np.column_stack([ndtri(u[:, 0]), laplace])

    log_joint = _log_kernels((x.T - centers[:, :, None]) / scales[:, :, None], theta)
    log_joint += np.log(proportions / scales.prod(axis=1))[:, None]
    simulation = mixture_simulation(x, labels, log_joint.argmax(axis=0), proportions, centers)
    names = [f"scale[{c}, {variable}]" for c in range(k) for variable in simulation.data]
    names += [f"theta[{c}]" for c in range(k)]
    own = pd.Series(np.append(scales, theta), names)
    return replace(simulation, params=pd.concat([simulation.params, own]))


def _log_kernels(residuals: FloatArray, theta: FloatArray) -> FloatArray:
    """The log density of residuals (k, 2, n), up to a constant that the clusters share."""
    normal, laplace = residuals[:, 0], residuals[:, 1] / _LAPLACE_SCALE
    u = np.stack([ndtr(normal), 0.5 - 0.5 * np.sign(laplace) * np.expm1(-np.abs(laplace))], axis=1)
    return _FRANK.logpdf(u, theta) - 0.5 * normal**2 - np.abs(laplace)
