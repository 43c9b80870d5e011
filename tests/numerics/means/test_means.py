import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import studentized_range

from semistat.numerics.means import cuts
from semistat.numerics.means.moderation import Moderator
from semistat.numerics.means.simultaneous import tukey


@pytest.mark.parametrize(("means", "df"), [(2, 1.0), (6, 2.5), (56, 165.0)])
def test_the_studentised_range_agrees_with_scipy(means, df):
    ranges = np.sqrt(2) * tukey(means).critical(0.05, np.array([df])) * [0.5, 1, 1.3]
    expected = studentized_range.sf(ranges, means, df)
    assert_allclose(tukey(means).pvalues(ranges / np.sqrt(2), np.full(3, df)), expected, rtol=1e-4)
    assert_allclose(expected[1], 0.05, rtol=1e-4)


def test_the_prior_is_recovered_and_borrowing_beats_both_extremes():
    rng, df = np.random.default_rng(0), np.full(4000, 4.0)
    true = 3 * 10 / rng.chisquare(10, 4000)
    squares = true * rng.chisquare(df)
    moderated, prior_df = Moderator(df, 0.0).one(squares)
    assert 7 < prior_df < 13
    errors = [np.mean(np.log(v / true) ** 2) for v in (moderated, squares / 4, squares.mean() / 4)]
    assert errors[0] < 0.8 * min(errors[1:])


def test_the_extreme_priors_pool_and_separate_and_a_constant_cell_gets_a_variance():
    df, squares = np.array([2.0, 4, 4, 0]), np.array([2.0, 40, 0, 0])
    assert_allclose(Moderator(df, 0.0, prior_df=np.inf).one(squares)[0], 4.2)
    separate = Moderator(df, 0.0, prior_df=0.0).one(squares)[0]
    assert_allclose(separate[:2], [1, 10])
    assert (separate[2:] > 0).all()


def test_the_statistic_is_the_largest_between_sum_of_squares_plus_its_bonus():
    values, weights = np.random.default_rng(0).gamma(2, size=(2, 5, 7))

    def squares(row, part):
        x, w = values[row, part], weights[row, part]
        return w @ (x - np.average(x, weights=w)) ** 2

    for row, order in enumerate(np.argsort(values)):
        naive = max(
            squares(row, order)
            - squares(row, order[:j])
            - squares(row, order[j:])
            + 2 * np.log(j * (7 - j) / 6)
            for j in range(1, 7)
        )
        assert_allclose(cuts.cut_statistics(values, weights)[0, row], naive)


def test_among_thousands_an_outlier_is_set_apart_and_the_rest_is_not_halved():
    values = np.append(np.sort(np.random.default_rng(0).normal(size=3000)), 9)
    weights = np.ones(3001)
    assert cuts.best_cut(values, weights) == (3000, True)
    assert not cuts.best_cut(values[10:-10], weights[10:-10])[1]
    assert np.bincount(cuts.best_runs(values, weights, 2)).tolist() == [3000, 1]
