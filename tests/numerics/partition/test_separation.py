import cvxpy as cp
import numpy as np
import pytest
from scipy import special

import semistat as ss
from semistat.numerics.partition import huber_kmeans


def objective(x, metric, lam):
    _, radii = huber_kmeans.nearest(x, metric, np.zeros(x.shape[1]))
    return special.huber(lam, np.minimum(radii, huber_kmeans.LOSS_CAP * lam)).sum()


def descents(x, labels, k, lam, steps):
    exact = np.zeros(x.shape[1])
    metric = huber_kmeans.initial_metric(x, labels, k, exact + 1e-9)
    for _ in range(steps):
        metric = huber_kmeans.descend(x, *huber_kmeans.nearest(x, metric, exact), k, lam, exact)
        yield metric


def test_descent_never_raises_the_objective():
    x = ss.simulate.elliptical_clusters(300, 4, law="t3").data.to_numpy()
    geometries = list(descents(x, np.arange(300) % 3, 3, 2.0, 25))
    assert (np.diff([objective(x, metric, 2.0) for metric in geometries]) <= 1e-9).all()
    assert np.linalg.det(geometries[-1].whitener) == pytest.approx(1)


def test_solves_the_penalised_problem_in_row_means():
    x = ss.simulate.elliptical_clusters(40, 2, proportions=[1]).data.to_numpy()
    *_, metric = descents(x, np.zeros(40, dtype=int), 1, 1.0, 200)
    means, center = cp.Variable((40, 2)), cp.Variable((1, 2))
    penalty = cp.sum(cp.norm(means - np.ones((40, 1)) @ center, axis=1))
    loss = cp.sum_squares(x @ metric.whitener.T - means) / 2
    least = cp.Problem(cp.Minimize(loss + penalty)).solve()
    assert objective(x, metric, 1.0) == pytest.approx(least, rel=1e-6)
    np.testing.assert_allclose(metric.centers @ metric.whitener.T, center.value, atol=1e-3)
