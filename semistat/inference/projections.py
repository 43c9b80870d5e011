"""D for numbers: the largest Kolmogorov distance over a set of projections."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from semistat._types import FloatArray
from semistat.inference.directions import (
    direction_name,
    overall_directions,
    splitting_directions,
)
from semistat.inference.projectors import Projector

_CURVE_POINTS = 1000
_BLOCK_VALUES = 500_000  # Directions are taken in blocks of about this many values, ...
_BLOCK_DIRECTIONS = 32  # ... and of at most this many.


@dataclass(frozen=True, eq=False)
class Cloud:
    """Complete rows. All but `recorded` are on the scale on which the model is projected."""

    points: FloatArray  # (n, p), with each rounded value spread over its cell
    recorded: FloatArray  # (n, p), as the user knows them
    lower: FloatArray  # (n, p), the edges of each value's cell, ...
    upper: FloatArray  # ... which are one array if nothing was rounded.
    mass: FloatArray  # (n, k), each row's weight times its posterior; sums to 1
    centers: FloatArray  # (k, p)
    proportions: FloatArray  # (k,)
    scale: FloatArray  # (p,), which standardises the columns


@dataclass(frozen=True, eq=False)
class WorstProjection:
    statistic: float
    where: str
    standardized: bool  # The values are a linear combination, and not in a variable's units.
    at: float  # The projected value at which the distance is reached.
    values: FloatArray  # A thinned, rising subset of the projected data, ...
    data_cdf: FloatArray  # ... and the two distribution functions there.
    model_cdf: FloatArray


def worst_projection(cloud: Cloud, projector: Projector, names: list[str]) -> WorstProjection:
    """Where the data and the model differ most, over all the rows or within one cluster.

    A cluster's distance is multiplied by the root of its share, which evens out the noise.
    """
    curves = (_worst_of(block, cloud, projector, names) for block in _direction_blocks(cloud))
    return max(curves, key=lambda curve: round(curve.statistic, 9))


@dataclass(frozen=True, eq=False)
class _Block:
    directions: FloatArray  # (d, p)
    columns: slice | None  # The variables, if the directions are those.
    cluster: int | None


def _direction_blocks(cloud: Cloud) -> Iterator[_Block]:
    n, p = cloud.points.shape
    size = int(np.clip(_BLOCK_VALUES // n, 1, _BLOCK_DIRECTIONS))
    for j in range(0, p, size):
        yield _Block(np.eye(min(size, p - j), p, j), slice(j, j + size), None)
    used = np.flatnonzero(cloud.mass.sum(axis=0) > 0).tolist()
    if p == 1:
        yield from (_Block(np.eye(1), slice(1), cluster) for cluster in used if len(used) > 1)
        return
    within = splitting_directions(cloud.points, cloud.mass, cloud.centers, cloud.scale)
    overall = overall_directions(cloud.centers / cloud.scale)
    for cluster, lines in [(None, overall), *((c, within[c]) for c in used)]:
        lines = lines / np.linalg.norm(lines, axis=1, keepdims=True) / cloud.scale
        for first in range(0, len(lines), size):
            yield _Block(lines[first : first + size], None, cluster if len(used) > 1 else None)


def _worst_of(
    block: _Block, cloud: Cloud, projector: Projector, names: list[str]
) -> WorstProjection:
    if block.cluster is None:
        weights, shares = cloud.mass.sum(axis=1), dict(enumerate(cloud.proportions))
    else:
        weights, shares = cloud.mass[:, block.cluster], {block.cluster: 1.0}
    centers = block.directions @ cloud.centers.T

    def model_at(values: FloatArray) -> FloatArray:
        ordered, model = np.take_along_axis(values, order, axis=1), np.zeros(values.shape)
        for c, share in shares.items():
            model += share * projector.cdf(c, block.directions, ordered - centers[:, [c]])
        return model

    if block.columns is None:
        shown = block.directions @ cloud.points.T
        order = shown.argsort(axis=1)
        model = below = model_at(shown)
    else:
        shown = np.ascontiguousarray(cloud.recorded[:, block.columns].T)
        order = shown.argsort(axis=1)
        model = model_at(cloud.upper[:, block.columns].T)
        below = model if cloud.lower is cloud.upper else model_at(cloud.lower[:, block.columns].T)
    jumps = weights[order] / weights.sum()
    data = jumps.cumsum(axis=1)
    gaps = np.maximum(data - model, below - data + jumps)
    line = int(gaps.max(axis=1).round(9).argmax())
    values, worst = shown[line, order[line]], gaps[line].argmax()

    if block.columns is None:
        where = direction_name(block.directions[line] * cloud.scale, names)
    else:
        where = names[block.columns][line]
    # The last of each run of ties, where both curves have taken its whole cell.
    ends = np.flatnonzero(np.append(values[1:] > values[:-1], True))
    levels = np.linspace(0, 1, _CURVE_POINTS + 2)[1:-1]
    ends = ends[np.unique(np.searchsorted(data[line, ends], levels))]
    return WorstProjection(
        float(gaps[line, worst] * np.sqrt(weights.sum())),
        where if block.cluster is None else f"{where} in cluster {block.cluster}",
        block.columns is None,
        float(values[worst]),
        values[ends],
        data[line, ends],
        model[line, ends],
    )
