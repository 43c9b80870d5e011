"""Gaps, weights, known classes, categories and covariates: what is read, and what is refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import semistat as ss
from semistat.inputs.mixtures.reader import Extras, read_mixture
from tests.inputs.test_refused import refusal


@pytest.fixture
def data(clean):
    rng = np.random.default_rng(5)
    group = np.where(clean.a - clean.b + clean.c > 26.5, "far", "near")
    return clean.assign(
        g=rng.choice(["u", "v", "w"], 120),
        w=rng.integers(1, 4, 120),
        label=pd.Series(group).where(np.arange(120) % 4 == 0),
    )


def read(formula, data, missing="model", **extras):
    return read_mixture(formula, data, missing=missing, extras=Extras(**extras))


@pytest.mark.parametrize(
    ("formula", "membership", "numbers", "categories", "design"),
    [
        ("~ . - g", None, "abc", "", None),
        ("~ . - g - label - w", None, "abc", "", None),
        ("~ . + C(g)", None, "abc", "g", None),
        ("~ factor(g) + .", "~ c", "ab", "g", None),
        ("~ C(.) - a - b - c", None, "", "g", None),
        (". ~ c + g", None, "ab", "", ("Intercept", "c", "g[T.v]", "g[T.w]")),
        ("cbind(a, b) ~ . - g - label", None, "ab", "", ("Intercept", "c")),
    ],
)
def test_dot_leaves_out_columns_with_another_part(
    data, formula, membership, numbers, categories, design
):
    found = read(formula, data, weights="w", known="label", membership=membership)
    assert (found.names, found.category_names) == (list(numbers), list(categories))
    assert (found.design and found.design.names) == design


def test_dot_leaves_out_a_column_given_as_a_series(data):
    numbers = data[["a", "b", "w"]].assign(group=np.arange(120) % 2)
    found = read("~ .", numbers, weights=numbers.w, known=numbers.group.where(data.w > 1))
    assert found.names == ["a", "b"]
    assert read("~ . - group", numbers, weights=numbers.w + 1).names == ["a", "b", "w"]


def test_own_knots_and_levels(data):
    inner, order = np.array([31.0, 33.0]), ["w", "u", "v"]  # noqa: F841
    found = read_mixture(
        "a ~ bs(c, knots=inner) + C(g, levels=order)", data, missing="drop", extras=Extras()
    )
    spelt = read("a ~ bs(c, knots=[31, 33]) + C(g, levels=['w', 'u', 'v'])", data)
    np.testing.assert_array_equal(found.cases.design, spelt.cases.design)


def test_each_variable_is_computed_where_it_is_observed(data):
    data.loc[:9, "a"], data.loc[5:14, "g"] = np.nan, None
    found = read("~ scale(a) + I(a / b) + c + C(g)", data)
    expected = np.c_[(data.a - data.a.mean()) / data.a.std(), data.a / data.b, data.c]
    np.testing.assert_allclose(found.x, expected)
    np.testing.assert_array_equal(found.cases.codes[:, 0], pd.Categorical(data.g).codes)
    assert found.notes == ()
    new, kept, _ = found.read_new(data[7:17])
    np.testing.assert_allclose(new.x, expected[7:17])
    assert kept.all()


def test_only_empty_rows_and_rows_without_a_covariate_are_dropped(data):
    data.loc[:1, ["a", "b"]], data.loc[5, "a"], data.loc[7:9, "c"] = np.nan, np.nan, np.nan
    found = read("a + b + one ~ c", data.assign(one=1.0))
    assert np.flatnonzero(~found.kept).tolist() == [0, 1, 7, 8, 9]
    assert [note[:20] for note in found.notes] == [
        *("Dropped 3 of 120 row", "Dropped 2 of 120 row", "Left out 1 constant "),
    ]
    np.testing.assert_array_equal(found.cases.design[:, 1], data.c[found.kept])


def test_a_row_of_weight_zero_is_not_even_read(data):
    data.loc[0, ["a", "g", "w", "label"]] = [np.inf, "odd", 0, "other"]
    found = read("~ a + C(g)", data, weights="w", known="label")
    assert (found.levels[0].tolist(), found.classes) == (["u", "v", "w"], ("far", "near"))
    assert not found.kept[0]
    assert found.notes == ()


@pytest.mark.parametrize("kind", [list, np.array, pl.Series, lambda column: column[::-1]])
def test_vectors_of_any_kind(data, kind):
    labels = data.label.astype(object).where(data.label.notna(), None)
    known = pl.Series(labels.tolist()) if kind is pl.Series else kind(labels)
    weights = pl.Series(data.w.tolist()) if kind is pl.Series else kind(data.w)
    found = read("~ a", data, weights=weights, known=known)
    np.testing.assert_array_equal(found.cases.weights, data.w)
    np.testing.assert_array_equal(found.cases.known, pd.Categorical(data.label).codes)


@pytest.mark.parametrize(
    ("change", "options", "phrases"),
    [
        ({"w": lambda d: d.w - 2}, {"weights": "w"}, ["'w'", "negative"]),
        ({"w": lambda d: d.w.shift()}, {"weights": "w"}, ["'w'", "missing in 1 row"]),
        ({"w": np.inf}, {"weights": "w"}, ["'w'", "infinite"]),
        ({"w": 0}, {"weights": "w"}, ["'w'", "all 0"]),
        ({"w": 1e300}, {"weights": "w"}, ["'w'", "limit"]),
        ({}, {"weights": "g"}, ["'g'", "text"]),
        ({}, {"weights": "ww"}, ["weights", "nearest is 'w'"]),
        ({}, {"weights": [1, 2]}, ["weights", "120 rows", "2 values"]),
        ({}, {"weights": np.ones((120, 2))}, ["weights", "120 rows"]),
        ({}, {"known": pd.Series("x", range(5, 125))}, ["index of known", "to_numpy"]),
        ({}, {"known": "g", "k": 2}, ["3 classes", "'u'", "k = 2"]),
        ({}, {"known": "g", "k": 4}, ["Every row", "Set k to 3"]),
        ({}, {"known": "c"}, ["'c'", "120 levels"]),
        ({}, {"formula": "~ a + C(c)"}, ["'c'", "120 levels", "identifier"]),
        ({}, {"formula": "~ a + g"}, ["'g'", "- g", "C(g)"]),
        ({"b": np.nan}, {}, ["'b'", "missing in all"]),
        (
            {"a": lambda d: d.a.where(d.w > 1), "b": lambda d: d.b.where(d.w == 1)},
            {"formula": "~ c + a + b"},
            ["'a' and 'b'", "never observed together"],
        ),
        (
            {"a": lambda d: d.a.where(d.w > 1), "g": lambda d: d.g.where(d.w == 1)},
            {"formula": "~ a + C(g)"},
            ["'a' and 'g'", "never observed together"],
        ),
        ({"d": lambda d: 2 * d.c + 1e9}, {"formula": "a ~ b + c + d"}, ["'c', 'd' are collinear"]),
        ({"d": lambda d: 2 * d.c}, {"formula": "a ~ c + d - 1"}, ["'c', 'd' are collinear"]),
        ({"d": lambda d: d.g}, {"membership": "~ g + d"}, ["membership", "'d[T.v]'", "collinear"]),
        ({"d": 3.0}, {"formula": "a ~ c + d"}, ["'d'", "constant"]),
        ({"d": "x"}, {"formula": "a ~ c + d"}, ["'d'", "constant"]),
        ({"b": lambda d: d.b.where(d.g != "v")}, {"formula": "a + b ~ g"}, ["'b'", "'g[T.v]'"]),
        ({"d": lambda d: "no" + d.c.astype(str)}, {"formula": "a ~ d"}, ["'d'", "identifier"]),
        ({}, {"formula": "a ~ bs(c, df=30)", "k": 4}, ["too small for its coefficients", "128"]),
        ({}, {"k": 41, "scatter": "own"}, ["123 rows", "scatter='auto'"]),
        ({"b": lambda d: d.b.shift()}, {"missing": "raise"}, ["'b': 1"]),
    ],
)
def test_refused_data(data, change, options, phrases):
    with refusal(ss.DataError, *phrases):
        ss.mixture(**{"formula": "~ a + b", "data": data.assign(**change)} | options)


@pytest.mark.parametrize(
    ("formula", "options", "phrase"),
    [
        ("~ a + w + C(w)", {}, "both as a number and as a category"),
        ("log(a) ~ a", {}, "explain itself"),
        ("~ a + b", {"membership": "~ b"}, "explain itself"),
        ("C(g) ~ a", {}, "membership='~ x'"),
        ("~ a + C(label)", {"known": "label"}, "holds the known classes"),
        ("~ a", {"membership": "b"}, "one-sided"),
        ("~ a", {"membership": "a ~ b"}, "one-sided"),
        ("~ a", {"membership": "~ bb"}, "nearest is 'b'"),
        ("~ bs(a, df=4)", {}, "one value for each row"),
    ],
)
def test_refused_formulas(data, formula, options, phrase):
    with refusal(ss.FormulaError, phrase):
        ss.mixture(formula, data, **options)


@pytest.mark.parametrize("option", ["scatter", "tails", "warp", "slopes"])
def test_unknown_option(clean, option):
    with refusal(ValueError, option, "one of"):
        ss.mixture("~ .", clean, **{option: "full"})


def test_too_many_variables():
    with refusal(ss.DataError, "101 variables", "limit is 100", "elliptical_mixture"):
        ss.mixture("~ .", np.random.default_rng(0).normal(size=(300, 101)))


@pytest.mark.parametrize(
    ("change", "options", "phrase"),
    [
        ({"g": lambda d: d.g.replace("w", "U ")}, {}, "case or outer spaces.*'U ', 'u'"),
        ({"g": "u"}, {}, "constant column: 'g'"),
        ({"w": 0.5}, {"weights": "w"}, "sum to 60.*survey="),
        ({"label": None}, {"known": "label"}, "No row has a class"),
        ({"label": [-1, 0] * 60}, {"known": "label"}, "-1 in 'label' was taken as a class"),
        ({"c": lambda d: d.a + d.b}, {}, "'a', 'b', 'c' are collinear"),
    ],
)
def test_one_warning(data, change, options, phrase):
    with pytest.warns(ss.DataWarning, match=phrase) as caught:
        fit = ss.mixture("~ a + b + c + C(g)", data.assign(**change), 2, **options)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.isfinite(fit.llf)


@pytest.mark.parametrize(
    ("formula", "change", "phrase"),
    [
        ("~ a + b + c", {"c": lambda d: d.c.where(d.a < 11)}, "No row of cluster 1 has.* 'c'"),
        ("a + b ~ g", {"g": lambda d: d.g.where(d.a < 11, "u")}, r"Cluster 1.*'g\[T.v\]'"),
        ("~ C(g) + C(w)", {}, "9 parameters.*only 9 cells"),
    ],
)
def test_estimates_that_rest_on_no_rows(data, formula, change, phrase):
    with pytest.warns(ss.ConvergenceWarning, match=phrase):
        ss.mixture(formula, data.assign(**change), 2)


@pytest.mark.parametrize("function", [ss.sced, ss.elliptical_mixture, ss.copula_mixture])
def test_other_mixtures_name_mixture(function, data):
    for formula, options in [
        ("~ a + g", {}),
        ("~ a + C(w)", {}),
        ("a ~ b", {}),
        ("~ a + b", {"missing": "model"}),
    ]:
        with refusal(ValueError, "mixture()"):
            function(formula, data, 2, **options)
    note = read_mixture("~ a + b", data.assign(b=data.b.shift()), missing="drop").notes[0]
    assert "mixture() can keep" in note
