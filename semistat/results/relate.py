"""What `relate` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataWarning, listing, warn
from semistat._types import BoolArray, FloatArray
from semistat.display import inference_plots
from semistat.display.summary import Summary, Table
from semistat.fitting.misclassification import Misclassification
from semistat.fitting.units import SurveyUnits, Units
from semistat.inference.bch import NO_TEST, DistalOutcome, SurveyDesign
from semistat.inputs.mixtures.outside import OutsideVariable
from semistat.inputs.options import check_names
from semistat.results.frozen import Frozen

_POOR_ENTROPY = 0.6
_MOST_PANELS = 12
_MEAN = "mean"  # The level of a numeric variable.


class RelateResult(Frozen):
    """Outside variables by cluster, corrected for misclassification. Made by ``fit.relate()``.

    Examples
    --------
    >>> import semistat as ss
    >>> fit = ss.sced("~ petal_length + petal_width", ss.datasets.load("iris"), k=2)
    >>> fit.relate("sepal_length").estimates["estimate"].round(1).tolist()
    [6.3, 5.0]
    """

    def __init__(self, estimates: pd.DataFrame, tests: pd.DataFrame, notes: Sequence[str]) -> None:
        self._estimates, self._tests, self._notes = estimates, tests, tuple(notes)

    @property
    def estimates(self) -> pd.DataFrame:
        """By variable, level and cluster: ``estimate``, ``se``, and 95% ``lower`` and ``upper``.

        A category has the share of each level. A number has its mean, under the level ``"mean"``.
        """
        return self._estimates.copy()

    @property
    def tests(self) -> pd.DataFrame:
        """By variable, the test that no cluster differs: ``statistic``, ``df`` and ``pvalue``."""
        return self._tests.copy()

    def summary(self) -> Summary:
        """The tests, and the means and shares with their intervals.

        Returns
        -------
        Summary
        """
        tables = [Table("Tests that the clusters are equal", self._tests)]
        for name in self._tests.index:
            frame = self._estimates.xs(name, level="variable")
            what = "Shares"
            if len(frame.index.unique("level")) == 1 and frame.index[0][0] == _MEAN:
                frame, what = frame.droplevel("level"), "Mean"
            tables.append(Table(f"{what} of {name}, with 95% intervals", frame))
        reading = (
            "The figures are corrected for rows that are assigned to the wrong cluster. That "
            "assumes that, within a cluster, a variable is unrelated to the clustering variables."
        )
        notes = [reading, *(f"Warning: {note}" for note in self._notes)]
        return Summary("Outside variables by cluster", tables, notes)

    def plot(self, ax: Any = None, *, variables: str | Sequence[str] | None = None) -> np.ndarray:
        """Plot each cluster's means and shares with their intervals, a panel for each variable.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            Where to draw.
        variables : str or list of str, optional
            Which variables; by default the first twelve.

        Returns
        -------
        array of Axes
        """
        chosen = check_names("variables", variables, self._tests.index, _MOST_PANELS)
        panels = {name: self._estimates.xs(name, level="variable") for name in chosen}
        return inference_plots.plot_by_cluster(ax, panels)

    def __repr__(self) -> str:
        return f"<RelateResult: {listing(self._tests.index)}; see .summary()>"


def related(
    variables: list[OutsideVariable],
    notes: list[str],
    posterior: FloatArray,
    entropy: float,
    confusion: Misclassification,
    units: Units,
) -> RelateResult:
    """Warns of the `notes`, and of any reason to distrust the figures."""
    assignment, frames, tests = confusion.assignment, [], []
    for each in variables:
        n_levels = None if each.levels is None else len(each.levels)
        outcome = DistalOutcome(
            each.values, n_levels, assignment.weights[each.seen], _design(units, each.seen)
        )
        if each.in_model:
            figures = outcome.by_cluster(posterior[each.seen], [])
            tests.append(NO_TEST)
        else:
            tables = (confusion.errors, *confusion.refitted)
            memberships = (assignment.memberships(table)[each.seen] for table in tables)
            figures = outcome.by_cluster(next(memberships), memberships)
            tests.append(outcome.test(assignment.labels[each.seen]))
        frames.append(pd.DataFrame({name: part.T.ravel() for name, part in vars(figures).items()}))
    estimates = pd.concat(frames).set_axis(_index(variables, posterior.shape[1]))
    names = pd.Index([each.label for each in variables], name="variable")
    notes = notes + _doubts(variables, estimates, entropy, confusion)
    for note in notes:
        warn(note, DataWarning)
    return RelateResult(estimates, pd.DataFrame(tests, names, ["statistic", "df", "pvalue"]), notes)


def _design(units: Units, seen: BoolArray) -> SurveyDesign | None:
    if not isinstance(units, SurveyUnits):
        return None

    def covariance(values: FloatArray) -> FloatArray:
        every = np.zeros((len(seen), values.shape[1]))
        every[seen] = values
        return units.covariance(every)

    return SurveyDesign(covariance, units.df)


def _index(variables: list[OutsideVariable], k: int) -> pd.MultiIndex:
    """Coded in order of appearance, so that pandas can slice it without a warning."""
    pairs = [(j, level) for j, each in enumerate(variables) for level in each.levels or [_MEAN]]
    codes, levels = pd.factorize(pd.Series([level for _, level in pairs], dtype=object))
    return pd.MultiIndex(
        [[each.label for each in variables], levels, range(k)],
        [np.repeat([j for j, _ in pairs], k), np.repeat(codes, k), np.tile(range(k), len(pairs))],
        names=["variable", "level", "cluster"],
    )


def _doubts(
    variables: list[OutsideVariable],
    estimates: pd.DataFrame,
    entropy: float,
    confusion: Misclassification,
) -> list[str]:
    doubts = []
    if inside := [each.label for each in variables if each.in_model]:
        doubts.append(
            f"The clusters were made from {listing(inside)}, so a test would be circular and "
            "there is none. The figures are weighted by the posterior, and their errors are too "
            "small."
        )
    if entropy < _POOR_ENTROPY:
        doubts.append(
            f"The clusters are poorly separated (relative entropy {entropy:.2f}), so the "
            "correction is unreliable and the intervals may cover too seldom."
        )
    if confusion.n_failed:
        doubts.append(
            f"{confusion.n_failed} of the {confusion.n_failed + len(confusion.refitted)} refits "
            "behind the standard errors failed, so those may be too small."
        )
    if len(thin := estimates[estimates["se"].isna()].index.unique("variable")):
        doubts.append(f"A cluster has too few values of {listing(thin)} for its figures.")
    return doubts
