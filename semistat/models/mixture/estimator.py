"""From the user's options to a search, and from a finished run to an estimate."""

from dataclasses import dataclass, replace

import numpy as np

from semistat._errors import FitFailure
from semistat._types import IntArray
from semistat.inference.parallel import Failure, Runner
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.models.mixture.em import finish
from semistat.models.mixture.em.finish import Finish
from semistat.models.mixture.em.kernel_refinement import refined
from semistat.models.mixture.em.parameters import Parameters
from semistat.models.mixture.em.run import DFS, Family, Run
from semistat.models.mixture.em.search import Search
from semistat.models.mixture.em.steps import Regularity
from semistat.models.mixture.em.table import Table
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.numerics.adaptive import logit
from semistat.numerics.adaptive.tails import KernelTail, StudentTail

SCATTERS = {
    "auto": None,
    "shared": Regularity(np.inf, True, 0.0),
    "own": Regularity(0.0, False, 0.0),
    "diagonal": Regularity(0.0, False, 1.0),
}
TAILS = {"auto": DFS, "gaussian": DFS[-1:], "t": DFS[:-1], "kernel": DFS}
_ROUGH_ALLOWANCE = 5e-3  # Of log-likelihood, by row.
_FEWEST_ROWS = 1.5
_KERNEL_SLACK = 10.0  # Its generator moves too, so its steps shrink less regularly.


@dataclass(frozen=True)
class AdaptiveEstimator:
    scatter: str = "auto"
    tails: str = "auto"
    warp: str = "auto"
    slopes: str = "own"
    criterion: str = "auto"
    n_init: int = 7
    max_iter: int = 500
    tol: float = 1e-5

    def fit(
        self, cases: Cases, k: int, init: IntArray | None, rng: np.random.Generator, runner: Runner
    ) -> AdaptiveEstimate:
        search = self.search(cases, rng, runner)
        if isinstance(winner := dict(search.ladder([k], init))[k], Failure):
            raise FitFailure(winner.reason)
        return self.estimate(self.finished(search.on_all_rows(winner)))

    def refit(
        self, cases: Cases, start: AdaptiveEstimate, rng: np.random.Generator
    ) -> AdaptiveEstimate:
        """The regularity, Student's degrees of freedom and the set of warped variables are kept."""
        table = Table.of(start.in_clusters(cases), start.cells)
        run = start.parameters.resumed(table, self._family(cases))
        allowed = finish.allowance(run, self.tol)
        if isinstance(start.tail, KernelTail):
            ended = refined(run, self.max_iter, _KERNEL_SLACK * allowed)
        else:
            ended = finish.finished(run, self.max_iter, allowed)
        return replace(self.estimate(ended), classes=start.classes)

    def search(self, cases: Cases, rng: np.random.Generator, runner: Runner) -> Search:
        return Search(cases, self._family(cases), self.warp == "auto", self.n_init, rng, runner)

    def finished(self, run: Run, *, roughly: bool = False) -> Finish:
        """The run itself is taken on."""
        allowed, found = finish.allowance(run, self.tol), Parameters.of(run)
        if roughly:
            allowed = max(allowed, _ROUGH_ALLOWANCE * run.table.total)
        try:
            ended = (finish.finished if roughly else finish.settled)(run, self.max_iter, allowed)
        except FitFailure:
            if not run.family.adaptive:
                raise
            # The search props up a cluster that the likelihood lets go; the user still gets k.
            run = found.resumed(run.table, run.family)
            return Finish(run, [run.llf], False)
        if self.tails == "kernel" and run.table.p:
            last = refined(ended.run, self.max_iter, _KERNEL_SLACK * allowed)
            return last._replace(history=ended.history + last.history)
        return ended

    def estimate(self, ended: Finish) -> AdaptiveEstimate:
        run, fitted = ended.run, Parameters.of(ended.run)
        table, cases, logits = run.table, run.table.cases, fitted.logits
        centers = fitted.warps.invert(fitted.coefficients[:, 0])
        if cases.design is not None:
            centers = (table.weights @ cases.design / table.total) @ fitted.coefficients
        levels = fitted.level_probabilities
        n_known = 0 if cases.known is None else cases.known.max() + 1
        assert table.cells is not None
        return AdaptiveEstimate(
            proportions=fitted.proportions,
            centers=centers,
            history=np.array(ended.history),
            converged=ended.converged,
            scatters=fitted.scatters,
            warps=fitted.warps,
            tail=fitted.tail,
            coefficients=None if cases.design is None else fitted.coefficients,
            membership_coefficients=None if logits is None else logits - logits[0],
            ridge_decided=_ridge_decided(run),
            notes=_notes(run),
            category_probs=()
            if levels is None
            else tuple(np.split(levels, np.cumsum(table.n_levels)[:-1], axis=1)),
            classes=np.where(np.arange(run.k) < n_known, np.arange(run.k), UNKNOWN),
            pooling=float(run.regularity.pooling),
            shared=run.regularity.shared,
            shrinkage=run.regularity.shrinkage if table.p > 1 else 0.0,
            cells=table.cells,
            df=self._degrees_of_freedom(run),
        )

    def _family(self, cases: Cases) -> Family:
        if not cases.x.shape[1]:
            return Family(SCATTERS["shared"], TAILS["gaussian"])
        return Family(SCATTERS[self.scatter], TAILS[self.tails], self.slopes == "shared")

    def _degrees_of_freedom(self, run: Run) -> float:
        """A shrunken parameter counts by the weight that its own estimate has in it."""
        table, k, p, tail = run.table, run.k, run.table.p, run.tail
        d, first = len(table.design.rows), int(table.design.has_intercept)
        locations = p * (k * first + (d - first) * (1 if self.slopes == "shared" else k))
        proportions = (k - 1) * (1 if table.membership is None else len(table.membership.rows))
        own = float(run.scatters.own_shares.sum()) * (1 - 1 / k)
        entries = p + (1 - run.regularity.shrinkage) * p * (p - 1) / 2
        volumes = 0.0 if run.regularity.shared or not p else k - 1 - own
        radial = (
            tail.generator.df - 1 if isinstance(tail, KernelTail) else isinstance(tail, StudentTail)
        )
        shapes = (
            (1 + own) * entries
            + volumes
            + np.count_nonzero(run.warped.warps.bends)
            + radial * bool(p)
        )
        return float(proportions + locations + shapes + k * (table.n_levels - 1).sum())


def _ridge_decided(run: Run) -> bool:
    logits, basis = run.clusters.logits, run.table.membership
    if logits is None or basis is None:
        return False
    return logit.ridge_decides(logits, basis.rows, run.table.weights)


def _notes(run: Run) -> tuple[str, ...]:
    if run.clusters.sizes.min() >= _FEWEST_ROWS * run.table.largest_unit:
        return ()
    return (
        f"The smallest cluster at k = {run.k} holds about one row, which says nothing of a group. "
        "Look for an outlier, or try a smaller k.",
    )
