"""A linear mixed model in each cluster, Gaussian or t."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from semistat._types import FloatArray, IntArray
from semistat.display.formatting import in_words
from semistat.display.summary import Table
from semistat.fitting.units import Units, units_of
from semistat.inputs.mixtures.cases import Cases
from semistat.inputs.mixtures.data import MixtureData
from semistat.models.mixture.components.base import ModelOptions, Responsibilities
from semistat.models.mixture.components.elliptical.parameters import TAILS, tail_words
from semistat.models.mixture.components.responses.base import (
    Regression,
    RegressionLikelihood,
    ResponseRows,
    basis_of,
)
from semistat.numerics.adaptive import random_effects
from semistat.numerics.adaptive.basis import Basis
from semistat.numerics.adaptive.random_effects import Conditional, symmetric_roots
from semistat.numerics.adaptive.tails import GaussianTail, Tail, student_tail
from semistat.numerics.columns.rounding import usual_gap

_START_DF = 15.0
_FIRST_STEPS = 3  # From a start, before its partition is let go.


@dataclass(eq=False)
class Growth(Regression):
    scatters: FloatArray  # (k, r, r), of a subject's own effects
    variances: FloatArray  # (k,), of a row about its subject's curve
    tail: Tail
    method = (
        "Each cluster is a linear mixed model: a subject's responses follow the cluster's "
        "regression and any random effects, and are jointly Gaussian or Student's t. The fit is by "
        "maximum likelihood, with EM from several starts."
    )

    @classmethod
    def initial(cls, cases: Cases, sample: Cases, options: ModelOptions) -> Self | None:
        rows = cases.rows
        if options.family != "gaussian" or (cases.subjects is None and rows.offset is None):
            return None
        d, r = (0 if each is None else each.shape[1] for each in (rows.design, rows.random))
        shared = options.scatter in ("auto", "shared")
        return cls(np.empty((0, d)), shared, np.empty((0, r, r)), np.empty(0), GaussianTail())

    def reordered(self, order: IntArray) -> Self:
        return self._of(order, order)

    def _of(self, curves: Any, spreads: Any) -> Self:
        return replace(
            self,
            coefficients=self.coefficients[curves],
            scatters=self.scatters[spreads],
            variances=self.variances[spreads],
        )

    def squared_distances(self, cases: Cases) -> FloatArray:
        """The mean over the subjects, in the mean of the two scatters."""
        distances, curves = np.zeros((len(self.variances),) * 2), self.eta(cases.rows)
        for first, second in combinations(range(len(curves)), 2):
            pair = self._of([first], [first, second])
            pair = replace(
                pair, scatters=pair.scatters.mean(0)[None], variances=pair.variances.mean()[None]
            )
            units = units_of(cases.with_values(curves[second, :, None]))
            squared = GrowthLikelihood.of(pair, units, None).law.squared[0]
            distances[first, second] = distances[second, first] = (
                squared @ units.weights / units.total
            )
        return distances

    def simulated(self, like: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        rows, own, df = like.rows, like.by_row(labels), self.tail.df
        noise = np.sqrt(self.variances[own]) * rng.standard_normal(len(rows))
        if rows.random is not None:
            white = rng.standard_normal((len(like), rows.random.shape[1]))
            effects = np.einsum("nab,nb->an", symmetric_roots(self.scatters)[labels], white)
            noise += (like.by_row(effects) * rows.random.T).sum(axis=0)
        if df < np.inf:
            noise *= like.by_row(np.sqrt(df / rng.chisquare(df, len(like))))
        return like.with_values((self.eta(rows)[own, np.arange(len(rows))] + noise)[:, None])

    @property
    def matrices(self) -> FloatArray:
        """The scatters of the effects and the residual together, (k, r + 1, r + 1)."""
        matrices = np.pad(self.scatters, [(0, 0), (0, 1), (0, 1)])
        matrices[:, -1, -1] = self.variances
        return matrices

    def spreads(self) -> FloatArray:
        return np.sqrt(np.einsum("cjj->cj", self.matrices))

    def spread_names(self, data: MixtureData) -> list[str]:
        names = (name.replace("{", "{{").replace("}", "}}") for name in effect_names(data))
        return [f"spread[{{}}, {name}]" for name in names]

    def facts(self, data: MixtureData, options: ModelOptions) -> dict[str, Any]:
        facts = super().facts(data, options)
        if data.subject is not None:
            facts["Random effects"] = in_words(effect_names(data)[:-1]) or "none"
        if len(self.variances) > 1:
            facts["Scatter"] = (
                "the same in all clusters" if self.shared else "each cluster has its own"
            )
        return facts | {"Tails": tail_words(self.tail)}

    def tables(self, data: MixtureData) -> list[Table]:
        names, spreads = effect_names(data), self.spreads()
        rows = dict(zip(names, spreads.T, strict=True))
        for a, b in combinations(range(len(names) - 1), 2):
            scale = np.maximum(spreads[:, a] * spreads[:, b], 1e-300)
            rows[f"correlation of {names[a]} and {names[b]}"] = self.scatters[:, a, b] / scale
        frame = pd.DataFrame(rows).T.rename(columns="cluster {}".format).rename_axis("term")
        return [Table("Spread about the regression", frame)]

    def notes(self, data: MixtureData) -> list[str]:
        notes = super().notes(data)
        if self.scatters.size:
            notes.append(
                "The spread of a random effect is between the subjects of a cluster. The residual "
                "one is of rows about their subject's own curve."
            )
        elif data.subject is not None and len(self.variances) > 1:
            notes.append(
                "Without random effects, subjects that differ only in level make clusters."
            )
        if self.tail.name == "t":
            notes.append("With t tails, a spread is a scale, and less than the standard deviation.")
        return notes


def effect_names(data: MixtureData) -> list[str]:
    """And last the residual's."""
    names = list(data.response.random.names if data.response and data.response.random else ())
    return [*names, "residual" + "_" * ("residual" in names)]


@dataclass(frozen=True, eq=False)
class GrowthRows(ResponseRows):
    random: Basis

    @cached_property
    def grams(self) -> FloatArray:
        return self.products(self.random.rows).swapaxes(0, 1).copy()

    @cached_property
    def crosses(self) -> FloatArray:
        return self.products(self.design.rows).swapaxes(0, 1).copy()

    def products(self, values: FloatArray) -> FloatArray:
        """Each subject's Z' times each of the `values`: (values, r, n)."""
        z, cases = self.random.rows, self.units.cases
        return np.array([cases.sums(z * each) for each in values]).reshape(
            len(values), len(z), len(cases)
        )

    @cached_property
    def least_variance(self) -> float:
        """At which a Gaussian's peak gives one rounding interval the probability 1."""
        values = np.unique(self.y)
        return float(usual_gap(values) ** 2 / (2 * np.pi)) if len(values) > 1 else 1.0


@dataclass(eq=False)
class GrowthLikelihood(RegressionLikelihood[Growth]):
    rows: GrowthRows

    @classmethod
    def of(cls, parameters: Growth, units: Units, options: ModelOptions | None) -> Self:
        plain, columns = ResponseRows.of(units, bool(options)), units.cases.rows.random
        if columns is None:
            columns = np.zeros((len(plain.y), parameters.scatters.shape[1]))
        columns = columns * plain.seen[:, None]
        if options and options.scatter == "diagonal":
            sizes = np.sqrt((columns**2).mean(axis=0))
            random = Basis((columns / sizes).T.copy(), np.diag(1 / sizes), False)
        else:
            random = basis_of(columns, units, bool(options))
        back = np.linalg.inv(random.forward)
        working = replace(
            parameters,
            coefficients=np.linalg.solve(plain.design.forward, parameters.coefficients.T).T,
            scatters=back @ parameters.scatters @ back.T,
        )
        return cls(working, GrowthRows(**vars(plain), random=random), options or ModelOptions())

    @cached_property
    def roots(self) -> FloatArray:
        return symmetric_roots(self.parameters.scatters)

    @cached_property
    def _effect_scatters(self) -> tuple[FloatArray, FloatArray]:
        return random_effects.effect_scatters(
            self.rows.grams, self.roots, self.parameters.variances
        )

    @cached_property
    def law(self) -> Conditional:
        return self._law_of(*self._sums(self.rows.y - self.eta))

    def _sums(self, residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.rows.units.cases.sums(residuals**2), self.rows.products(residuals)

    def _law_of(self, squares: FloatArray, products: FloatArray) -> Conditional:
        given = self._effect_scatters[0], self.roots, self.parameters.variances
        return random_effects.conditional(squares, products, *given)

    def e_step(self, joint: FloatArray, left_out: Responsibilities | None) -> Self:
        parameters, sizes = self.parameters, self.rows.sizes
        joint += parameters.tail.log_density(self.law.squared, sizes)
        joint -= 0.5 * (self._effect_scatters[1] + np.log(parameters.variances)[:, None] * sizes)
        return self

    def m_step(self, given: Responsibilities) -> Self:
        """Generalised least squares, and then the variances about the new curves."""
        rows, old = self.rows, self.parameters
        counts = rows.units.weighted(given.posterior)
        masses = counts * old.tail.weight(self.law.squared, rows.sizes)
        residuals, weights = rows.y - self.eta, rows.units.cases.by_row(masses)
        lost, pulled = random_effects.absorbed(
            rows.crosses, self.law, self.roots, old.variances, masses
        )
        steps = self.newton_steps(
            (rows.cross_products(weights) - lost) / old.variances[:, None, None],
            ((weights * residuals) @ rows.design.rows.T - pulled) / old.variances[:, None],
            counts @ rows.sizes,
        )
        sums = self._sums(residuals - steps @ rows.design.rows)
        form = old.shared, self.options.scatter == "diagonal"
        scatters, variances = random_effects.expanded_step(
            rows.grams, *sums, self._law_of(*sums), counts, masses, rows.sizes, *form
        )
        return self.with_parameters(
            coefficients=old.coefficients + steps,
            scatters=scatters,
            variances=np.maximum(variances, rows.least_variance),
        )

    def first_m_step(self, given: Responsibilities, robust: bool) -> Self:
        rows, k, dfs = self.rows, len(given.sizes), TAILS[self.options.tails]
        coefficients = rows.least_squares(rows.y)
        residuals = rows.y - rows.offset - coefficients @ rows.design.rows
        variance = max(np.mean(residuals**2) / 2, rows.least_variance)
        start = self.with_parameters(
            coefficients=np.tile(coefficients, (k, 1)),
            scatters=np.tile(variance * np.eye(len(rows.random.rows)), (k, 1, 1)),
            variances=np.full(k, variance),
            tail=student_tail(_START_DF if _START_DF in dfs else dfs[0]),
        )
        for _ in range(_FIRST_STEPS):
            start = start.m_step(given)
        return start

    @property
    def n_spreads(self) -> int:
        r = len(self.rows.random.rows)
        return 1 + (r if self.options.scatter == "diagonal" else r * (r + 1) // 2)

    def df(self) -> float:
        return super().df() + (self.parameters.tail.name == "t")

    def penalty(self, leave_one_out: bool) -> float:
        is_chosen = self.options.tails == "auto" and self.parameters.tail.name == "t"
        return super().penalty(leave_one_out) + (is_chosen and not leave_one_out)

    def tuning(self) -> Any:
        return super().tuning(), self.parameters.tail

    def alternatives(self) -> list[Self]:
        """Gaussian tails are always among them, since a t pays for its parameter at once."""
        dfs, df = TAILS[self.options.tails], self.parameters.tail.df
        at = dfs.index(df)
        others = sorted({*dfs[max(at - 1 - (df == np.inf), 0) : at + 2], dfs[-1]} - {df})
        return super().alternatives() + [self.with_parameters(tail=student_tail(e)) for e in others]

    def packed(self) -> list[FloatArray]:
        return [self.parameters.coefficients, self.roots, np.log(self.parameters.variances)]

    def unpacked(self, arrays: list[FloatArray]) -> Self:
        coefficients, roots, logs = arrays
        variances = np.maximum(np.exp(logs), self.rows.least_variance)
        return self.with_parameters(
            coefficients=coefficients, scatters=roots @ roots, variances=variances
        )

    def estimate(self) -> Growth:
        old, forward = self.parameters, self.rows.random.forward
        coefficients = old.coefficients @ self.rows.design.forward.T
        return replace(old, coefficients=coefficients, scatters=forward @ old.scatters @ forward.T)

    def working_residuals(self) -> FloatArray:
        return self.rows.y - self.eta[0]

    def normal_scores(self, rng: np.random.Generator | None) -> FloatArray:
        """The whitened residuals, with each subject's length taken to a Gaussian's."""
        rows, parameters, cases = self.rows, self.parameters, self.rows.units.cases
        scores = rows.y - self.eta
        for c, products in enumerate(rows.products(scores)):
            matrices = random_effects.whitening(rows.grams, self.roots[c], parameters.variances[c])
            effects = np.einsum("nab,bn->an", matrices, products)
            scores[c] -= (cases.by_row(effects) * rows.random.rows).sum(axis=0)
        scores /= np.sqrt(parameters.variances)[:, None]
        if parameters.tail.name == "t":
            squared, sizes = np.maximum(self.law.squared, 1e-300), np.maximum(rows.sizes, 1)
            chances = np.maximum(parameters.tail.survival(squared, sizes), 1e-300)
            scores *= cases.by_row(np.sqrt(special.chdtri(sizes, chances) / squared))
        return scores

    def imputed(self, cases: Cases, posterior: FloatArray) -> Cases:
        """On the subject's own curve."""
        expected, random = self.parameters.eta(cases.rows), cases.rows.random
        if random is not None:
            expected += (cases.by_row(self.roots @ self.law.means) * random.T).sum(axis=1)
        return cases.filled((expected * cases.by_row(posterior)).sum(axis=0)[:, None])
