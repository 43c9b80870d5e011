"""Missing cells, and what an elliptical cluster expects in them.

The work is done on the block of the precision matrix that belongs to a row's missing variables, so
its cost follows the number of gaps. Neighbouring rows with the same gaps share that block.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from semistat._types import BoolArray, FloatArray, IntArray
from semistat.numerics.compiled import kernel

_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Gaps:
    starts: IntArray  # Row i lacks ``columns[starts[i]:starts[i + 1]]``. Empty if there is no gap.
    columns: IntArray  # (cells,)
    rows: IntArray  # (cells,)
    seen: FloatArray | float  # How many variables each row has.

    @classmethod
    def of(cls, missing: BoolArray) -> Self:
        """`missing` is (p, n)."""
        if not missing.any():
            nothing = np.empty(0, dtype=np.intp)
            return cls(nothing, nothing, nothing, float(len(missing)))
        rows, columns = map(np.ascontiguousarray, np.nonzero(missing.T))
        counts = missing.sum(axis=0)
        return cls(np.r_[0, np.cumsum(counts)], columns, rows, len(missing) - counts.astype(float))

    def __bool__(self) -> bool:
        return bool(self.columns.size)

    def expected(
        self, y: FloatArray, z: FloatArray, coefficients: FloatArray, precisions: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The residual in each cell, (k, cells), and each row's log determinant of its block."""
        return _expected(y, z, coefficients, precisions, self.starts, self.columns)

    def unexplained(self, precisions: FloatArray, weights: FloatArray) -> FloatArray:
        """The weighted sum of the conditional scatters of the missing cells, (k, p, p)."""
        return _unexplained(precisions, weights, self.starts, self.columns)

    def scatters(self, precisions: FloatArray, rows: IntArray, offsets: IntArray) -> FloatArray:
        """The conditional scatters of some rows, each flattened at its offset: (k, offsets[-1])."""
        return _scatters(precisions, self.starts, self.columns, rows, offsets)


@kernel
def _same_gaps(starts: IntArray, columns: IntArray, row: int, other: int) -> bool:
    count = starts[row + 1] - starts[row]
    if other < 0 or starts[other + 1] - starts[other] != count:
        return False
    for a in range(count):  # noqa: SIM110 (numba has no generator expressions)
        if columns[starts[row] + a] != columns[starts[other] + a]:
            return False
    return True


@kernel
def _invert_block(precision: FloatArray, columns: IntArray, inverse: FloatArray) -> float:
    """Sweep the block into the corner of `inverse`, and return its log determinant."""
    count, log_determinant = len(columns), 0.0
    for a in range(count):
        for b in range(count):
            inverse[a, b] = precision[columns[a], columns[b]]
    for a in range(count):
        log_determinant += np.log(inverse[a, a])
        pivot, inverse[a, a] = 1.0 / inverse[a, a], 1.0
        for b in range(count):
            inverse[a, b] *= pivot
        for other in range(count):
            if other != a:
                multiple, inverse[other, a] = inverse[other, a], 0.0
                for b in range(count):
                    inverse[other, b] -= multiple * inverse[a, b]
    return log_determinant


@kernel(reorder_sums=True)
def _expected(
    y: FloatArray,
    z: FloatArray,
    coefficients: FloatArray,
    precisions: FloatArray,
    starts: IntArray,
    columns: IntArray,
) -> tuple[FloatArray, FloatArray]:
    (p, n), k = y.shape, len(precisions)
    fills, log_determinants = np.empty((k, len(columns))), np.zeros((k, n))
    inverses, values, residual, score = np.empty((k, p, p)), np.empty(p), np.empty(p), np.empty(p)
    last = -1
    for i in range(n):
        first, count = starts[i], starts[i + 1] - starts[i]
        if count == 0:
            continue
        repeated = _same_gaps(starts, columns, i, last)
        for j in range(p):
            values[j] = y[j, i]
        for c in range(k):
            if repeated:
                log_determinants[c, i] = log_determinants[c, last]
            else:
                lacking = columns[first : first + count]
                log_determinants[c, i] = _invert_block(precisions[c], lacking, inverses[c])
            for j in range(p):
                residual[j] = values[j]
            for a in range(len(z)):
                for j in range(p):
                    residual[j] -= coefficients[c, a, j] * z[a, i]
            for a in range(count):
                residual[columns[first + a]] = 0.0
            for a in range(count):
                total, column = 0.0, columns[first + a]
                for j in range(p):
                    total += precisions[c, column, j] * residual[j]
                score[a] = total
            for a in range(count):
                total = 0.0
                for b in range(count):
                    total -= inverses[c, a, b] * score[b]
                fills[c, first + a] = total
        last = i
    return fills, log_determinants


@kernel
def _unexplained(
    precisions: FloatArray, weights: FloatArray, starts: IntArray, columns: IntArray
) -> FloatArray:
    (k, n), p = weights.shape, precisions.shape[1]
    sums, inverse = np.zeros((k, p, p)), np.empty((p, p))
    for c in range(k):
        mass = 0.0
        for i in range(n):
            mass += weights[c, i]
            if i + 1 < n and _same_gaps(starts, columns, i, i + 1):
                continue
            if mass > _NEGLIGIBLE:
                lacking = columns[starts[i] : starts[i + 1]]
                _invert_block(precisions[c], lacking, inverse)
                for a in range(len(lacking)):
                    for b in range(len(lacking)):
                        sums[c, lacking[a], lacking[b]] += mass * inverse[a, b]
            mass = 0.0
    return sums


@kernel
def _scatters(
    precisions: FloatArray, starts: IntArray, columns: IntArray, rows: IntArray, offsets: IntArray
) -> FloatArray:
    scatters = np.empty((len(precisions), offsets[-1]))
    for place, i in enumerate(rows):
        lacking = columns[starts[i] : starts[i + 1]]
        for c in range(len(precisions)):
            block = scatters[c, offsets[place] : offsets[place + 1]]
            _invert_block(precisions[c], lacking, block.reshape(len(lacking), len(lacking)))
    return scatters
