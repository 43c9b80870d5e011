"""The bootstrap of the user's own function of a fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import FitFailure
from semistat._types import IntArray
from semistat.fitting.resampler import MixtureResampler, Refit
from semistat.fitting.selection import MixtureFit
from semistat.fitting.units import units_of
from semistat.inference.protocol import Replicate
from semistat.inputs.mixtures.cases import Cases
from semistat.inputs.mixtures.data import TrainingRows

Sample = tuple[Cases, IntArray | None]  # With the position of each case, unless it is simulated.


def statistic_values(value: Any) -> pd.Series:
    if not isinstance(value, pd.Series | Mapping):
        value = {"statistic": value}
    values = pd.Series(value, dtype=object)
    if not len(values) or not all(
        np.ndim(each) == 0 and np.asarray(each).dtype.kind in "biuf" for each in values
    ):
        raise ValueError("statistic must return a number, or a dict or Series of numbers.")
    if not values.index.is_unique:
        raise ValueError("statistic must give each of its values a name of its own.")
    return values.astype(float).set_axis(values.index.to_flat_index()).rename("estimate")


@dataclass(frozen=True, eq=False)
class StatisticResampler:
    """Each refit becomes a result that holds its own resampled rows."""

    inner: MixtureResampler  # Its resamples have the full size.
    order: IntArray  # Of its cases, among the data's.
    result: type
    fit: MixtureFit[Any]
    function: Callable[[Any], Any]
    names: pd.Index

    def resample(self, rng: np.random.Generator) -> Sample:
        cases = self.inner.replicas.cases
        numbered = replace(cases, x=np.arange(len(cases), dtype=float)[:, None])
        sample = units_of(numbered).resampled(self.inner.size, rng)
        positions = sample.x[:, 0].astype(np.intp)
        return replace(sample, x=cases.x[positions]), self.order[positions]

    def simulate(self, rng: np.random.Generator) -> Sample:
        return self.inner.simulate(rng), None

    def refit(self, sample: Sample, rng: np.random.Generator) -> tuple[Refit, Sample]:
        return self.inner.refit(sample[0], rng), sample

    def replicate(self, refitted: tuple[Refit, Sample]) -> Replicate:
        refit, sample = refitted
        estimate = refit.estimate.reordered(self.inner.matched(refit.estimate)[0])
        data = replace(self.fit.data, training=self._rows(*sample))
        result = self.result(replace(self.fit, estimate=estimate, data=data, totals=None))
        values = statistic_values(self.function(result)).reindex(self.names).to_numpy()
        if not np.isfinite(values).all():
            raise FitFailure("the statistic lacked a value, or was not finite")
        return replace(self.inner.replicate(refit), values=values)

    def _rows(self, cases: Cases, positions: IntArray | None) -> TrainingRows:
        """Simulated rows have no other columns."""
        data = self.fit.data
        if positions is None:
            codes = cases.by_row(np.arange(len(cases)))
            rows = replace(replace(cases, subjects=None).take(codes), **cases.rows.arrays())
            frame = pd.DataFrame(rows.x, columns=data.variables)
        else:
            chosen, grouping = data.grouping.drawn(positions)
            codes = grouping.by_row(np.arange(len(cases)))
            rows = replace(
                data.rows.take(chosen),
                weights=None if cases.weights is None else cases.weights[codes],
            )
            frame = data.frame[data.kept].iloc[chosen].reset_index(drop=True)
        if data.subject is not None:
            label = next(each for each in data.frame if str(each) == data.subject)
            frame[label] = codes
        return TrainingRows(frame, np.ones(len(frame), bool), rows)
