"""Feng and Zhuang's generalised EM: Algorithms 1 to 3 of their paper."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.fitting.estimate import Ranked, RankedEstimator, normalize_rows
from semistat.fitting.restarts import ranked_starts
from semistat.inference.parallel import SERIAL, Runner
from semistat.inputs.mixtures.cases import Cases
from semistat.models.elliptical.estimate import (
    Mahalanobis,
    SparseEstimate,
    WorkingScale,
    partial_correlations,
)
from semistat.numerics.columns.scaling import clipped_standardization
from semistat.numerics.density.log_radius import spline_generator
from semistat.numerics.partition.coordinates import distinct_partitions
from semistat.numerics.partition.kmeans import cluster_medians
from semistat.numerics.partition.kmedian import SparseKMedian, permutation_threshold
from semistat.numerics.scatter.glasso import GlassoSolution, GlassoSolver, log_determinant
from semistat.numerics.scatter.poet import growth_ratios, poet
from semistat.numerics.scatter.tyler import spatial_signs, tyler_shape

# The paper leaves these open; the values are those of its authors' R package, GEMcluster.
_DAMPING = 0.7
_TYLER_RIDGE, _TYLER_MAX_ITER, _TYLER_TOL = 0.02, 40, 1e-4
_POET_CONSTANT, _MAX_FACTORS = 0.55, 8
_PENALTIES = 0.28 * np.geomspace(1.8, 0.45, 8)
_EBIC_GAMMA = 0.5

_NEGLIGIBLE = 1e-4  # A (row, cluster) pair with less posterior is left out of the scatter.


@dataclass(frozen=True)
class PaperEstimator(RankedEstimator[SparseEstimate]):
    name: ClassVar[str] = "paper"
    solver: GlassoSolver
    standardize: bool = False
    n_init: int = 3
    max_iter: int = 25
    tol: float = 2e-3

    def ranked(
        self, cases: Cases, k: int, init: IntArray | None, rng: np.random.Generator, runner: Runner
    ) -> Ranked[SparseEstimate]:
        x = cases.x
        medians, spreads = clipped_standardization(x)
        scale = spreads if self.standardize else np.full_like(spreads, np.median(spreads))
        units = WorkingScale(medians, scale)
        z = units.apply(x)
        if init is not None or k == 1:
            partitions = [np.zeros(len(x), dtype=np.intp) if init is None else init]
        else:
            threshold, problem = permutation_threshold(z, k, rng), SparseKMedian(z, k)
            partitions = distinct_partitions(
                [problem.best_start(threshold, rng).labels for _ in range(self.n_init)]
            )
        shared = (z, units, k)
        return Ranked(ranked_starts(self._from_labels, shared, partitions, _llf, rng, runner)[0])

    def refit(
        self, cases: Cases, start: SparseEstimate, rng: np.random.Generator
    ) -> SparseEstimate:
        x = cases.x
        units = start.units
        return self._iterate(
            units.apply(x), units, units.apply(start.centers), start.classify(x)[0]
        )

    def fit_reference(self, x: FloatArray, k: int, rng: np.random.Generator) -> SparseEstimate:
        """The paper fits permuted data exactly as it fits the data."""
        return self.fit(Cases(x), k, None, rng, SERIAL)

    def scatter_size(self, estimate: SparseEstimate) -> float:
        """Dividing the working scatter by this gives it the trace p."""
        return float(np.mean(np.diag(estimate.scatter) / estimate.units.scale**2))

    def _from_labels(
        self,
        shared: tuple[FloatArray, WorkingScale, int],
        labels: IntArray,
        rng: np.random.Generator,
    ) -> SparseEstimate:
        z, units, k = shared
        return self._iterate(z, units, cluster_medians(z, labels, k), np.eye(k)[labels])

    def _iterate(
        self, z: FloatArray, units: WorkingScale, centers: FloatArray, posterior: FloatArray
    ) -> SparseEstimate:
        n, p = z.shape
        block = _ShapeBlock(self.solver)
        proportions = np.maximum(posterior.mean(axis=0), 1e-12)
        precision = _with_unit_trace(block.propose(z, centers, posterior))
        radii = Mahalanobis(z, precision).squared_radii(centers)
        radial = spline_generator(radii, posterior, p)

        def expectation() -> tuple[FloatArray, float]:
            constant = np.log(proportions) + 0.5 * log_determinant(precision)
            posterior, log_density = normalize_rows(radial.generator.log(radii) + constant)
            return posterior, float(log_density.sum())

        history: list[float] = []
        change = np.inf
        while len(history) < self.max_iter and change >= self.tol:
            posterior, llf = expectation()
            history.append(llf)
            old_proportions, old_precision = proportions, precision
            proportions = np.maximum(posterior.mean(axis=0), 1e-12)
            radial = spline_generator(radii, posterior, p)

            mass = posterior * radial.weights(radii)
            totals = mass.sum(axis=0)[:, None]
            move = _DAMPING * (mass.T @ z - totals * centers) / np.maximum(totals, 1e-300)
            centers = centers + move

            proposal = block.propose(z, centers, posterior)
            precision = _with_unit_trace((1 - _DAMPING) * precision + _DAMPING * proposal)
            radii = Mahalanobis(z, precision).squared_radii(centers)
            change = max(
                np.abs(move).max(),
                float(np.linalg.norm(precision - old_precision) / np.linalg.norm(old_precision)),
                np.abs(proportions - old_proportions).max(),
            )

        radial = spline_generator(radii, expectation()[0], p)
        return units.estimate(
            proportions / proportions.sum(),
            centers,
            precision,
            radial.generator,
            # Damping keeps every earlier edge nonzero, so the zeros are the last proposal's.
            graph=np.where(proposal != 0, partial_correlations(precision), 0.0),
            n_factors=block.n_factors,
            prior=None,
            center_df=centers.size,
            history=np.array([*history[1:], expectation()[1]]),
            n=n,
            converged=bool(change < self.tol),
        )


class _ShapeBlock:
    """Tyler, POET and the graphical lasso, each starting from where it ended last time."""

    def __init__(self, solver: GlassoSolver) -> None:
        self.solver = solver
        self.n_factors = 0
        self.tyler: FloatArray | None = None
        self.path: dict[int, GlassoSolution] = {}

    def propose(self, z: FloatArray, centers: FloatArray, posterior: FloatArray) -> FloatArray:
        n, p = z.shape
        n_effective = n**2 / np.sum(posterior**2)
        rate = np.sqrt(np.log(p) / n_effective)
        rows, clusters = np.nonzero(posterior > _NEGLIGIBLE)
        residuals, weights = z[rows] - centers[clusters], posterior[rows, clusters] / n

        signs = spatial_signs(residuals) * np.sqrt(weights)[:, None]
        pilot = signs.T @ signs
        self.n_factors = _count_factors(pilot)
        if self.tyler is None:  # The fixed point does not depend on where it is sought from.
            self.tyler = poet(pilot, self.n_factors, _POET_CONSTANT * rate)
            self.tyler *= p / np.trace(self.tyler)
        self.tyler = tyler_shape(
            residuals, weights, self.tyler, _TYLER_RIDGE, _TYLER_MAX_ITER, _TYLER_TOL
        )
        scatter = poet(self.tyler, self.n_factors, _POET_CONSTANT * rate)
        return self._best_by_ebic(scatter, _PENALTIES * rate, n_effective)

    def _best_by_ebic(self, scatter: FloatArray, penalties: FloatArray, n: float) -> FloatArray:
        """The path runs from sparse to dense, and is left once EBIC has risen twice running."""
        edge_cost = np.log(n) + 4 * _EBIC_GAMMA * np.log(len(scatter))
        ebic: list[float] = []
        for at, penalty in enumerate(penalties):
            warm = self.path.get(at) or self.path.get(at - 1)
            fit = self.path[at] = self.solver(scatter, float(penalty), warm)
            ebic.append(
                n * (np.vdot(scatter, fit.precision) - fit.log_det) + edge_cost * fit.n_edges
            )
            if at >= 2 and ebic[-3] < ebic[-2] < ebic[-1]:
                break
        return self.path[int(np.argmin(ebic))].precision


def _count_factors(pilot: FloatArray) -> int:
    p = len(pilot)
    if p < 4 or not pilot.any():
        return 0
    values = np.linalg.eigvalsh(pilot)[:0:-1]  # The paper's sums leave out the smallest.
    return 1 + int(np.argmax(growth_ratios(values[: _MAX_FACTORS + 1], values.sum())))


def _with_unit_trace(precision: FloatArray) -> FloatArray:
    """Scaled so that the scatter's mean diagonal entry is 1."""
    return precision * np.trace(np.linalg.inv(precision)) / len(precision)


def _llf(estimate: SparseEstimate) -> float:
    return float(estimate.history[-1])
