"""Standard errors and intervals of the strata's values, alone and in pairs."""

from string import ascii_letters

import numpy as np
from scipy.special import stdtrit

from semistat._types import FloatArray, IntArray
from semistat.models.strata.experiment import Experiment
from semistat.numerics.means.studentized_range import critical_ranges, range_pvalues


def mean_errors(experiment: Experiment, origin: float, alpha: float) -> dict[str, FloatArray]:
    own, common, noise = _variances(experiment)
    mean, se = experiment.samples.raw + origin, np.sqrt(own + (common**2).sum(axis=1))
    half = se * stdtrit(_df(experiment, own, noise), 1 - alpha / 2)
    return {"se": se, "lower": mean - half, "upper": mean + half}


def pair_columns(
    experiment: Experiment, first: IntArray, second: IntArray, alpha: float
) -> dict[str, FloatArray]:
    """Tukey and Kramer's intervals if the variances are pooled, else Games and Howell's.

    They hold together for all pairs of the experiment, whichever are asked for.
    """
    own, common, noise = _variances(experiment)
    df = _df(experiment, own[first] + own[second], noise[first] + noise[second])
    variance = own[first] + own[second]
    for column in common.T:
        variance += (column[second] - column[first]) ** 2
    raw, se = experiment.samples.raw, np.sqrt(variance)
    difference, m = raw[second] - raw[first], len(experiment)
    half = se * critical_ranges(alpha, m, df) / np.sqrt(2)
    return {
        "raw_difference": difference,
        "se": se,
        "lower": difference - half,
        "upper": difference + half,
        "pvalue": range_pvalues(np.sqrt(2) * np.abs(difference) / se, m, df),
    }


def letters(k: int) -> list[str]:
    """By cluster: "a" for the highest, on through "z" and "A" to "Z", and then "a2"."""
    rounds = (divmod(rank, len(ascii_letters)) for rank in reversed(range(k)))
    return [ascii_letters[place] + (str(lap + 1) if lap else "") for lap, place in rounds]


def _variances(experiment: Experiment) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The covariance as in `Adjustment.covariance`, and half the variance of its first part."""
    (variances, df), adjustment = experiment.errors, experiment.adjustment
    noise = (variances / adjustment.sizes) ** 2 / df
    return *adjustment.covariance(variances), noise.sum(axis=1)


def _df(experiment: Experiment, variance: FloatArray, noise: FloatArray) -> FloatArray:
    """Satterthwaite's degrees of freedom, and no more than the experiment has."""
    return variance**2 / np.maximum(noise, variance**2 / experiment.total_df)
