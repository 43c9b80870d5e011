"""Whether a regression's response suits its family and its subjects."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from semistat._errors import RECOVERABLE, DataError, counted, listing
from semistat._threads import single_thread
from semistat._types import IntArray
from semistat.display.formatting import in_words
from semistat.fitting.criteria import BIC, CLOSE, FitStatistics
from semistat.fitting.estimate import searched
from semistat.fitting.problem import MixtureProblem
from semistat.fitting.units import units_of
from semistat.inputs.mixtures.cases import Cases
from semistat.inputs.mixtures.data import MixtureData
from semistat.models.mixture.components.base import ModelOptions, Responsibilities
from semistat.models.mixture.components.responses.glm import Glm, GlmLikelihood
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.models.mixture.estimator import AdaptiveEstimator

_SMALL_COUNT = 5  # For the lower quartile.
_NEWTON_STEPS = 20


def response_notes(problem: MixtureProblem, estimator: AdaptiveEstimator) -> list[str]:
    """Refuses what cannot be fitted."""
    data, cases, family = problem.data, problem.cases, estimator.family
    if family != "gaussian" and estimator.tails != "auto":
        raise ValueError(
            f"tails belongs to the Gaussian family. Leave it out with family={family!r}."
        )
    if data.response and estimator.tails == "kernel":
        raise ValueError("tails='kernel' takes neither subjects nor an offset. Use tails='auto'.")
    if cases.subjects is not None:
        _check_subjects(data, cases.subjects.sizes)
    if family == "gaussian":
        return _counts_as_numbers(data) if data.design else []
    with single_thread():
        _check_separation(data, cases, "binomial" if family == "binomial" else "poisson")
    return []


def _check_subjects(data: MixtureData, sizes: IntArray) -> None:
    if sizes.max() == 1:
        raise DataError(
            f"Every {data.subject!r} has only one row. Give the data in long format, with a row "
            f"for each measurement; or leave out '| {data.subject}'."
        )
    if len(sizes) == 1:
        raise DataError(f"All the rows have the same {data.subject!r}, so there is one subject.")
    if (random := data.rows.random) is not None and random.shape[1] >= sizes.max():
        raise DataError(
            f"random has {counted(random.shape[1], 'term')}, and no subject has more rows than "
            "that, so nothing is left to show the residual spread. Use fewer random effects."
        )


def _counts_as_numbers(data: MixtureData) -> list[str]:
    notes = []
    for term, declared, column in zip(data.terms, data.declarations, data.x.T, strict=True):
        y = column[~np.isnan(column)]
        if declared.kind or y.min() < 0 or (y % 1).any() or np.quantile(y, 0.25) > _SMALL_COUNT:
            continue
        what, remedy = "only 0 and 1", "family='binomial'"
        if y.max() > 1:
            what, remedy = "small counts", "family='negative_binomial' or 'poisson'"
            remedy += f" (for ratings, write ordinal({term.spelt}))" * (data.response is None)
        notes.append(
            f"The response {term.label!r} holds {what} but was taken as Gaussian, so the clusters "
            f"may only sort its values. Pass {remedy}. I({term.spelt}) keeps it as it is."
        )
    return notes


def _check_separation(data: MixtureData, cases: Cases, family: str) -> None:
    """Newton's steps in one regression then stay as long, where they would otherwise vanish."""
    options, units = ModelOptions(family=family), units_of(cases)
    given = Responsibilities(np.ones((1, len(cases))), np.array([units.total]), False)
    initial = Glm.initial(cases, cases, options)
    assert initial is not None
    fit = GlmLikelihood.of(initial, units, options).first_m_step(given, False)
    for _ in range(_NEWTON_STEPS):
        before, fit = fit, fit.m_step(given)
        if (moves := np.abs(fit.eta - before.eta)[0]).max() < 1e-3:
            return
    assert data.design is not None
    steps = (fit.estimate().coefficients - before.estimate().coefficients)[0]
    sizes = np.abs(steps) * np.std(np.asarray(cases.rows.design), axis=0)
    terms = dict.fromkeys(
        data.design.effects[j] for j in np.flatnonzero(sizes >= 0.05 * sizes.max())
    )
    outcome = "successes and failures" if family == "binomial" else "zeros from the other counts"
    raise DataError(
        f"There is separation: {listing(terms)} can tell {outcome} without error in "
        f"{counted(int(np.sum(moves > 0.1)), 'row')}, so a coefficient has no finite estimate. "
        "Merge the levels concerned, or leave the term out."
    )


def response_doubts(
    cases: Cases, estimate: AdaptiveEstimate, estimator: AdaptiveEstimator, bic: float
) -> list[str]:
    if not isinstance(glm := estimate.regression, Glm) or estimate.k == 1:
        return []
    doubts = []
    if glm.family == "poisson" and cases.known is None:
        with suppress(*RECOVERABLE):
            rival = replace(estimator, family="negative_binomial")
            single = searched(rival, cases, 1, np.random.default_rng(0))
            llf = float(cases.frequencies @ single.classify_cases(cases)[1])
            if (theirs := BIC(FitStatistics(llf, single.df, cases.total))) < bic + CLOSE:
                doubts.append(
                    f"One negative binomial regression fits as well (BIC {theirs:,.1f} against "
                    f"{bic:,.1f}), so these clusters may be only overdispersion. Pass "
                    "family='negative_binomial'."
                )
    likelihood = GlmLikelihood.of(glm, units_of(cases), estimator)
    if unbounded := likelihood.rests_on_ridge(estimate.classify_cases(cases)[0].T):
        names = map("cluster {}".format, unbounded)
        doubts.append(
            f"The data barely determine some coefficients of {in_words(names)}, as when "
            "all the responses are 0. A weak ridge keeps them finite: do not report them."
        )
    return doubts
