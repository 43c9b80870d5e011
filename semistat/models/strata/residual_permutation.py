"""Draws under the null hypothesis of equal strata, by permuting residuals."""

from dataclasses import dataclass

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.models.strata.experiment import Experiment
from semistat.models.strata.variances import MARGIN_FOR_POOLING

# Very many rows are shuffled once, and then permuted within parts that fit in the processor's
# cache. A part keeps its sum, so it must be far larger than any stratum.
_ROWS_IN_A_PART, _STRATA_IN_A_PART = 32_768, 200


@dataclass(frozen=True, eq=False)
class ResidualPool:
    """Residuals that are exchangeable, and the scale of each row's place."""

    experiment: Experiment
    residuals: FloatArray
    scales: FloatArray
    uneven: bool  # Whether few rows set scales that differ within a cluster.

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """(2, count, strata): the strata's values and weights when they are all equal."""
        experiment, rows = self.experiment, np.tile(self.residuals, (count, 1))
        if experiment.can_permute:
            for part in np.array_split(rows, _parts(experiment), axis=1):
                rng.permuted(part, axis=1, out=part)
        else:
            rng.standard_normal(out=rows)
        rows *= self.scales
        values, squares = experiment.adjustment.moments(rows)
        # Tied rows can leave every cell constant.
        variances = np.maximum(
            experiment.weight_moderator(squares)[0], 1e-12 * self.scales.min() ** 2
        )
        return np.array([values, experiment.precisions(variances.reshape(*values.shape, -1))])


def residual_pool(experiment: Experiment, labels: IntArray) -> ResidualPool:
    """Residuals from one value for each cluster, as in Freedman and Lane's permutations."""
    samples, weights = experiment.samples, experiment.weights
    sizes, totals = samples.sizes, np.bincount(labels, weights)
    centres = np.bincount(labels, weights * samples.raw) / totals
    departures = (samples.raw - centres[labels]) / np.sqrt(experiment.adjustment.inflation)
    # With two populations, a stratum's departure falls mostly on its smaller cell.
    shares = (1 / sizes) / (1 / sizes).sum(axis=1, keepdims=True)
    shifts = departures[:, None] * shares * [-1, 1][-sizes.shape[1] :]
    residuals = samples.residuals + samples.by_row(shifts)
    df = experiment.adjustment.df + shares * (1 - weights / totals[labels])[:, None]
    squares = experiment.squares + sizes * shifts**2
    squares[(squares * weights[:, None] < 1e-20) | (df < 1e-8)] = 0.0

    # A cell's variance borrows from its cluster's, and that from the other clusters'.
    group = labels[:, None] * sizes.shape[1] + np.arange(sizes.shape[1])
    group_df, group_squares = np.array(
        [np.bincount(group.ravel(), x.ravel()) for x in (df, squares)]
    )
    variances = experiment.moderator(group_df, 0.0).one(group_squares)[0][group]
    if experiment.is_studentised:
        # The weights already allow for unequal variances. Own scales would hide the rows' skewness.
        ratios, prior_df = experiment.strict_moderator(df).one(squares / variances)[0], np.inf
    else:
        ratios, prior_df = experiment.moderator(df, MARGIN_FOR_POOLING).one(squares / variances)
    variances = variances * ratios
    if uneven := prior_df < np.inf:  # Too small a scale would split a noisy stratum off.
        variances = np.maximum(variances, squares / np.maximum(df, 1))
    standard = residuals / samples.by_row(np.sqrt(variances * np.maximum(df / sizes, 0.1)))
    if _parts(experiment) > 1:
        np.random.default_rng(0).shuffle(standard)
    return ResidualPool(experiment, standard, samples.by_row(np.sqrt(variances)), uneven)


def _parts(experiment: Experiment) -> int:
    rows = experiment.samples.sizes.sum(axis=1)
    return max(int(rows.sum() // max(_ROWS_IN_A_PART, _STRATA_IN_A_PART * rows.max())), 1)
