"""How much of the information in exact values the intervals hold, and what follows from that."""

from typing import NamedTuple, Self

import numpy as np

from semistat._types import FloatArray
from semistat.models.mixture.components.elliptical.parameters import Elliptical
from semistat.models.mixture.components.elliptical.steps import Moments

# A Gaussian prior holds a centre within about two SDs of its intervals, as far as they leave it
# undetermined. Without it, a cluster that lies wholly past a limit would have no finite centre.
_PRIOR_ROWS = 0.25
_LEAST = 0.02  # Of the information; it bounds Newton's step.


class Information(NamedTuple):
    """All by cluster, as shares of what exact values would give."""

    sizes: FloatArray  # (k,)
    matrices: FloatArray  # (k, p, p), about the centre
    shares: FloatArray  # (k, p), their diagonals
    spreads: FloatArray  # (k, p), the variance of the centre's score
    kept: tuple[FloatArray, float]  # The weights that the own scatters and the correlations had.
    mean_unexplained: FloatArray  # (p, p)

    @classmethod
    def of(cls, unexplained: FloatArray, moments: Moments, before: Elliptical | None) -> Self:
        """A start has no parameters `before` it."""
        sizes, p = moments.sizes, unexplained.shape[1]
        kept: tuple[FloatArray, float]
        if before is None:
            variances = np.einsum("cjj->j", moments.squares) / moments.divisors.sum()
            precisions, kept = (
                np.diag(1 / (variances + moments.floors[0])),
                (np.zeros(len(sizes)), 0.0),
            )
        else:
            precisions = before.scatters.precisions
            kept = before.scatters.own_shares, 1 - before.regularization.shrinkage
        lost = (1 - _LEAST) * unexplained @ precisions / sizes[:, None, None]
        explained = (moments.squares - unexplained) * precisions
        spreads = np.clip(explained.sum(axis=2) / sizes[:, None], 0, 1)
        shares = np.clip(1 - np.einsum("cjj->cj", lost), _LEAST, 1)
        mean = unexplained.sum(axis=0) / sizes.sum()
        return cls(sizes, np.eye(p) - lost, shares, spreads, kept, mean)

    @property
    def prior_rows(self) -> FloatArray:
        return _PRIOR_ROWS * (1 - self.shares) * (len(self.sizes) > 1)

    def weight_in_the_end(self, weight: float) -> float:
        """Of a covariance's own estimate, if it has this `weight` in each M-step. The expected
        values come from the shrunken scatter, so the shrinkage compounds."""
        share = float(self.sizes @ self.shares.mean(axis=1) / self.sizes.sum()) ** 2
        return weight * share / (1 - weight * (1 - share))

    def newton(
        self, moves: FloatArray, pulls: FloatArray, scales: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """How much further than EM's `moves` the centres go; and the prior's sums of squares."""
        sizes, prior, identity = self.sizes[:, None], self.prior_rows, np.eye(moves.shape[1])
        toward = pulls / sizes + moves
        curvature = sizes[:, None] * self.matrices + prior[:, None] * identity
        steps = np.linalg.solve(curvature, (sizes * moves + prior * toward)[..., None])[..., 0]
        further = np.clip(steps - moves, -scales, scales)
        return further, (prior * toward**2)[:, None] * identity

    def carried_over(self, parameters: Elliptical) -> float:
        """What a row gains in the fit through the expected values of the others, summed.

        One M-step moves a parameter by the row's score. The fixed point moves it further, the more
        so the less information the intervals hold and the less the parameter is shrunk.
        """
        sizes, k = self.sizes[:, None], len(self.sizes)
        centers = self.spreads * (sizes / (sizes * self.shares + self.prior_rows) - 1)
        lost = 1 - self.shares[:, None] * self.shares[:, :, None]
        spreads = self.spreads[:, None] * self.spreads[:, :, None]
        identity, proportions = np.eye(lost.shape[1]), self.sizes / self.sizes.sum()
        now, before = (
            identity + (1 - identity) * kept
            for kept in (1 - parameters.regularization.shrinkage, self.kept[1])
        )
        pooled = now * np.tensordot(proportions, spreads, 1)
        pooled *= 1 / (1 - before * np.tensordot(proportions, lost, 1)) - 1
        own = parameters.scatters.own_shares[:, None, None] * now * spreads
        own *= 1 / (1 - self.kept[0][:, None, None] * before * lost) - 1
        return float(
            centers.sum() + ((pooled + own.sum(axis=0) * (1 - 1 / k)) * (1 + identity)).sum() / 2
        )
