"""The laws of a count, given its linear predictor `eta`, (k, n), under the usual links.

`shapes`, (k, 1), belong to the negative binomial, whose variance is mean + mean^2 / shape.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from semistat._types import FloatArray, IntArray

_LARGEST_ETA = 300.0  # The square of its mean is still finite.
_LARGEST_DRAWN_MEAN = 1e15


@dataclass(frozen=True, eq=False)
class Counts(ABC):
    y: FloatArray  # (n,)
    trials: FloatArray  # (n,); 1 outside the binomial

    @staticmethod
    def inverse_link(eta: FloatArray) -> FloatArray:
        return np.exp(np.minimum(eta, _LARGEST_ETA))

    def rough_eta(self) -> FloatArray:
        return np.log(self.y + 0.5)

    def mean(self, eta: FloatArray) -> FloatArray:
        return self.trials * self.inverse_link(eta)

    @abstractmethod
    def variance(self, eta: FloatArray, shapes: FloatArray) -> FloatArray: ...

    @abstractmethod
    def log_density(self, eta: FloatArray, shapes: FloatArray) -> FloatArray: ...

    def slopes(self, eta: FloatArray, shapes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The first derivative of the log density in eta, and minus the second."""
        return self.y - self.mean(eta), self.variance(eta, shapes)

    @abstractmethod
    def tails(self, eta: FloatArray, shapes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The chance of at most `y`, and of more."""

    @abstractmethod
    def drawn(self, eta: FloatArray, shapes: FloatArray, rng: np.random.Generator) -> IntArray: ...

    def normal_scores(
        self, eta: FloatArray, shapes: FloatArray, places: FloatArray | float
    ) -> FloatArray:
        """Dunn and Smyth's quantile residuals, with uniform `places` within each count's step."""
        below, above = self.tails(eta, shapes)
        step = np.exp(self.log_density(eta, shapes))
        below, above = below - (1 - places) * step, above + (1 - places) * step
        return np.sign(above - below) * special.ndtri(np.clip(np.minimum(below, above), 1e-300, 1))

    @cached_property
    def _log_factorials(self) -> FloatArray:
        return special.gammaln(self.y + 1)


class Binomial(Counts):
    @staticmethod
    def inverse_link(eta: FloatArray) -> FloatArray:
        return special.expit(eta)

    def rough_eta(self) -> FloatArray:
        return special.logit((self.y + 0.5) / (self.trials + 1))

    def variance(self, eta: FloatArray, shapes: FloatArray) -> FloatArray:
        return self.mean(eta) * special.expit(-eta)

    def log_density(self, eta: FloatArray, shapes: FloatArray) -> FloatArray:
        return self._log_choices + self.y * eta - self.trials * np.logaddexp(0, eta)

    def tails(self, eta: FloatArray, shapes: FloatArray) -> tuple[FloatArray, FloatArray]:
        y, rest = self.y, np.maximum(self.trials - self.y, 1e-300)
        return special.betainc(rest, y + 1, special.expit(-eta)), special.betainc(
            y + 1, rest, special.expit(eta)
        )

    def drawn(self, eta: FloatArray, shapes: FloatArray, rng: np.random.Generator) -> IntArray:
        return rng.binomial(self.trials.astype(np.int64), special.expit(eta))

    @cached_property
    def _log_choices(self) -> FloatArray:
        failures = special.gammaln(self.trials - self.y + 1)
        return special.gammaln(self.trials + 1) - self._log_factorials - failures


class Poisson(Counts):
    def variance(self, eta: FloatArray, shapes: FloatArray) -> FloatArray:
        return self.mean(eta)

    def log_density(self, eta: FloatArray, shapes: FloatArray) -> FloatArray:
        return self.y * eta - self.mean(eta) - self._log_factorials

    def tails(self, eta: FloatArray, shapes: FloatArray) -> tuple[FloatArray, FloatArray]:
        return special.pdtr(self.y, mean := self.mean(eta)), special.pdtrc(self.y, mean)

    def drawn(self, eta: FloatArray, shapes: FloatArray, rng: np.random.Generator) -> IntArray:
        return rng.poisson(np.minimum(self.mean(eta), _LARGEST_DRAWN_MEAN))


class NegativeBinomial(Counts):
    def variance(self, eta: FloatArray, shapes: FloatArray) -> FloatArray:
        return (mean := self.mean(eta)) * (1 + mean / shapes)

    def log_density(self, eta: FloatArray, shapes: FloatArray) -> FloatArray:
        (values, codes), ratio = self._distinct, self.mean(eta) / shapes
        constants = -special.betaln(shapes, values + 1) - np.log(shapes + values)
        constants -= values * np.log(shapes)
        return constants[:, codes] + self.y * eta - (self.y + shapes) * np.log1p(ratio)

    def slopes(self, eta: FloatArray, shapes: FloatArray) -> tuple[FloatArray, FloatArray]:
        inflation = 1 + (mean := self.mean(eta)) / shapes
        return (self.y - mean) / inflation, mean / inflation * (1 + self.y / shapes) / inflation

    def shape_slopes(self, eta: FloatArray, shapes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As `slopes`, in the logarithm of the shape."""
        (values, codes), mean = self._distinct, self.mean(eta)
        rises = [
            special.polygamma(n, values + shapes) - special.polygamma(n, shapes) for n in (0, 1)
        ]
        gap = (mean - self.y) / (shapes + mean)
        first = shapes * (rises[0][:, codes] - np.log1p(mean / shapes) + gap)
        rest = rises[1][:, codes] + (mean / shapes - gap) / (shapes + mean)
        return first, -first - shapes**2 * rest

    def tails(self, eta: FloatArray, shapes: FloatArray) -> tuple[FloatArray, FloatArray]:
        y, total = self.y, shapes + (mean := self.mean(eta))
        return special.betainc(shapes, y + 1, shapes / total), special.betainc(
            y + 1, shapes, mean / total
        )

    def drawn(self, eta: FloatArray, shapes: FloatArray, rng: np.random.Generator) -> IntArray:
        rates = rng.gamma(shapes, self.mean(eta) / shapes)
        return rng.poisson(np.minimum(rates, _LARGEST_DRAWN_MEAN))

    @cached_property
    def _distinct(self) -> tuple[FloatArray, IntArray]:
        """The gamma functions are slow, and counts have few values."""
        return np.unique(self.y, return_inverse=True)


COUNT_LAWS: dict[str, type[Counts]] = {
    "binomial": Binomial,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
}
