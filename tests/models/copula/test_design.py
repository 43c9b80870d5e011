import numpy as np
import pytest
from scipy import stats

import semistat as ss


def test_design_has_the_papers_moments_and_bayes_error():
    sample = ss.simulate.mazo_averyanov(60_000)
    groups = sample.data.groupby(sample.labels)
    np.testing.assert_allclose(groups.mean(), [[-3, 0], [0, 3], [3, 0]], atol=0.05)
    np.testing.assert_allclose(groups.std(), [[2, 0.7], [0.7, 1.4], [1.4, 2.8]], rtol=0.03)
    np.testing.assert_allclose(groups.agg(stats.kurtosis), [[0, 3]] * 3, atol=0.7)
    taus = [stats.kendalltau(rows["x0"], rows["x1"])[0] for _, rows in groups]
    np.testing.assert_allclose(taus, [-0.345, 0.345, 0], atol=0.015)
    assert (sample.oracle != sample.labels).mean() == pytest.approx(0.052, abs=0.004)


def test_variants_of_table_1():
    uneven = ss.simulate.mazo_averyanov(first_proportion=1 / 6).params
    np.testing.assert_allclose(uneven.filter(like="proportion"), [1 / 6, 5 / 12, 5 / 12])
    four = ss.simulate.mazo_averyanov(fourth_center=0).params
    assert four[["proportion[3]", "center[3, x1]", "theta[3]"]].tolist() == [0.25, 0, 0]


@pytest.mark.parametrize("option", [{"n": 0}, {"first_proportion": 1}, {"fourth_center": np.nan}])
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        ss.simulate.mazo_averyanov(**option)
