"""Input that is refused, with a message that names the cause and a remedy."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

import semistat as ss


def refusal(error, *phrases):
    return pytest.raises(error, match="".join(f"(?=.*{re.escape(phrase)})" for phrase in phrases))


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (["red", "blue"] * 60, "text"),
        (["007", "012"] * 60, "text"),
        (pd.Categorical([1, 2] * 60), "categories"),
        (pd.date_range("2020-01-01", periods=120), "dates"),
        (pd.date_range("2020-01-01", periods=120, tz="UTC").date, "dates"),
        (pd.to_timedelta(range(120), "s"), "times"),
        (np.arange(120) * 1j, "complex"),
    ],
)
@pytest.mark.parametrize("formula", ["~ .", "~ a + odd"])
def test_non_numeric_variable(mixture, clean, formula, values, kind):
    with refusal(ss.DataError, "'odd'", kind, "- odd"):
        mixture(formula, clean.assign(odd=values))


@pytest.mark.parametrize("model", [ss.sced, ss.elliptical_mixture, ss.copula_mixture])
def test_true_and_false_outside_mixture(model, clean):
    with refusal(ss.DataError, "'odd'", "categories", "- odd", "mixture()"):
        model("~ .", clean.assign(odd=[True, False] * 60))


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("3,5", "decimal=','"),
        ("1 200", "thousands=' '"),
        ("1,200.5", "thousands=','"),
        ("12%", "converters={'a'"),
        ("n/a", "na_values=['n/a']"),
    ],
)
@pytest.mark.parametrize("formula", ["~ .", "~ log(a) + b"])
def test_numbers_held_as_text(mixture, clean, formula, text, option):
    clean["a"] = [*map(str, clean.a[:-1]), text]
    with refusal(ss.DataError, "'a'", repr(text), "read_csv", option):
        mixture(formula, clean)


@pytest.mark.parametrize("formula", ["~ b + wieght", "~ . - wieght", "~ log(wieght)", "~ `wieght`"])
def test_misspelt_name(mixture, clean, formula):
    with refusal(ss.FormulaError, "'wieght'", "nearest is 'weight'"):
        mixture(formula, clean.rename(columns={"a": "weight"}))


@pytest.mark.parametrize("formula", ["~ b + aa", "~ b + log(aa)", "~ I(b * aa)", "~ b + ab"])
def test_python_variable_is_not_a_column(mixture, clean, formula):
    aa, ab = clean.a.to_numpy(), 2.0  # noqa: F841
    with refusal(ss.FormulaError, "Python variable", "nearest is"):
        mixture(formula, clean)


def test_infinity_and_bad_logarithms(mixture, clean):
    clean.loc[:1, "a"], clean.loc[:2, "b"] = np.inf, [0, -1, -2]
    with refusal(ss.DataError, "'a'", "2 rows"):
        mixture("~ .", clean)
    with refusal(ss.DataError, "'log(b)'", "3 rows", "log1p"):
        mixture("~ log(b) + c", clean)


def test_duplicate_column_names(mixture, clean):
    with refusal(ss.DataError, "Duplicate", "'a'"):
        mixture("~ .", clean.set_axis(["a", "a", "c"], axis=1))


@pytest.mark.parametrize("function", [ss.sced, ss.copula_mixture])
@pytest.mark.parametrize("shift", [0, 1e9])
def test_collinear_columns(function, clean, shift):
    with refusal(ss.DataError, "'a', 'c', 'total' are collinear"):
        function("~ .", clean.assign(total=clean.a + 2 * clean.c - 5) + shift, 2)


def test_too_few_rows(mixture, clean):
    with refusal(ss.DataError, "no rows"):
        mixture("~ .", clean[:0])
    with refusal(ss.DataError, "No rows are left", "'c': 120"):
        mixture("~ .", clean.assign(c=np.nan))
    with refusal(ss.DataError, "2 distinct rows", "3 clusters"):
        mixture("~ a", clean.iloc[[0, 1] * 20], k=3)
    with refusal(ss.DataError, "Every variable is constant"):
        mixture("~ .", clean.iloc[[0] * 20])


def test_too_few_rows_for_the_scatter():
    with refusal(ss.DataError, "33 distinct rows", "there are 20", "elliptical_mixture"):
        ss.sced("~ .", np.random.default_rng(0).normal(size=(20, 30)), 2)


def test_size_limit():
    with refusal(ss.DataError, "201 variables", "limit is 200", "elliptical_mixture"):
        ss.sced("~ .", np.random.default_rng(0).normal(size=(300, 201)), 2)


def test_missing_raise(mixture, clean):
    clean.loc[3, "b"] = np.nan
    with refusal(ss.DataError, "1 of 120 rows", "'b'", "missing='drop'"):
        mixture("~ .", clean, missing="raise")


@pytest.mark.parametrize("k", [0, -1, 2.5, "3", True, [], [2, 0], [[2]]])
def test_bad_k(mixture, clean, k):
    with refusal(ValueError, "k must be", "range(1, 7)"):
        mixture("~ .", clean, k=k)


@pytest.mark.parametrize(
    ("option", "value", "allowed"),
    [
        ("criterion", "aic", "one of"),
        ("missing", "keep", "'drop', 'raise'"),
        ("n_init", 0, "at least 1"),
        ("max_iter", 1.5, "whole number"),
        ("tol", -1, "positive"),
        ("rng", "seed", "Generator"),
        ("n_jobs", 0, "-1"),
        ("progress", "yes", "'auto'"),
        ("init", [0, 1], "120 rows"),
    ],
)
def test_bad_option(mixture, clean, option, value, allowed):
    with refusal(ValueError, option, allowed):
        mixture("~ .", clean, **{option: value})


@pytest.mark.parametrize(
    ("formula", "phrase"),
    [
        ("a + b", "exactly one '~'"),
        ("~ a + (b", "')' is missing"),
        ("~ a + b)", "nothing opens"),
        ("~ a +", "a term must follow"),
        ("~ `a + b", "not closed"),
        ("~ a b", "backticks"),
        ("~ a * b", "inside I()"),
        ("~ a^2 + b", "inside I()"),
        ("~ a - b", "I(a - b)"),
        ("~ I(a +) + b", "Syntax error"),
        ("~ lg(a)", "no function 'lg'"),
        ("~ np.mean(a) + b", "one value for each row"),
        ("~ 1", "no variables"),
        (None, "must be a formula"),
    ],
)
def test_bad_formula(mixture, clean, formula, phrase):
    with refusal(ss.FormulaError, phrase) as caught:
        mixture(formula, clean)
    assert "\x1b" not in str(caught.value)


@pytest.mark.parametrize("data", ["file.csv", np.zeros(5), None, {"a": [1, 2], "b": [1]}])
def test_not_a_table(mixture, data):
    with pytest.raises(ss.DataError, match=r"DataFrame|table"):
        mixture("~ .", data)


def test_new_data_that_cannot_be_scored(mixture, clean):
    with refusal(ss.DataError, "lack 'b'"):
        mixture("~ a + b", clean).predict(clean[["a", "c"]])
    with refusal(ss.FormulaError, "depends on the other rows", "center()"):
        mixture("~ I(a - a.mean()) + b", clean).predict(clean[:5])


def test_integer_names_are_not_taken_for_the_intercept(mixture, clean):
    with refusal(ss.FormulaError, "intercept", "`0`"):
        mixture("~ 0 + 1 + 2", clean.set_axis([0, 1, 2], axis=1))


@pytest.mark.parametrize(
    ("term", "limit"),
    [
        (f"I({' + '.join('a' * 400)})", "limit is 350"),
        (f"I({' + '.join('a' * 20_000)})", "limit is 350"),
        (f"I({'-' * 5000}a)", "limit is 350"),
        ("a" + ".abs()" * 400, "limit is 350"),
        ("(" * 1200 + "a" + ")" * 1200, "limit is 100"),
        ("abs(" * 1200 + "a" + ")" * 1200, "limit is 100"),
    ],
    ids=range(6),
)
def test_formula_past_its_limits(clean, term, limit):
    with refusal(ss.FormulaError, limit):
        ss.sced(f"~ {term}", clean, 2)


@pytest.mark.parametrize("k", [range(1, 10**9), range(10**30), 10**9, itertools.repeat(2)], ids=str)
def test_k_past_its_limit(mixture, clean, k):
    with pytest.raises(ValueError, match=r"limit is 1,000|from 1 up"):
        mixture("~ .", clean, k=k)


def test_counts_past_their_limits(mixture, clean):
    fit = mixture("~ .", clean)
    for call in (fit.bootstrap, fit.gof, fit.summary, fit.simulate):
        with refusal(ValueError, "10,000,000,000", "the limit is"):
            call(10**10)
    for keyword in ("n_init", "n_jobs"):
        with refusal(ValueError, keyword, "the limit is"):
            mixture("~ .", clean, **{keyword: 10**10})


@pytest.mark.parametrize("function", [ss.sced, ss.elliptical_mixture, ss.copula_mixture])
def test_method_and_covariates_of_the_papers_mixtures(function, clean):
    with refusal(ValueError, "method", "one of"):
        function("~ .", clean, method="best")
    with refusal(ss.FormulaError, "Covariates", "mixture()"):
        function("a + b ~ c", clean)
