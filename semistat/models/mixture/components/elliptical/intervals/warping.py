"""The slopes of the log-likelihood in the warps, where some cells are intervals.

Within a cell, a change of the warp is a shift and a stretch. The expected residual gives the slope
in the first, and the cell's share of the information that in the second.
"""

import numpy as np

from semistat._types import FloatArray
from semistat.models.mixture.components.elliptical.intervals.cells import IntervalRows
from semistat.models.mixture.components.elliptical.intervals.parameters import Latent
from semistat.models.mixture.components.elliptical.rows import Warped
from semistat.numerics.adaptive.intervals import Filtered
from semistat.numerics.adaptive.warps import BEND_SD


def slopes(
    rows: IntervalRows, warped: Warped, parameters: Latent, posterior: FloatArray, found: Filtered
) -> tuple[FloatArray, FloatArray]:
    """As those of exact values: with their prior, and with each cluster moving along."""
    cells, scatters = (rows.gaps.columns, rows.gaps.rows), parameters.scatters
    anchors, changes, stretches, inner = _within_cells(rows, warped, parameters)
    counts = rows.units.weighted(posterior)
    weights = counts * found.weights
    weights *= counts.sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    shares = np.repeat(rows.exact[None], len(counts), axis=0)
    shares[:, *cells] = found.information
    sizes = np.einsum("cji,ci->cj", shares, counts) + 1e-9
    local = np.einsum("cji,ji,ci->cj", shares, stretches, counts)
    own = scatters.own_shares[:, None]
    along = own * local / sizes + (1 - own) * local.sum(axis=0) / sizes.sum(axis=0)

    gradient, curvature = np.zeros(rows.p), np.zeros((rows.p, rows.p))
    for c, (center, precision) in enumerate(
        zip(parameters.coefficients[:, 0], scatters.precisions, strict=True)
    ):
        residuals = warped.y - center[:, None]
        residuals[cells] = found.fills[c]
        offsets, relative = anchors - center[:, None], (stretches - along[c, :, None]) * inner
        left = changes - along[c, :, None] * offsets + relative * (residuals - offsets)
        masses = shares[c] * weights[c]
        left -= ((masses * left).sum(axis=1) / (masses.sum(axis=1) + 1e-9))[:, None]
        left *= rows.seen
        gradient += (relative * shares[c]) @ counts[c] - (left * (precision @ residuals)) @ weights[
            c
        ]
        left *= np.sqrt(np.maximum(masses, 0))
        centred = (stretches - (local / sizes)[c, :, None]) ** 2 * shares[c] * inner
        curvature += precision * (left @ left.T) + np.diag(centred @ counts[c])
    free = ~rows.is_ordinal
    curvature = curvature * free * free[:, None] + np.eye(rows.p) / BEND_SD**2
    return gradient * free - parameters.warps.bends / BEND_SD**2, curvature


def _within_cells(
    rows: IntervalRows, warped: Warped, parameters: Latent
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """All (p, n): a point of each cell, the change there, the change in the log slope across the
    cell, and whether the cell is bounded. Of a half-line only the end matters."""
    cells, warps = (rows.gaps.columns, rows.gaps.rows), parameters.warps
    edges = rows.edges(parameters.thresholds, warps)
    at_edges, first = np.zeros(len(edges)), len(edges) - len(rows.raw_edges)
    edges[:2] = 0.0
    at_edges[first:] = warps.of(rows.edge_columns).derivatives(rows.raw_edges[:, None])[0][:, 0]
    changes, stretches = warps.derivatives(rows.x)
    anchors = warped.y.copy()
    inner = rows.exact.copy()
    low, high = rows.places.T
    end, inner[cells] = np.where(low == 0, high, low), (bounded := (low != 0) & (high != 1))
    anchors[cells], changes[cells] = edges[end], at_edges[end]
    across = (at_edges[high] - at_edges[low]) / np.where(bounded, edges[high] - edges[low], 1)
    stretches[cells] = np.where(bounded, across, stretches[cells])
    return anchors, changes, stretches, inner
