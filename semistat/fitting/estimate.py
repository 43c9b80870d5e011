"""What a mixture's estimator returns, and what the shared code asks of that estimator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from scipy import linalg

from semistat._errors import FitFailure
from semistat._types import FloatArray, IntArray
from semistat.fitting.ranking import Traits
from semistat.inference.parallel import SERIAL, Runner
from semistat.inference.projectors import EllipticalProjector, Projector, SampledProjector
from semistat.inputs.mixtures.cases import Cases
from semistat.numerics.adaptive.tails import KernelTail
from semistat.numerics.columns.measurement import Measurement
from semistat.numerics.density.radial import RadialGenerator
from semistat.numerics.partition.distances import center_distances

_BLOCK_VALUES = 2_000_000  # Rows are scored in blocks of about this many values, to bound memory.
_REFERENCE_ROWS = 20_000
_REFERENCE_VALUES = 4_000_000


class Rival(NamedTuple):
    """Another partition at the same k that is nearly as good."""

    agreement: float  # The adjusted Rand index with the fit.
    variables: tuple[int, ...]  # The columns of x in which its clusters differ most.


class Discrete(NamedTuple):
    """The law of a numeric variable that takes separate values."""

    values: FloatArray
    probabilities: FloatArray  # (k, values)

    @property
    def means(self) -> FloatArray:
        return self.probabilities @ self.values


class LatentRows(NamedTuple):
    """A draw of what lies behind recorded rows, on the working scale."""

    labels: IntArray  # (n,)
    points: FloatArray  # (n, p), as are ...
    lower: FloatArray  # ... the edges of each value's interval.
    upper: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class MixtureEstimate(ABC):
    """A fitted mixture, in the user's units. It holds nothing of the size of the data."""

    proportions: FloatArray  # (k,)
    centers: FloatArray  # (k, p)
    history: FloatArray  # (iterations,) log-likelihood, in the user's units
    converged: bool
    notes: tuple[str, ...] = ()  # Whole sentences; each becomes a ConvergenceWarning.
    rival: Rival | None = None

    @property
    def k(self) -> int:
        return len(self.proportions)

    @property
    def measurements(self) -> tuple[Measurement, ...]:
        """One for each variable, or none if every value is taken as exact."""
        return ()

    @property
    def discrete(self) -> dict[int, Discrete]:
        """By ordinal or rounded variable."""
        return {}

    @property
    def has_normal_scores(self) -> bool:
        """Whether D is measured on those, and not on the rows."""
        return False

    @property
    def has_counts(self) -> bool:
        """Whether the one response is a count, which has probabilities."""
        return False

    @property
    def working_centers(self) -> FloatArray:
        return self.working_scale(self.centers)

    @property
    @abstractmethod
    def df_model(self) -> float:
        """The effective number of parameters."""

    @abstractmethod
    def log_joint(self, x: FloatArray) -> FloatArray:
        """``log(proportion[c] * density[c](x[i]))``, normalised and finite, shape (n, k)."""

    @abstractmethod
    def sample_given(self, labels: IntArray, rng: np.random.Generator) -> FloatArray:
        """One row from each of the clusters `labels`, shape (n, p)."""

    @abstractmethod
    def labels_without_each(self, cases: Cases) -> Iterator[IntArray]:
        """The likeliest clusters with each variable in turn integrated out; numbers first."""

    def reordered(self, order: IntArray) -> Self:
        """Cluster c becomes the old ``order[c]``. Extend this for other fields held by cluster."""
        return replace(self, proportions=self.proportions[order], centers=self.centers[order])

    def with_one_mode(self) -> Self:
        """With the valleys of a flexible density filled, so that no cluster can pass for two."""
        return self

    def parameter_values(self) -> FloatArray:
        """The headline parameters. Extend this and `parameter_names` together."""
        return np.concatenate([self.proportions, self.centers.ravel()])

    def parameter_names(self, variables: list[str]) -> list[str]:
        return mixture_parameter_names(self.k, variables)

    def require_finite(self) -> None:
        if not np.isfinite(self.parameter_values()).all():
            raise FitFailure("a parameter was not finite")

    def classify(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The posterior (n, k) and the log density (n,)."""
        posterior, log_density = np.empty((len(x), self.k)), np.empty(len(x))
        size = max(1, _BLOCK_VALUES // (x.shape[1] + self.k))
        for start in range(0, len(x), size):
            rows = slice(start, start + size)
            posterior[rows], log_density[rows] = normalize_rows(self.log_joint(x[rows]))
        return posterior, log_density

    def classify_cases(self, cases: Cases) -> tuple[FloatArray, FloatArray]:
        """As `classify`. A model that uses more than `x` extends this and `simulate_cases`."""
        return self.classify(cases.x)

    def simulate_cases(self, like: Cases, rng: np.random.Generator) -> tuple[Cases, IntArray]:
        """One complete row for each of `like`, given its covariates and class; and its cluster."""
        x, labels = self.sample(len(like), rng)
        return replace(like, x=x), labels

    def sample(self, n: int, rng: np.random.Generator) -> tuple[FloatArray, IntArray]:
        labels = rng.choice(self.k, size=n, p=self.proportions / self.proportions.sum())
        return self.sample_given(labels, rng), labels

    def center_distances(self, cases: Cases) -> FloatArray:
        """Between the clusters, (k, k), in their own spreads; by default from simulated rows."""
        rng = np.random.default_rng(0)
        draws = (self.sample_given(np.full(_REFERENCE_ROWS, c), rng) for c in range(self.k))
        scatters = np.array([np.atleast_2d(np.cov(rows.T)) for rows in draws])
        return center_distances(self.centers[:, None], scatters)

    def own_radii(self, cases: Cases, labels: IntArray) -> FloatArray:
        """Each row's Mahalanobis distance to the centre of its cluster; 0 where there is none."""
        return np.zeros(len(cases))

    def working_scale(self, x: FloatArray) -> FloatArray:
        """The rows on the scale that `projector` describes: a rising function of each column."""
        return x

    def projector(self, n: int) -> Projector:
        """The clusters' laws along any direction, to be compared with `n` rows.

        By default they come from a fixed simulated sample: ten times the rows where memory is no
        concern, and never fewer than the rows.
        """
        p, rng = self.centers.shape[1], np.random.default_rng(0)
        size = max(n, min(max(10 * n, _REFERENCE_ROWS), _REFERENCE_VALUES // p))
        residuals, block = [], max(1, _BLOCK_VALUES // (4 * p))
        for cluster, center in enumerate(self.working_centers):
            rows = np.empty((max(round(self.proportions[cluster] * size), 100), p))
            for part in np.split(rows, range(block, len(rows), block)):
                drawn = self.sample_given(np.full(len(part), cluster), rng)
                part[:] = self.working_scale(drawn) - center
            residuals.append(rows)
        return SampledProjector(residuals)


class GeneralEstimate(Protocol):
    """What else the shared code asks of an estimate whose `Cases` hold more than a complete x."""

    def independent_levels(self, cases: Cases) -> dict[int, tuple[IntArray, FloatArray]]:
        """The codes and the probabilities, (k, levels), of each variable that is independent of the
        others within a cluster. The categories are numbered after the columns of x."""

    def latent_rows(self, cases: Cases, rng: np.random.Generator) -> LatentRows:
        """Where there are measurements."""

    @property
    def classes(self) -> IntArray:
        """Each cluster's known class, or `UNKNOWN`."""

    def working_locations(self, cases: Cases) -> FloatArray:
        """Each cluster's regression value for each row, (n, k, p)."""

    def normal_scores(self, cases: Cases, rng: np.random.Generator) -> FloatArray:
        """(k, rows): residuals that are independent standard normal in a case's own cluster."""

    def simulated_in(self, like: Cases, labels: IntArray, rng: np.random.Generator) -> Cases:
        """As `simulate_cases`, from these clusters."""

    def completed(self, cases: Cases, rng: np.random.Generator) -> Cases:
        """With each gap filled by a draw from its law given the rest of the row."""


@dataclass(frozen=True, eq=False, kw_only=True)
class EllipticalEstimate(MixtureEstimate):
    """Clusters that share a scatter matrix and a generator."""

    scatter: FloatArray  # (p, p), positive definite
    generator: RadialGenerator

    @cached_property
    def cholesky(self) -> FloatArray:
        return np.linalg.cholesky(self.scatter)

    def whiten(self, x: FloatArray) -> FloatArray:
        """Rows in coordinates where the scatter is the identity."""
        shifted = x - self.proportions @ self.centers
        return linalg.solve_triangular(self.cholesky, shifted.T, lower=True, check_finite=False).T

    def squared_radii(self, x: FloatArray) -> FloatArray:
        """Squared Mahalanobis distances to the centres, shape (n, k)."""
        from scipy.spatial.distance import cdist

        return cdist(self.whiten(x), self.whiten(self.centers), "sqeuclidean")

    def log_joint(self, x: FloatArray) -> FloatArray:
        constant = np.log(self.proportions) - np.log(np.diag(self.cholesky)).sum()
        return self.generator.log(self.squared_radii(x)) + constant

    def sample_given(self, labels: IntArray, rng: np.random.Generator) -> FloatArray:
        return self.centers[labels] + self.generator.sample(len(labels), rng) @ self.cholesky.T

    def labels_without_each(self, cases: Cases) -> Iterator[IntArray]:
        p, squared = cases.x.shape[1], self.squared_radii(cases.x)
        inverse = linalg.solve_triangular(self.cholesky, np.eye(p), lower=True)
        inverse /= np.linalg.norm(inverse, axis=0)
        tail, centers = KernelTail(self.generator), self.whiten(self.centers) @ inverse
        for rows, own in zip((self.whiten(cases.x) @ inverse).T, centers.T, strict=True):
            rest = np.maximum(squared - (rows[:, None] - own) ** 2, 0)
            yield (tail.log_density(rest, p - 1) + np.log(self.proportions)).argmax(axis=1)

    def center_distances(self, cases: Cases) -> FloatArray:
        return np.sqrt(self.squared_radii(self.centers))

    def own_radii(self, cases: Cases, labels: IntArray) -> FloatArray:
        return np.linalg.norm(self.whiten(cases.x) - self.whiten(self.centers)[labels], axis=1)

    def projector(self, n: int) -> Projector:
        return EllipticalProjector([self.scatter] * self.k, self.generator.marginal_cdf)

    def with_gaussian_median(self) -> Self:
        """The same density, split so that the median of d is that of chi-square(p).

        The scatter is then the covariance for Gaussian clusters, and exists for any tail.
        """
        factor = self.generator.gaussian_median_factor()
        return replace(
            self, scatter=self.scatter / factor, generator=self.generator.rescaled(factor)
        )


Estimate = TypeVar("Estimate", bound=MixtureEstimate)


class MixtureEstimator(Protocol[Estimate]):
    """A frozen, picklable set of options that can fit arrays.

    Both methods raise `FitFailure` when they cannot, and neither warns.
    """

    def fit(
        self, cases: Cases, k: int, init: IntArray | None, rng: np.random.Generator, runner: Runner
    ) -> Estimate:
        """The best of several starts, or the fit from the labels `init`."""

    def refit(self, cases: Cases, start: Estimate, rng: np.random.Generator) -> Estimate:
        """The converged fit to resampled or simulated rows, begun at `start`."""


class Ranked(NamedTuple, Generic[Estimate]):
    estimate: Estimate
    traits: Traits | None = None  # Where `FittedCandidates.with_ranking` is to rank it.


class RankedEstimator(ABC, Generic[Estimate]):
    """An estimator that fits each k by itself, and tells the ranking of its winner."""

    @abstractmethod
    def ranked(
        self, cases: Cases, k: int, init: IntArray | None, rng: np.random.Generator, runner: Runner
    ) -> Ranked[Estimate]: ...

    def fit(
        self, cases: Cases, k: int, init: IntArray | None, rng: np.random.Generator, runner: Runner
    ) -> Estimate:
        return self.ranked(cases, k, init, rng, runner).estimate


def searched(
    estimator: MixtureEstimator[Estimate], cases: Cases, k: int, rng: np.random.Generator
) -> Estimate:
    """A fit from scratch, inside one task."""
    estimate = estimator.fit(cases, k, None, rng, SERIAL)
    estimate.require_finite()
    return estimate


def mixture_parameter_names(k: int, variables: list[str]) -> list[str]:
    return [f"proportion[{c}]" for c in range(k)] + [
        f"center[{c}, {variable}]" for c in range(k) for variable in variables
    ]


def normalize_rows(log_joint: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The posterior (n, k) and the log density (n,), from log joint densities."""
    peak = log_joint.max(axis=1)
    posterior = np.exp(log_joint - peak[:, None])
    total = posterior.sum(axis=1)
    posterior /= total[:, None]
    return posterior, peak + np.log(total)
