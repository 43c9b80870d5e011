"""Whether a mixture's clusters are distinct, as a table, a word and a sentence."""

import numpy as np
import pandas as pd

from semistat._types import FloatArray
from semistat.display.formatting import percent

# The halves of a uniform distribution are under 3.5 spreads apart.
_LEAST_DISTANCE = 4.0
_MOST_OVERLAP = 0.05

OVERLAP_DOUBT = (
    "Overlapping clusters describe the data, but one skewed, flat or curved population can look "
    "the same. Before you call them groups, see whether they differ on other variables: relate() "
    "does that."
)


def separation_table(distances: FloatArray, overlaps: FloatArray) -> pd.DataFrame:
    """The closest pair first."""
    pairs = np.triu_indices(len(distances), 1)
    index = pd.MultiIndex.from_arrays(pairs, names=["first", "second"])
    table = pd.DataFrame({"distance": distances[pairs], "overlap": overlaps[pairs]}, index)
    return table.sort_values("distance", kind="stable")


def structure(separation: pd.DataFrame) -> str:
    if separation.empty:
        return "none"
    return "overlapping" if _are_close(separation).any() else "distinct"


def structure_sentence(separation: pd.DataFrame, unit: str) -> str:
    close = _are_close(separation)
    (first, second), (distance, overlap) = next(
        (separation[close] if close.any() else separation).iterrows()
    )
    share = "under 0.1%" if overlap < 0.001 else percent(overlap)
    figures = (
        f"are {distance:.1f} spreads apart, and {share} of their {unit}s would be mistaken for "
        "each other"
    )
    verdict = "overlap, and may be parts of one shape" if close.any() else "are distinct"
    if len(separation) == 1:
        return f"The two clusters {verdict}: they {figures}."
    subject = "Some clusters" if close.any() else "The clusters"
    return f"{subject} {verdict}: the closest, {first} and {second}, {figures}."


def _are_close(separation: pd.DataFrame) -> pd.Series:
    return (separation["distance"] < _LEAST_DISTANCE) | (separation["overlap"] > _MOST_OVERLAP)
