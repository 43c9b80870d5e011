import numpy as np

from semistat.numerics.columns.rounding import recording_grids, rounded_to, rounding_variances


def columns():
    continuous = np.random.default_rng(0).normal(size=400)
    imputed = np.r_[continuous[3:].round(1), [0.0312] * 3]
    return np.c_[continuous, 2.5 * continuous.round() + 1, imputed, np.maximum(continuous, 0)]


def test_grids_are_found_only_where_there_are_some():
    origins, steps = recording_grids(columns())
    np.testing.assert_allclose(steps, [0, 2.5, 0.1, 0], atol=1e-12)
    np.testing.assert_allclose(
        rounded_to(np.full((1, 4), 2.87), origins, steps), [[2.87, 3.5, 2.9, 2.87]]
    )


def test_rounding_variances():
    variances = rounding_variances(columns())
    np.testing.assert_allclose(variances[:3], [0, 2.5**2 / 12, 0.1**2 / 12], atol=1e-5)
    assert 1e-3 < variances[3] < 0.02
