"""What a fit of strata holds, and the quantities that its tables and plots share."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd

from semistat._types import FloatArray
from semistat.display.formatting import label_text
from semistat.fitting.call import Call
from semistat.models.strata.estimator import Fusion, StrataEstimate, StrataEstimator
from semistat.models.strata.homogeneity import HomogeneityTest
from semistat.models.strata.layout import Layout
from semistat.results.base import Result

_NEIGHBORS = 5  # Clusters on each side that enter a stratum's uncertainty.


class StrataBase(Result):
    """The state of a `StrataResult`."""

    def __init__(
        self,
        call: Call,
        layout: Layout,
        estimator: StrataEstimator,
        estimate: StrataEstimate,
        alpha: float,
    ) -> None:
        # The base would take the selection table now, and the default rule has not needed it.
        self._call, self._criterion = call, estimate.criterion
        self._layout, self._estimator, self._estimate = layout, estimator, estimate
        self._alpha, self._grouping, self._experiment = alpha, estimate.grouping, layout.experiment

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
        return HomogeneityTest(self._experiment, self._alpha, call.rng(), call.runner).pvalue()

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
