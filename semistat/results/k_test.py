"""What `test_k` returns."""

from typing import Any

from semistat.display import inference_plots
from semistat.display.summary import Summary, facts_table
from semistat.fitting.last_cluster import FitPair
from semistat.inference.resampling import Draws
from semistat.results.gof import SimulatedTest


class KTestResult(SimulatedTest):
    """The test of k clusters against k - 1. Made by ``fit.test_k()``.

    Examples
    --------
    >>> import semistat as ss
    >>> test = ss.sced("~ petal_length + petal_width", ss.datasets.load("iris"), k=2).test_k(19)
    >>> test.pvalue
    0.05
    """

    _symbol = "likelihood ratio"

    def __init__(self, pair: FitPair, draws: Draws[float]) -> None:
        super().__init__(draws)
        self._k, self._llfs, self._statistic = pair.smaller.k + 1, pair.llfs, pair.statistic

    @property
    def statistic(self) -> float:
        """Twice the log-likelihood that the last cluster gains."""
        return self._statistic

    def summary(self) -> Summary:
        """Both log-likelihoods, their ratio and its p-value.

        Returns
        -------
        Summary
        """
        k = self._k
        facts = {
            f"Log-likelihood, k = {k - 1}": self._llfs[0],
            f"Log-likelihood, k = {k}": self._llfs[1],
            "Twice the gain": self.statistic,
            **self._simulation_facts(),
        }
        reading = (
            f"A small p-value says that this model needs more than k = {k - 1} to describe the "
            "data. An extra cluster can also stand in for a shape that the model lacks, so it "
            "need not be a distinct group."
        )
        notes = [reading, *self._draws.notes]
        return Summary(f"Test of k = {k} against k = {k - 1}", [facts_table(facts)], notes)

    def plot(self, ax: Any = None) -> Any:
        """Plot the statistic against its values on data simulated with k - 1 clusters.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes
        """
        name, source = "twice the gain in log-likelihood", f"under k = {self._k - 1}"
        return inference_plots.plot_null(ax, self.draws, self.statistic, name, source)

    def __repr__(self) -> str:
        return (
            f"<KTestResult: k = {self._k} against {self._k - 1}, statistic = "
            f"{self.statistic:.4g}, p = {self.pvalue:.3g}>"
        )
