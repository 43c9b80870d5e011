"""The last refinement under `tails="kernel"`: an estimated generator, and Fisher scoring.

A hollow generator gives rows near a centre negative weights, so reweighting alone would not do.
"""

from copy import copy

import numpy as np

from semistat._errors import FitFailure
from semistat.models.mixture.em import steps
from semistat.models.mixture.em.finish import Finish
from semistat.models.mixture.em.run import Run
from semistat.numerics.adaptive import passes
from semistat.numerics.adaptive.pooling import factorized
from semistat.numerics.adaptive.tails import KernelTail
from semistat.numerics.density.kernel_generator import KernelGenerator, Radii

_FEWEST_COMPLETE_ROWS = 20
_LONGEST_STEP = 0.4  # In cluster SDs. The generator describes the present radii only.


def refined(run: Run, max_iter: int, allowed: float) -> Finish:
    """The warps stay as they are."""
    history: list[float] = []
    run, damping, converged = copy(run), 1.0, False
    run.held_out, last = False, np.zeros(len(run.table.weights))
    while len(history) < max_iter and not converged:
        _set_tail(run, _fitted_tail(run, for_slope=True))
        before = run.log_densities
        _score_once(run, damping)
        change = run.log_densities - before
        if (change * last) @ run.table.weights < 0:
            damping *= 0.8
        last, converged = change, bool(0.5 * change**2 @ run.table.weights < allowed)
        history.append(run.llf)
    generator = _fitted_tail(run, for_slope=False).generator
    factor = generator.gaussian_median_factor()
    run.tail = KernelTail(generator.rescaled(factor))
    run.statistics = run.statistics._replace(squares=run.statistics.squares / factor)
    return Finish(
        run.placed(run.clusters, factorized(run.scatters.matrices / factor)), history, converged
    )


def _set_tail(run: Run, tail: KernelTail) -> None:
    run.tail, run.expectation = tail, steps.expect(run.table, run.expectation.geometry, tail)


def _fitted_tail(run: Run, *, for_slope: bool) -> KernelTail:
    """From the complete rows. A slope needs more smoothing than a density."""
    table, (geometry, posterior, _), p = run.table, run.expectation, run.table.p
    complete = np.broadcast_to(table.gaps.seen == p, table.weights.shape)
    weights = table.weights[complete]
    if (total := weights.sum()) < _FEWEST_COMPLETE_ROWS:
        raise FitFailure(f"kernel tails need at least {_FEWEST_COMPLETE_ROWS} complete rows")
    precisions = np.einsum("cjj->cj", steps.precisions(run.scatters))
    rounding = max(
        float(posterior.mean(axis=1) @ precisions @ run.warped.floors.mean(axis=1)), 1e-9
    )
    membership = np.ascontiguousarray((posterior[:, complete] * weights / weights.mean()).T)
    radii = Radii.of(
        p, np.ascontiguousarray(geometry.distances[:, complete].T), membership, rounding
    )
    bandwidth = radii.silverman() * len(weights) ** 0.2 * total ** (-1 / 7 if for_slope else -0.2)
    # With few rows for each parameter, a narrower kernel would let the fit bend them onto a shell.
    parameters = (
        run.clusters.coefficients.size + (1 + run.scatters.own_shares.sum()) * p * (p + 1) / 2
    )
    least = max(np.sqrt(2 / p) * parameters / total, np.sqrt(rounding) / p, 1e-3)
    return KernelTail(KernelGenerator.fit(radii, max(bandwidth, least)).tabulated())


def _score_once(run: Run, damping: float) -> None:
    table, scatters, (geometry, posterior, _) = run.table, run.scatters, run.expectation
    gaps, p, shared_slopes = table.gaps, table.p, run.family.shared_slopes
    pull = run.tail.pull(geometry.distances, gaps.seen)
    counts, seen = posterior * table.weights, np.maximum(gaps.seen, 1)
    sizes, radial = counts.sum(axis=1), pull * geometry.distances
    # The information, as multiples of the Gaussian one.
    location = np.vdot(counts, pull * radial / seen) / table.total
    shape = max(np.vdot(counts, radial**2 / (seen * (seen + 2))) / table.total, 1.0)
    volume = max(np.vdot(counts, (radial - gaps.seen) ** 2 / (2 * seen)) / table.total, 1.0)

    rows = run.warped.y, table.design.rows, run.clusters.coefficients, gaps.starts, gaps.columns
    sums = passes.moments(*rows, geometry.fills, counts * pull)
    sums[:, p:, p:] = location * passes.moments(*rows, geometry.fills, counts)[:, p:, p:]
    moves = damping * steps.solve_regressions(table, sums, scatters, shared_slopes)[0]
    longest = np.abs(moves @ scatters.whiteners.transpose(0, 2, 1)).max()
    moves *= min(1.0, _LONGEST_STEP / max(longest, 1e-300))

    squares = sums[:, :p, :p] + (
        gaps.unexplained(steps.precisions(scatters), counts) if gaps else 0
    )
    # The step is taken in the scatters as they were before being regularised.
    raw = scatters.matrices
    if run.statistics is not None:
        raw = run.statistics.squares / run.statistics.divisors[:, None, None]
    wanted = squares / sizes[:, None, None] - raw
    values, vectors = np.linalg.eigh(
        scatters.whiteners @ wanted @ scatters.whiteners.transpose(0, 2, 1)
    )
    swelling = values.mean(axis=1, keepdims=True)
    common = sizes @ swelling / table.total  # This much belongs to the generator.
    values = damping * ((values - swelling) / shape + (swelling - common) / volume)
    roots = np.linalg.solve(scatters.whiteners, vectors)
    step = (
        roots * np.clip(values, -_LONGEST_STEP, _LONGEST_STEP)[:, None] @ roots.transpose(0, 2, 1)
    )

    plain = steps.maximize(
        table, run.warped, run.clusters, scatters, posterior, posterior, geometry.fills,
        shared_slopes=shared_slopes, unbiased=False,
    )  # fmt: skip
    clusters = plain.clusters._replace(coefficients=run.clusters.coefficients + moves)
    run.adopt(plain._replace(clusters=clusters, squares=sizes[:, None, None] * (raw + step)))
