"""The one rule that ranks partitions, within a k and across k: docs/methods/ranking.md.

On real data no cluster has the model's shape, so the likelihood alone prefers too many clusters,
and often a partition that only one start reached.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from semistat._types import FloatArray, IntArray

# From `python -m tests.replication.ranking_weights`.
WEIGHTS = {
    "agreement": 10.7,
    "distance": 3.9,
    "likelihood": 0.95,
    "shared": 0.85,
    "smallest": 6.5,
    "clusters": 0.54,
}
NEARLY_AS_GOOD = 2.0  # In merit, whose differences are about log-odds.
_WIDE_ENOUGH = 5.0  # Gaussian clusters this far apart overlap by under 1%.
_CLEARLY_WIDER = 1.3


def bic_rate(rows: float) -> float:
    """BIC's penalty for one parameter, of which leaving a row out has already taken 1."""
    return max(np.log(rows) / 2 - 1, 1)


def closest(distances: FloatArray) -> float:
    """The least of (k, k) distances between centres; infinite for one cluster."""
    return float(np.min(distances + np.diag(np.full(len(distances), np.inf))))


class Traits(NamedTuple):
    """What the rule knows of a partition."""

    k: int
    rows: float
    cluster_df: float  # What the search may gain by placing one more cluster.
    score: float  # The leave-one-out log-likelihood, ...
    shared_score: float  # ... and the same with one scatter for all clusters.
    distance: float  # Between the closest two centres, in their spreads.
    smallest: float  # The rows of the smallest cluster.
    agreement: float = 1.0  # Its mean adjusted Rand index with the runs from all the starts.

    @property
    def allowance(self) -> float:
        """Leaving a row out does not undo the search, which saw every row."""
        return (self.k - 1) * self.cluster_df

    @property
    def penalized(self) -> float:
        """The score, less BIC's penalty for the further centres and proportions."""
        return self.score - self.allowance * bic_rate(self.rows)

    def evidence(self, others: Iterable["Traits"]) -> float:
        """Against the best of them that has fewer clusters; NaN if none has."""
        fewer = [each.penalized for each in others if each.k < self.k]
        return self.penalized - max(fewer, default=np.nan)

    def dominates(self, other: "Traits") -> bool:
        """Likelier and clearly wider; or, at one k, far likelier and wider at all."""
        gain = self.score - self.allowance - (other.score - other.allowance)
        is_far = self.k == other.k and gain > self.cluster_df * np.log(self.rows) / 2
        return gain > 0 and self.distance > other.distance * (1 if is_far else _CLEARLY_WIDER)


def terms(partitions: Sequence[Traits]) -> dict[str, FloatArray]:
    """By name in `WEIGHTS`; more is better. Only the likelihood's two have no bound, so that with
    enough rows it decides."""
    each = Traits(*np.array(partitions).T)

    def shortfall(scores: FloatArray) -> FloatArray:
        scores = scores - each.allowance
        return -np.log1p((scores.max() - scores) / each.cluster_df)

    return {
        "agreement": np.asarray(each.agreement),
        "distance": np.log(np.clip(each.distance, 0.1, _WIDE_ENOUGH)),
        "likelihood": shortfall(np.asarray(each.score)),
        "shared": shortfall(np.asarray(each.shared_score)),
        "smallest": -1 / np.sqrt(each.smallest),
        "clusters": -np.asarray(each.k),
    }


def merits(partitions: Sequence[Traits], single: Traits | None) -> FloatArray:
    """0 for the best, and negative for the others.

    Whatever its terms, a partition comes after any that dominates it; and, if it lacks evidence
    against fewer clusters, after any that has such evidence.
    """
    found = terms(partitions)
    values = sum(weight * found[name] for name, weight in WEIGHTS.items()) + np.zeros(1)
    others = [*partitions, single] if single else partitions
    has_evidence = np.array([not each.evidence(others) <= 0 for each in partitions])
    dominated = np.array([[other.dominates(each) for other in partitions] for each in partitions])
    after = np.where(has_evidence == has_evidence[:, None], dominated, has_evidence)
    for place in np.lexsort([-found["likelihood"], ~has_evidence]):
        ceiling = values[after[place]].min(initial=np.inf) - NEARLY_AS_GOOD
        values[place] = min(values[place], ceiling)
    # Partitions that differ only by rounding keep their order, so that units cannot decide.
    return np.round(values - values.max(), 6)


def losses_by_k(winners: Mapping[int, Traits]) -> dict[int, float]:
    """0 for the k to choose, and more for the others.

    Between k = 1 and the others, the loser trails by the logarithm of the best evidence.
    """
    single, several = winners.get(1), {k: each for k, each in winners.items() if k > 1}
    if not several:
        return dict.fromkeys(winners, 0.0)
    losses = dict(zip(several, 0.0 - merits(list(several.values()), single), strict=True))
    if single is None:
        return losses
    evidence = max(each.evidence([single]) for each in several.values())
    if evidence > 0:
        return {1: float(np.log1p(evidence))} | losses
    return {1: 0.0} | {k: loss + float(np.log1p(-evidence)) for k, loss in losses.items()}


def agreements(labels: IntArray, k: int, weights: FloatArray) -> FloatArray:
    """The adjusted Rand index, in its large-sample form, between each two rows of `labels`."""
    members = (labels[:, None] == np.arange(k)[:, None]).reshape(-1, labels.shape[1]) * 1.0
    shares = (members * (weights / weights.sum())) @ members.T
    together = (shares.reshape(len(labels), k, len(labels), k) ** 2).sum(axis=(1, 3))
    own = np.diag(together)
    chance = np.outer(own, own)
    return (together - chance) / np.maximum((own[:, None] + own) / 2 - chance, 1e-12)
