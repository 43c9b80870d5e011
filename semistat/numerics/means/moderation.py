"""Variances that borrow from each other by empirical Bayes.

The true variances are taken to follow a scaled inverse chi-square law. Its degrees of freedom,
the prior df, come from how far Bartlett's statistic exceeds what chance explains. If it does not,
they are infinite, and the variances are pooled.
"""

import numpy as np
from scipy.special import digamma, fdtrc

from semistat._types import FloatArray
from semistat.numerics.compiled import kernel
from semistat.numerics.empirical.samples import Samples

_SCALE_STEPS = 6
# A constant cell gets at least this prior df, so that its variance is positive.
_LEAST_PRIOR_DF = 0.5


class Moderator:
    """Moderates the variances of cells that have the degrees of freedom `df`.

    Chance is allowed `margin` standard deviations of Bartlett's statistic beyond its mean, for
    rows of this excess `kurtosis`. A `prior_df`, if given, is not estimated.
    """

    def __init__(
        self, df: FloatArray, margin: float, kurtosis: float = 0.0, prior_df: float | None = None
    ) -> None:
        # Heavy tails make a sample variance as noisy as a Gaussian one from fewer rows.
        rows = np.maximum(df, 0.1)
        half = rows / (2 + kurtosis * rows / (rows + 1))
        shortfalls = df * (np.log(half) - digamma(half))
        self._settings = df, shortfalls, margin, np.nan if prior_df is None else prior_df

    def __call__(self, squares: FloatArray) -> tuple[FloatArray, FloatArray]:
        """From (sets, cells) sums of squares: the variances, and each set's prior df."""
        return _moderate(squares, *self._settings)

    def one(self, squares: FloatArray) -> tuple[FloatArray, float]:
        """The same for a single set, of any shape."""
        variances, prior_dfs = self(squares.reshape(1, -1))
        return variances.reshape(squares.shape), float(prior_dfs[0])


def brown_forsythe(samples: Samples) -> float:
    """The p-value of equal spreads, for cells of sorted rows. SciPy's is slow for many cells."""
    starts, sizes, rows = samples.bounds[:-1], samples.sizes.ravel(), samples.values
    medians = (rows[starts + (sizes - 1) // 2] + rows[starts + sizes // 2]) / 2
    distances = Samples(np.abs(rows - samples.by_row(medians)), samples.sizes)
    between = sizes @ (distances.means.ravel() - distances.values.mean()) ** 2 / (len(sizes) - 1)
    within = (distances.residuals**2).sum() / (len(rows) - len(sizes))
    return float(fdtrc(len(sizes) - 1, len(rows) - len(sizes), between / within)) if within else 0.0


@kernel
def _moderate(
    squares: FloatArray, df: FloatArray, shortfalls: FloatArray, margin: float, given: float
) -> tuple[FloatArray, FloatArray]:
    sets, cells = squares.shape
    variances, prior_dfs = np.empty((sets, cells)), np.empty(sets)
    for row in range(sets):
        own = squares[row]
        total = total_df = varied = varied_df = df_squares = logs = chance = 0.0
        for c in range(cells):
            total += own[c]
            total_df += df[c]
            if own[c] > 0 and df[c] > 0:  # A constant cell is rounding, and no sign of its spread.
                varied += 1
                varied_df += df[c]
                df_squares += df[c] ** 2
                logs += df[c] * np.log(own[c] / df[c])
                chance += shortfalls[c]
        prior_df = np.inf if np.isnan(given) or varied == 0 else given
        if np.isnan(given) and varied > 1:
            allowed = chance / varied * (varied - 1 + margin * np.sqrt(2 * (varied - 1)))
            excess = varied_df * np.log(total / varied_df) - logs - allowed
            if excess > 0:
                spread = 2 * excess / (varied_df - df_squares / varied_df)  # Of the log variances.
                # Solves trigamma(df / 2) = spread, with trigamma(x) about 1 / x + 1 / (2 x^2).
                prior_df = max((1 + np.sqrt(1 + 2 * spread)) / spread, _LEAST_PRIOR_DF)
        prior_dfs[row] = prior_df
        if prior_df == np.inf:
            for c in range(cells):
                variances[row, c] = total / total_df
            continue
        # The prior's scale by maximum likelihood, which is robust to one outlying cell.
        scale = typical = np.exp(logs / varied_df)
        for _ in range(_SCALE_STEPS):
            above = below = 0.0
            for c in range(cells):
                share = 1 / (prior_df * scale + (own[c] if own[c] > 0 else (df[c] + 1) * typical))
                above += share * own[c]
                below += share * df[c]
            scale = above / below
        for c in range(cells):
            borrowed = prior_df if own[c] > 0 else max(prior_df, _LEAST_PRIOR_DF)
            variances[row, c] = (borrowed * scale + own[c]) / (borrowed + df[c])
    return variances, prior_dfs
