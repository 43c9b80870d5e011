"""Standard errors, intervals and letters of the strata's values, alone and in pairs."""

from string import ascii_letters

import numpy as np
from scipy.special import stdtrit

from semistat._types import FloatArray, IntArray
from semistat.models.strata.experiment import Experiment
from semistat.numerics.means import simultaneous
from semistat.numerics.means.letters import shared_letters


def mean_errors(experiment: Experiment, origin: float, alpha: float) -> dict[str, FloatArray]:
    variances, df = experiment.value_errors()
    mean, se = experiment.samples.raw + origin, np.sqrt(variances)
    half = se * stdtrit(df, 1 - alpha / 2)
    return {"se": se, "lower": mean - half, "upper": mean + half}


def pair_columns(
    experiment: Experiment,
    first: IntArray,
    second: IntArray,
    alpha: float,
    control: int | None = None,
) -> dict[str, FloatArray]:
    """For pairs within one family. They hold together for all of its pairs, asked for or not.

    They are Tukey and Kramer's if the variances are pooled, and else Games and Howell's. With a
    `control` they are Dunnett's, and hold for the pairs with it.
    """
    family = np.flatnonzero(experiment.families == experiment.families[first[0]])
    if control is None:
        law = simultaneous.tukey(len(family))
    else:
        law = simultaneous.dunnett(_loadings(experiment, control, family[family != control]))
    variances, df = experiment.pair_errors(first, second)
    raw, se = experiment.samples.raw, np.sqrt(variances)
    difference, half = raw[second] - raw[first], se * law.critical(alpha, df)
    return {
        "raw_difference": difference,
        "se": se,
        "lower": difference - half,
        "upper": difference + half,
        "pvalue": law.pvalues(np.abs(difference) / se, df),
    }


def letter(rank: int) -> str:
    """From "a", on through "z" and "A" to "Z", and then "a2"."""
    lap, place = divmod(rank, len(ascii_letters))
    return ascii_letters[place] + (str(lap + 1) if lap else "")


def cluster_letters(experiment: Experiment, labels: IntArray) -> list[str]:
    """By stratum, that of its cluster: "a" for the highest in its family."""
    ranks = np.empty_like(labels)
    for strata in experiment.family_members:
        ranks[strata] = np.unique(-labels[strata], return_inverse=True)[1]
    return list(map(letter, ranks.tolist()))


def pair_letters(experiment: Experiment, alpha: float) -> list[str]:
    """By stratum. Two of a family share a letter if their pair's p-value is above alpha."""
    texts = [""] * len(experiment)
    for rising in experiment.family_members:
        strata, alike = rising[::-1], np.eye(len(rising), dtype=bool)
        if len(strata) > 1:
            i, j = np.triu_indices(len(strata), 1)
            pvalues = pair_columns(experiment, strata[i], strata[j], alpha)["pvalue"]
            alike[i, j] = alike[j, i] = pvalues > alpha
        for rank, members in enumerate(shared_letters(alike)):
            for stratum in strata[members]:
                texts[stratum] += letter(rank)
    return texts


def _loadings(experiment: Experiment, control: int, others: IntArray) -> FloatArray:
    se = np.sqrt(experiment.pair_errors(np.full_like(others, control), others).variances)
    total = np.zeros(len(experiment))  # The sum of all the statistics, as a contrast.
    total[others], total[control] = 1 / se, -(1 / se).sum()
    covariances = experiment.covariance(total)
    return simultaneous.one_factor((covariances[others] - covariances[control]) / se - 1)
