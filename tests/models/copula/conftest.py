import pytest

import semistat as ss


@pytest.fixture(scope="package")
def sample():
    return ss.simulate.mazo_averyanov(600, rng=3)


@pytest.fixture(scope="package")
def fit(sample):
    return ss.copula_mixture("~ x0 + x1", sample.data, k=3, copula="frank")


@pytest.fixture(scope="package")
def iris():
    return ss.datasets.load("iris")


@pytest.fixture(scope="package")
def iris_fit(iris):
    return ss.copula_mixture("~ . - species", iris, k=3)
