"""The example of docs/architecture.md: a whole new component, of independent Poisson counts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from semistat.fitting.units import Units
from semistat.models.mixture.components.base import Component, Likelihood
from semistat.numerics.partition.coordinates import standardized


@dataclass(eq=False)
class Poisson(Component):
    rates: np.ndarray  # (k, p)
    part = "x"

    @classmethod
    def initial(cls, cases, sample, options):
        are_counts = cases.x.size and (cases.x == np.abs(np.round(cases.x))).all()
        return cls(np.empty((0, cases.x.shape[1]))) if are_counts else None

    def centers(self, cases):
        return self.rates

    def reordered(self, order):
        return Poisson(self.rates[order])

    def squared_distances(self, cases):
        roots = 2 * np.sqrt(self.rates)  # On this scale a count's variance is about 1.
        return ((roots[:, None] - roots) ** 2).sum(axis=2)

    def simulated(self, like, labels, rng):
        return replace(like, x=rng.poisson(self.rates[labels]).astype(float))

    def facts(self, data, options):
        return {"Counts": "Poisson"}


@dataclass(eq=False)
class PoissonLikelihood(Likelihood[Poisson]):
    parameters: Poisson
    units: Units

    @classmethod
    def of(cls, parameters, units, options):
        return cls(parameters, units)

    def e_step(self, joint, left_out):
        x, rates = self.units.cases.x, self.parameters.rates
        joint += (
            np.log(rates) @ x.T - rates.sum(axis=1)[:, None] - special.gammaln(x + 1).sum(axis=1)
        )
        return self

    def m_step(self, given):
        totals = self.units.weighted(given.posterior) @ self.units.cases.x
        return replace(self, parameters=Poisson((totals + 1e-9) / given.sizes[:, None]))

    def df(self):
        return self.parameters.rates.size

    def penalty(self, leave_one_out):
        return self.df() * leave_one_out

    def packed(self):
        return [np.log(self.parameters.rates)]

    def unpacked(self, arrays):
        return replace(self, parameters=Poisson(np.exp(arrays[0])))

    def start_columns(self, posterior, rows):
        return standardized(self.units.cases.x)[rows]
