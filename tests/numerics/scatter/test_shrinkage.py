import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from semistat.numerics.scatter.shrinkage import Prior, shrink_means

NOISE = np.array([0.5, 1.0, 2.0])


def noisy(truth, seed=0):
    return truth + np.sqrt(NOISE)[:, None] * np.random.default_rng(seed).normal(size=truth.shape)


def test_posterior_means_match_gaussian_conditioning():
    means, prior = (
        noisy(np.zeros((3, 5))) * 2,
        Prior(np.array([[0.0], [4.0]]), np.array([0.7, 0.3])),
    )
    weights, answers = [], []
    for variance, share in zip(prior.variances[:, 0], prior.shares, strict=True):
        signal = variance * np.eye(3) + 1e6  # A nearly flat prior on the level.
        total = signal + np.diag(NOISE)
        weights.append(share * stats.multivariate_normal(cov=total).pdf(means.T))
        answers.append(signal @ np.linalg.solve(total, means))
    expected = sum(w * a for w, a in zip(weights, answers, strict=True)) / sum(weights)
    assert_allclose(shrink_means(means, NOISE, np.ones(5), prior)[0], expected, atol=1e-4)


def test_slopes_match_finite_differences():
    means, columns = 3 * noisy(np.zeros((3, 8))), np.linspace(1, 9, 8)
    centers, slopes, prior = shrink_means(means, NOISE, columns)
    for c in range(3):
        moved = shrink_means(means + 1e-6 * np.eye(3)[:, [c]], NOISE, columns, prior)[0]
        assert_allclose((moved - centers)[c] / 1e-6, slopes[c], atol=1e-4)


def test_noise_columns_drop_out_and_a_dense_signal_stays():
    dense = 10 * np.random.default_rng(1).normal(size=(3, 300))
    sparse = np.where(np.arange(300) < 5, dense, 0)
    shrunk = shrink_means(noisy(sparse), NOISE, np.ones(300))[0]
    assert np.median(np.ptp(shrunk[:, 5:], axis=0)) < 0.05
    assert_allclose(shrunk[:, :5], noisy(sparse)[:, :5], atol=1.5)
    kept = shrink_means(noisy(dense), NOISE, np.ones(300))[0]
    assert np.abs(kept - noisy(dense)).mean() < 0.2
