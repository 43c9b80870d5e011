"""What a fit of strata holds, and the quantities that its tables and plots share."""

from abc import abstractmethod
from functools import cached_property
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from semistat._errors import DataError, rows_not_saved
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.display.formatting import label_text
from semistat.inputs.formula.effects import Effect
from semistat.inputs.strata.model import LinearModel
from semistat.inputs.strata.reader import model_of
from semistat.models.strata.anova import anova_table
from semistat.models.strata.estimator import Fusion
from semistat.models.strata.fit import WITHOUT_ROWS, StrataFit, StrataTables
from semistat.models.strata.homogeneity import HomogeneityTest
from semistat.models.strata.rules import DirectRule
from semistat.results.base import Result

_NEIGHBORS = 5  # Clusters on each side that enter a stratum's uncertainty.


class FamilyTest(NamedTuple):
    """Of "all are equal", among strata that are compared with each other."""

    strata: IntArray
    pvalue: float  # A bound if there are no draws.
    draws: int
    factor: float  # By which it was multiplied for skewness.


class StrataBase(Result):
    """The state of a `StrataResult`."""

    def __init__(self, source: StrataFit | StrataTables) -> None:
        super().__init__(source.call)
        self._source = source

    @property
    def _fit(self) -> StrataFit:
        """Whatever needs the rows comes here, so no method has to remember to check."""
        if isinstance(self._source, StrataTables):
            raise rows_not_saved(WITHOUT_ROWS)
        return self._source

    _layout = property(attrgetter("_fit.layout"))
    _experiment = property(attrgetter("_fit.layout.experiment"))
    _estimator = property(attrgetter("_fit.estimator"))
    _estimate = property(attrgetter("_fit.estimate"))
    _grouping = property(attrgetter("_fit.estimate.grouping"))
    _criterion = property(attrgetter("_fit.estimate.criterion"))  # type: ignore[assignment]

    @abstractmethod
    def means(self, alpha: float = 0.05, *, letters: str = "partition") -> pd.DataFrame: ...

    @property
    @abstractmethod
    def pvalue(self) -> float: ...

    @cached_property
    def _fusion(self) -> Fusion:
        found = self._estimate.fusion
        return found or self._estimator.nearest_fusion(
            self._experiment, self._grouping, self._call.runner
        )

    @property
    def _selection(self) -> pd.DataFrame:  # type: ignore[override]
        return self._fusion.selection

    @property
    def _is_on_path(self) -> bool:
        """Whether the clusters come from the penalised empirical likelihood."""
        return not isinstance(self._estimator.rule, DirectRule)

    @cached_property
    def _tests(self) -> list[FamilyTest]:
        """With the fit's own seed, so that the draws are those behind its first cut."""
        call, experiment = self._call, self._experiment
        tests = HomogeneityTest(experiment, self._fit.alpha, call.rng(), call.runner)
        families = (strata for strata in experiment.family_members if len(strata) > 1)
        return [FamilyTest(s, *tests.pvalue(s), tests.skewness_factor(s)) for s in families]

    @cached_property
    def _model(self) -> LinearModel:
        """On the rows that were fitted."""
        if (model := model_of(self._layout.data)) is None:
            raise DataError("This fit was saved by a release that kept no terms. Fit it again.")
        return model.take(np.flatnonzero(self._fitted_rows))

    @cached_property
    def _anova(self) -> pd.DataFrame:
        return anova_table(self._layout.data.y[self._fitted_rows], self._model)

    @cached_property
    def _interactions(self) -> dict[Effect, float]:
        """The p-value of each term that the means are averaged over, the least first."""
        model = self._layout.data.model
        if model is None or not model.interactions:
            return {}
        by = set(model.groups[:1] if self._layout.data.has_by else ())
        pvalues = self._anova["pvalue"].groupby(level=0).min().fillna(1.0)
        crossed = (term for term in model.interactions if set(term) & set(model.groups) != by)
        found = {term: float(pvalues.get(model.label(term), 1.0)) for term in crossed}
        return dict(sorted(found.items(), key=itemgetter(1)))

    @property
    def _crossed_variables(self) -> list[int]:
        """Those that the means are averaged over, that of the strongest interaction first."""
        used = dict.fromkeys(i for term in self._interactions for i in term)
        return [i for i in used if i not in self._model.groups]

    @property
    def _by(self) -> str:
        return str(self._layout.strata.names[0]) if self._layout.data.has_by else ""

    @property
    def _fitted_rows(self) -> BoolArray:
        """Among the complete rows, those of assigned strata."""
        return self._layout.usable[self._layout.data.stratum]

    def _uncertainty(self) -> FloatArray:
        likelihood, grouping = self._estimator.likelihood(self._experiment), self._grouping
        families = self._experiment.families_of(grouping.labels)
        order = np.argsort(families, kind="stable")  # A family's clusters are then neighbours.
        places, reach = np.argsort(order)[grouping.labels], min(_NEIGHBORS, self.k - 1)
        log_members, scores = np.log(np.bincount(grouping.labels)), []
        for place in places + np.arange(-reach, reach + 1)[:, None]:
            neighbor = order[np.clip(place, 0, self.k - 1)]
            real = (place >= 0) & (place < self.k) & (families[neighbor] == families[order[places]])
            score = log_members[neighbor] - likelihood.at(grouping.values[neighbor]).loss
            scores.append(np.where(real, score, -np.inf))
        return np.asarray(0.0 - np.expm1(scores[reach] - np.logaddexp.reduce(scores)))

    @cached_property
    def _assigned(self) -> pd.DataFrame:
        layout, labels = self._layout, self._grouping.labels
        values = self._grouping.values[labels] + layout.origin
        columns = {"raw": layout.raw[layout.usable], "estimate": values, "cluster": labels}
        return pd.DataFrame(columns, layout.strata)

    def _without_unassigned(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[self._layout.usable].astype({"cluster": "int64"})

    @property
    def _term(self) -> str:
        return ":".join(map(str, self._layout.data.strata.names))

    @property
    def _quantity(self) -> str:
        return "mean" if self._layout.data.population is None else "effect"

    @property
    def _value_name(self) -> str:
        data = self._layout.data
        mean = f"{'adjusted ' * bool(self._experiment.adjustment.rank)}mean of {data.response}"
        if data.populations is None:
            return mean
        reference, other = map(label_text, data.populations)
        return f"{mean}, {data.populations.name} {other} minus {reference}"
