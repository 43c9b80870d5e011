"""The plots that every fitted mixture has."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, Generic

import numpy as np
import pandas as pd

from semistat._errors import listing
from semistat._types import FloatArray
from semistat.display import mixture_plots
from semistat.fitting.estimate import Estimate
from semistat.inputs.mixture import MixtureData
from semistat.results.base import Plot, Result


class MixtureViews(Result, Generic[Estimate]):
    """The base of `FittedMixture`, which sets the attributes below."""

    _data: MixtureData
    _estimate: Estimate
    _posterior: FloatArray  # (kept rows, k)

    @property
    @abstractmethod
    def history(self) -> pd.Series:
        """The working log-likelihood at each iteration of the winning start."""

    def _plots(self) -> dict[str, Plot]:
        return {
            "clusters": Plot(
                self._plot_clusters, "The rows by cluster, with the centres numbered."
            ),
            "criterion": Plot(
                self._plot_criterion, "The criterion against the number of clusters."
            ),
            "history": Plot(lambda ax: mixture_plots.plot_history(ax, self.history), ""),
        }

    def _plot_clusters(self, ax: Any, variables: Any = None) -> Any:
        if variables is None:
            points, centers = self._default_view()
        else:
            points, centers = self._variable_view(self._positions(variables, 2))
        return mixture_plots.plot_clusters(ax, points, self._posterior.argmax(axis=1), centers)

    def _default_view(self) -> tuple[pd.DataFrame, FloatArray]:
        """One or two labelled coordinates for the rows, and the same for the centres."""
        return self._variable_view(list(range(min(2, len(self._data.names)))))

    def _variable_view(self, columns: list[int]) -> tuple[pd.DataFrame, FloatArray]:
        points = pd.DataFrame(self._data.x[:, columns], columns=self._data.variables[columns])
        return points, self._estimate.centers[:, columns]

    def _plot_criterion(self, ax: Any) -> Any:
        """For a criterion where lower is better."""
        chosen = self._selection[self._selection["selected"]].iloc[0]
        return mixture_plots.plot_criterion(
            ax,
            self._criterion_curves(),
            (chosen["k"], chosen[self._criterion]),
            "criterion (lower is better)",
        )

    def _criterion_curves(self) -> pd.DataFrame:
        """The lines of the criterion plot, indexed by k."""
        return self._selection.set_index("k")[[self._criterion]].rename(columns=str.upper)

    def _positions(self, variables: Hashable | Sequence[Hashable], most: int) -> list[int]:
        """The columns of x that a plot's `variables` option names."""
        several = isinstance(variables, list | tuple | pd.Index | np.ndarray)
        wanted = [str(name) for name in (variables if several else [variables])]  # type: ignore[union-attr]
        if not 1 <= len(wanted) <= most or not set(wanted) <= set(self._data.names):
            raise ValueError(
                f"variables must name at most {most} of {listing(self._data.names)}, "
                f"not {variables!r}."
            )
        return [self._data.names.index(name) for name in wanted]
