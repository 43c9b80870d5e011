"""D for mixtures: the largest Kolmogorov distance over a fixed set of projections."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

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
    names: list[str],
    model_cdf: Callable[[FloatArray, FloatArray], FloatArray],
) -> WorstProjection:
    """`scale` standardises the columns; `model_cdf(direction, values)` is that of ``x @ direction``."""
    by_column = np.asfortranarray(x)
    curves = (
        _distance(where, direction, np.sort(values), model_cdf)
        for where, direction, values in _projections(by_column, centers, scale, names)
    )
    return max(curves, key=lambda curve: round(curve.statistic, 9))


def _distance(
    where: str,
    direction: FloatArray,
    values: FloatArray,
    model_cdf: Callable[[FloatArray, FloatArray], FloatArray],
) -> WorstProjection:
    n = len(values)
    model, data = model_cdf(direction, values), np.arange(1, n + 1) / n
    gaps = np.maximum(data - model, model - data + 1 / n)
    worst, shown = np.argmax(gaps), slice(None, None, 1 + n // _CURVE_POINTS)
    curve = (values[shown].copy(), data[shown].copy(), model[shown].copy())
    return WorstProjection(float(gaps[worst]), where, float(values[worst]), *curve)


def _projections(
    x: FloatArray, centers: FloatArray, scale: FloatArray, names: list[str]
) -> Iterator[tuple[str, FloatArray, FloatArray]]:
    p = len(names)
    for j, name in enumerate(names):
        yield name, np.eye(1, p, j)[0], x[:, j]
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
            direction = line / length / scale
            yield where, direction, x @ direction
