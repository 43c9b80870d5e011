from functools import partial

import numpy as np
import pandas as pd
import pytest

import semistat as ss

MIXTURES = ["sced", "elliptical_mixture", "copula_mixture", "mixture"]


@pytest.fixture(params=MIXTURES)
def mixture(request):
    """Each mixture's function, at k = 2. Through a partial, formulas see the test's names."""
    return partial(getattr(ss, request.param), k=2, missing="drop", progress=False)


@pytest.fixture
def clean():
    rng = np.random.default_rng(11)
    values = rng.normal(size=(120, 3)) + np.repeat([[10, 20, 30], [15, 16, 34]], [75, 45], axis=0)
    return pd.DataFrame(rng.permutation(values), columns=["a", "b", "c"])


def assert_same_fit(fit, expected, atol=1e-8):
    np.testing.assert_array_equal(fit.labels, expected.labels)
    np.testing.assert_allclose(fit.centers, expected.centers, rtol=0, atol=atol)
    np.testing.assert_allclose(fit.proportions, expected.proportions, rtol=0, atol=atol)
