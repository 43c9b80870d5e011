"""What `gof` returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from semistat.display import inference_plots
from semistat.display.summary import Summary, facts_table
from semistat.inference.resampling import Draws, resampling_pvalue
from semistat.inputs.options import check_choice
from semistat.results.frozen import Frozen


@dataclass(frozen=True, eq=False)
class Discrepancy:
    """D on the data, before any resampling."""

    statistic: float
    where: str  # A projection, or the stratum that adds most.
    meaning: str  # One sentence that defines D for this model.
    plot: Callable[[Any], Any]  # Takes `ax`. Picklable: a partial of a display function.


class SimulatedTest(Frozen, ABC):
    """A statistic, compared with its values on simulated data."""

    _symbol: ClassVar[str]

    def __init__(self, draws: Draws[float]) -> None:
        self._draws = draws

    @property
    @abstractmethod
    def statistic(self) -> float:
        """Its value on the data."""

    @property
    def pvalue(self) -> float:
        """(1 + the number of simulated values at least as large) / (1 + the number simulated)."""
        return resampling_pvalue(self.statistic, self._draws.successes)

    @property
    def draws(self) -> pd.Series:
        """The statistic of each data set that was simulated and refitted."""
        return pd.Series(self._draws.successes, name=self._symbol).rename_axis("replicate")

    @property
    def n_failed(self) -> int:
        """How many refits failed, and so are not among the draws."""
        return self._draws.n_failed

    def _simulation_facts(self) -> dict[str, Any]:
        return {
            "p-value": self.pvalue,
            "Simulated data sets": len(self._draws.successes),
            "Failed": self.n_failed,
        }


class GofResult(SimulatedTest):
    """The goodness-of-fit test. Made by ``fit.gof()``.

    Examples
    --------
    >>> import semistat as ss
    >>> test = ss.sced("~ . - species", ss.datasets.load("iris"), k=1).gof(19)
    >>> test.pvalue
    0.05
    """

    _symbol = "D"

    def __init__(self, discrepancy: Discrepancy, draws: Draws[float], fingerprint: str) -> None:
        super().__init__(draws)
        self._discrepancy, self._fingerprint = discrepancy, fingerprint

    @property
    def statistic(self) -> float:
        """D, the distance between the data and the fitted model."""
        return self._discrepancy.statistic

    @property
    def where(self) -> str:
        """Where D is reached: the variables that weigh most, or the stratum that adds most."""
        return self._discrepancy.where

    def summary(self) -> Summary:
        """D, where it is reached, and its p-value.

        Returns
        -------
        Summary
        """
        facts = {"D": self.statistic, "Largest at": self.where, **self._simulation_facts()}
        reading = "A small p-value says that the model does not describe the data."
        notes = [self._discrepancy.meaning, reading, *self._draws.notes]
        return Summary("Goodness of fit", [facts_table(facts)], notes)

    def plot(self, kind: str = "fit", ax: Any = None) -> Any:
        """Plot the data against the model, or D against its null distribution.

        Parameters
        ----------
        kind : {"fit", "null"}
            ``"fit"`` shows the place where D is reached.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes
        """
        if check_choice("kind", kind, ("fit", "null")) == "fit":
            return self._discrepancy.plot(ax)
        return inference_plots.plot_null(ax, self.draws, self.statistic, "D", "under the fit")

    def __repr__(self) -> str:
        return f"<GofResult: D = {self.statistic:.4g}, p = {self.pvalue:.3g}>"
