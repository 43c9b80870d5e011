import numpy as np
import pytest
from scipy import stats

from semistat.numerics.adaptive.intervals import Conditional, Patterns
from semistat.numerics.adaptive.tails import scale_nodes
from semistat.numerics.adaptive.thresholds import mixture_quantiles
from semistat.numerics.adaptive.truncated import gibbs_draws

EDGES = np.array([-np.inf, np.inf, -1.2, -0.3, 0.4, 1.5])
RISING = np.array([0, 2, 3, 4, 5, 1])


def scatter_of(p, correlation):
    return correlation + (1 - correlation) * np.eye(p)


def filtered(center, scatter, places, edges=EDGES, df=np.inf):
    """`places` is (n, p, 2), and every cell is an interval."""
    n, p, _ = places.shape
    patterns = Patterns.of(np.ones((p, n), bool), np.arange(p))
    law = Conditional(
        np.array(center, float)[None, None],
        np.ones((1, n)),
        np.empty((1, 0)),
        patterns.scatters(np.linalg.inv(scatter)[None]),
        np.full((1, n), 1.0 if df == np.inf else df**-0.5),
        *scale_nodes(df, p, 0),
    )
    cells = places.reshape(-1, 2).astype(np.int32)
    return patterns.filtered(law, edges, cells, np.ones((1, n)), by_cell=True)


def random_places(rng, n, p):
    codes = rng.integers(5, size=(n, p))
    return np.stack([RISING[codes], RISING[codes + 1]], axis=2)


def naive_filter(mean, scatter, bounds):
    log_probability = 0.0
    for j, (low, high) in enumerate(bounds):
        sd = np.sqrt(scatter[j, j])
        a, b = (low - mean[j]) / sd, (high - mean[j]) / sd
        shift, variance = stats.truncnorm.stats(a, b)
        gain = scatter[:, j] / sd
        mean, scatter = mean + shift * gain, scatter - (1 - variance) * np.outer(gain, gain)
        log_probability += np.log(stats.norm.cdf(b) - stats.norm.cdf(a))
    return log_probability, mean, scatter


def test_the_filter_is_the_naive_one():
    rng = np.random.default_rng(0)
    center, places = rng.normal(0, 0.4, 5), random_places(rng, 70, 5)
    places[::4, 2] = 0, 1  # Gaps.
    scatter = np.cov(rng.normal(size=(5, 30))) + 0.3
    found = filtered(center, scatter, places)
    logs, means, scatters = zip(
        *(naive_filter(center, scatter, EDGES[row]) for row in places), strict=True
    )
    assert found.log_probabilities[0] == pytest.approx(logs, abs=1e-5)
    assert found.fills.reshape(70, 5) + center == pytest.approx(np.array(means), abs=1e-5)
    assert found.unexplained[0] == pytest.approx(np.sum(scatters, axis=0), abs=1e-4)
    assert found.variances.reshape(70, 5) == pytest.approx(np.einsum("ijj->ij", scatters), abs=1e-5)


@pytest.mark.parametrize("df", [np.inf, 3.0, 8.0])
def test_the_probabilities_of_all_rows_sum_to_one(df):
    codes = np.indices((5,) * 4).reshape(4, -1).T
    places = np.stack([RISING[codes], RISING[codes + 1]], axis=2)
    found = filtered([0.3, 0, -0.5, 1], scatter_of(4, 0.6), places, df=df)
    assert np.exp(found.log_probabilities).sum() == pytest.approx(1, abs=1e-6)


def test_it_is_near_quadrature_over_one_factor():
    rng, (nodes, weights) = np.random.default_rng(1), np.polynomial.hermite_e.hermegauss(60)
    latent = rng.multivariate_normal(np.zeros(6), scatter_of(6, 0.5), 300)
    codes = np.searchsorted(EDGES[2:], latent)
    places = np.stack([RISING[codes], RISING[codes + 1]], axis=2)
    below = stats.norm.cdf(EDGES[places][..., None] / np.sqrt(0.5) - nodes)
    exact = np.log(np.diff(below, axis=2)[:, :, 0].prod(axis=1) @ weights / weights.sum())
    errors = filtered(np.zeros(6), scatter_of(6, 0.5), places).log_probabilities[0] - exact
    assert abs(errors.mean()) < 0.005
    assert errors.std() < 0.02


@pytest.mark.parametrize("df", [3.0, 8.0, 30.0])
def test_one_interval_of_a_t(df):
    places = np.column_stack([RISING[:-1], RISING[1:]])[:, None]
    found = filtered([0.2], np.array([[1.3]]), places, df=df)
    exact = np.diff(stats.t.cdf(EDGES[RISING], df, 0.2, np.sqrt(1.3)))
    assert np.exp(found.log_probabilities[0]) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("low", "high"), [(9, 10), (-40, -39.5), (30, np.inf), (-np.inf, -200), (2, 2 + 1e-7)]
)
def test_far_and_narrow_intervals_keep_their_precision(low, high):
    found = filtered([0], np.eye(1), np.array([[[2, 3]]]), np.array([-np.inf, np.inf, low, high]))
    middle = np.clip(0, low, high)
    exact = stats.norm.logpdf(middle) - stats.truncnorm.logpdf(middle, low, high)
    assert found.log_probabilities.item() == pytest.approx(exact, abs=1e-5)
    assert found.fills.item() == pytest.approx(stats.truncnorm.mean(low, high), abs=1e-5)


def test_thresholds_are_quantiles_of_the_mixture():
    weights, means, sds = np.array([[[0.7, 0.3]], [[-4.0, 5.0]], [[1.0, 0.2]]])
    shares = np.array([1e-4, 0.3, 0.69, 0.71, 0.999])
    found = mixture_quantiles(shares, np.zeros(5), np.zeros(5, np.intp), weights, means, sds)
    assert stats.norm.cdf(found[:, None], means, sds) @ weights[0] == pytest.approx(
        shares, abs=1e-9
    )


@pytest.mark.parametrize("df", [np.inf, 5.0])
def test_draws_in_a_box_are_those_of_rejection(df):
    rng, scatter = np.random.default_rng(2), scatter_of(2, 0.6)
    low, high = np.array([0.5, -1.0]), np.array([3.0, 0.5])
    free = stats.multivariate_t(shape=scatter, df=df).rvs(100_000, rng)
    kept = free[((free > low) & (free < high)).all(axis=1)]
    boxes = (np.tile(edge, (5000, 1)) for edge in (low, low, high))
    drawn = gibbs_draws(*boxes, np.linalg.inv(scatter), df, rng)
    assert min(stats.ks_2samp(drawn[:, j], kept[:, j]).pvalue for j in range(2)) > 0.001
