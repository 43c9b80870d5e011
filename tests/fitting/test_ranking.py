import re
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from semistat.fitting import ranking
from semistat.fitting.ranking import Traits, losses_by_k, merits


def partition(k, score, distance=3.0, agreement=0.5, rows=1000, smallest=100):
    return Traits(k, rows, 3, score, score, distance, smallest, agreement)


SINGLE = partition(1, 0.0)


def test_the_merit_is_the_formula_of_the_manual():
    page = (Path(__file__).parents[2] / "docs/methods/ranking.md").read_text(encoding="utf-8")
    formula = page.split("merit = ")[1].split("```")[0]
    a, d, t, s, m, c = map(float, re.findall(r"(\d+\.\d+) ", formula))
    first, second = partition(2, 100, 3.5, 0.9), partition(3, 133, 3.2, 0.6, smallest=25)
    expected = a * 0.3 + d * np.log(3.5 / 3.2) - (t + s) * np.log1p(30 / 3) + m * (0.2 - 0.1) + c
    assert np.diff(merits([second, first], SINGLE))[0] == pytest.approx(expected, abs=1e-5)


def test_a_likelier_and_clearly_wider_partition_never_loses():
    halves, small = partition(2, 100, 2.0, 1.0), partition(2, 101, 2.7, 0.0, smallest=3)
    assert merits([halves, small], SINGLE).argmax() == 1
    assert merits([halves, small._replace(score=99)], SINGLE).argmax() == 0


def test_a_partition_without_evidence_comes_last():
    slices, groups = partition(2, 2, 5.0, 1.0), partition(2, 9, 2.0, 0.0)
    assert merits([slices, groups], SINGLE).argmax() == 1


def test_enough_rows_reveal_a_close_cluster_and_no_more():
    def chosen(rows):
        scores = {1: 0, 2: 0.5 * rows, 3: 0.505 * rows, 4: 0.505 * rows + 4}
        traits = {2: (12.0, 1.0), 3: (1.8, 0.4), 4: (1.8, 0.9), 1: (np.inf, 1.0)}
        losses = losses_by_k({k: partition(k, s, *traits[k], rows) for k, s in scores.items()})
        return min(losses, key=losses.get)

    assert [chosen(rows) for rows in (500, 10**6, 10**9)] == [2, 3, 3]


def test_one_cluster_is_chosen_only_without_evidence():
    penalty = 3 * (np.log(1000) / 2 - 1)
    for score, k in [(penalty - 0.1, 1), (penalty + 0.1, 2)]:
        assert losses_by_k({1: SINGLE, 2: partition(2, score)})[k] == 0
        assert losses_by_k({1: SINGLE, 2: partition(2, score)})[3 - k] > 0


def test_agreements_are_adjusted_rand_indices():
    rng = np.random.default_rng(0)
    first = rng.integers(3, size=5000)
    second = np.where(rng.random(5000) < 0.6, first, rng.integers(3, size=5000))
    found = ranking.agreements(np.array([first, second]), 3, np.ones(5000))[0, 1]
    assert found == pytest.approx(adjusted_rand_score(first, second), abs=1e-3)
