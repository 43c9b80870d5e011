"""Numeric variables whose values stand for intervals, reported in the user's own codes."""

from abc import abstractmethod
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from semistat._types import FloatArray
from semistat.display.formatting import in_words
from semistat.display.summary import Table
from semistat.fitting.estimate import Discrete
from semistat.inputs.mixtures.data import MixtureData
from semistat.inputs.mixtures.declarations import Declaration
from semistat.models.mixture.components.categorical import level_frame
from semistat.numerics.columns.measurement import Measurement


class Measured:
    """A base of the components of `x` that have measurements."""

    measurements: tuple[Measurement, ...]

    @property
    @abstractmethod
    def discrete(self) -> dict[int, Discrete]:
        """By ordinal or rounded variable."""

    @property
    def ratings(self) -> dict[int, Discrete]:
        """The ordinal variables of few levels, whose probabilities are among the parameters."""
        return {j: each for j, each in self.discrete.items() if self.measurements[j].is_rating}

    def level_values(self) -> FloatArray:
        return np.concatenate([[], *(each.probabilities.ravel() for each in self.ratings.values())])

    def level_names(self, data: MixtureData) -> list[str]:
        return [
            f"prob[{c}, {data.names[j]}, {level}]"
            for j, (values, shares) in self.ratings.items()
            for c, level in product(range(len(shares)), data.declarations[j].shown(values))
        ]

    def treatment_facts(self, data: MixtureData) -> dict[str, Any]:
        kinds = pd.Series(map(treatment, self.measurements, data.declarations), data.names)
        if kinds.nunique() == 1:
            return {"Variables treated as": kinds.iloc[0]}
        groups = kinds[kinds != "exact"].groupby(kinds, sort=False).groups.items()
        return {f"Treated as {kind}": in_words(names, most=3) for kind, names in groups}

    def treatment_table(self, data: MixtureData) -> Table:
        pairs = list(zip(self.measurements, data.declarations, strict=True))
        columns = {
            "treated as": [treatment(*pair) for pair in pairs],
            "values": [_values_in_words(*pair) for pair in pairs],
        }
        frame = pd.DataFrame(columns, pd.Index(data.names, name="variable"))
        return Table("How the variables were treated", frame, max_rows=30)

    def level_tables(self, data: MixtureData) -> list[Table]:
        if not self.ratings:
            return []
        frame = level_frame(*ordinal_levels(data, self.ratings))
        return [
            Table(
                "Probabilities of the levels",
                frame.rename(columns="cluster {}".format),
                max_rows=60,
                holds_shares=True,
            )
        ]

    def level_notes(self, data: MixtureData) -> list[str]:
        notes = [
            "For an ordinal or rounded variable, the centre and the spread are the mean and the "
            "standard deviation of its values."
        ]
        if any(
            each.labels and each.shown(each.codes) != list(each.codes) for each in data.declared
        ):
            notes[0] += " Levels that are not numbers count as 1, 2 and so on."
        return notes if self.discrete else []


def treatment(measurement: Measurement, declaration: Declaration) -> str:
    if measurement.is_discrete:
        return "ordinal" if measurement.levels else "rounded"
    return "censored" if measurement != Measurement() or declaration.terms else "exact"


def ordinal_levels(
    data: MixtureData, variables: dict[int, Discrete]
) -> tuple[list[str], list[list[Any]], list[FloatArray]]:
    """What `level_frame` takes."""
    levels = [data.declarations[j].shown(each.values) for j, each in variables.items()]
    shares = [each.probabilities for each in variables.values()]
    return [data.names[j] for j in variables], levels, shares


def _values_in_words(measurement: Measurement, declaration: Declaration) -> str:
    if measurement.levels:
        first, *_, last = declaration.shown(measurement.levels)
        return f"{len(measurement.levels)} levels, {first} to {last}"
    parts = [f"steps of {measurement.step:.6g}"] if measurement.step else []
    for limit, value, term, sign, side in (
        (measurement.below, measurement.lowest, declaration.below_term, "<=", "below"),
        (measurement.above, measurement.highest, declaration.above_term, ">=", "above"),
    ):
        if term is not None:
            parts.append(f"censored {side} {term.label}")
        elif np.isfinite(limit):
            parts.append(f"{value:.6g} stands for {sign} {limit:.6g}")
    return "; ".join(parts)
