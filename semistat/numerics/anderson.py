"""Anderson acceleration of a slowly contracting fixed-point iteration."""

import numpy as np

from semistat._types import FloatArray

_DEPTH = 6
_RIDGE = 1e-6
_RESTART_RATIO = 2.0
_LONGEST_REVERSED_STEP = 8.0  # in plain steps


class Anderson:
    """Proposes the next point from the last few, as the root of a secant model.

    An iteration with no objective cannot check a proposal against one, so it has two safeguards.
    The memory is cleared when the residual grows, and a proposal that opposes the plain step is
    reversed: it leads to a fixed point that repels, which the plain iteration is slow to leave.
    """

    def __init__(self, size: int) -> None:
        # Single precision halves the memory; these are differences, so little is lost.
        self._image_changes = np.empty((_DEPTH, size), dtype=np.float32)
        self._residual_changes = np.empty((_DEPTH, size), dtype=np.float32)
        self._gram = np.empty((_DEPTH, _DEPTH))
        self._count = 0
        self._last: tuple[FloatArray, FloatArray, float] | None = None

    def propose(self, image: FloatArray, residual: FloatArray) -> FloatArray:
        """``image`` is the map at the current point, and ``residual`` is image minus point."""
        norm = float(residual @ residual)
        last, self._last = self._last, (image, residual, norm)
        if last is None or norm > _RESTART_RATIO**2 * last[2]:
            self._count = 0
            return image
        slot = self._count % _DEPTH
        self._count += 1
        used = min(self._count, _DEPTH)
        self._image_changes[slot] = image - last[0]
        self._residual_changes[slot] = residual - last[1]
        changes = self._residual_changes[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = changes @ changes[slot]
        gram = self._gram[:used, :used]
        ridge = np.diag(_RIDGE * gram.diagonal() + 1e-30)
        mix = np.linalg.solve(gram + ridge, changes @ residual.astype(np.float32))
        correction = mix.astype(np.float32) @ self._image_changes[:used]
        if correction @ residual > norm:
            length = float(correction @ correction)
            return image + correction * min(1.0, _LONGEST_REVERSED_STEP * np.sqrt(norm / length))
        return image - correction
