import numpy as np
import pytest
from sklearn.isotonic import isotonic_regression

from semistat.numerics.density.peaks import clear_peaks
from semistat.numerics.density.unimodal import nearest_falling, nearest_unimodal


def test_the_falling_histogram_is_the_isotonic_one():
    mass, widths = np.random.default_rng(0).uniform(0.1, 1, (2, 30))
    expected = isotonic_regression(mass / widths, sample_weight=widths, increasing=False)
    heights, loss = nearest_falling(mass, widths)
    np.testing.assert_allclose(heights, expected)
    assert loss == pytest.approx(mass @ np.log(mass / widths / expected))


def test_the_unimodal_histogram_is_the_best_over_all_peaks():
    mass = np.random.default_rng(1).uniform(0.1, 1, 20)
    fits = [
        np.r_[isotonic_regression(mass[:at]), isotonic_regression(mass[at:], increasing=False)]
        for at in range(1, 20)
    ]
    best = max(fits, key=lambda fit: mass @ np.log(fit))
    heights, loss = nearest_unimodal(mass)
    np.testing.assert_allclose(heights, best)
    assert loss == pytest.approx(mass @ np.log(mass / best))


@pytest.mark.parametrize("n", [30, 500, 5000])
def test_one_cloud_has_one_peak(n):
    rng = np.random.default_rng(n)
    clouds = [rng.standard_t(3, n), rng.lognormal(size=n), rng.random(n), rng.poisson(3, n) * 1.0]
    assert [len(clear_peaks(values)) for values in clouds] == [1] * 4


def test_peaks_are_found_where_they_are():
    values = np.random.default_rng(0).normal(np.repeat([0, 6, 30], [300, 200, 30]))
    np.testing.assert_allclose(values[clear_peaks(values)], [0, 6, 30], atol=1)
