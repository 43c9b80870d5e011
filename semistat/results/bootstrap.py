"""What `bootstrap` returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from semistat._types import FloatArray
from semistat.display import canvas, inference_plots
from semistat.display.summary import Summary, Table, facts_table
from semistat.inference.protocol import Replicate
from semistat.inference.resampling import Draws
from semistat.inputs.options import check_choice, check_level, check_names
from semistat.results.frozen import Frozen

_MOST_PANELS = 12


@dataclass(frozen=True)
class Caution:
    """A model's warning that some intervals may not cover as they should."""

    parameters: tuple[str, ...]  # As `params` names them.
    reason: str  # A whole sentence.
    rows: tuple[float, ...] = ()  # If they are shares of this many, their intervals are widened.


def _exact_bounds(
    shares: FloatArray, rows: FloatArray, tail: float
) -> tuple[FloatArray, FloatArray]:
    """Clopper and Pearson's, for counts that need not be whole."""
    hits, misses = shares * rows + 1e-12, (1 - shares) * rows + 1e-12
    return special.betaincinv(hits, misses + 1, tail), special.betaincinv(
        hits + 1, misses, 1 - tail
    )


class BootstrapResult(Frozen):
    """Bootstrap draws of a fit's parameters. Made by ``fit.bootstrap()``.

    Examples
    --------
    >>> import semistat as ss
    >>> fit = ss.sced("~ . - species", ss.datasets.load("iris"), k=3)
    >>> fit.bootstrap(20).draws.shape
    (20, 15)
    """

    def __init__(
        self,
        params: pd.Series,
        draws: Draws[Replicate],
        kind: str,
        fingerprint: str,
        cautions: Callable[[pd.Series], list[Caution]],
        names: Sequence[str] = (),
    ) -> None:
        """`cautions` is called once, with the stability. A statistic has no `fingerprint`."""
        self._names = tuple(names)
        self._params, self._kind, self._fingerprint = params, kind, fingerprint
        self._n_failed = draws.n_failed
        self._values = np.array([draw.values for draw in draws.successes])
        self._stability = np.mean([draw.overlap for draw in draws.successes], axis=0)
        raised = (caution for caution in cautions(self.stability) if caution.parameters)
        self._cautions = tuple(zip(ascii_lowercase, raised, strict=False))
        marked = (f"Intervals marked ({mark}): {each.reason}" for mark, each in self._cautions)
        self._notes = (*draws.notes, *marked)

    @property
    def draws(self) -> pd.DataFrame:
        """One row for each replicate that succeeded, and one column for each parameter."""
        frame = pd.DataFrame(self._values, columns=self._params.index, copy=True)
        return frame.rename_axis(index="replicate")

    @property
    def se(self) -> pd.Series:
        """Standard errors: the standard deviations of the draws."""
        return self.draws.std().rename("se")

    @property
    def n_failed(self) -> int:
        """How many refits failed, and so are not among the draws."""
        return self._n_failed

    @property
    def stability(self) -> pd.Series:
        """Each cluster's mean Jaccard overlap with its counterpart in the refits; 1 is best."""
        return pd.Series(self._stability, name="stability", copy=True).rename_axis("cluster")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals.

        That of a level's probability, if a cluster has very few rows with the level or without it,
        is widened to hold Clopper and Pearson's: no resample can show what the data never did.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        DataFrame
            The columns ``lower`` and ``upper``, indexed as ``params``.
        """
        tail = check_level("alpha", alpha) / 2
        # The (B + 1) q-th order statistic; numpy's default gives intervals that are too short.
        bounds = np.nanquantile(self._values, [tail, 1 - tail], axis=0, method="weibull")
        for _, caution in self._cautions:
            if caution.rows:
                at = self._params.index.get_indexer_for(caution.parameters)
                lower, upper = _exact_bounds(
                    self._params.to_numpy()[at], np.array(caution.rows), tail
                )
                bounds[:, at] = np.minimum(bounds[0, at], lower), np.maximum(bounds[1, at], upper)
        return pd.DataFrame(bounds.T, index=self._params.index, columns=["lower", "upper"])

    def summary(self) -> Summary:
        """Estimates, standard errors, 95% intervals and stability.

        Returns
        -------
        Summary
        """
        facts = {"Kind": self._kind, "Replicates": len(self._values), "Failed": self._n_failed}
        stability = Table("Stability of the clusters", self.stability.to_frame()).named(self._names)
        return Summary("Bootstrap", [facts_table(facts), self._table(), stability], self._notes)

    def plot(
        self, kind: str = "draws", ax: Any = None, *, params: Sequence[str] | None = None
    ) -> Any:
        """Plot the draws or the stability.

        Parameters
        ----------
        kind : {"draws", "stability"}
            A histogram for each parameter, or a bar for each cluster.
        ax : Axes or array of Axes, optional
            Where to draw.
        params : list of str, optional
            Which parameters; by default the first twelve.

        Returns
        -------
        Axes, or an array of them for ``"draws"``
        """
        if check_choice("kind", kind, ("draws", "stability")) == "stability":
            with canvas.naming(self._names):
                return inference_plots.plot_stability(ax, self.stability)
        chosen = check_names("params", params, self._params.index, _MOST_PANELS)
        return inference_plots.plot_draws(ax, self.draws[chosen], self._table().frame)

    def __repr__(self) -> str:
        return f"<BootstrapResult: {len(self._values)} {self._kind} draws, {self._n_failed} failed>"

    def _table(self, without: tuple[str, ...] = ()) -> Table:
        frame = pd.concat([self._params.rename("estimate"), self.se, self.conf_int()], axis=1)
        if self._cautions:
            marks = [(f"({mark})", set(each.parameters)) for mark, each in self._cautions]
            frame["caution"] = [
                " ".join(mark for mark, names in marks if name in names) for name in frame.index
            ]
        frame = frame[[not str(name).startswith(without) for name in frame.index]]
        title = f"Parameters, with 95% intervals from {len(self._values)} {self._kind} replicates"
        return Table(title, frame.rename_axis("parameter"), max_rows=60)
