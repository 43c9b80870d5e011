import numpy as np
import pytest
from numpy.testing import assert_allclose

from semistat.numerics.adaptive.warps import Warps

BENDS = np.array([2.5, -1.0, 0.0])
WARPS = Warps(np.full(3, 1.0), np.full(3, 6.0), np.full(3, 2.0), BENDS, np.array([0.7, 1.2, 1.0]))
GRID = np.tile(np.linspace(-3.01, 12, 400), (3, 1))


def test_it_is_a_shifted_logarithm_within_its_range():
    x = np.tile(np.linspace(1, 6, 30), (3, 1)).T
    y = WARPS.apply(x)
    for j in (0, 1):
        logarithm = np.sign(BENDS[j]) * np.log(np.abs(x[:, j] - WARPS.origins[j]))
        assert np.corrcoef(y[:, j], logarithm)[0, 1] == pytest.approx(1, abs=1e-12)
    assert (y[:, 2] == x[:, 2]).all()


def test_invert_undoes_it_past_the_range_too():
    assert_allclose(WARPS.invert(WARPS.apply(GRID.T)), GRID.T, atol=1e-10)


def test_jacobian_is_that_of_the_values():
    _, _, squared_slopes, log_jacobians = WARPS.of_columns(GRID)
    slopes = (WARPS.apply(GRID.T + 1e-6) - WARPS.apply(GRID.T - 1e-6)).T / 2e-6
    assert_allclose(squared_slopes, slopes**2, rtol=1e-6)
    assert_allclose(log_jacobians, np.log(slopes).sum(axis=0), atol=1e-6)


def test_gains_bring_the_weighted_log_jacobian_to_zero():
    weights = np.random.default_rng(0).exponential(size=GRID.shape[1])
    assert WARPS.of_columns(GRID, None, weights)[3] @ weights == pytest.approx(0, abs=1e-9)


def test_derivatives_differ_from_numerical_ones_by_a_scale_and_a_shift():
    warps = WARPS.of(np.array([0, 1])).bent(BENDS[:2])
    (_, above, steeper, _), (_, below, flatter, _) = (
        warps.bent(BENDS[:2] + step).of_columns(GRID[:2]) for step in (1e-6, -1e-6)
    )
    changes, slope_changes = warps.derivatives(GRID[:2])
    scale = np.log(steeper / flatter) / 4e-6 - slope_changes
    assert_allclose(np.ptp(scale, axis=1), 0, atol=1e-6)
    shift = (above - below) / 2e-6 - changes - scale * above
    assert_allclose(np.ptp(shift, axis=1), 0, atol=1e-5)


def test_the_derivatives_are_continuous_near_no_bend():
    x, bends = np.linspace(-0.2, 1.2, 9)[None], np.linspace(-2e-3, 2e-3, 41)
    warps = (Warps(*np.array([[0.0], [1.0], [0.5], [bend], [1.0]])) for bend in bends)
    changes = np.array([each.derivatives(x)[0][0] for each in warps])
    assert np.abs(np.diff(changes, 2, axis=0)).max() < 5e-5
