"""Sentences for when the data plainly break what one of the three papers' models assumes."""

from semistat._types import FloatArray, IntArray
from semistat.numerics.density.peaks import clear_peaks, hidden_peaks
from semistat.numerics.partition.spreads import most_unequal


def two_peaks(x: FloatArray, labels: IntArray) -> list[str]:
    if x.shape[1] > 1 or not hidden_peaks(labels[peaks := clear_peaks(x[:, 0])]):
        return []
    return [
        f"The data have {len(peaks)} clear peaks, and a cluster holds more than one of them. Try "
        "a larger k, or mixture()."
    ]


def unequal_spreads(x: FloatArray, labels: IntArray, names: list[str]) -> list[str]:
    if (found := most_unequal(x, labels)) is None:
        return []
    column, wide, narrow, ratio = found
    return [
        f"The clusters share one scatter, but in {names[column]} cluster {wide} is {ratio:.1f} "
        f"times as wide as cluster {narrow}, so wide groups may be cut up or lose rows. mixture() "
        "lets the spreads differ."
    ]
