"""The result of `el_strata` from a file that was saved with ``data=False``."""

from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import rows_not_saved
from semistat.display.summary import Table
from semistat.models.strata.fit import WITHOUT_ROWS, StrataTables
from semistat.models.strata.result import StrataResult


class StrataWithoutRows(StrataResult):
    _source: StrataTables
    _has_rows = False
    _shown_as = "StrataResult"

    @property
    def k(self) -> int:
        return len(self._source.values)

    @property
    def llf(self) -> float:
        return self._source.llf

    @property
    def nobs(self) -> float:
        return self._source.nobs

    @property
    def converged(self) -> bool:
        return self._source.converged

    @property
    def pvalue(self) -> float:
        return self._source.pvalue

    @property
    def params(self) -> pd.Series:
        return pd.Series(np.array(self._source.values), list(self._source.names), name="estimate")

    @property
    def labels(self) -> pd.Series:
        return self.means()["cluster"]

    def means(self, alpha: float = 0.05, *, letters: str = "partition") -> pd.DataFrame:
        if alpha != 0.05 or letters != "partition":
            raise rows_not_saved(WITHOUT_ROWS)
        return self._source.means.copy()

    def _fit_facts(self) -> dict[str, Any]:
        return {"All equal, p-value": self.pvalue}

    def _tables_without_rows(self) -> list[Table]:
        means = Table("Strata, with 95% intervals and letters", self.means())
        return [means, *super()._tables_without_rows()]
