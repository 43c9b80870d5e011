"""A subject's responses, whose scatter is V = Z L L' Z' + s I, in time linear in their number.

The random effects are L u with a spherical u. By Woodbury's identity everything follows from the
small matrix I + L' Z' Z L / s. The last axis runs over the n subjects, and there are r effects.
"""

from typing import NamedTuple

import numpy as np

from semistat._types import FloatArray


class Conditional(NamedTuple):
    """The law of u given a subject's rows, for each of k clusters."""

    means: FloatArray  # (k, r, n)
    scatters: FloatArray  # (k, r, r, n)
    squared: FloatArray  # (k, n), the Mahalanobis distance of the residuals


def symmetric_roots(scatters: FloatArray) -> FloatArray:
    values, axes = np.linalg.eigh(scatters)
    return (axes * np.sqrt(np.maximum(values, 0))[..., None, :]) @ axes.swapaxes(-1, -2)


def effect_scatters(
    grams: FloatArray, roots: FloatArray, variances: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Those of u, and log det(V / s), (k, n). `grams` are Z'Z, (r, r, n)."""
    (k, r, _), n = roots.shape, grams.shape[2]
    pairs = np.einsum("cab,cde->cbead", roots, roots / variances[:, None, None])
    matrices = (pairs.reshape(k, r * r, r * r) @ grams.reshape(r * r, n)).reshape(k, r, r, n)
    matrices += np.eye(r)[:, :, None]
    log_determinants = np.zeros((k, n))
    for j in range(r):  # Gauss and Jordan's elimination, on all subjects at once.
        pivots, column = matrices[:, j, j].copy(), matrices[:, :, j].copy()
        log_determinants += np.log(pivots)
        matrices[:, :, j], matrices[:, j, j] = 0.0, 1.0
        row = matrices[:, j] / pivots[:, None]
        matrices -= column[:, :, None] * row[:, None]
        matrices[:, j] = row
    return matrices, log_determinants


def conditional(
    squares: FloatArray,
    products: FloatArray,
    scatters: FloatArray,
    roots: FloatArray,
    variances: FloatArray,
) -> Conditional:
    """From the residuals' sums of `squares`, (k, n), and their `products` with Z, (k, r, n)."""
    pulls = roots.swapaxes(1, 2) @ products / variances[:, None, None]
    means = np.einsum("cabn,cbn->can", scatters, pulls)
    squared = squares / variances[:, None] - np.einsum("can,can->cn", means, pulls)
    return Conditional(means, scatters, np.maximum(squared, 0))


def absorbed(
    crosses: FloatArray,
    law: Conditional,
    roots: FloatArray,
    variances: FloatArray,
    masses: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """What the effects take from X'X and from X'e, in sums over the subjects weighted by `masses`.

    `crosses` are Z'X, (r, d, n). Less these, and over s, they are X' V^-1 X and X' V^-1 e.
    """
    information, scores = [], []
    for root, variance, mass, means, scatters in zip(
        roots, variances, masses, *law[:2], strict=True
    ):
        turned = np.tensordot(root.T, crosses, 1)
        shrunk = np.einsum("abn,bdn->adn", scatters * (mass / variance), turned)
        information.append((turned @ shrunk.swapaxes(1, 2)).sum(axis=0))
        scores.append(np.einsum("adn,an->d", turned, means * mass))
    return np.array(information), np.array(scores)


def expanded_step(
    grams: FloatArray,
    squares: FloatArray,
    products: FloatArray,
    law: Conditional,
    counts: FloatArray,
    masses: FloatArray,
    n_rows: FloatArray,
    shared: bool,
    diagonal: bool,
) -> tuple[FloatArray, FloatArray]:
    """New scatters of the effects, and variances s, by parameter-expanded EM (Liu, Rubin and Wu).

    Plain EM crawls when a variance is near 0. Regressing the residuals on Z u for a new L does not.
    `counts` are the weighted posterior, and `masses` those times the tail's weights.
    """
    (k, r, n), kept = products.shape, np.eye(len(grams)) if diagonal else np.ones(grams.shape[:2])
    weighted = law.means * masses[:, None]
    moments = law.scatters * counts[:, None, None] + weighted[:, :, None] * law.means[:, None]
    normal = (moments.reshape(k, r * r, n) @ grams.reshape(r * r, n).T).reshape(k, r, r, r, r)
    sums = [
        normal.transpose(0, 3, 1, 4, 2).reshape(k, r * r, r * r) * np.outer(kept, kept),
        (products @ weighted.swapaxes(1, 2) * kept).reshape(k, r * r),
        moments.sum(axis=3) * kept,
        np.einsum("cn,cn->c", squares, masses),
        counts @ n_rows,
        counts.sum(axis=1),
        masses.sum(axis=1),
    ]
    if shared:
        sums = [np.broadcast_to(each.sum(axis=0), each.shape) for each in sums]
    normal, right, spread, total, rows, size, mass = sums
    ridge = 1e-12 * size[:, None, None] * np.eye(r * r)
    flat = np.linalg.solve(normal + ridge, right[..., None])[..., 0]
    roots, variances = flat.reshape(k, r, r), (total - (flat * right).sum(axis=1)) / rows
    # Dividing by the mean weight has the same fixed point and reaches it sooner.
    return roots @ spread @ roots.swapaxes(1, 2) / mass[:, None, None], variances * size / mass


def whitening(grams: FloatArray, root: FloatArray, variance: float) -> FloatArray:
    """A, (n, r, r), such that (e - Z A Z'e) / sqrt(s) is spherical."""
    inner = np.einsum("ab,adn,de->nbe", root, grams, root) / variance
    values, axes = np.linalg.eigh(inner)
    spreads = np.sqrt(1 + np.maximum(values, 0))
    turned = root @ axes
    return (turned / (variance * spreads * (1 + spreads))[:, None]) @ turned.swapaxes(1, 2)
