"""What a mixture found, and its weak points, in plain sentences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from semistat._errors import counted
from semistat._types import BoolArray, FloatArray
from semistat.display.formatting import cell_text, in_words, percent

_SURE = 0.9
_LEAST_MEAN_POSTERIOR = 0.7
_LEAST_ROWS = 10
_NOTABLE = 0.7  # In standard deviations of all the rows.
_NOTABLE_EXCESS = 0.2  # Of a level's probability in a cluster, over that in the rest.
_MOST_DESCRIBED = 9


def sizes(proportions: FloatArray, n_tried: int, unit: str) -> str:
    k = len(proportions)
    if k == 1:
        found = "No split into clusters was found" if n_tried > 1 else "One cluster was fitted"
        return f"{found}: a single distribution describes the {unit}s."
    shares = in_words(map(percent, proportions))
    if k > _MOST_DESCRIBED:
        shares = f"from {percent(proportions.min())} to {percent(proportions.max())}"
    found = f"The {unit}s fall into" if n_tried > 1 else f"As asked, the {unit}s were split into"
    return f"{found} {k} clusters, which hold {shares} of them."


def main_variables(explained: pd.Series, notable: BoolArray) -> list[str]:
    best = explained[notable].nlargest(3)
    return [f"They differ most in {in_words(best.index)}."] * (len(explained) > 3 and len(best) > 0)


def cluster_descriptions(
    centers: pd.DataFrame, shares: pd.DataFrame, proportions: FloatArray
) -> list[str]:
    """How each cluster differs from the rest, in standardised centres and shares of levels."""
    if len(centers) > _MOST_DESCRIBED:
        return []
    others = proportions * (1 - np.eye(len(proportions))) + np.finfo(float).tiny
    contrast = np.eye(len(proportions)) - others / others.sum(axis=1, keepdims=True)
    sentences, excesses = [], contrast @ shares.to_numpy()
    differences = pd.DataFrame(contrast @ centers.to_numpy(), columns=centers.columns)
    for c, center in differences.iterrows():
        notable = center.iloc[np.argsort(-center.abs().to_numpy())[:3]]
        sides = {"high": notable[notable >= _NOTABLE], "low": notable[notable <= -_NOTABLE]}
        places = [f"{side} in {in_words(at.index)}" for side, at in sides.items() if len(at)]
        excess = excesses[c]
        typical = [i for i in np.argsort(-excess)[:2] if excess[i] >= _NOTABLE_EXCESS]
        levels = in_words(f"{shares.columns[i]} ({percent(shares.iloc[c, i])})" for i in typical)
        traits = [f"is {', and '.join(places)}"] if places else []
        traits += [f"often has {levels}"] if typical else []
        sentences.append(f"Cluster {c} {'; it '.join(traits) or 'stands out in no one variable'}.")
    return sentences


def curve_descriptions(
    responses: Sequence[str], ends: FloatArray, first: str, last: str, others: str
) -> list[str]:
    """`ends` is (k, 2, responses), at the places `first` and `last`."""
    sentences = []
    for c, own in enumerate(ends[: _MOST_DESCRIBED * (len(ends) <= _MOST_DESCRIBED)]):
        courses = (
            f"{name} goes from {cell_text(low)} to {cell_text(high)}"
            for name, low, high in zip(responses, *own, strict=True)
        )
        where = f"In cluster {c}" if len(ends) > 1 else "In the regression"
        sentences.append(f"{where}, {in_words(courses, most=3)} between {first} and {last}.")
    return sentences + [f"That is at typical values of {others}."] * bool(others and sentences)


def certainty(posterior: FloatArray, weights: FloatArray, unit: str) -> str:
    sure = np.average(posterior.max(axis=1) >= _SURE, weights=weights)
    return (
        f"The model assigns {percent(sure)} of the {unit}s with a probability of {_SURE} or more."
    )


def close_choice(k: int, close_ks: Sequence[int]) -> list[str]:
    if not close_ks:
        return []
    return [f"The choice of k = {k} is close: k = {in_words(close_ks, 'or')} does nearly as well."]


def rival(agreement: float, names: Sequence[str], n_variables: int, unit: str) -> str:
    sentence = (
        "A different partition into as many clusters is nearly as good. Its adjusted Rand index "
        f"with this one is only {max(agreement, 0):.2f}"
    )
    if n_variables <= len(names):
        return f"{sentence}, so the data do not settle which {unit}s belong together."
    return (
        f"{sentence}, and its clusters differ most in {in_words(names)}. If those are the "
        "variables of interest, fit them without the others."
    )


def atypical(labels: pd.Index, unit: str) -> list[str]:
    subject = unit.capitalize() + (" {} lies" if len(labels) == 1 else "s {} lie")
    sentence = f"{subject.format(in_words(labels, most=6))} unusually far out. Check for errors."
    return [sentence] if len(labels) else []


def weak_clusters(posterior: FloatArray, weights: FloatArray | None, unit: str) -> list[str]:
    """Those with very few rows, and those whose rows might well belong elsewhere."""
    k, labels = posterior.shape[1], posterior.argmax(axis=1)
    rows = np.bincount(labels, weights, k)
    posterior_sums = np.bincount(
        labels, posterior.max(axis=1) * (1 if weights is None else weights), k
    )
    faults = {
        f"Fewer than {counted(_LEAST_ROWS, unit)} are assigned to {{}}: too few to trust.": (
            (rows < _LEAST_ROWS) & (k > 1)
        ),
        f"The {unit}s of {{}} might well belong elsewhere: their mean probability is below "
        f"{_LEAST_MEAN_POSTERIOR}.": posterior_sums < _LEAST_MEAN_POSTERIOR * rows,
    }
    return [
        sentence.format(f"cluster{'s' * int(at.sum() > 1)} {in_words(np.flatnonzero(at))}")
        for sentence, at in faults.items()
        if at.any()
    ]
