"""What `relate` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataWarning, listing, warn
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.display import canvas, inference_plots
from semistat.display.formatting import in_words, percent
from semistat.display.summary import Summary, Table
from semistat.fitting.misclassification import Misclassification
from semistat.fitting.rank import require_independent
from semistat.fitting.units import Units
from semistat.inference.distal import NO_TEST, DistalOutcome, Sampling
from semistat.inputs.mixtures.outside import OutsideDesign, OutsideVariable
from semistat.inputs.options import check_names
from semistat.results.frozen import Frozen

_POOR_ENTROPY = 0.6
_LEAST_RIGHT = 0.5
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

    def __init__(
        self,
        estimates: pd.DataFrame,
        tests: pd.DataFrame,
        notes: Sequence[str],
        pairs: pd.DataFrame | None = None,
        adjusted_for: Sequence[str] = (),
        names: Sequence[str] = (),
    ) -> None:
        self._estimates, self._tests, self._notes = estimates, tests, tuple(notes)
        self._pairs = pd.DataFrame() if pairs is None else pairs
        self._adjusted_for, self._names = tuple(adjusted_for), tuple(names)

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

    def pairs(self) -> pd.DataFrame:
        """The difference between every two clusters: the second's figure less the first's.

        Returns
        -------
        DataFrame
            By variable, level, ``first`` and ``second``: ``difference``, ``se``, the 95% ``lower``
            and ``upper`` of each alone, and a ``pvalue`` that Holm's method adjusts for all the
            pairs of that variable. Of two levels, only the last is shown.
        """
        return self._pairs.copy()

    def summary(self) -> Summary:
        """The tests, and the means and shares with their intervals.

        Returns
        -------
        Summary
        """
        tables = [Table("Tests that the clusters are equal", self._tests)]
        for name in self._tests.index:
            frame, pairs = (t.xs(name, level="variable") for t in (self._estimates, self._pairs))
            what = "Shares"
            if len(frame.index.unique("level")) == 1 and frame.index[0][0] == _MEAN:
                frame, what = frame.droplevel("level"), "Mean"
                pairs = pairs.droplevel("level")
            what = f"Adjusted {what.lower()}" if self._adjusted_for else what
            tables.append(Table(f"{what} of {name}, with 95% intervals", frame))
            if pairs["pvalue"].notna().any():
                tables.append(Table(f"Differences in {name}: second less first", pairs))
        reading = (
            "The figures are corrected for rows that are assigned to the wrong cluster. That "
            "assumes that, within a cluster, a variable is unrelated to the clustering variables."
        )
        notes = [reading, "The differences' p-values are adjusted by Holm's method, by variable."]
        if self._adjusted_for:
            notes.append(
                f"The figures are adjusted for {in_words(self._adjusted_for)}: they are those of a "
                "linear regression with the same slopes in all clusters, at the mean covariates."
            )
        notes += [f"Warning: {note}" for note in self._notes]
        return Summary(
            "Outside variables by cluster", [t.named(self._names) for t in tables], notes
        )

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
        with canvas.naming(self._names):
            return inference_plots.plot_by_cluster(ax, panels)

    def __repr__(self) -> str:
        return f"<RelateResult: {listing(self._tests.index)}; see .summary()>"


def related(
    variables: list[OutsideVariable],
    adjustment: OutsideDesign | None,
    notes: list[str],
    posterior: FloatArray,
    confusion: Misclassification,
    units: Units,
    names: Sequence[str],
) -> RelateResult:
    """Warns of the `notes`, and of any reason to distrust the figures."""
    assignment, estimates, pairs, tests = confusion.assignment, [], [], []
    k = posterior.shape[1]
    covariates: FloatArray = np.empty((len(posterior), 0))
    if adjustment is not None:
        require_independent(adjustment.design, adjustment.matrix[adjustment.seen], "covariates")
        covariates = adjustment.matrix[:, 1:]
    for each in variables:
        n_levels, seen = None if each.levels is None else len(each.levels), each.seen
        sampling = sampling_of(units, seen)
        outcome = DistalOutcome(
            each.values, n_levels, covariates[seen], units.weights[seen], sampling
        )
        if each.in_model:
            figures = outcome.by_cluster(posterior[seen], [])
            tests.append(NO_TEST)
        else:
            tables = (confusion.errors, *confusion.refitted)
            memberships = (assignment.memberships(table)[seen] for table in tables)
            figures = outcome.by_cluster(next(memberships), memberships)
            tests.append(outcome.test(assignment.labels[seen]))
        estimates.append(_frame(figures.estimates()))
        pairs.append(_frame(figures.pairs(_compared(each))))
        if each.in_model:
            pairs[-1]["pvalue"] = np.nan
    first, second = np.triu_indices(k, 1)
    by_cluster = pd.concat(estimates).set_axis(_index(variables, False, cluster=np.arange(k)))
    by_pair = pd.concat(pairs).set_axis(_index(variables, True, first=first, second=second))
    notes = notes + _doubts(variables, by_cluster)
    for note in notes:
        warn(note, DataWarning)
    index = pd.Index([each.label for each in variables], name="variable")
    table = pd.DataFrame(tests, index, ["statistic", "df", "pvalue"])
    adjusted_for = dict.fromkeys(adjustment.design.effects[1:] if adjustment else ())
    return RelateResult(by_cluster, table, notes, by_pair, list(adjusted_for), names)


def sampling_of(units: Units, seen: BoolArray) -> Sampling:
    """Of the cases `seen`. In a survey the others still count, as zeros."""
    if not units.cases.is_survey:
        weights = units.weights[seen]
        return Sampling(
            lambda values: (values.T * weights) @ values, max(weights.sum() - 1, 1), False
        )

    def covariance(values: FloatArray) -> FloatArray:
        every = np.zeros((len(seen), values.shape[1]))
        every[seen] = values
        return units.covariance(every)

    return Sampling(covariance, units.df, True)


def correction_doubts(entropy: float, confusion: Misclassification) -> list[str]:
    doubts = []
    if entropy < _POOR_ENTROPY:
        doubts.append(
            f"The clusters are poorly separated (relative entropy {entropy:.2f}), so the "
            "correction is unreliable and the intervals may cover too seldom."
        )
    elif (right := np.diag(confusion.errors)).min() < _LEAST_RIGHT:
        doubts.append(
            f"By its variables alone, only {percent(right.min())} of cluster {right.argmin()} is "
            "assigned to it, so the correction is unreliable and the errors are large."
        )
    if confusion.n_failed:
        doubts.append(
            f"{confusion.n_failed} of the {confusion.n_failed + len(confusion.refitted)} refits "
            "behind the standard errors failed, so those may be too small."
        )
    return doubts


def _compared(variable: OutsideVariable) -> slice:
    """One of two levels says all."""
    return slice(int(len(variable.levels or ()) == 2), None)


def _frame(columns: dict[str, FloatArray]) -> pd.DataFrame:
    return pd.DataFrame({name: part.T.ravel() for name, part in columns.items()})


def _index(variables: list[OutsideVariable], compared: bool, **clusters: IntArray) -> pd.MultiIndex:
    """Coded in order of appearance, so that pandas can slice it without a warning."""
    keys = [
        (j, level)
        for j, each in enumerate(variables)
        for level in (each.levels or (_MEAN,))[_compared(each) if compared else slice(None)]
    ]
    codes, levels = pd.factorize(pd.Series([level for _, level in keys], dtype=object))
    inner = np.array(list(clusters.values()))
    return pd.MultiIndex(
        [[each.label for each in variables], levels, *[range(inner.max() + 1)] * len(inner)],
        [
            *np.repeat([[j for j, _ in keys], codes], inner.shape[1], axis=1),
            *np.tile(inner, len(keys)),
        ],
        names=["variable", "level", *clusters],
    )


def _doubts(variables: list[OutsideVariable], estimates: pd.DataFrame) -> list[str]:
    doubts = []
    if inside := [each.label for each in variables if each.in_model]:
        doubts.append(
            f"The clusters were made from {listing(inside)}, so a test would be circular and "
            "there is none. The figures are weighted by the posterior, and their errors are too "
            "small."
        )
    if len(thin := estimates[estimates["se"].isna()].index.unique("variable")):
        doubts.append(f"A cluster has too few values of {listing(thin)} for its figures.")
    return doubts
