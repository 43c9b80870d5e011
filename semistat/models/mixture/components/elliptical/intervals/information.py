"""How much of the information in exact values the intervals hold, and what follows from that."""

from typing import NamedTuple, Self

import numpy as np

from semistat._types import FloatArray
from semistat.models.mixture.components.elliptical.parameters import Elliptical, Regularization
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
    before: Regularization  # Under which the values were expected.
    mean_unexplained: FloatArray  # (p, p)

    @classmethod
    def of(cls, unexplained: FloatArray, moments: Moments, before: Elliptical | None) -> Self:
        """A start has no parameters `before` it."""
        sizes, p = moments.sizes, unexplained.shape[1]
        if before is None:
            variances = np.einsum("cjj->j", moments.squares) / moments.divisors.sum()
            precisions = np.diag(1 / (variances + moments.floors[0]))
            earlier = Regularization(shrinkage=1.0)
        else:
            precisions = before.scatters.precisions
            earlier = before.regularization
        lost = (1 - _LEAST) * unexplained @ precisions / sizes[:, None, None]
        explained = (moments.squares - unexplained) * precisions
        spreads = np.clip(explained.sum(axis=2) / sizes[:, None], 0, 1)
        shares = np.clip(1 - np.einsum("cjj->cj", lost), _LEAST, 1)
        mean = unexplained.sum(axis=0) / sizes.sum()
        return cls(sizes, np.eye(p) - lost, shares, spreads, earlier, mean)

    @property
    def prior_rows(self) -> FloatArray:
        return _PRIOR_ROWS * (1 - self.shares) * (len(self.sizes) > 1)

    @property
    def of_covariance(self) -> float:
        return float(self.sizes @ self.shares.mean(axis=1) / self.sizes.sum()) ** 2

    def weight_in_the_end(self, weight: float) -> float:
        """Of a covariance's own estimate, if it has this `weight` in each M-step. The expected
        values come from the shrunken scatter, so the shrinkage compounds."""
        return weight * self.of_covariance / (1 - weight * (1 - self.of_covariance))

    def in_one_step(self, wanted: Regularization) -> Regularization:
        """What takes these moments at once to where EM would end under `wanted`, or near it."""
        share, size = self.of_covariance, self.sizes.mean() / self.shares.shape[1]

        def weight(now: float, before: float) -> float:
            held = share + (1 - share) * self.weight_in_the_end(before)
            return min(self.weight_in_the_end(now) / held, 1.0)

        own = weight(*(size / (size + each.pooling) for each in (wanted, self.before)))
        kept = weight(1 - wanted.shrinkage, 1 - self.before.shrinkage)
        pooling = size * (1 / own - 1) if own else np.inf
        return wanted._replace(pooling=pooling, shrinkage=1 - kept)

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
        kept = identity + (1 - identity) * (1 - parameters.regularization.shrinkage)
        pooled = kept * np.einsum("c,cjl->jl", proportions, spreads)
        pooled *= 1 / (1 - kept * np.einsum("c,cjl->jl", proportions, lost)) - 1
        weights = parameters.scatters.own_shares[:, None, None] * kept
        own = (weights * spreads * (1 / (1 - weights * lost) - 1)).sum(axis=0) * (1 - 1 / k)
        return float(centers.sum() + ((pooled + own) * (1 + identity)).sum() / 2)
