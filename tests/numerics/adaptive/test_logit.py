import numpy as np
from numpy.testing import assert_allclose
from statsmodels.discrete.discrete_model import MNLogit

from semistat.numerics.adaptive import logit


def fitted(covariates, labels, k):
    coefficients = np.zeros((k, len(covariates)))
    for _ in range(30):
        coefficients = logit.improved(coefficients, covariates, np.eye(k)[labels].T)
    return coefficients


def test_it_is_statsmodels_multinomial_logit_and_notices_separation():
    rng = np.random.default_rng(0)
    covariates = np.vstack([np.ones(600), rng.normal(size=600)])
    labels = (np.outer(covariates[1], [0, 1, -1]) + rng.gumbel(size=(600, 3))).argmax(axis=1)
    coefficients = fitted(covariates, labels, 3)
    peer = MNLogit(labels, covariates.T).fit(disp=False).params
    assert_allclose((coefficients - coefficients[0])[1:], peer.T, atol=2e-3)
    assert not logit.ridge_decides(coefficients, covariates, np.ones(600))
    assert logit.ridge_decides(
        fitted(covariates, (covariates[1] > 0) * 1, 2), covariates, np.ones(600)
    )
