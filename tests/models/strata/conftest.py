import pytest

import semistat as ss


@pytest.fixture
def data():
    """Strata 0 to 3 have mean 4, and strata 4 to 7 mean 8."""
    return ss.simulate.nong_ng(8, 30, (4, 8), law="gamma", rng=1).data


@pytest.fixture
def paired():
    """Strata 0 to 3 have effect 0, and strata 4 to 7 effect 4."""
    return ss.simulate.nong_ng(8, 30, (0, 4), law="gamma", n_reference=20, rng=1).data


@pytest.fixture
def fit(data):
    return ss.el_strata("y ~ stratum", data)
