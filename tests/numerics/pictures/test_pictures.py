import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import NearestCentroid

from semistat.numerics.pictures import discriminants, smoothing


def clouds_at(means, n=300):
    rng = np.random.default_rng(0)
    return [mean + rng.normal(size=(n, len(mean))) for mean in np.array(means, dtype=float)]


def test_distance_is_the_log_of_the_overlap_integral():
    moments = discriminants.ClusterMoments(np.array([[0.0], [3.0]]), np.array([[[1.0]], [[4.0]]]))
    x = np.linspace(-20, 20, 4001)
    overlap = np.sqrt(stats.norm.pdf(x) * stats.norm.pdf(x, 3, 2)).sum() * 0.01
    assert moments.distances() == pytest.approx([-np.log(overlap)])


def test_gradient_agrees_with_differences():
    rng = np.random.default_rng(1)
    moments = discriminants.ClusterMoments.of(
        [c @ rng.normal(size=(4, 4)) for c in clouds_at(np.eye(4))]
    )
    at = rng.normal(size=8)
    numeric = optimize.approx_fprime(at, lambda flat: discriminants._overlap(flat, moments)[0])
    np.testing.assert_allclose(discriminants._overlap(at, moments)[1], numeric, atol=1e-5)


def test_distant_clusters_do_not_hide_a_close_pair_as_in_fishers_plane():
    clouds = clouds_at([[0, 0, 0], [0, 0, 6], [60, 0, 3], [0, 60, 3]])
    x, labels = np.vstack(clouds), np.repeat(range(4), 300)
    ours = x @ discriminants.best_plane(discriminants.ClusterMoments.of(clouds))
    fishers = LinearDiscriminantAnalysis(n_components=2).fit_transform(x, labels)
    scores = [NearestCentroid().fit(z, labels).score(z, labels) for z in (ours, fishers)]
    assert scores[0] > 0.99
    assert scores[1] < 0.85


def test_the_plane_ignores_units_and_survives_a_repeated_column():
    clouds = [c[:, [0, 1, 2, 2]] for c in clouds_at([[0, 0, 0], [4, 0, 1], [0, 3, 2]])]
    rescaled = [c * [1e-8, 1, 1e9, -3] + [0, 1e6, 0, 0] for c in clouds]
    first, second = (
        c[0] @ discriminants.best_plane(discriminants.ClusterMoments.of(c))
        for c in (clouds, rescaled)
    )
    np.testing.assert_allclose(
        np.abs(np.diff(first, axis=0)), np.abs(np.diff(second, axis=0)), atol=0.01
    )


@pytest.mark.parametrize("law", [stats.norm(5, 2), stats.t(2), stats.gamma(4)])
def test_curve_is_the_density_even_where_the_window_cuts_it(law):
    x, heights = smoothing.density_curve(law.rvs(200_000, random_state=0), *law.ppf([0.2, 0.99]))
    inside = (x > law.ppf(0.2)) & (x < law.ppf(0.99))
    assert inside.sum() > 50
    np.testing.assert_allclose(heights[inside], law.pdf(x[inside]), atol=0.025 * heights.max())


@pytest.mark.parametrize("df", [1.5, 100])
def test_contours_enclose_their_share_of_fresh_rows(df):
    law = stats.multivariate_t([3, -1], [[100, 9.9], [9.9, 1]], df, seed=0)
    drawn = Figure().subplots().contour(*smoothing.density_surface(law.rvs(20_000), (0.9, 0.5)))
    fresh = law.rvs(4000)
    inside = [path.contains_points(fresh).mean() for path in drawn.get_paths()]
    np.testing.assert_allclose(inside, [0.9, 0.5], atol=0.03)


def test_histogram_reads_weights_as_repeats_and_shows_no_comb():
    values, counts = np.arange(100.0), np.arange(100) % 3 + 1
    weighted = smoothing.histogram(values, counts.astype(float), 0, 99)
    repeated = smoothing.histogram(np.repeat(values, counts), np.ones(counts.sum()), 0, 99)
    np.testing.assert_allclose(weighted[0], repeated[0])
    assert weighted[0] @ np.diff(weighted[1]) == pytest.approx(1)
    assert set(weighted[1] % 1) == {0.5}
