"""What `relate_membership` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from semistat._errors import DataWarning, warn
from semistat.display import canvas
from semistat.display.summary import Summary, Table, with_names
from semistat.fitting.misclassification import Misclassification
from semistat.fitting.rank import require_independent
from semistat.fitting.three_step import MembershipLogit, membership_logit
from semistat.fitting.units import Units
from semistat.inputs.mixtures.outside import OutsideDesign
from semistat.inputs.options import check_level
from semistat.results.frozen import Frozen
from semistat.results.membership_curves import MembershipCurves
from semistat.results.relate import sampling_of

SEPARATED = (
    "The membership covariates separate some clusters almost perfectly. A weak ridge keeps the "
    "log-odds finite and decides their size: trust the signs of the largest, and not their values "
    "or standard errors."
)
_BAND_DRAWS = 1000


class MembershipResult(Frozen):
    """What predicts the clusters, corrected for misclassification.

    Made by ``fit.relate_membership()``.

    Examples
    --------
    >>> import semistat as ss
    >>> penguins = ss.datasets.load("penguins").dropna()
    >>> fit = ss.mixture("~ bill_length_mm + bill_depth_mm", penguins, k=3)
    >>> fit.relate_membership("~ sex").params.index[:2].tolist()
    ['membership[1, Intercept]', 'membership[1, sex[T.male]]']
    """

    def __init__(
        self,
        fitted: MembershipLogit,
        curves: MembershipCurves,
        df: float,
        notes: Sequence[str],
        names: Sequence[str],
    ) -> None:
        self._fitted, self._curves, self._df = fitted, curves, df
        self._notes, self._names = tuple(notes), tuple(names)
        clusters = range(1, len(fitted.coefficients) + 1)
        self._index = pd.MultiIndex.from_product(
            [clusters, curves.design.names], names=["cluster", "term"]
        )

    @property
    def params(self) -> pd.Series:
        """Log-odds against cluster 0, named as ``membership[1, age]``."""
        names = [f"membership[{c}, {term}]" for c, term in self._index]
        return pd.Series(self._fitted.coefficients.ravel(), names, name="estimate", copy=True)

    @property
    def bse(self) -> pd.Series:
        """Standard errors, which allow for the doubt in the clusters themselves."""
        return pd.Series(np.sqrt(np.diag(self._fitted.covariance)), self.params.index, name="se")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        DataFrame
            The columns ``lower`` and ``upper``, indexed as ``params``.
        """
        half_width = special.stdtrit(self._df, 1 - check_level("alpha", alpha) / 2) * self.bse
        return pd.DataFrame({"lower": self.params - half_width, "upper": self.params + half_width})

    def summary(self) -> Summary:
        """A test of each term, the log-odds and the odds ratios.

        Returns
        -------
        Summary
        """
        bounds = self.conf_int()
        pvalues = 2 * special.stdtr(self._df, -np.abs(self.params / self.bse))
        frame = pd.DataFrame({"log-odds": self.params, "se": self.bse, **bounds, "pvalue": pvalues})
        frame = frame.set_axis(self._index)
        with np.errstate(over="ignore"):
            ratios = np.exp(frame[["log-odds", "lower", "upper"]]).drop("Intercept", level="term")
        tables = [
            Table("Tests that a term predicts no cluster", self._tests()),
            Table("Log-odds against cluster 0, with 95% intervals", frame, 100),
            Table(
                "Odds ratios against cluster 0",
                ratios.rename(columns={"log-odds": "odds ratio"}),
                100,
            ),
        ]
        reading = (
            "An odds ratio is the factor by which one more unit of a term multiplies the odds of "
            "that cluster against cluster 0. The figures are corrected for wrong assignments, on "
            "the assumption that within a cluster the covariates are unrelated to its variables."
        )
        notes = [with_names(reading, self._names), *(f"Warning: {note}" for note in self._notes)]
        return Summary("What predicts the clusters", [t.named(self._names) for t in tables], notes)

    def plot(self, ax: Any = None, *, covariate: str | None = None) -> Any:
        """Plot the chance of each cluster along one covariate, with 95% bands.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        covariate : str, optional
            By default the strongest. The others are held at their median or commonest level.

        Returns
        -------
        Axes
        """
        fitted, rng = self._fitted, np.random.default_rng(0)
        law = fitted.coefficients.ravel(), fitted.covariance
        draws = rng.multivariate_normal(*law, _BAND_DRAWS, check_valid="ignore")
        with canvas.naming(self._names):
            return self._curves.plot(ax, covariate, draws)

    def __repr__(self) -> str:
        return f"<MembershipResult: {len(self._index)} coefficients; see .summary()>"

    def _tests(self) -> pd.DataFrame:
        """Wald's, over all the clusters."""
        effects, rows = np.tile(self._curves.design.effects, len(self._fitted.coefficients)), {}
        for term in dict.fromkeys(effects[1 : len(self._curves.design.names)]):
            at = np.flatnonzero(effects == term)
            scales = self.bse.to_numpy()[at]
            values = self.params.to_numpy()[at] / scales
            correlations = self._fitted.covariance[np.ix_(at, at)] / np.outer(scales, scales)
            statistic, df = values @ np.linalg.pinv(correlations) @ values, self._df - len(at) + 1
            pvalue = special.fdtrc(len(at), df, statistic / len(at) * df / self._df)
            rows[str(term)] = statistic, len(at), pvalue
        return pd.DataFrame(
            list(rows.values()), pd.Index(rows, name="term"), ["statistic", "df", "pvalue"]
        )


def related_membership(
    outside: OutsideDesign,
    notes: list[str],
    confusion: Misclassification,
    units: Units,
    by_row: tuple[np.ndarray, np.ndarray],
    names: Sequence[str],
) -> MembershipResult:
    """`by_row` holds the kept rows' weights and labels. Warns of the `notes`."""
    seen, tables = outside.seen, (confusion.errors, *confusion.refitted)
    require_independent(outside.design, outside.matrix[seen], "covariates")
    chances = (confusion.assignment.chances(np.maximum(table, 0))[seen] for table in tables)
    sampling = sampling_of(units, seen)
    given = outside.matrix[seen], units.weights[seen], sampling.covariance
    fitted = membership_logit(next(chances), chances, *given)
    notes = [*outside.notes, *notes, *[SEPARATED] * fitted.separated]
    for note in notes:
        warn(note, DataWarning)
    weights, labels = (each[outside.complete] for each in by_row)
    curves = MembershipCurves(outside.design, outside.frame, weights, labels, fitted.coefficients)
    return MembershipResult(fitted, curves, sampling.df, notes, names)
