"""What the summary and the report of `mixture` say: its facts, tables and sentences."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import counted
from semistat._threads import single_thread
from semistat._types import BoolArray, FloatArray
from semistat.display.formatting import in_words
from semistat.display.summary import Table
from semistat.fitting.units import SurveyUnits
from semistat.inputs.mixtures.cases import UNKNOWN
from semistat.inputs.mixtures.data import observed_cells
from semistat.models.mixture.components.measured import treatment
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.models.mixture.estimator import AdaptiveEstimator
from semistat.models.mixture.proportions import Logit
from semistat.models.mixture.response_checks import response_doubts
from semistat.numerics.columns.measurement import interval_cells
from semistat.results.bootstrap import BootstrapResult, Caution
from semistat.results.gof import GofResult
from semistat.results.membership import SEPARATED
from semistat.results.mixtures.fitted import FittedMixture
from semistat.results.write_up import WriteUp

_SURVEY_METHOD = (
    " The likelihood is weighted by the sampling weights, scaled to Kish's effective size, and "
    "errors come from Rao and Wu's bootstrap of primary units within strata."
)
_FEW_ROWS = 5
_FEW_DESIGN_DF = 20  # Below it, a normal interval in place of Student's covers under 93.5%.
_MOSTLY_CENSORED = 0.9
_OUTLYING = 0.01  # The chance that a true model has any row so far out.


class AdaptiveSummary(FittedMixture[AdaptiveEstimate]):
    _estimator: AdaptiveEstimator
    _title = "Adaptive mixture"
    _general_method = (
        "Each cluster is elliptical, after a shifted logarithm of any skewed variable. Its scatter "
        "is a blend of its own and the pooled one, shrunk toward the diagonal, and its tails are "
        "Gaussian or Student's t. The fit is by EM from several starts, and the likelihood of each "
        "row when it is left out chooses the blend, the shrinkage and the tails. A rating, a count "
        "or a censored value stands for an interval of a latent variable. Categories are "
        "independent within a cluster, an incomplete row contributes the density of what it "
        "holds, and covariates enter by a linear regression in each cluster or a multinomial "
        "logit for the proportions. The combination is semistat's own."
    )
    _reference = "semistat's manual, under mixture()."

    @property
    def _method(self) -> str:  # type: ignore[override]
        regression = self._estimate.regression
        method = regression.method if regression else self._general_method
        return method + _SURVEY_METHOD * self._data.is_survey

    def _class_names(self) -> list[Any]:
        return [None if c < 0 else self._data.classes[c] for c in self._estimate.classes]

    @cached_property
    def _typicality(self) -> FloatArray:
        with single_thread():
            return self._estimate.typicality(self._data.cases)

    def _facts(self) -> dict[str, Any]:
        data, facts = self._data, self._choice_fact()
        for each in self._estimate.components:
            facts |= each.facts(data, self._estimator)
        if data.cases.known is not None:
            count = np.count_nonzero(data.cases.known != UNKNOWN)
            facts["Known classes"] = f"{len(data.classes)}, in {counted(int(count), data.unit)}"
        if data.is_survey:
            sizes = np.array(data.cases.n_psus)
            strata = f", in {np.count_nonzero(sizes):,} strata" * (len(sizes) > 1)
            facts["Survey"] = counted(int(sizes.sum()), "primary unit") + strata
        return facts

    def _tables(self) -> list[Table]:
        data = self._data
        clusters, *tables = super()._tables()
        if data.classes:
            names = ["(discovered)" if name is None else name for name in self._class_names()]
            frame = clusters.frame.copy()
            frame.insert(0, "class", pd.Series(names, frame.index, object))
            clusters = replace(clusters, frame=frame)
        tables += [table for each in self._estimate.components for table in each.tables(data)]
        return [clusters, *tables, *self._censoring_tables(), *self._gap_tables()]

    @cached_property
    def _censored_shares(self) -> pd.DataFrame:
        """By censored variable and cluster, among the rows that have a value."""
        data, measurements = self._data, self._estimate.measurements
        if not measurements:
            return pd.DataFrame()
        cases, kinds = data.cases, map(treatment, measurements, data.declarations)
        mass = self._posterior.T * cases.frequencies
        shares = mass @ interval_cells(measurements, cases.x, cases.limits)
        shares /= np.maximum(mass @ ~np.isnan(cases.x), 1e-300)
        return self._by_variable(shares)[[kind == "censored" for kind in kinds]]

    def _censoring_tables(self) -> list[Table]:
        shares = self._censored_shares
        return (
            [Table("Share of the values that are censored", shares, holds_shares=True)]
            if len(shares)
            else []
        )

    def _interval_cautions(self, stability: pd.Series) -> list[Caution]:
        cases, params = self._data.cases, self.params
        sizes = (self._posterior.T * cases.frequencies) @ observed_cells(cases)
        has_ratings = self._estimate.measurements and cases.design is None
        rated = self._estimate.part("x").ratings if has_ratings else {}
        counts = {j: len(each.values) for j, each in rated.items()}
        counts |= dict(enumerate(cases.n_levels, cases.x.shape[1]))
        rows = np.concatenate([[], *(np.repeat(sizes[:, j], n) for j, n in counts.items())])
        shares = params[params.index.str.startswith("prob[")]
        rare = (np.minimum(shares, 1 - shares) * rows < _FEW_ROWS).to_numpy()
        reason = (
            f"Fewer than {_FEW_ROWS} rows of the cluster have this level, or lack it, so "
            "resampling understates the doubt. The interval now holds the exact binomial one."
        )
        cautions = [Caution(tuple(shares.index[rare]), reason, tuple(rows[rare]))]
        if cases.is_survey and (df := SurveyUnits(cases).df) < _FEW_DESIGN_DF:
            reason = (
                f"The survey has only {counted(df, 'degree')} of freedom (primary units less "
                "strata), so these intervals are too short."
            )
            cautions.append(Caution(tuple(params.index), reason))
        return cautions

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
        given = self._data, self.params, boot
        tables = [t for each in self._estimate.components for t in each.coefficient_tables(*given)]
        notes = list(write_up.notes)
        if tables and boot is None:
            notes.append("summary(boot=200) adds standard errors, tests and intervals.")
        elif tables:
            notes.append(
                "Standard errors and percentile intervals come from the bootstrap, and z is the "
                "coefficient over its standard error. They take the number of clusters as given."
            )
        return replace(write_up, estimates=[clusters, *tables, *others], notes=notes)

    def _candidate_notes(self) -> list[str]:
        left_out = "scores each row as if it had been left out of the fit"
        left_out = "is llf less about 1 for each parameter" if self._data.response else left_out
        return [
            "Among the candidates, smaller auto, cv, bic, icl and aic are better. llf_loo "
            f"{left_out}, and evidence is its gain over fewer clusters, less BIC's penalty. "
            "smallest is the least proportion."
        ]

    def _notes(self) -> list[str]:
        data, notes = self._data, super()._notes()
        notes += [note for each in self._estimate.components for note in each.notes(data)]
        if incomplete := int(np.count_nonzero(~observed_cells(data.cases).all(axis=1))):
            notes.append(
                f"The fit keeps {counted(incomplete, 'incomplete row')}. It assumes that values "
                "are missing at random: whether a value is missing may depend on what was observed "
                "in its row, but not on the value itself."
            )
        if weightless := int(np.count_nonzero(~data.weighted)):
            notes.append(f"A weight of 0 leaves out {counted(weightless, 'row')}.")
        return notes

    def _is_atypical(self, radii: FloatArray) -> BoolArray:
        improbable = self._typicality < _OUTLYING / max(self._data.cases.total, 1)
        return super()._is_atypical(radii) | improbable

    def _doubts(self) -> list[str]:
        doubts = super()._doubts()
        if isinstance(logit := self._estimate.part("proportions"), Logit) and logit.separated:
            doubts.append(SEPARATED)
        mostly = self._censored_shares > _MOSTLY_CENSORED
        if places := [f"{name} in {c}" for c in mostly for name in mostly.index[mostly[c]]]:
            doubts.append(
                f"Nearly all the values of {in_words(places)} are censored. The data say little "
                "more of such a centre than that it lies past the limit, so do not report it."
            )
        return doubts + self._response_doubts

    @cached_property
    def _response_doubts(self) -> list[str]:
        with single_thread():
            return response_doubts(self._data.cases, self._estimate, self._estimator, self.bic)
