"""The three sorts of pairwise weights."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from semistat._errors import DataError, FitFailure, listing
from semistat._types import BoolArray, FloatArray
from semistat.display.formatting import label_text
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.fusion.graph import Graph, UniformGraph, adaptive_graph, matrix_graph


@dataclass(frozen=True, eq=False)
class Weights:
    """Adaptive weights, and the interface of the others."""

    name: ClassVar[str] = "adaptive"

    def graph(self, samples: Samples) -> Graph:
        return adaptive_graph(samples.raw, samples.standard_errors)

    def take(self, strata: BoolArray) -> Self:
        """The weights among some of the strata."""
        return self


@dataclass(frozen=True, eq=False)
class UniformWeights(Weights):
    name = "uniform"

    def graph(self, samples: Samples) -> Graph:
        return UniformGraph(samples.raw)


@dataclass(frozen=True, eq=False)
class GivenWeights(Weights):
    name = "given"
    matrix: FloatArray

    def graph(self, samples: Samples) -> Graph:
        return matrix_graph(samples.raw, self.matrix)

    def take(self, strata: BoolArray) -> Self:
        if strata.all():
            return self
        matrix = self.matrix[np.ix_(strata, strata)]
        if _unlinked(matrix).any():
            raise FitFailure("the given weights do not link a subset of the strata")
        return type(self)(matrix)


def read_weights(weights: Any, strata: pd.Index) -> Weights:
    if isinstance(weights, pd.DataFrame):
        return GivenWeights(_checked_matrix(weights, strata))
    named = {sort.name: sort for sort in (Weights, UniformWeights)}
    if isinstance(weights, str) and weights in named:
        return named[weights]()
    given = repr(weights) if isinstance(weights, str) else f"a {type(weights).__name__}"
    raise ValueError(
        "weights must be 'adaptive', 'uniform' or a DataFrame with the strata as its index and "
        f"its columns, not {given}."
    )


def _checked_matrix(frame: pd.DataFrame, strata: pd.Index) -> FloatArray:
    positions = []
    for side, labels in (("index", frame.index), ("columns", frame.columns)):
        if not labels.is_unique:
            raise DataError(f"Labels repeat in the {side} of weights. Give each stratum once.")
        position_of = {label: position for position, label in enumerate(labels)}
        if absent := [label_text(label) for label in strata if label not in position_of]:
            raise DataError(
                f"The strata {listing(absent)} are not in the {side} of weights. Label its rows "
                "and columns with the strata, in the type that they have in the data."
            )
        positions.append([position_of[label] for label in strata])
    try:
        matrix = np.array(frame.iloc[positions[0], positions[1]].astype(float))
    except (TypeError, ValueError) as error:
        raise DataError(f"weights must hold numbers: {error}.") from None
    np.fill_diagonal(matrix, 0.0)

    def refuse(faulty: BoolArray, demand: str) -> None:
        if faulty.any():
            i, j = np.argwhere(faulty)[0]
            pair = listing(map(label_text, strata[[i, j]]))
            raise DataError(
                f"weights must be {demand}, but the entry for {pair} is {matrix[i, j]}."
            )

    refuse(~(np.isfinite(matrix) & (matrix >= 0)), "finite and not negative")
    refuse(~np.isclose(matrix, matrix.T, rtol=1e-8, atol=0), "symmetric")
    if (unlinked := _unlinked(matrix)).any():
        raise DataError(
            f"No chain of positive weights links {label_text(strata[0])!r} to "
            f"{listing(map(label_text, strata[unlinked]))}. Add one, or fit the parts separately."
        )
    return (matrix + matrix.T) / 2


def _unlinked(matrix: FloatArray) -> BoolArray:
    """The strata that positive weights do not connect to the first."""
    from scipy.sparse.csgraph import connected_components

    parts = connected_components(matrix > 0, directed=False)[1]
    return np.asarray(parts != parts[:1])
