"""How wide an interval each recorded value stands for."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from semistat._types import BoolArray, FloatArray
from semistat.numerics.columns.measurement import PILE_SHARE, SPIKE_HEIGHT
from semistat.numerics.columns.rounding import tally, usual_gap
from semistat.numerics.columns.scaling import clipped_standardization, quantile

_SPIKE_SPREAD = 1.5  # With less, the spike gains by having a cluster to itself.
_RARE_TIES = 0.002  # Below this share for every commonest value, rounding cannot matter.


@dataclass(frozen=True, eq=False)
class Resolution:
    """A value stands for one rounding step. A spike, as at a detection limit, stands for somewhat
    more than its rows would take up at the density of their neighbours."""

    steps: FloatArray  # (p,) the usual gap between distinct values
    atoms: FloatArray  # (p,) the commonest values
    atom_widths: FloatArray  # (p,)
    tied: bool

    @classmethod
    def of(cls, x: FloatArray, weights: FloatArray | None = None, *, spikes: bool = True) -> Self:
        (steps, atoms, widths), tied = np.zeros((3, x.shape[1])), False
        for j, column in enumerate(x.T):
            values, counts = tally(column, weights)
            if len(values) < 2:  # A resample can make a column constant.
                atoms[j] = values.sum()
                steps[j] = widths[j] = 1e-8 * (abs(atoms[j]) or 1.0)
                continue
            steps[j], top = usual_gap(values), int(counts.argmax())
            widths[j] = max(steps[j], _spike_width(values, counts, top) if spikes else 0.0)
            atoms[j], tied = values[top], tied or counts[top] > _RARE_TIES * counts.sum() + 1
        return cls(steps, atoms, widths, bool(tied))

    def widths(self, x: FloatArray) -> FloatArray:
        """Of each value of `x`, (n, p); or (1, p) if ties are too rare to matter."""
        if not self.tied:
            return self.steps[None]
        return np.where(x == self.atoms, self.atom_widths, self.steps)

    @property
    def spikes(self) -> BoolArray:
        return self.atom_widths > self.steps


def rounding_widths(x: FloatArray) -> FloatArray:
    """One width a column, for the models that do not give each value its own.

    It is the step, or the width at which rounded Gaussian values would tie as often, if that is
    more. So a column of mostly zeros, as of pixels, cannot decide a partition alone.
    """
    n, ordered = len(x), np.sort(x, axis=0)
    position = np.arange(1, n)[:, None]
    run_start = np.maximum.accumulate(np.where(ordered[1:] != ordered[:-1], position, 0), axis=0)
    tied_pairs = (position - run_start).sum(axis=0) / (0.5 * n * max(n - 1, 1))
    steps = Resolution.of(x, spikes=False).steps
    return np.maximum(steps, 2 * np.sqrt(np.pi) * tied_pairs * clipped_standardization(x)[1])


def rounding_variances(x: FloatArray) -> FloatArray:
    """Negligible for continuous data, but never 0."""
    return rounding_widths(x) ** 2 / 12


def tie_offsets(x: FloatArray) -> FloatArray:
    """Fixed shifts that spread tied values over their widths, and are 0 elsewhere."""
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, x.shape) * rounding_widths(x)
    for shifts, values in zip(offsets.T, x.T, strict=True):
        _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        shifts *= counts[codes] > 1
    return offsets


def _spike_width(values: FloatArray, counts: FloatArray, top: int) -> float:
    """0 unless the value at `top` is a spike."""
    height, total = counts[top], counts.sum()
    beside = counts[[place for place in (top - 1, top + 1) if 0 <= place < len(counts)]].max()
    if height < max(PILE_SHARE * total, SPIKE_HEIGHT * beside):
        return 0.0
    distances = np.delete(np.abs(values - values[top]), top)
    level = min(height / (total - height), 0.5)
    half = quantile(distances, level / 2, np.delete(counts, top)) - distances.min()
    return float(2 * _SPIKE_SPREAD * half)
