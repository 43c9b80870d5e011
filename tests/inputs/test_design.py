"""Right-hand sides, against patsy's matrices."""

import json

import numpy as np
import pandas as pd
import pytest

import semistat as ss
from semistat.inputs.formula.design import learn_design
from semistat.inputs.formula.effects import parse_effects
from tests.inputs.test_refused import refusal


@pytest.fixture
def data():
    rng = np.random.default_rng(3)
    factors = {"g": list("abc"), "h": ["u", "v"], "i": [1, 2, 5], "flag": [True, False]}
    numbers = {"x": rng.gamma(3, size=200), "z": rng.normal(size=200)}
    return pd.DataFrame(numbers | {name: rng.choice(of, 200) for name, of in factors.items()})


def learned(side, data, **options):
    effects = parse_effects(side, list(data), {}, list(data))
    return learn_design(effects, dict(data.items()), **options)


def table(design, data):
    data = data.reset_index(drop=True)
    return pd.DataFrame(design.matrix(dict(data.items()), len(data)), columns=design.names)


def patsy_table(side, data):
    patsy = pytest.importorskip("patsy")
    plain = data.astype({"g": object, "h": object})
    return patsy.dmatrix(side, plain, return_type="dataframe")


@pytest.mark.parametrize(
    "side",
    [
        *("1", "x + z", "x + g", "g - 1", "0 + g + h", "g * h", "x * g", "x:g", "g / x", "g / h"),
        *("g:h - 1", "(x + z + g)**2", "g * h * x - g:h:x", "C(i) + flag", "np.log(x) + I(z**2)"),
        *("C(g, Treatment('b')) * z", "C(g, Sum) * h", "C(g, levels=['c', 'a', 'b'])", "I(x > 2)"),
        *("(g + h) / x", "center(x):h", "C(g, Treatment(reference='c'))"),
    ],
)
def test_columns_and_names_are_patsys(data, side):
    ours, theirs = table(learned(side, data), data), patsy_table(side, data)
    assert {name.replace(" ", "") for name in ours} == {name.replace(" ", "") for name in theirs}
    ours.columns, theirs.columns = (each.columns.str.replace(" ", "") for each in (ours, theirs))
    np.testing.assert_allclose(ours[theirs.columns], theirs, atol=1e-12)


@pytest.mark.parametrize(
    ("side", "same"),
    [
        ("g:h", "g:h"),
        ("g:h:C(i) + h", "g:h:C(i)"),
        ("bs(x, df=5) * h", "bs(x, df=5) * h"),
        ("poly(x, 3)", "x + I(x**2) + I(x**3)"),
        ("cr(x, df=4)", "cr(x, df=4) - 1"),
        ("cc(x, df=4)", "cc(x, df=4) - 1"),
        ("ns(x, 3)", "cr(x, knots=np.quantile(x, [1 / 3, 2 / 3])) - 1"),
        ("ns(x)", "x"),
        ("h %in% g + g", "g / h"),
        ("relevel(factor(i), ref=5) + (x + z)^2", "C(i) + x * z"),
        (". - i - z", "x + g + h + flag"),
    ],
)
def test_full_rank_and_the_same_span(data, side, same):
    ours, theirs = table(learned(side, data), data), patsy_table(same, data)
    rank = np.linalg.matrix_rank
    assert ours.shape[1] == rank(ours) == rank(theirs) == rank(np.c_[ours, theirs])


def test_new_rows_reuse_state_that_survives_json(data):
    side = "bs(x, df=4) + poly(z, 2):g + ns(z, 3) + I(scale(x) + scale(x)^2) + cc(x, 3) + C(i)"
    design = learned(side, data)
    expected = table(design, data)
    for term in design.terms:
        term.check_reusable()
        term.state.update(json.loads(json.dumps(term.state)))
    new = data.iloc[5:7, ::-1].astype({"i": float, "g": "category"})
    np.testing.assert_allclose(table(design, new), expected[5:7], atol=1e-12)
    assert np.isfinite(table(design, new.assign(x=99.0))).all(axis=None)


def test_weights_teach_what_repeated_rows_do(data):
    weights, side = np.arange(200) % 4 + 1, "scale(x) + bs(z, df=5)"
    weighted = learned(side, data, weights=weights.astype(float))
    repeated = learned(side, data.loc[data.index.repeat(weights)].reset_index(drop=True))
    pd.testing.assert_frame_equal(table(weighted, data), table(repeated, data))


def test_awkward_columns(data):
    odd = data.assign(
        Intercept=data.x.astype(object),
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.i, "D"),
        g=pd.Categorical(data.g, ["c", "unused", "a", "b"]),
    )
    design = learned("Intercept + C(day) + g + i", odd, factors=["i"])
    assert design.names == (
        *("Intercept", "Intercept_", "C(day)[T.2020-01-03]", "C(day)[T.2020-01-06]"),
        *("g[T.a]", "g[T.b]", "i[T.2]", "i[T.5]"),
    )
    np.testing.assert_array_equal(table(design, odd)["Intercept_"], data.x)


@pytest.mark.parametrize(
    ("side", "phrase"),
    [
        ("x^2", "I(x^2)"),
        ("x - z", "not among the terms"),
        (". - zz", "nearest is 'z'"),
        ("x + (1 | g)", "Random effects"),
        ("2 * x", "I(2 * x)"),
        ("x *", "lacks a term"),
        ("0", "no terms"),
        ("C(g, Helmert)", "Treatment"),
        ("poly(x, 10**9)", "between 0 and 100"),
        (" * ".join(f"I(x + {j})" for j in range(40)), "the limit is"),
    ],
)
def test_refused_sides(data, side, phrase):
    with refusal(ss.FormulaError, phrase):
        learned(side, data)


def test_refused_data(data):
    with refusal(ss.DataError, "'g'", "'new'", "training data lacked"):
        table(learned("g", data), data.assign(g="new"))
    with refusal(ss.DataError, "'x'", "'n/a'", "na_values"):
        learned("x", data.assign(x=[*map(str, data.x[1:]), "n/a"]))
    with refusal(ss.DataError, "dates", "C(x)"):
        learned("x", data.assign(x=pd.Timestamp("2020-01-01")))
    for side in ("I(x - x.mean())", "pd.qcut(x, 3)", "I(x > x.median())"):
        with refusal(ss.FormulaError, "depends on the other rows"):
            learned(side, data).terms[0].check_reusable()


def test_term_that_changes_its_width_is_refused(data):
    design = learned("pd.get_dummies(i)", data)
    with refusal(ss.FormulaError, "gave 4 columns, and 3 in the fit"):
        table(design, data.assign(i=np.arange(200) % 4))
