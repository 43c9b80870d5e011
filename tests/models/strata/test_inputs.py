"""Untidy input gives the clean answer, one warning, or a clear refusal."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import semistat as ss

FORMULA = "y ~ stratum"


def assert_same(other, fit, scale=1.0, shift=0.0, rtol=1e-6):
    assert_array_equal(other.labels.dropna().to_numpy(dtype=int), fit.labels)
    assert_allclose((other.params.to_numpy() - shift) / scale, fit.params, rtol=rtol)
    assert_allclose(other.llf, fit.llf, rtol=rtol)


def warned_once(match, formula, data, **options):
    with pytest.warns(ss.DataWarning, match=match) as caught:
        fit = ss.el_strata(formula, data, **options)
    assert len(caught) == 1
    return fit


def with_rows(data, **columns):
    return pd.concat([data, pd.DataFrame(columns)], ignore_index=True)


INDEXES = {
    "duplicated": lambda n: np.arange(n) % 3,
    "string": lambda n: [f"row {i}" for i in range(n)],
    "datetime": lambda n: pd.date_range("2020", periods=n),
    "multi-level": lambda n: pd.MultiIndex.from_arrays([np.arange(n) % 2, np.arange(n) % 5]),
}


@pytest.mark.parametrize("index", INDEXES)
def test_missing_rows_are_dropped_by_position(data, fit, index):
    untidy = with_rows(data, y=[np.nan, 1.0], stratum=[0, np.nan]).iloc[::-1]
    untidy.index = INDEXES[index](len(untidy))
    before = untidy.copy()
    other = warned_once("2 .*rows", FORMULA, untidy)
    assert_same(other, fit)
    assert "2 dropped" in other.summary().as_text()
    assert other.augment()["cluster"].isna().tolist() == [True] * 2 + [False] * 240
    pd.testing.assert_frame_equal(untidy, before)


def test_a_missing_value_inside_a_transform(data, fit):
    other = warned_once("1 ", "center(y) ~ stratum", with_rows(data, y=[np.nan], stratum=[0]))
    assert_same(other, fit, shift=-data["y"].mean())


def test_polars_with_nan_and_null(data, fit):
    columns = {"y": [*data["y"], np.nan, None], "stratum": [*data["stratum"], 0, 1]}
    assert_same(warned_once("2 ", FORMULA, pl.DataFrame(columns)), fit)


@pytest.mark.parametrize(
    ("response", "labels"),
    [("Float64", "Int64"), (object, "string"), ("float64[pyarrow]", "int64[pyarrow]")],
)
def test_dtypes(data, fit, response, labels):
    assert_same(ss.el_strata(FORMULA, data.astype({"y": response, "stratum": labels})), fit)


def test_float32_near_ten_thousand(data):
    narrow = data.assign(y=(data["y"] + 1e4).astype("float32"))
    assert_same(ss.el_strata(FORMULA, narrow), ss.el_strata(FORMULA, narrow.astype({"y": float})))


@pytest.mark.parametrize(
    ("formula", "y", "stratum"),
    [
        ("Sepal.Width ~ class", "Sepal.Width", "class"),
        ("`body mass (g)` ~ µg", "body mass (g)", "µg"),
        ("log ~ Intercept", "log", "Intercept"),
        ("I(`a b`) ~ a.b", "a b", "a.b"),
        ("`1` ~ `2`", 1, 2),
        ("y ~ factor(g)", "y", "g"),
        ("I((y^2)^0.5) ~ C(g)", "y", "g"),
    ],
)
def test_odd_names_and_r_habits(data, fit, formula, y, stratum):
    assert_same(ss.el_strata(formula, data.set_axis([y, stratum], axis=1)), fit)


def test_dicts_and_arrays(data, fit):
    assert_same(ss.el_strata(FORMULA, data.to_dict("list")), fit)
    assert_same(ss.el_strata("x0 ~ x1", data.to_numpy()), fit)


def test_the_users_own_function(data, fit):
    def doubled(values):
        return 2 * values

    other = ss.el_strata("doubled(y) ~ stratum", data)
    assert_same(pickle.loads(pickle.dumps(other)), fit, scale=2)


def test_strata_as_dates_booleans_crossed_factors_and_categories(data, fit):
    code = data["stratum"]
    dated = data.assign(stratum=pd.Timestamp("2020") + pd.to_timedelta(code, "D"))
    assert_same(ss.el_strata(FORMULA, dated), fit)
    assert_same(
        ss.el_strata(FORMULA, data.assign(stratum=pd.Categorical(code, range(-2, 12)))), fit
    )
    crossed = ss.el_strata("y ~ a:b", data.assign(a=code >= 4, b=code % 4))
    assert_same(crossed, fit)
    assert crossed.pairs([(False, 0), (True, 3)])["equal"].tolist() == [False]
    assert "True:3" in crossed.summary().as_text()
    two = ss.el_strata(FORMULA, data.assign(stratum=code >= 4))
    assert two.labels.to_dict() == {False: 0, True: 1}
    assert two.pairs([True, False])["first"].tolist() == [True]


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e9)])
@pytest.mark.parametrize(
    "options",
    [{}, {"select": "fwer"}, {"weights": "uniform", "select": "bic2"}, {"hull": "strict"}],
)
def test_units(data, paired, scale, shift, options):
    for formula, frame, origin in [(FORMULA, data, shift), ("y ~ stratum | population", paired, 0)]:
        other = ss.el_strata(formula, frame.assign(y=frame["y"] * scale + shift), **options)
        assert_same(other, ss.el_strata(formula, frame, **options), scale, origin, rtol=1e-4)


def test_row_order_changes_nothing_even_in_permutations(data):
    frames = data, data.sample(frac=1, random_state=0)
    first, second = (ss.el_strata(FORMULA, frame, select="fwer") for frame in frames)
    pd.testing.assert_frame_equal(first.path, second.path, check_exact=True)


@pytest.mark.parametrize("select", ["auto", "fwer"])
def test_ties_duplicates_and_zero_heavy_counts_are_ordinary(data, fit, select):
    rounded = ss.el_strata(FORMULA, pd.concat([data, data]).round(), select=select)
    assert rounded.labels.equals(fit.labels)
    counts = np.r_[np.tile([0] * 28 + [1, 2], 4), np.tile([0] * 12 + [4, 5] * 9, 4)]
    assert ss.el_strata(FORMULA, data.assign(y=counts), select=select).labels.equals(fit.labels)


@pytest.mark.parametrize("weights", ["adaptive", "uniform"])
@pytest.mark.parametrize("select", ["auto", "fwer"])
def test_identical_strata_are_one_cluster(data, weights, select):
    data = data.assign(y=np.resize([0, 1], len(data)))
    fit = ss.el_strata(FORMULA, data, weights=weights, select=select)
    assert fit.params.tolist() == [0.5]
    assert fit.bootstrap(5).n_failed == 0
    assert fit.plot("path").get_xlabel() == "penalty"


def test_a_gross_outlier_does_not_disturb_the_other_strata(data, fit):
    labels = ss.el_strata(FORMULA, with_rows(data, y=[1e9], stratum=[7])).labels
    assert ss.metrics.pair_error(fit.labels[:7], labels[:7]) == 0


@pytest.mark.parametrize(
    ("y", "fault"),
    [
        ([5.0], "one row"),
        ([5.0] * 3, "one distinct value"),
        ([0.3, 0.1 + 0.2], "one distinct value"),
    ],
)
def test_a_stratum_without_a_spread_is_named_and_placed_or_left_unassigned(data, fit, y, fault):
    untidy, named = with_rows(data, y=y, stratum=-1), rf"{fault} \('-1'\)"
    placed = warned_once(f"borrowed.*{named}", FORMULA, untidy).labels
    assert (placed[-1] == placed[0]) == (y[0] == 5)
    assert ss.metrics.pair_error(fit.labels, placed.loc[0:]) == 0

    other = warned_once(f"unassigned.*{named}", FORMULA, untidy, variance="separate")
    assert_same(other, fit)
    assert other.labels.isna().tolist() == [True] + [False] * 8
    assert_allclose(other.estimates.loc[-1, ["n", "raw"]].astype(float), [len(y), y[0]])
    assert other.augment()["cluster"].isna().sum() == len(y)
    assert (other.nobs, len(other.pairs())) == (240, 28)
    assert other.means().loc[-1, ["se", "cluster", "letter"]].isna().all()
    assert "1 more unassigned" in other.summary(boot=3).as_text()


def test_a_stratum_lacking_a_population_is_named_and_left_unassigned(paired):
    formula = "y ~ stratum | population"
    untidy = with_rows(paired, y=[1.0, 2] * 2, stratum=[-1, -1, 9, 9], population=[1, 1, 0, 0])
    other = warned_once(r"lacking a population \('-1', '9'\)", formula, untidy)
    assert_same(other, ss.el_strata(formula, paired))
    assert other.estimates.loc[[-1, 9], "raw"].isna().all()


def test_look_alike_labels_are_kept_apart_and_named(data, fit):
    labels = np.array(["A", "a", "a ", "b", "c", "d", "e", "f"])[data["stratum"]]
    assert_same(warned_once("'A', 'a', 'a '", FORMULA, data.assign(stratum=labels)), fit)


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        (FORMULA, lambda d: d.assign(y="tall"), "'y'"),
        (FORMULA, lambda d: d.assign(y=pd.Timestamp("2020")), "'y'"),
        (FORMULA, lambda d: d.assign(y="3,5"), "3,5.*decimal"),
        (FORMULA, lambda d: with_rows(d, y=["n/a"], stratum=[0]), "n/a.*na_values"),
        (FORMULA, lambda d: with_rows(d, y=[np.inf], stratum=[0]), "1 row"),
        ("log(y) ~ stratum", lambda d: with_rows(d, y=[0, -1], stratum=0), r"log\(y\).*2 rows"),
        (FORMULA, lambda d: pd.concat([d, d["y"]], axis=1), "'y'"),
        (FORMULA, lambda d: d.iloc[:0], "no rows"),
        (FORMULA, lambda d: d.assign(stratum=0), "at least 2 strata"),
        (FORMULA, lambda d: d.assign(y=1.0), "8 with one distinct value"),
        (FORMULA, lambda d: d.assign(stratum=d["y"] * 2), "240 with one row"),
        (FORMULA, lambda d: d.assign(y=d["y"] * 1e200), "Change its units"),
        (FORMULA, lambda d: {"y": np.ones(200_001), "stratum": np.arange(200_001)}, "200,000"),
        ("y ~ stratum | p", lambda d: d.assign(p=d.index % 3), "exactly 2 levels"),
    ],
)
def test_bad_data_are_refused(data, formula, change, message):
    with pytest.raises(ss.DataError, match=message):
        ss.el_strata(formula, change(data))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ stratun", "'stratum'"),
        ("data ~ stratum", "'data'"),
        ("y ~ stratum + y", "y ~ group"),
        ("~ stratum", "y ~ group"),
        ("y ~ (stratum", r"\(stratum"),
    ],
)
def test_bad_formulas_are_refused(data, formula, message):
    with pytest.raises(ss.FormulaError, match=message) as caught:
        ss.el_strata(formula, data)
    assert "\x1b" not in str(caught.value)


ONES = pd.DataFrame(np.ones((8, 8)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": "aic"}, "'bic1', 'bic2'"),
        ({"hull": None}, "'extend', 'strict'"),
        ({"solver": "newton"}, "'exterior'"),
        ({"missing": "keep"}, "'drop', 'raise'"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"alpha": 1e-9}, "at least 0.0001"),
        ({"lam": -1}, "from 0 up"),
        ({"lam": np.nan}, "finite"),
        ({"lam": 1, "select": "bic2"}, "Give one"),
        ({"split": True}, "whole number"),
        ({"reference": 0}, "population"),
        ({"weights": "equal"}, "'adaptive', 'uniform'"),
        ({"weights": np.ones((8, 8))}, "DataFrame"),
        ({"weights": ONES.iloc[1:]}, "'0' are not in the index"),
        ({"weights": -ONES}, "not negative"),
        ({"weights": ONES * np.nan}, "finite"),
        ({"weights": ONES + np.eye(8, k=1)}, "symmetric.*'0', '1'"),
        ({"weights": ONES * np.eye(8)}, "No chain"),
    ],
)
def test_bad_options_are_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        ss.el_strata(FORMULA, data, **options)


def test_missing_values_can_be_refused_and_dense_solvers_have_a_limit(data):
    with pytest.raises(ss.DataError, match="'y'"):
        ss.el_strata(FORMULA, with_rows(data, y=[np.nan], stratum=[0]), missing="raise")
    with pytest.raises(ss.DataError, match=r"501 strata.*500"):
        ss.el_strata(FORMULA, ss.simulate.nong_ng(501, 3).data, solver="cvxpy")
