from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest

import semistat as ss


def test_against_enumeration():
    truth, labels = np.random.default_rng(0).integers(3, size=(2, 30))
    best = max(np.mean(np.array(order)[labels] == truth) for order in permutations(range(3)))
    pairs = list(combinations(range(30), 2))
    wrong = np.mean([(truth[i] == truth[j]) != (labels[i] == labels[j]) for i, j in pairs])
    assert ss.metrics.accuracy(truth, labels) == pytest.approx(best)
    assert ss.metrics.pair_error(truth, labels) == pytest.approx(wrong)
    assert ss.metrics.adjusted_rand([0, 0, 1, 2], [0, 0, 1, 1]) == pytest.approx(4 / 7)


def test_series_are_matched_by_index():
    truth = pd.Series(list("aabb"))
    assert ss.metrics.accuracy(truth, pd.Series([1, 0, 1], index=[3, 0, 2])) == 1


@pytest.mark.parametrize(
    ("labels", "phrase"),
    [([0, 1], "3 and 2"), ([0, None, 1], "missing"), (pd.Series([0, 1, 1], [5, 6, 7]), "by index")],
)
def test_refusals(labels, phrase):
    with pytest.raises(ss.DataError, match=phrase):
        ss.metrics.accuracy(pd.Series([0, 1, 1]), labels)
