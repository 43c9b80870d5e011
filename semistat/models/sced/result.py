"""What `sced` returns."""

from typing import Any

import numpy as np
import pandas as pd

from semistat.display.summary import Table
from semistat.models.sced.estimator import SCEDEstimate, SCEDEstimator
from semistat.results.mixtures.assumptions import two_peaks, unequal_spreads
from semistat.results.mixtures.shared_scatter import EllipticalResult


class SCEDResult(EllipticalResult[SCEDEstimate]):
    """Clusters with a shared scatter and a shared, estimated generator. Made by `sced`.

    The kinds of `plot` are those of every mixture (``"clusters"``, ``"pairs"``, ``"density"``,
    ``"uncertainty"``, ``"profile"``, ``"criterion"`` and ``"history"``), ``"generator"`` and
    ``"radii"``.

    Examples
    --------
    >>> import semistat as ss
    >>> fit = ss.sced("~ . - species", ss.datasets.load("iris"), k=2)
    >>> fit.labels.value_counts().tolist()
    [100, 50]
    """

    _estimator: SCEDEstimator
    _named_criterion = "spic"
    _title = "Semiparametric clusterwise elliptical distribution"
    _method = (
        "The clusters differ in their centres, and share a scatter matrix and a radial shape, the "
        "generator, which a kernel estimates from the distances to the centres. Huber k-means from "
        "several starts gives a first partition. The methods pmml and pml then alternate between "
        "the generator and quasi-Newton steps in the other parameters. SPIC and BIC penalise the "
        "leave-one-out log-likelihood. The model and its stages follow the abstract of the "
        "reference; the formulas are semistat's own."
    )
    _reference = "Teng, Fan, Chiang, Huang and Lim (2026), arXiv:2604.07917."

    def _facts(self) -> dict[str, Any]:
        chosen = self._selection.query("selected").iloc[0]
        return {
            "Method": self._estimate.method,
            "Bandwidth": self._estimate.bandwidth,
            **self._tail_fact(),
            "SPIC, leave-one-out": chosen["spic"],
            "BIC, leave-one-out": chosen["bic"],
            **self._choice_fact(),
        }

    def _doubts(self) -> list[str]:
        x, labels = self._data.x, self._posterior.argmax(axis=1)
        broken = [*two_peaks(x, labels), *unequal_spreads(x, labels, self._data.names)]
        if self._estimate.method != self._estimator.method:
            broken.append(
                "The peaks differ so much in width that the likelihood would mislead, so the fit "
                "stopped after the separation stage."
            )
        return [*super()._doubts(), *broken]

    def _centers_table(self) -> Table:
        spread = np.sqrt(np.diag(self._estimate.scatter))
        frame = self._by_variable(self._estimate.centers).assign(spread=spread)
        return Table("Centres, and the spread within a cluster", frame)

    def _criterion_curves(self) -> pd.DataFrame:
        if self._criterion == "auto":
            return super()._criterion_curves()
        names = sorted(["spic", "bic"], key=lambda name: name != self._criterion)
        return self._selection.set_index("k")[names].rename(columns=str.upper)
