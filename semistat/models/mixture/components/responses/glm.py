"""A generalised linear model of counts, or of successes, in each cluster."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from semistat._types import FloatArray, IntArray
from semistat.display.summary import Table
from semistat.fitting.units import Units
from semistat.inputs.mixtures.cases import Cases
from semistat.inputs.mixtures.data import MixtureData
from semistat.models.mixture.components.base import ModelOptions, Responsibilities
from semistat.models.mixture.components.responses.base import (
    Regression,
    RegressionLikelihood,
    ResponseRows,
)
from semistat.numerics.adaptive import logit
from semistat.numerics.adaptive.families import COUNT_LAWS, Counts, NegativeBinomial

_SHAPES = 1e-3, 1e6  # At the second, the law is as good as Poisson's.
_FIRST_STEPS = 4  # From a start, before its partition is let go.
_HALVINGS = 30


@dataclass(eq=False)
class Glm(Regression):
    family: str
    shapes: FloatArray  # (k,) a negative binomial's, which are 1 over its dispersions
    method = (
        "Each cluster is a generalised linear model with the usual link, in which the rows are "
        "independent. The fit is by EM from several starts, with a weak ridge on the differences "
        "between the clusters' coefficients."
    )

    @classmethod
    def initial(cls, cases: Cases, sample: Cases, options: ModelOptions) -> Self | None:
        if options.family == "gaussian" or (design := cases.rows.design) is None:
            return None
        shared = options.scatter in ("auto", "shared")
        return cls(np.empty((0, design.shape[1])), shared, options.family, np.empty(0))

    @property
    def has_dispersion(self) -> bool:
        return self.family == "negative_binomial"

    @property
    def ratio(self) -> str:
        return "odds ratio" if self.family == "binomial" else "rate ratio"

    def inverse_link(self, eta: FloatArray) -> FloatArray:
        return COUNT_LAWS[self.family].inverse_link(eta)

    def counts(self, rows: Cases) -> Counts:
        trials = np.ones(len(rows)) if rows.trials is None else rows.trials
        return COUNT_LAWS[self.family](np.nan_to_num(rows.x[:, 0]), trials)

    def reordered(self, order: IntArray) -> Self:
        return replace(self, coefficients=self.coefficients[order], shapes=self.shapes[order])

    def squared_distances(self, cases: Cases) -> FloatArray:
        """Summed over a subject's rows, and averaged over the cases."""
        counts, eta = self.counts(cases.rows), self.eta(cases.rows)
        means, spreads = counts.mean(eta), np.sqrt(counts.variance(eta, self.shapes[:, None]))
        shares = cases.by_row(cases.frequencies) / cases.total
        pairs = zip(means, spreads + 1e-150, strict=True)
        return np.array([(2 * (means - m) / (spreads + s)) ** 2 @ shares for m, s in pairs])

    def simulated(self, like: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        rows, own = like.rows, like.by_row(labels)
        eta = self.eta(rows)[own, np.arange(len(rows))]
        return like.with_values(self.counts(rows).drawn(eta, self.shapes[own], rng)[:, None] * 1.0)

    def spreads(self) -> FloatArray:
        return 1 / self.shapes[:, None][:, : self.has_dispersion]

    def spread_names(self, data: MixtureData) -> list[str]:
        return ["dispersion[{}]"] * self.has_dispersion

    def facts(self, data: MixtureData, options: ModelOptions) -> dict[str, Any]:
        laws = {"binomial": "binomial, logit link", "poisson": "Poisson, log link"}
        facts = {"Family": laws.get(self.family, "negative binomial, log link")}
        if self.has_dispersion and len(self.shapes) > 1:
            facts["Dispersion"] = (
                "the same in all clusters" if self.shared else "each cluster has its own"
            )
        return facts | super().facts(data, options)

    def tables(self, data: MixtureData) -> list[Table]:
        frame = pd.DataFrame({"dispersion": 1 / self.shapes}).rename_axis("cluster")
        return [Table("Dispersion", frame)] * self.has_dispersion

    def notes(self, data: MixtureData) -> list[str]:
        what = "the odds of a success" if self.family == "binomial" else "the expected count"
        notes = [
            *super().notes(data),
            f"{'An' if self.family == 'binomial' else 'A'} {self.ratio} of the regression is the "
            f"factor by which one more unit of a term multiplies {what}, within a cluster.",
        ]
        if self.has_dispersion:
            notes.append("The variance is the mean, plus the dispersion times the squared mean.")
        return notes


@dataclass(frozen=True, eq=False)
class CountRows(ResponseRows):
    counts: Counts


@dataclass(eq=False)
class GlmLikelihood(RegressionLikelihood[Glm]):
    """A ridge draws the clusters toward their mean, so that one of all zeros stays finite."""

    rows: CountRows

    @classmethod
    def of(cls, parameters: Glm, units: Units, options: ModelOptions | None) -> Self:
        plain = ResponseRows.of(units, bool(options))
        working = np.linalg.solve(plain.design.forward, parameters.coefficients.T).T
        rows = CountRows(**vars(plain), counts=parameters.counts(units.cases.rows))
        return cls(replace(parameters, coefficients=working), rows, options or ModelOptions())

    @cached_property
    def log_densities(self) -> FloatArray:
        """(k, cases)."""
        by_row = self.rows.counts.log_density(self.eta, self._shapes)
        return self.rows.units.cases.sums(by_row * self.rows.seen)

    def e_step(self, joint: FloatArray, left_out: Responsibilities | None) -> Self:
        joint += self.log_densities
        return self

    def m_step(self, given: Responsibilities) -> Self:
        """One Newton step in the coefficients, and one in the dispersions."""
        counts, old = self.rows.units.weighted(given.posterior), self.parameters.coefficients
        information, scores = self.derivatives(counts)
        information += (
            logit.RIDGE
            * (self.k > 1)
            * np.eye(old.shape[1])
            * (np.arange(old.shape[1]) < self.n_own)
        )
        scores -= logit.RIDGE * (old - old.mean(axis=0))
        steps = self.newton_steps(information, scores, counts @ self.rows.sizes)
        moved = self._improved(
            counts, lambda part: self.with_parameters(coefficients=old + part * steps)
        )
        return moved._with_new_shapes(counts) if self.parameters.has_dispersion else moved

    def derivatives(self, counts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The information in each cluster's coefficients, and their scores."""
        rows, weights = self.rows, self.rows.units.cases.by_row(counts)
        first, second = rows.counts.slopes(self.eta, self._shapes)
        return rows.cross_products(weights * second), (weights * first) @ rows.design.rows.T

    def rests_on_ridge(self, posterior: FloatArray) -> list[int]:
        """The clusters with a coefficient that the ridge, and not the data, decides."""
        information = self.derivatives(self.rows.units.weighted(posterior))[0]
        least = np.linalg.eigvalsh(information[:, : self.n_own, : self.n_own]).min(
            axis=1, initial=np.inf
        )
        return np.flatnonzero(logit.is_decisive(least)).tolist()

    def _with_new_shapes(self, counts: FloatArray) -> Self:
        weights, old = self.rows.units.cases.by_row(counts), self.parameters.shapes
        slopes = cast(NegativeBinomial, self.rows.counts).shape_slopes(self.eta, self._shapes)
        first, second = ((each * weights).sum(axis=1) for each in slopes)
        if self.parameters.shared:
            if np.ptp(old):
                return self.with_parameters(shapes=np.full(self.k, np.exp(np.log(old).mean())))
            first, second = first.sum(), second.sum()
        steps = first / np.maximum(second, np.abs(first) + 1e-300)
        return self._improved(
            counts, lambda part: self._with_log_shapes(np.log(old) + part * steps)
        )

    def _with_log_shapes(self, logs: FloatArray) -> Self:
        return self.with_parameters(shapes=np.clip(np.exp(logs), *_SHAPES))

    def _improved(self, counts: FloatArray, moved: Callable[[float], Self]) -> Self:
        """The first of the step, its half, and so on, that does not lose."""

        def objective(each: Self) -> float:
            return float(np.vdot(counts, each.log_densities)) - each._ridge_penalty

        least = objective(self)
        for halving in range(_HALVINGS):
            if objective(trial := moved(0.5**halving)) >= least - 1e-12 * abs(least):
                return trial
        return self

    def first_m_step(self, given: Responsibilities, robust: bool) -> Self:
        k, coefficients = len(given.sizes), self.rows.least_squares(self.rows.counts.rough_eta())
        start = self.with_parameters(coefficients=np.tile(coefficients, (k, 1)), shapes=np.ones(k))
        for _ in range(_FIRST_STEPS):
            start = start.m_step(given)
        return start

    @property
    def _shapes(self) -> FloatArray:
        return self.parameters.shapes[:, None]

    @property
    def _ridge_penalty(self) -> float:
        return 0.5 * logit.RIDGE * self.k * float(self.parameters.coefficients.var(axis=0).sum())

    @property
    def n_spreads(self) -> int:
        return int(self.parameters.has_dispersion)

    def penalty(self, leave_one_out: bool) -> float:
        return super().penalty(leave_one_out) + self._ridge_penalty

    def packed(self) -> list[FloatArray]:
        return [self.parameters.coefficients, np.log(self.parameters.shapes)]

    def unpacked(self, arrays: list[FloatArray]) -> Self:
        return self.with_parameters(coefficients=arrays[0])._with_log_shapes(arrays[1])

    def estimate(self) -> Glm:
        coefficients = self.parameters.coefficients @ self.rows.design.forward.T
        return replace(self.parameters, coefficients=coefficients)

    def working_residuals(self) -> FloatArray:
        return self.normal_scores(None)[0]

    def normal_scores(self, rng: np.random.Generator | None) -> FloatArray:
        places = 0.5 if rng is None else rng.random(len(self.rows.y))
        return self.rows.counts.normal_scores(self.eta, self._shapes, places)

    def imputed(self, cases: Cases, posterior: FloatArray) -> Cases:
        """The expected count; of a yes or no, the likelier."""
        means = self.rows.counts.mean(self.parameters.eta(cases.rows))
        expected = (means * cases.by_row(posterior)).sum(axis=0)[:, None]
        return cases.filled(expected.round() if self.parameters.family == "binomial" else expected)
