"""A run's parameters apart from its rows, so that they can be taken to other rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from semistat._types import FloatArray
from semistat.models.mixture.em import steps
from semistat.models.mixture.em.bending import Bender
from semistat.models.mixture.em.run import Family, Run
from semistat.models.mixture.em.steps import Clusters, Expectation, Regularity
from semistat.models.mixture.em.table import Table, Warped
from semistat.numerics.adaptive.pooling import factorized
from semistat.numerics.adaptive.tails import Tail
from semistat.numerics.adaptive.warps import Warps


@dataclass(frozen=True, eq=False)
class Parameters:
    proportions: FloatArray  # (k,)
    coefficients: FloatArray  # (k, d, p) for the user's design; without one, the warped centres
    scatters: FloatArray  # (k, p, p)
    warps: Warps
    tail: Tail
    logits: FloatArray | None  # (k, m) for the user's membership columns
    level_probabilities: FloatArray | None  # (k, the levels of all the categories)
    regularity: Regularity

    @classmethod
    def of(cls, run: Run) -> Self:
        table, (coefficients, sizes, logits, level_counts) = run.table, run.clusters
        if logits is not None and table.membership is not None:
            logits = logits @ table.membership.forward.T
        return cls(
            sizes / sizes.sum(),
            table.design.forward @ coefficients,
            run.scatters.matrices,
            run.warped.warps,
            run.tail,
            logits,
            None if level_counts is None else np.divide(*level_counts),
            run.regularity,
        )

    def expect(self, table: Table) -> tuple[Warped, Expectation]:
        warped, scatters = table.warped(self.warps), factorized(self.scatters)
        geometry = steps.measure(table, warped.y, self._clusters(table), scatters)
        return warped, steps.expect(table, geometry, self.tail)

    def resumed(self, table: Table, family: Family, *, held_out: bool = False) -> Run:
        """A run on `table`, ready for its first step. A variable without a warp gets none."""
        warped, bender = table.warped(self.warps), Bender(self.warps.bends != 0)
        run = Run(table, family, warped, bender, self.regularity, self.tail, held_out)
        return run.placed(self._clusters(table), factorized(self.scatters))

    def _clusters(self, table: Table) -> Clusters:
        coefficients = np.linalg.solve(table.design.forward, self.coefficients)
        logits = levels = None
        if self.logits is not None and table.membership is not None:
            logits = np.linalg.solve(table.membership.forward, self.logits.T).T
            logits = logits - logits.mean(axis=0)  # Where the ridge puts them.
        if (probabilities := self.level_probabilities) is not None:
            levels = np.array(probabilities, order="C"), np.ones(probabilities.shape)
        sizes = self.proportions * max(table.total, 1.0)
        return Clusters(np.ascontiguousarray(coefficients), sizes, logits, levels)
