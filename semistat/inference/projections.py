"""D for mixtures: the largest Kolmogorov distance over a fixed set of projections."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, combinations

import numpy as np

from semistat._types import FloatArray

N_RANDOM_DIRECTIONS = 20
_CURVE_POINTS = 1000


@dataclass(frozen=True, eq=False)
class WorstProjection:
    statistic: float
    where: str
    at: float  # The projected value at which the distance is reached.
    values: FloatArray  # A thinned, rising subset of the projected data, ...
    data_cdf: FloatArray  # ... and the two distribution functions there.
    model_cdf: FloatArray


def worst_projection(
    x: FloatArray,
    centers: FloatArray,
    scale: FloatArray,
    steps: FloatArray,
    names: list[str],
    model_cdf: Callable[[FloatArray, FloatArray], FloatArray],
) -> WorstProjection:
    """Where the data and the model differ most.

    `scale` standardises the columns, and `steps` are the units that they were rounded to, or 0.
    ``model_cdf(direction, values)`` is the distribution function of ``x @ direction``.
    """
    x = np.asfortranarray(x)
    along_variables = (
        _distance(name, np.eye(1, len(names), j)[0], np.sort(x[:, j]), steps[j], model_cdf)
        for j, name in enumerate(names)
    )
    along_lines = (
        _distance(where, direction, np.sort(x @ direction), 0.0, model_cdf)
        for where, direction in _oblique_directions(centers, scale)
    )
    curves = chain(along_variables, along_lines)
    return max(curves, key=lambda curve: round(curve.statistic, 9))


def _distance(
    where: str,
    direction: FloatArray,
    values: FloatArray,
    step: float,
    model_cdf: Callable[[FloatArray, FloatArray], FloatArray],
) -> WorstProjection:
    n = len(values)
    # A rounded value stands for half a step on either side.
    model, data = model_cdf(direction, values + step / 2), np.arange(1, n + 1) / n
    model_below = model_cdf(direction, values - step / 2) if step else model
    gaps = np.maximum(data - model, model_below - data + 1 / n)
    worst, shown = np.argmax(gaps), slice(None, None, 1 + n // _CURVE_POINTS)
    curve = (values[shown].copy(), data[shown].copy(), model[shown].copy())
    return WorstProjection(float(gaps[worst]), where, float(values[worst]), *curve)


def _oblique_directions(centers: FloatArray, scale: FloatArray) -> Iterator[tuple[str, FloatArray]]:
    p = len(scale)
    if p == 1:
        return
    lines = {
        f"the line between centres {a} and {b}": (centers[b] - centers[a]) / scale
        for a, b in combinations(range(len(centers)), 2)
    }
    random = np.random.default_rng(0).standard_normal((N_RANDOM_DIRECTIONS, p))
    lines |= {f"random direction {i}": line for i, line in enumerate(random)}
    for where, line in lines.items():
        if length := np.linalg.norm(line):
            yield where, line / length / scale
