"""The last refinement under `tails="kernel"`: an estimated generator, and Fisher scoring.

A generator that rises from the centre gives near rows negative weights, so an ordinary M-step
would not do.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from semistat._errors import FitFailure
from semistat.models.mixture.components.base import Responsibilities
from semistat.models.mixture.components.elliptical import steps
from semistat.models.mixture.components.elliptical.likelihood import EllipticalLikelihood
from semistat.models.mixture.components.elliptical.tuning import elliptical
from semistat.models.mixture.em.convergence import Outcome
from semistat.models.mixture.em.state import State
from semistat.numerics.adaptive import passes
from semistat.numerics.adaptive.tails import KernelTail
from semistat.numerics.density.kernel_generator import KernelGenerator, Radii

_FEWEST_COMPLETE_ROWS = 20
_LONGEST_STEP = 0.4  # In cluster SDs. The generator describes the present radii only.


def refined(state: State, max_iter: int, tolerance: float) -> Outcome:
    """The warps stay as they are."""
    history: list[float] = []
    weights, damping, converged = state.units.weights, 1.0, False
    state, last = state._replace(leave_one_out=False), np.zeros(len(weights))
    while len(history) < max_iter and not converged:
        found = elliptical(state)
        parameters = replace(found.parameters, tail=_fitted_tail(state, for_slope=True))
        before = state.replacing(found.at(parameters, found.moments, found.distances)).e_step()
        scoring = _Scoring(**vars(elliptical(before)))
        scoring.damping = damping
        state = before.replacing(scoring).step()
        change = state.log_densities - before.log_densities
        if (change * last) @ weights < 0:
            damping *= 0.8
        last, converged = change, state.change < tolerance
        history.append(state.llf)
    generator, found = _fitted_tail(state, for_slope=False).generator, elliptical(state)
    factor = generator.gaussian_median_factor()
    scatters = found.parameters.scatters.times(1 / factor)
    tail = KernelTail(generator.rescaled(factor))
    moments = found.moments._replace(squares=found.moments.squares / factor)
    rescaled = found.at(replace(found.parameters, tail=tail, scatters=scatters), moments)
    return Outcome(state.replacing(rescaled).e_step(), history, converged)


def _fitted_tail(state: State, *, for_slope: bool) -> KernelTail:
    """From the complete rows. A slope needs more smoothing than a density."""
    found, posterior = elliptical(state), state.posterior
    p, scatters = found.rows.p, found.parameters.scatters
    complete = np.broadcast_to(found.rows.gaps.seen == p, state.units.weights.shape)
    weights = state.units.weights[complete]
    if (total := weights.sum()) < _FEWEST_COMPLETE_ROWS:
        raise FitFailure(f"kernel tails need at least {_FEWEST_COMPLETE_ROWS} complete rows")
    precisions, floors = np.einsum("cjj->cj", scatters.precisions), found.warped.floors.mean(axis=1)
    rounding = max(float(posterior.mean(axis=1) @ precisions @ floors), 1e-9)
    membership = np.ascontiguousarray((posterior[:, complete] * weights / weights.mean()).T)
    squared = np.ascontiguousarray(found.distances.squared[:, complete].T)
    radii = Radii.of(p, squared, membership, rounding)
    bandwidth = radii.silverman() * len(weights) ** 0.2 * total ** (-1 / 7 if for_slope else -0.2)
    # With few rows for each parameter, a narrower kernel would let the fit put them on a shell.
    df = found.parameters.coefficients.size + (1 + scatters.own_shares.sum()) * p * (p + 1) / 2
    least = max(np.sqrt(2 / p) * df / total, np.sqrt(rounding) / p, 1e-3)
    return KernelTail(KernelGenerator.fit(radii, max(bandwidth, least)).tabulated())


@dataclass(eq=False)
class _Scoring(EllipticalLikelihood):
    damping: float = 1.0

    def m_step(self, given: Responsibilities) -> Self:
        rows, (squared, _, fills), posterior = self.rows, self.distances, given.posterior
        gaps, p, total = rows.gaps, rows.p, rows.units.total
        coefficients, scatters = self.parameters.coefficients, self.parameters.scatters
        weight, whiteners = self.parameters.tail.weight(squared, gaps.seen), scatters.whiteners
        counts = rows.units.weighted(posterior)
        seen = np.maximum(gaps.seen, 1)
        radial = weight * squared
        # The information, as multiples of the Gaussian one.
        location = np.vdot(counts, weight * radial / seen) / total
        shape = max(np.vdot(counts, radial**2 / (seen * (seen + 2))) / total, 1.0)
        volume = max(np.vdot(counts, (radial - gaps.seen) ** 2 / (2 * seen)) / total, 1.0)

        values = self.warped.y, rows.design.rows, coefficients, gaps.starts, gaps.columns, fills
        sums = passes.moments(*values, counts * weight)
        sums[:, p:, p:] = location * passes.moments(*values, counts)[:, p:, p:]
        moves = self.damping * steps.solve_regressions(rows, sums, scatters, self.shared_slopes)[0]
        longest = np.abs(moves @ whiteners.transpose(0, 2, 1)).max()
        moves *= min(1.0, _LONGEST_STEP / max(longest, 1e-300))

        squares = sums[:, :p, :p] + (gaps.unexplained(scatters.precisions, counts) if gaps else 0)
        # The step is taken in the scatters as they were before being regularised.
        raw, sizes = scatters.matrices, given.sizes[:, None, None]
        if self.moments is not None:
            raw = self.moments.squares / self.moments.divisors[:, None, None]
        wanted = whiteners @ (squares / sizes - raw) @ whiteners.transpose(0, 2, 1)
        changes, vectors = np.linalg.eigh(wanted)
        of_volume = changes.mean(axis=1, keepdims=True)
        common = given.sizes @ of_volume / total  # This much belongs to the generator.
        changes = self.damping * ((changes - of_volume) / shape + (of_volume - common) / volume)
        changes = np.clip(changes, -_LONGEST_STEP, _LONGEST_STEP)
        roots = np.linalg.solve(whiteners, vectors)
        step = roots * changes[:, None] @ roots.transpose(0, 2, 1)

        _, moments = steps.weighted_moments(
            rows, self.warped, coefficients, scatters, given, posterior, fills, self.shared_slopes
        )
        return self.fitted(
            coefficients + moves, moments._replace(squares=sizes * (raw + step)), False
        )
