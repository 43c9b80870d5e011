"""What a fit of strata holds, and the quantities that its tables and plots share."""

from abc import abstractmethod
from functools import cached_property
from operator import attrgetter

import numpy as np
import pandas as pd

from semistat._errors import rows_not_saved
from semistat._types import FloatArray
from semistat.display.formatting import label_text
from semistat.models.strata.estimator import Fusion
from semistat.models.strata.fit import WITHOUT_ROWS, StrataFit, StrataTables
from semistat.models.strata.homogeneity import HomogeneityTest
from semistat.results.base import Result

_NEIGHBORS = 5  # Clusters on each side that enter a stratum's uncertainty.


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
    def means(self, alpha: float = 0.05) -> pd.DataFrame: ...

    @cached_property
    def _fusion(self) -> Fusion:
        found = self._estimate.fusion
        return found or self._estimator.nearest_fusion(
            self._experiment, self._grouping, self._call.runner
        )

    @property
    def _selection(self) -> pd.DataFrame:  # type: ignore[override]
        return self._fusion.selection

    @cached_property
    def _equality(self) -> tuple[float, int]:
        """With the fit's own seed, so that the draws are those behind its first cut."""
        call = self._call
        return HomogeneityTest(self._experiment, self._fit.alpha, call.rng(), call.runner).pvalue()

    def _uncertainty(self) -> FloatArray:
        likelihood, labels = self._estimator.likelihood(self._experiment), self._grouping.labels
        log_members, reach = np.log(np.bincount(labels)), min(_NEIGHBORS, self.k - 1)
        scores = []
        for neighbor in labels + np.arange(-reach, reach + 1)[:, None]:
            real = np.clip(neighbor, 0, self.k - 1)
            score = log_members[real] - likelihood.at(self._grouping.values[real]).loss
            scores.append(np.where(real == neighbor, score, -np.inf))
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
        mean = f"{'adjusted ' * bool(data.adjusted_for)}mean of {data.response}"
        if data.populations is None:
            return mean
        reference, other = map(label_text, data.populations)
        return f"{mean}, {data.populations.name} {other} minus {reference}"
