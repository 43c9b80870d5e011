"""How wide an interval each recorded value stands for."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.columns.rounding import tally
from semistat.numerics.columns.scaling import quantile

_ATOM_SHARE = 0.05
ATOM = 0.5


@dataclass(frozen=True, eq=False)
class Cells:
    """A value stands for one rounding step. A column's commonest value may stand for more: a spike,
    as at a detection limit, is as wide as it would be at the density of its neighbours."""

    steps: FloatArray  # (p,) the usual gap between distinct values
    atoms: FloatArray  # (p,) the commonest values
    atom_widths: FloatArray  # (p,)
    tied: bool

    @classmethod
    def of(cls, x: FloatArray, weights: FloatArray | None) -> Self:
        (steps, atoms, widths), tied = np.zeros((3, x.shape[1])), False
        for j, column in enumerate(x.T):
            values, counts = tally(column, weights)
            if len(values) < 2:
                atoms[j] = values.sum()
                steps[j] = widths[j] = 1e-8 * (abs(atoms[j]) or 1.0)
                continue
            gaps, top, total = np.diff(values), counts.argmax(), counts.sum()
            steps[j] = widths[j] = np.partition(gaps, (len(gaps) - 1) // 2)[(len(gaps) - 1) // 2]
            atoms[j], tied = values[top], tied or counts[top] > 0.002 * total + 1
            if counts[top] > max(_ATOM_SHARE * total, 3):
                distances = np.delete(np.abs(values - atoms[j]), top)
                level = min(counts[top] / (total - counts[top]), 0.5)
                reach = quantile(distances, level, np.delete(counts, top)) - distances.min()
                widths[j] = max(steps[j], ATOM * reach)
        return cls(steps, atoms, widths, bool(tied))

    def widths(self, x: FloatArray) -> FloatArray:
        """Of each value of `x`, (n, p); or (1, p) if ties are too rare to matter."""
        return (
            np.where(x == self.atoms, self.atom_widths, self.steps)
            if self.tied
            else self.steps[None]
        )
