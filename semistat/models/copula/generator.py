"""One variable's generator, as the user sees it."""

from typing import Any

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.density.margins import Margins
from semistat.numerics.density.residual_kernels import look_up


class MarginGenerator:
    """The density g of ``z = (x - center) / scale``: ``g(z)``, or ``g.log(z)``."""

    def __init__(self, margin: Margins) -> None:
        self._margin = margin

    def __call__(self, z: Any) -> FloatArray:
        return np.exp(self.log(z))

    def log(self, z: Any) -> FloatArray:
        """log g(z), which does not underflow far out in a tail."""
        z, margin = np.array(z, dtype=np.float64, order="C"), self._margin
        center, scale = np.zeros((1, 1)), np.ones((1, 1))
        logs, _ = look_up(z.reshape(1, -1), center, scale, margin.step, margin.density, margin.cdf)
        return logs.reshape(z.shape)[()]

    def __repr__(self) -> str:
        return f"<generator with bandwidth {self._margin.bandwidths[0]:.3g}: g(z), or g.log(z)>"
