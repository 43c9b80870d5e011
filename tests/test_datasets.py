import pytest

import semistat as ss

SHAPES = {
    "cml": (507, 7),
    "iris": (150, 5),
    "optdigits": (5620, 65),
    "pima": (768, 9),
    "sultan": (9010, 4),
}


@pytest.mark.parametrize("name", ss.datasets.names())
def test_shape_and_credit(name):
    assert ss.datasets.load(name).shape == SHAPES[name]
    assert "Origin:" in ss.datasets.describe(name)
    assert "Licence:" in ss.datasets.describe(name)


def test_pima_marks_impossible_zeros_as_missing():
    assert len(ss.datasets.load("pima").dropna()) == 392


def test_unknown_name():
    with pytest.raises(ValueError, match="cml, iris"):
        ss.datasets.load("../README")
