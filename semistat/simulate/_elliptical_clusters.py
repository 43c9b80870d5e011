"""The design on which `sced` is measured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from semistat._types import FloatArray, Seed
from semistat.inputs.options import (
    check_choice,
    check_count,
    check_positive,
    check_rng,
    check_table_size,
)
from semistat.simulate._simulation import Simulation, mixture_simulation

_SHELL_THICKNESS = 0.12


@dataclass(frozen=True)
class _Law:
    radius: Callable[[np.random.Generator, int, int], FloatArray]  # (rng, n, p)
    log_generator: Callable[[FloatArray, int], FloatArray]  # (radius, p), up to a constant
    distance: float


_LAWS = {
    "gaussian": _Law(lambda rng, n, p: np.sqrt(rng.chisquare(p, n)), lambda r, p: -(r**2) / 2, 4),
    "t3": _Law(
        lambda rng, n, p: np.sqrt(p * rng.f(p, 3, n)),
        lambda r, p: -(p + 3) / 2 * np.log1p(r**2 / 3),
        5,
    ),
    "shell": _Law(
        lambda rng, n, p: np.sqrt(p) * rng.normal(1, _SHELL_THICKNESS, n),
        lambda r, p: -(((r / np.sqrt(p) - 1) / _SHELL_THICKNESS) ** 2) / 2 - (p - 1) * np.log(r),
        4,
    ),
}


def elliptical_clusters(
    n: int = 500,
    p: int = 6,
    *,
    law: str = "gaussian",
    proportions: Sequence[float] = (0.5, 0.3, 0.2),
    distance: float | None = None,
    rng: Seed = 0,
) -> Simulation:
    """Equidistant elliptical clusters with the scatter ``0.5 ** |i - j|``.

    Parameters
    ----------
    n, p : int
        The numbers of rows and of variables.
    law : {"gaussian", "t3", "shell"}
        The radial law. A shell has the radius ``sqrt(p) * (1 + 0.12 * N(0, 1))``.
    proportions : sequence of float
        One for each cluster, of which there may be up to p + 1.
    distance : float, optional
        The Mahalanobis distance between any two centres; by default 4, or 5 for ``"t3"``.
    rng : int, Generator or None
        The seed.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import semistat as ss
    >>> ss.simulate.elliptical_clusters(200, law="t3")
    <Simulation: 200 rows, 6 columns, 3 clusters>
    """
    n, p, generator = check_count("n", n), check_count("p", p), check_rng(rng)
    check_table_size(n, p)
    check_table_size(p, p, "Ask for fewer variables.")
    radial = _LAWS[check_choice("law", law, _LAWS)]
    shares, k = np.array(proportions, dtype=float), len(proportions)
    if not (1 <= k <= p + 1 and (shares > 0).all() and np.isclose(shares.sum(), 1)):
        raise ValueError(f"proportions must be at most {p + 1} positive numbers that sum to 1.")
    distance = radial.distance if distance is None else check_positive("distance", distance)

    corners = np.zeros((k, p))
    corners[:, : k - 1] = linalg.helmert(k).T * distance / np.sqrt(2)
    labels = generator.choice(k, n, p=shares / shares.sum())
    directions = generator.standard_normal((n, p))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    spherical = corners[labels] + directions * radial.radius(generator, n, p)[:, None]
    oracle = (radial.log_generator(cdist(spherical, corners), p) + np.log(shares)).argmax(axis=1)

    root = np.linalg.cholesky(linalg.toeplitz(0.5 ** np.arange(p)))
    return mixture_simulation(spherical @ root.T, labels, oracle, shares, corners @ root.T)
