"""What the summary and the report of `mixture` say: its facts, tables and sentences."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import counted
from semistat._threads import single_thread
from semistat._types import FloatArray
from semistat.display.formatting import cell_text, in_words
from semistat.display.summary import Table
from semistat.inputs.mixtures.cases import UNKNOWN
from semistat.inputs.mixtures.data import observed_cells
from semistat.models.mixture.choice import close_rivals
from semistat.models.mixture.coefficient_tables import coefficient_tables
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.models.mixture.estimator import AdaptiveEstimator
from semistat.results.bootstrap import BootstrapResult
from semistat.results.gof import GofResult
from semistat.results.mixtures.fitted import FittedMixture
from semistat.results.write_up import WriteUp

_AIMS = {
    "auto": "the search for distinct groups",
    "cv": "the held-out likelihood",
    "bic": "BIC",
    "icl": "ICL",
}
_OUTLYING = 0.01  # The chance that a true model has any row so far out.


def warp_text(bend: float, origin: float) -> str:
    if bend == 0:
        return "none"
    if bend < 0:
        return f"-log({cell_text(origin)} - x)"
    return f"log(x {'+' if origin < 0 else '-'} {cell_text(abs(origin))})"


class AdaptiveWords(FittedMixture[AdaptiveEstimate]):
    _estimator: AdaptiveEstimator
    _title = "Adaptive mixture"
    _method = (
        "Each cluster is elliptical, after a shifted logarithm of any skewed variable. Its scatter "
        "is a blend of its own and the pooled one, shrunk toward the diagonal, and its tails are "
        "Gaussian or Student's t. The fit is by EM from several starts, and the likelihood of each "
        "row when it is left out chooses the blend, the shrinkage and the tails. Categories are "
        "independent within a cluster, an incomplete row contributes the density of what it "
        "holds, and covariates enter by a linear regression in each cluster or a multinomial "
        "logit for the proportions. The combination is semistat's own."
    )
    _reference = "semistat's manual, under mixture()."

    def _class_names(self) -> list[Any]:
        return [None if c < 0 else self._data.classes[c] for c in self._estimate.classes]

    def _category_frame(self) -> pd.DataFrame:
        categories = self._data.categories
        names = [each.label for each in categories for _ in range(each.width)]
        levels: list[Any] = [level for each in categories for level in each.levels or ()]
        if any(type(level) is int for level in levels):  # An index cannot tell True from 1.
            levels = [int(level) if isinstance(level, bool) else level for level in levels]
        parts = [pd.Index(part, dtype=object) for part in (names, levels)]
        index = pd.MultiIndex.from_arrays(parts, names=["variable", "level"])
        values = np.hstack([np.empty((self.k, 0)), *self._estimate.category_probs]).T
        return pd.DataFrame(values, index, self._clusters.copy())

    @cached_property
    def _typicality(self) -> FloatArray:
        with single_thread():
            return self._estimate.typicality(self._data.cases)

    def _close_ks(self) -> list[int]:
        return close_rivals(self._selection, self._criterion, total=self._data.cases.total)

    def _facts(self) -> dict[str, Any]:
        data, facts = self._data, {}
        if len(self._selection) > 1:
            facts["k chosen by"] = f"{_AIMS[self._criterion]} ({self._criterion})"
        if data.membership is not None:
            facts["Membership"] = in_words(
                dict.fromkeys(p.label for p in data.membership.predictors)
            )
        if data.design is not None and self.k > 1:
            own = self._estimator.slopes == "own"
            facts["Slopes"] = "each cluster has its own" if own else "shared by the clusters"
        if data.names:
            facts |= {"Scatter": self._scatter_words(), "Tails": self._tail_words()}
        if data.names and data.design is None:
            facts["Warped for skewness"] = in_words(self._warped(), most=3) or "nothing"
        if data.cases.known is not None:
            count = np.count_nonzero(data.cases.known != UNKNOWN)
            facts["Known classes"] = f"{len(data.classes)}, in {counted(int(count), 'row')}"
        return facts

    def _scatter_words(self) -> str:
        estimate, option = self._estimate, self._estimator.scatter
        single = len(self._data.names) == 1
        if self.k == 1:
            words = "one cluster's"
        elif estimate.shared:
            words = "the same in all clusters"
        elif single or estimate.pooling == 0:
            words = "each cluster has its own"
        elif np.isinf(estimate.pooling):
            words = "one shape, in different sizes"
        else:
            words = "own, drawn toward a common shape"
        if single or (estimate.shrinkage == 0 and option != "diagonal"):
            return words
        if option == "diagonal" or estimate.shrinkage == 1:
            return f"{words}; no correlations"
        return f"{words}; correlations shrunk {estimate.shrinkage:.0%}"

    def _tail_words(self) -> str:
        tail = self._estimate.tail
        if tail.name == "kernel":
            return "estimated by a kernel"
        if np.isinf(tail.df):
            return "Gaussian"
        weight = "heavy" if tail.df < 10 else "a little heavier than Gaussian"
        return f"{weight} (t, {tail.df:.3g} degrees of freedom)"

    def _warped(self) -> list[str]:
        return [self._data.names[j] for j in np.flatnonzero(self._estimate.warps.bends)]

    def _tables(self) -> list[Table]:
        data, estimate = self._data, self._estimate
        clusters, *tables = super()._tables()
        if data.classes:
            names = ["(discovered)" if name is None else name for name in self._class_names()]
            frame = clusters.frame.copy()
            frame.insert(0, "class", pd.Series(names, frame.index, object))
            clusters = replace(clusters, frame=frame)
        if data.names:
            spreads = self._by_variable(self._spreads())
            if self._warped():
                spreads["warp"] = list(map(warp_text, estimate.warps.bends, estimate.warps.origins))
            about = "the centre" if data.design is None else "the regression"
            tables.append(Table(f"Spread about {about}", spreads))
        if data.categories:
            frame = self._category_frame().rename(columns="cluster {}".format)
            tables.append(Table("Probabilities of the categories", frame, max_rows=60))
        return [clusters, *tables, *self._gap_tables()]

    def _spreads(self) -> FloatArray:
        """In the user's units: half the width of one scale to each side of the warped centre."""
        warps = self._estimate.warps
        scales = np.sqrt(np.diagonal(self._estimate.scatters, axis1=1, axis2=2))
        middle = warps.apply(self._estimate.centers)
        widths = warps.invert(middle + scales) - warps.invert(middle - scales)
        return np.where(warps.bends == 0, scales, widths / 2)

    def _gap_tables(self) -> list[Table]:
        cases = self._data.cases
        gaps = ~observed_cells(cases)
        names = pd.Index(self._data.names + self._data.category_names, name="variable")
        counts = {"missing": gaps.sum(axis=0), "share": cases.frequencies @ gaps / cases.total}
        frame = pd.DataFrame(counts, names).query("missing > 0")
        return [Table("Missing values", frame)] if len(frame) else []

    def _write_up(self, boot: BootstrapResult | None, gof: GofResult | None) -> WriteUp:
        """The coefficients follow the clusters, and take their errors from `boot`."""
        write_up = super()._write_up(boot, gof)
        clusters, *others = write_up.estimates
        tables = coefficient_tables(self._data, self.params, self.k, boot)
        notes = list(write_up.notes)
        if tables and boot is None:
            notes.append("summary(boot=200) adds standard errors, tests and intervals.")
        elif tables:
            notes.append(
                "Standard errors and percentile intervals come from the bootstrap, and z is the "
                "coefficient over its standard error. They take the number of clusters as given."
            )
        return replace(write_up, estimates=[clusters, *tables, *others], notes=notes)

    def _notes(self) -> list[str]:
        data, notes = self._data, super()._notes()
        if len(self._selection) > 1:
            notes.append(
                "Among the candidates, smaller auto, cv, bic and icl are better. llf_loo scores "
                "each row as if it had been left out of the fit."
            )
        if warped := self._warped():
            notes.append(
                f"To remove skewness, {in_words(warped)} {'was' if len(warped) == 1 else 'were'} "
                "warped. Centres are medians, and both they and the spreads are in the original "
                "units."
            )
        if data.names and self._estimate.tail.name == "t":
            notes.append("With t tails, a spread is a scale, and less than the standard deviation.")
        if data.design is not None:
            notes.append("Centres are each cluster's regression at the mean of the covariates.")
        if data.membership is not None and self.k > 1:
            notes.append(
                "An odds ratio is the factor by which one more unit of a term multiplies the odds "
                "of that cluster against cluster 0. Proportions are averages over the rows."
            )
        if data.categories:
            notes.append("Within a cluster, each category is independent of the other variables.")
        if incomplete := int(np.count_nonzero(~observed_cells(data.cases).all(axis=1))):
            notes.append(
                f"The fit keeps {counted(incomplete, 'incomplete row')}. It assumes that values "
                "are missing at random: whether a value is missing may depend on what was observed "
                "in its row, but not on the value itself."
            )
        if weightless := int(np.count_nonzero(~data.weighted)):
            notes.append(f"A weight of 0 leaves out {counted(weightless, 'row')}.")
        return notes + self._outlier_notes()

    def _outlier_notes(self) -> list[str]:
        if not self._data.names:
            return []
        far = np.flatnonzero(self._typicality < _OUTLYING / max(self._data.cases.total, 1))
        if not far.size:
            return []
        labels = self._data.index[far[np.argsort(self._typicality[far])]]
        subject = "Row {} lies" if len(far) == 1 else "Rows {} lie"
        return [f"{subject.format(in_words(labels, most=6))} unusually far out; see typicality."]

    def _doubts(self) -> list[str]:
        doubts = super()._doubts()
        if self._estimate.ridge_decided:
            doubts.append(
                "The membership covariates separate some clusters almost perfectly. A weak ridge "
                "keeps the log-odds finite and decides their size: trust the signs of the largest, "
                "and not their values or standard errors."
            )
        return doubts
