"""Ordinary EM to convergence, sped up by squared extrapolation (Varadhan and Roland's SQUAREM)."""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from semistat._errors import RECOVERABLE
from semistat._types import FloatArray
from semistat.models.mixture.em.run import Run
from semistat.models.mixture.em.steps import Clusters, Expectation, Geometry
from semistat.numerics.adaptive.categories import with_totals
from semistat.numerics.adaptive.pooling import factorized

# The tolerance is by row up to this many rows. Past it, the error must shrink as the noise does.
_MOST_TOLERANT_ROWS = 1000
_PLAIN_STRICTNESS = 20.0  # A plain fit is checked against other software, digit by digit.
_MOST_RETUNINGS = 2
_SLOWEST_RATE = 0.98
_FIRST_LONGEST_LEAP = 4.0


class Finish(NamedTuple):
    run: Run
    history: list[float]
    converged: bool


def allowance(run: Run, tol: float) -> float:
    """The log-likelihood that a converged run may still have to gain."""
    strictness = 1.0 if run.family.adaptive or not run.table.p else _PLAIN_STRICTNESS
    return tol * min(run.table.total, _MOST_TOLERANT_ROWS) / strictness


def finished(run: Run, max_iter: int, allowed: float) -> Finish:
    """Stops when the steps still to come, at the present rate, would gain less than `allowed`.

    The run itself is taken on, here and in `settled`, since a copy would double the memory.
    """
    history: list[float] = []
    trail: list[Run] = []
    run.held_out, longest = False, _FIRST_LONGEST_LEAP
    while len(history) < max_iter:
        run.step(bend=True)
        history.append(run.llf)
        trail.append(_lightened(run))
        if len(trail) > 1:
            before, last = trail[-2].movement, run.movement
            rate = min(np.sqrt(last / before), _SLOWEST_RATE) if before else 0.0
            # Just after a leap the quick modes hide the slow one, so one step says little of it.
            if last < allowed * (1 - (rate if len(trail) > 2 else max(rate, 0.8))) ** 2:
                return Finish(run, history, True)
        if len(trail) == 3 and len(history) < max_iter:
            longest = _leap(run, trail, longest, history)
            trail = [_lightened(run)]
    return Finish(run, history, False)


def settled(run: Run, max_iter: int, allowed: float) -> Finish:
    """As `finished`, with the tuning checked at the end: with very many rows, what looked best
    short of convergence may not be."""
    held_out, ended = run.held_out, finished(run, max_iter, allowed)
    for _ in range(_MOST_RETUNINGS):
        if len(ended.history) >= max_iter or not _retuned(run, held_out):
            break
        further = finished(run, max_iter - len(ended.history), allowed)
        ended = further._replace(history=ended.history + further.history)
    return ended


def _retuned(run: Run, held_out: bool) -> bool:
    """The run changes only if something moved."""
    again = run.judged() if held_out else copy(run)
    if moved := again.tune() | again.keep_needed_warps():
        run.become(again)
    return moved


def _lightened(run: Run) -> Run:
    """With only what a leap reads of an earlier run, which spares most of its memory."""
    nothing = np.empty((0, 0))
    expectation = Expectation(
        Geometry(nothing, nothing, nothing), nothing, run.expectation.log_densities
    )
    statistics = run.statistics._replace(posterior=nothing, pulls=nothing)
    warped = run.warped._replace(y=nothing, floors=nothing)
    return replace(run, warped=warped, expectation=expectation, statistics=statistics)


def _leap(run: Run, trail: list[Run], longest: float, history: list[float]) -> float:
    """Take the run far along its last three states, if that helps. Returns the next `longest`."""
    first, second, third = (each.log_densities for each in trail)
    bend = (third - 2 * second + first) ** 2 @ run.table.weights
    length = min(float(np.sqrt(2 * trail[1].movement / bend)), longest) if bend else 1.0
    if length < 1.3:
        return longest
    try:
        with np.errstate(all="ignore"):
            far = _extrapolated(trail, length)
            far.step(bend=True)
    except RECOVERABLE:
        return max(length / 2, 2.0)
    # Regularised steps need not raise the score; a leap may lose as much as they would.
    if far.score < run.score - 2 * length * max(trail[1].score - run.score, 0) - 1e-9:
        return max(length / 2, 2.0)
    run.become(far)
    history.append(run.llf)
    return longest * (3 if length == longest else 1)


def _extrapolated(trail: list[Run], length: float) -> Run:
    def ahead(first: FloatArray, second: FloatArray, third: FloatArray) -> FloatArray:
        return first + 2 * length * (second - first) + length**2 * (third - 2 * second + first)

    def positive(*values: FloatArray) -> FloatArray:
        return np.exp(ahead(*map(np.log, values)))

    run = copy(trail[-1])
    coefficients, sizes, logits, levels = zip(*(each.clusters for each in trail), strict=True)
    level_counts = None
    if levels[0] is not None:
        counts = positive(*(counts for counts, _ in levels))
        level_counts = with_totals(counts, run.table.n_levels)
    clusters = Clusters(
        ahead(*coefficients),
        positive(*sizes),
        None if logits[0] is None else ahead(*logits),
        level_counts,
    )
    bends = run.bender.bounded(ahead(*(each.warped.warps.bends for each in trail)))
    run.warped = run.table.warped(run.warped.warps.bent(bends), normalize=True)
    scatters = factorized(ahead(*(each.scatters.matrices for each in trail)))
    regularized = {name: getattr(run.scatters, name) for name in scatters._fields[3:]}
    return run.placed(clusters, scatters._replace(**regularized))
