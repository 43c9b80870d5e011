import re
import tomllib
from pathlib import Path

import pytest

import semistat as ss

SHAPES = {
    "barley": (120, 4),
    "beps": (1525, 10),
    "chicks": (578, 4),
    "cml": (507, 7),
    "iris": (150, 5),
    "oats": (72, 4),
    "optdigits": (5620, 65),
    "penguins": (344, 8),
    "pima": (768, 9),
    "sultan": (9010, 4),
    "tone": (150, 2),
}


@pytest.mark.parametrize("name", ss.datasets.names())
def test_shape_and_credit(name):
    assert ss.datasets.load(name).shape == SHAPES[name]
    assert "Origin:" in ss.datasets.describe(name)
    assert "Licence:" in ss.datasets.describe(name)


def test_pima_marks_impossible_zeros_as_missing():
    assert len(ss.datasets.load("pima").dropna()) == 392


def test_pima_says_that_it_was_withdrawn():
    text = " ".join(ss.datasets.describe("pima").split())
    for phrase in (
        "withdrawn",
        "informed consent",
        "stopped distributing",
        "asked for the removal",
    ):
        assert phrase in text


def test_penguins_keep_their_gaps():
    assert ss.datasets.load("penguins").isna().sum().tolist() == [0, 0, 2, 2, 2, 2, 11, 0]


def test_barley_has_complete_blocks():
    assert ss.datasets.load("barley").groupby(["site", "year"])["variety"].nunique().eq(10).all()


def test_the_metadata_state_every_licence_and_ship_its_text():
    root = Path(__file__).parents[1]
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    sections = " ".join(map(ss.datasets.describe, ss.datasets.names()))
    used = set(re.findall(r"Licence: ([\w.-]*\w)", sections))
    assert set(project["license"].split(" AND ")) == used | {"BSD-3-Clause"}
    shipped = {path.stem for pattern in project["license-files"] for path in root.glob(pattern)}
    assert {re.sub("-only|-or-later", "", licence) for licence in used} <= shipped


def test_unknown_name():
    with pytest.raises(ValueError, match="cml, iris"):
        ss.datasets.load("../README")
