"""The results of files saved with ``data=False``.

Each attribute that would hold rows refuses to be read. So whatever needs them fails with one clear
error, and no method has to remember to check.
"""

import copy
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from semistat._errors import DataError
from semistat._types import Seed
from semistat.display.summary import Summary, Table, facts_table
from semistat.inputs.mixtures.data import MixtureData
from semistat.models.copula import CopulaMixtureResult
from semistat.models.elliptical import EllipticalMixtureResult
from semistat.models.mixture.result import MixtureResult
from semistat.models.sced import SCEDResult
from semistat.models.strata import StrataResult
from semistat.results.base import Result
from semistat.results.mixtures.fitted import FittedMixture

_MIXTURE_KEEPS = "its estimates, selection, a short summary, predict, predict_proba and logpdf"
_STRATA_KEEP = "params, labels, pvalue, a short summary and means() at alpha=0.05"


def _refusal(keeps: str) -> DataError:
    return DataError(
        f"This needs the fitted rows, and the fit was saved with data=False. It still has {keeps}. "
        "For the rest, load a file that was saved with data=True."
    )


def _withheld(keeps: str) -> Any:
    def refuse(self: Any) -> NoReturn:
        raise _refusal(keeps)

    return property(refuse)


class Recipe(MixtureData):
    """What turns new data into arrays."""

    frame = kept = cases = weightless = _withheld(_MIXTURE_KEEPS)

    def __init__(self, **parts: Any) -> None:
        vars(self).update(parts)

    @property
    def covariate_columns(self) -> list[Any]:
        designs = [design for design in (self.design, self.membership) if design is not None]
        return list(dict.fromkeys(c for d in designs for term in d.terms for c in term.columns))

    def __repr__(self) -> str:
        return f"<recipe for {self.names + self.category_names}>"


class _WithoutRows(Result):
    _parts: Any  # The top record of the file.

    @property
    def llf(self) -> float:
        return float(self._parts.llf)

    @property
    def nobs(self) -> float:
        return int(self._parts.nobs) if self._parts.nobs % 1 == 0 else self._parts.nobs

    def summary(self, boot: Any = None, gof: Any = None) -> Summary:
        self._inferences(boot, gof)  # A number of replicates is refused here.
        if boot is not None or gof is not None:
            self._observations()
        facts = {
            "Formula": " ".join(self._call.formula.split()),
            "Rows": f"{round(self.nobs, 4):,.15g} (not stored)",
            "Clusters": self.k,
            "Log-likelihood": self.llf,
            **self._fit_facts(),
            "Converged": self.converged,
        }
        note = "The fit was saved with data=False, so all that needs its rows is left out."
        warnings = [f"Warning: {warning}" for warning in self._call.warnings]
        return Summary(self._title, [facts_table(facts), *self._stored_tables()], [note, *warnings])

    def _stored_tables(self) -> list[Table]:
        return [Table("Estimates", self.params.rename_axis("parameter").to_frame())]

    def __repr__(self) -> str:
        public = type(self).__bases__[-1].__name__
        return super().__repr__().replace(f"{type(self).__name__}:", f"{public} without rows:", 1)


class _BareMixture(_WithoutRows, FittedMixture[Any]):
    _posterior = _withheld(_MIXTURE_KEEPS)

    def __init__(self, parts: Any) -> None:
        self._parts, self._call, self._data = parts, parts.call, parts.data
        self._selection, self._criterion = parts.selection, parts.criterion
        self._estimator, self._estimate = parts.estimator, parts.estimate
        self._clusters = pd.RangeIndex(parts.estimate.k, name="cluster")
        self._rule = str(getattr(parts, "rule", ""))

    @property
    def entropy(self) -> float:
        return float(self._parts.entropy)

    def simulate(self, n: int | None = None, rng: Seed = 0) -> pd.DataFrame:
        data = self._data
        if data.covariate_columns:  # They would be copied from the fitted rows.
            raise _refusal(_MIXTURE_KEEPS)
        blank: dict[str, Any] = {"cases": data._blank({}, 1, data.design), "frame": pd.DataFrame()}
        stand_in = copy.copy(self)
        stand_in._data = MixtureData(**vars(data) | blank)
        return FittedMixture.simulate(stand_in, round(self.nobs) if n is None else n, rng)

    def _stored_tables(self) -> list[Table]:
        candidates = [self._selection_table()] if len(self._selection) > 1 else []
        return [*super()._stored_tables(), *candidates]


class Mixture(_BareMixture, MixtureResult):
    pass


class SCED(_BareMixture, SCEDResult):
    pass


class Elliptical(_BareMixture, EllipticalMixtureResult):
    pass


class Copula(_BareMixture, CopulaMixtureResult):
    pass


class Strata(_WithoutRows, StrataResult):
    _layout = _experiment = _estimator = _estimate = _grouping = _withheld(_STRATA_KEEP)

    def __init__(self, parts: Any) -> None:
        self._parts, self._call = parts, parts.call

    @property
    def k(self) -> int:
        return len(self._parts.values)

    @property
    def converged(self) -> bool:
        return bool(self._parts.converged)

    @property
    def pvalue(self) -> float:
        return float(self._parts.pvalue)

    @property
    def params(self) -> pd.Series:
        return pd.Series(np.array(self._parts.values), list(self._parts.names), name="estimate")

    @property
    def labels(self) -> pd.Series:
        return self.means()["cluster"]

    def means(self, alpha: float = 0.05) -> pd.DataFrame:
        if alpha != 0.05:
            raise _refusal(_STRATA_KEEP)
        return self._parts.means.copy()

    def _fit_facts(self) -> dict[str, Any]:
        return {"All equal, p-value": self.pvalue}

    def _stored_tables(self) -> list[Table]:
        means = Table("Strata, with 95% intervals and letters", self.means())
        return [means, *super()._stored_tables()]
