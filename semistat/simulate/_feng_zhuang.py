"""The simulation designs of Feng and Zhuang (2026)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semistat._types import FloatArray, Seed
from semistat.inputs.options import check_choice, check_count, check_rng, check_table_size
from semistat.simulate._simulation import Simulation, mixture_simulation

# Each law is a Gaussian times the root of a random variance whose mean is 1.
_VARIANCES: dict[str, Callable[[np.random.Generator, int], FloatArray]] = {
    "gaussian": lambda rng, n: np.ones(n),
    "t5": lambda rng, n: 3.0 / rng.chisquare(5, n),
    "laplace": lambda rng, n: rng.exponential(size=n),
    "slash": lambda rng, n: 0.5 / np.sqrt(1.0 - rng.random(n)),
}


def _sparse_centers(p: int) -> FloatArray:
    signal = np.array([[1.0, 1, 1, 0, 0, 0], [-1, 0, 0, 1, 1, 0], [0, -1, 1, -1, 0, 1]])
    return np.pad(signal, ((0, 0), (0, p - 6)))


def _block_centers(p: int) -> FloatArray:
    blocks = np.array([[1.5, 0.5, -0.5, -1.5], [-0.5, 1.5, 0.5, -1.5], [0.5, -1.5, 1.5, -0.5]])
    return blocks[:, 4 * np.arange(p) // p]


@dataclass(frozen=True)
class _Design:
    centers: Callable[[int], FloatArray]
    delta: float
    correlation: Callable[[FloatArray], FloatArray]  # Of the lag between two columns.


_DESIGNS = {
    "sparse": _Design(_sparse_centers, 1.5, lambda lag: 0.5**lag),
    "compound": _Design(_sparse_centers, 2.0, lambda lag: np.where(lag == 0, 1.0, 0.5)),
    "dense": _Design(_block_centers, 0.4, lambda lag: 0.5**lag),
}


def feng_zhuang(
    n: int = 300,
    p: int = 100,
    *,
    law: str = "t5",
    design: str = "sparse",
    delta: float | None = None,
    rng: Seed = 0,
) -> Simulation:
    """Three equally likely elliptical clusters in many variables, as in Feng and Zhuang (2026).

    Parameters
    ----------
    n : int
        The number of rows.
    p : int
        The number of variables, at least 6.
    law : {"t5", "gaussian", "laplace", "slash"}
        The radial law. Each is scaled so that the scatter is the covariance.
    design : {"sparse", "compound", "dense"}
        ``"sparse"`` (the paper's Table 1): the centres differ in six variables, and the
        correlations are ``0.5 ** lag``. ``"compound"`` (Table 5): the same pattern of centres,
        and every correlation is 0.5. ``"dense"`` (Table 7): the centres differ in all variables,
        and the correlations are ``0.5 ** lag``.
    delta : float, optional
        The size of the centres. The default is the paper's: 1.5, 2 and 0.4 for the three designs.
    rng : int, Generator or None
        The seed.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import semistat as ss
    >>> ss.simulate.feng_zhuang(p=200, law="laplace")
    <Simulation: 300 rows, 200 columns, 3 clusters>
    """
    check_choice("law", law, _VARIANCES)
    check_choice("design", design, _DESIGNS)
    n, p, random = check_count("n", n), check_count("p", p, 6), check_rng(rng)
    check_table_size(n, p)
    check_table_size(p, p, "Ask for fewer variables.")
    chosen = _DESIGNS[design]
    centers = chosen.centers(p) * (chosen.delta if delta is None else delta)
    position = np.arange(p, dtype=float)
    scatter = chosen.correlation(np.abs(position[:, None] - position))

    labels = random.integers(3, size=n)
    noise = random.standard_normal((n, p)) @ np.linalg.cholesky(scatter).T
    x = centers[labels] + np.sqrt(_VARIANCES[law](random, n))[:, None] * noise

    # With equal proportions and a falling generator, the Bayes rule is the nearest centre.
    directions = np.linalg.solve(scatter, centers.T)
    oracle = np.argmax(x @ directions - 0.5 * np.diag(centers @ directions), axis=1)
    return mixture_simulation(x, labels, oracle, np.full(3, 1 / 3), centers)
