import numpy as np
import pytest

from semistat.numerics.columns.measurement import Measurement, inferred

NORMAL = np.random.default_rng(0).normal(size=600)


def of(column, free=True, weights=None):
    return inferred(np.array(column, float)[:, None], weights, free)[0]


def test_measurements_are_exact():
    assert of(NORMAL) == of(NORMAL.round(1)) == of([1, 2, 3, 5, 8, 9]) == Measurement()


def test_few_values_are_ordinal_or_else_rounded():
    ratings = np.clip(np.round(NORMAL + 3), 1, 5)
    assert of(ratings).levels == (1, 2, 3, 4, 5)
    assert of(ratings, free=False)[:3] == ((), 1, pytest.approx(round(of(ratings, False).origin)))
    assert of(NORMAL > 0, free=False).levels == (0, 1)


def test_counts_with_zeros_are_intervals_however_many_values_they_have():
    visits = np.random.default_rng(1).negative_binomial(1, 0.1, 600)
    assert of(visits).levels == tuple(np.unique(visits))
    assert (of(visits, False).step, of(visits, False).below) == (1, 0.5)


@pytest.mark.parametrize("recorded_as", [-0.5, -0.6, -9])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_pile_at_an_end_is_censoring(recorded_as, sign):
    found = of(sign * np.where(NORMAL < -0.5, recorded_as, NORMAL))
    limit, value = (found.below, found.lowest) if sign > 0 else (found.above, found.highest)
    assert (sign * limit, sign * value) == (pytest.approx(-0.5, abs=0.02), recorded_as)


def test_a_pile_far_from_a_whole_cloud_is_no_censoring():
    assert of(np.r_[np.full(80, -9), NORMAL]) == Measurement()


def test_weights_count_as_repeats():
    values, counts = np.unique(np.maximum(NORMAL, -0.5), return_counts=True)
    assert of(values, weights=counts * 1.0) == of(np.repeat(values, counts))


def test_a_value_between_levels_spans_both():
    first, last = Measurement((1.0, 2.0, 4.0)).span(np.array([0, 1, 2, 3, 4, 7.0]))
    assert (first.tolist(), last.tolist()) == ([0, 0, 1, 1, 2, 2], [0, 0, 1, 2, 2, 2])
