"""Awkward but valid input gives the answer that clean input gives."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import semistat as ss
from semistat.inputs.mixtures.reader import read_mixture
from tests.inputs.conftest import assert_same_fit

INDEXES = {
    "duplicated": lambda n: pd.Index(np.arange(n) // 3),
    "string": lambda n: pd.Index([f"row {i % 50}" for i in range(n)]),
    "datetime": lambda n: pd.date_range("2020-01-01", periods=n)[::-1],
    "multi-level": lambda n: pd.MultiIndex.from_arrays([np.arange(n) % 2, np.arange(n) % 5]),
}
GAPS = [4, 50]


def with_gaps(frame):
    holed = frame.copy()
    holed.iloc[GAPS, 0] = np.nan
    return holed


def matrix(formula, data):
    return read_mixture(formula, data, missing="drop").x


@pytest.mark.parametrize("index", INDEXES)
def test_any_index_with_missing_values(mixture, clean, index):
    data = with_gaps(clean).set_axis(INDEXES[index](len(clean)))
    with pytest.warns(ss.DataWarning, match="2 of 120"):
        fit = mixture("~ .", data)
    assert_same_fit(fit, mixture("~ .", clean.drop(GAPS)))
    assert fit.labels.index.equals(data.index.delete(GAPS))
    augmented = fit.augment()
    pd.testing.assert_frame_equal(augmented[["a", "b", "c"]], data)
    assert np.flatnonzero(augmented["cluster"].isna()).tolist() == GAPS
    pd.testing.assert_series_equal(fit.predict(data), augmented["cluster"])


def test_missing_value_inside_a_stateful_transform(mixture, clean):
    with pytest.warns(ss.DataWarning):
        fit = mixture("~ scale(a) + center(b)", with_gaps(clean))
    rest = clean.drop(GAPS)
    by_hand = {"a": (rest.a - rest.a.mean()) / rest.a.std(), "b": rest.b - rest.b.mean()}
    assert_same_fit(fit, mixture("~ a + b", by_hand), atol=1e-5)


@pytest.mark.parametrize(
    "dtype", ["Float64", "Int64", "string", "float64[pyarrow]", "int64[pyarrow]", object, "uint16"]
)
def test_dtypes(mixture, clean, dtype):
    whole = (100 * clean).round().astype(int)
    assert_same_fit(mixture("~ .", whole.astype(dtype)), mixture("~ .", whole.astype(float)))


@pytest.mark.parametrize("dtype", ["Float64", "Int64", "string", "float64[pyarrow]", object])
def test_each_dtype_marks_missing_values(dtype):
    data = {"a": pd.array([1, None, 3, 7], dtype="Int64").astype(dtype)}
    np.testing.assert_array_equal(matrix("~ a", data), [[1], [3], [7]])


def test_arithmetic_is_in_float64(clean):
    narrow = (clean + 10_000).astype("float32")
    np.testing.assert_array_equal(
        matrix("~ scale(a)", narrow), matrix("~ scale(a)", narrow.astype(float))
    )
    np.testing.assert_array_equal(
        matrix("~ I(a^2)", {"a": np.int8([100, 120])}), [[10_000], [14_400]]
    )
    np.testing.assert_array_equal(matrix("~ a", {"a": [Decimal("1.5"), 2]}), [[1.5], [2]])


@pytest.mark.parametrize(
    "name", ["Sepal.Width", "body mass (g)", "µg", "class", "log", "1", "Intercept", "a-b", "I", 7]
)
def test_any_column_name(clean, name):
    data = clean.rename(columns={"a": name})
    spellings = [f"`{name}`", f"Q('{name}')"]
    if name in ("Sepal.Width", "µg", "class", "log", "Intercept", "I"):
        spellings.append(name)
    for spelt in spellings:
        read = read_mixture(f"~ {spelt} + log({spelt}) + b", data, missing="raise")
        np.testing.assert_array_equal(read.x, np.c_[clean.a, np.log(clean.a), clean.b])
        assert read.variables[0] == name
        np.testing.assert_array_equal(matrix(f"~ . - {spelt}", data), clean[["b", "c"]])


def test_results_keep_odd_names(mixture, clean):
    data = clean.set_axis([0, "body mass (g)", "cluster"], axis=1)
    fit = mixture("~ .", data)
    assert_same_fit(fit, mixture("~ .", clean))
    assert list(fit.centers.columns) == list(data.columns)
    assert list(fit.augment().columns) == [*data.columns, "cluster_", "uncertainty"]
    assert list(fit.simulate(5).columns) == [*data.columns, "cluster_"]


def test_similar_names_do_not_share_state(clean):
    data = clean.set_axis(["a b", "a.b", "a_b"], axis=1)
    np.testing.assert_allclose(
        matrix("~ scale(`a b`) + scale(a.b) + scale(a_b)", data),
        (clean - clean.mean()) / clean.std(),
    )


def test_polars_with_nan_and_null(mixture, clean):
    column = clean.a.tolist()
    column[GAPS[0]], column[GAPS[1]] = None, float("nan")
    data = pl.DataFrame({"a": column, "b": clean.b.tolist(), "c": clean.c.tolist()})
    with pytest.warns(ss.DataWarning, match="2 of 120"):
        assert_same_fit(mixture("~ .", data), mixture("~ .", clean.drop(GAPS)))


def test_dict_and_array(mixture, clean):
    expected = mixture("~ .", clean)
    assert_same_fit(mixture("~ .", clean.to_dict("list")), expected)
    assert_same_fit(mixture("~ x0 + x1 + x2", clean.to_numpy()), expected)


def test_own_function_survives_pickling_and_workers(mixture, clean):
    power = 0.5

    def root(values):
        return values**power

    fit = mixture("~ root(a) + I(b * power)", clean)
    assert_same_fit(fit, mixture("~ a + b", {"a": clean.a**0.5, "b": clean.b * 0.5}))
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(fit)).predict(clean), fit.labels)
    pd.testing.assert_frame_equal(fit.bootstrap(3, n_jobs=2).draws, fit.bootstrap(3).draws)


def test_python_variables_do_not_shadow_columns_or_transforms(clean):
    from math import log  # noqa: F401

    a, scale = np.zeros(len(clean)), 3  # noqa: F841
    x = read_mixture("~ log(a) + scale(b)", clean, missing="drop").x
    np.testing.assert_allclose(
        x, np.c_[np.log(clean.a), (clean.b - clean.b.mean()) / clean.b.std()]
    )


def test_r_habits_and_typed_order(clean):
    np.testing.assert_array_equal(matrix("cbind(c, a) ~ 1", clean), clean[["c", "a"]])
    np.testing.assert_array_equal(
        matrix("cbind(c - a, b) ~ 1", clean), np.c_[clean.c - clean.a, clean.b]
    )
    np.testing.assert_array_equal(
        matrix("c + I(a^2) + b ~ 1", clean), np.c_[clean.c, clean.a**2, clean.b]
    )
    np.testing.assert_array_equal(matrix("~ . - (a + b) - 1", clean), clean[["c"]])


@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e9)])
def test_units(mixture, clean, factor, shift):
    expected, fit = mixture("~ .", clean), mixture("~ .", clean * factor + shift)
    np.testing.assert_array_equal(fit.labels, expected.labels)
    np.testing.assert_allclose((fit.centers - shift) / factor, expected.centers, atol=2e-3)
    assert fit.llf + clean.size * np.log(factor) == pytest.approx(expected.llf, abs=0.05)


@pytest.mark.parametrize("function", [ss.sced, ss.copula_mixture, ss.mixture])
def test_each_column_in_its_own_units(function, clean):
    factors = np.array([1e-7, 1, 1e7])
    expected, fit = function("~ .", clean, 2), function("~ .", clean * factors, 2)
    np.testing.assert_allclose(fit.centers / factors, expected.centers, atol=2e-3)
    assert fit.llf == pytest.approx(expected.llf, abs=0.05)


def test_row_order(mixture, clean):
    fit, expected = mixture("~ .", clean.sample(frac=1, random_state=1)), mixture("~ .", clean)
    pd.testing.assert_series_equal(fit.params, expected.params, check_exact=True)
    pd.testing.assert_series_equal(fit.labels.sort_index(), expected.labels)


def test_new_data_reuse_training_statistics(mixture, clean):
    fit = mixture("~ scale(a) + b", clean)
    new = clean.iloc[:7][["c", "b", "a"]].assign(note="text")
    pd.testing.assert_frame_equal(
        fit.predict_proba(new), fit.posterior.iloc[:7], check_index_type=False
    )


def test_every_one_of_2000_columns():
    values = np.random.default_rng(0).normal(size=(5, 2000))
    np.testing.assert_array_equal(matrix("~ . - x7", values), np.delete(values, 7, axis=1))


def test_data_are_neither_changed_nor_shared(mixture, clean):
    def spoil(values):
        values *= 2
        return values

    data = clean.copy()
    fit = mixture("~ spoil(a) + b", data)
    pd.testing.assert_frame_equal(data, clean)
    data.iloc[:, :] = 0.0
    pd.testing.assert_frame_equal(fit.augment()[["a", "b", "c"]], clean)


def test_column_named_like_a_call_is_kept_apart_from_the_call(clean):
    read = read_mixture(
        "~ log(a) + `log(a)`", clean.rename(columns={"b": "log(a)"}), missing="drop"
    )
    np.testing.assert_array_equal(read.x, np.c_[np.log(clean.a), clean.b])
    assert read.names == ["I(log(a))", "log(a)"]


@pytest.mark.parametrize(
    "term", ["I(scale(a) + scale(a)^2)", "I(center(a) * center( a ) + scale(center(a)))"]
)
def test_repeated_transform_keeps_its_training_statistics(clean, term):
    read = read_mixture(f"~ {term} + b", clean, missing="drop")
    np.testing.assert_allclose(read.read_new(clean[:3])[0].x, read.x[:3], rtol=1e-12)


def test_formula_at_its_limits(clean):
    np.testing.assert_allclose(matrix(f"~ I({' + '.join('a' * 350)})", clean), 350 * clean[["a"]])
    for opening in ("(", "abs("):
        np.testing.assert_array_equal(matrix(f"~ {opening * 100}a{')' * 100}", clean), clean[["a"]])


def test_own_constant_may_be_named_like_a_function(clean):
    cc = 3  # noqa: F841
    x = read_mixture("~ I(a * cc)", clean, missing="drop").x
    np.testing.assert_array_equal(x, 3 * clean[["a"]])
