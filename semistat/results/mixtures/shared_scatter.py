"""What the results of `sced` and `elliptical_mixture` share: a scatter and a generator."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from semistat._types import FloatArray
from semistat.display import diagnostic_plots
from semistat.fitting.estimate import EllipticalEstimate
from semistat.numerics.density.radial import RadialGenerator, log_shell_volume
from semistat.results.base import Plot
from semistat.results.mixtures.fitted import FittedMixture

Elliptical = TypeVar("Elliptical", bound=EllipticalEstimate)


class DensityGenerator:
    """g, as a function of the squared Mahalanobis distance d: ``g(d)``, or ``g.log(d)``."""

    def __init__(self, tabulated: RadialGenerator) -> None:
        self._tabulated = tabulated

    def __call__(self, d: Any) -> FloatArray:
        return np.exp(self.log(d))

    def log(self, d: Any) -> FloatArray:
        """log g(d), which does not underflow when there are many variables."""
        d = np.asarray(d, dtype=float)
        if (d < 0).any():
            raise ValueError("d is a squared distance, so it cannot be negative.")
        return self._tabulated.log(d)

    def __repr__(self) -> str:
        return f"<density generator on {self._tabulated.p} variables: g(d), or g.log(d)>"


class EllipticalResult(FittedMixture[Elliptical]):
    @property
    def scatter(self) -> pd.DataFrame:
        """The shared scatter S, scaled so that for Gaussian clusters it is the covariance."""
        return self._square(self._estimate.scatter)

    @property
    def generator(self) -> DensityGenerator:
        """The shared generator g, as ``g(d)`` and ``g.log(d)``.

        A cluster's density is ``g(d) / sqrt(det(scatter))``, where d is the squared Mahalanobis
        distance to its centre.
        """
        return DensityGenerator(self._estimate.generator)

    def _square(self, matrix: FloatArray) -> pd.DataFrame:
        variables = self._data.variables
        return pd.DataFrame(matrix, variables.copy(), variables.copy(), copy=True)

    def _tail_fact(self) -> dict[str, str]:
        generator = self._estimate.generator
        ratio = np.sqrt(generator.quantile(np.array([0.95]))[0] / special.chdtri(generator.p, 0.05))
        return {"Tail": f"95% radius is {ratio:.2f} times the Gaussian one"}

    def _plots(self) -> dict[str, Plot]:
        return {
            **super()._plots(),
            "generator": Plot(
                self._plot_generator,
                "The fitted generator against the Gaussian one. A slower fall is a heavier tail.",
            ),
            "radii": Plot(
                self._plot_radii, "The distances of the rows to their clusters' centres."
            ),
        }

    def _radial_curves(self) -> pd.DataFrame:
        """log g and its Gaussian counterpart, over the radii that hold nearly all the rows."""
        generator = self._estimate.generator
        nearest, farthest = np.sqrt(generator.quantile(np.array([0.003, 0.99])))
        radii = np.linspace(nearest, farthest, 300)
        gaussian = -0.5 * (radii**2 + generator.p * np.log(2 * np.pi))
        return pd.DataFrame({"fitted": generator.log(radii**2), "Gaussian": gaussian}, radii)

    def _plot_generator(self, ax: Any) -> Any:
        return diagnostic_plots.plot_against_gaussian(ax, self._radial_curves(), "log generator")

    def _plot_radii(self, ax: Any) -> Any:
        curves, p = self._radial_curves(), self._estimate.generator.p
        radii = curves.index.to_numpy()
        log_surface = np.log(2) + log_shell_volume(p) + (p - 1) * np.log(radii)
        distances = np.sqrt(self._estimate.squared_radii(self._data.x))
        mass, edges = np.histogram(distances, 30, (radii[0], radii[-1]), weights=self._posterior)
        histogram = (mass / self.nobs / np.diff(edges), edges)
        densities = np.exp(curves.add(log_surface, axis=0))
        return diagnostic_plots.plot_against_gaussian(ax, densities, "density", histogram)
