import math
import os
from pathlib import Path

import numpy
import numpy as np
import pandas as pd
import pytest
from numpy import sin  # noqa: F401  (the formulas use these)
from scipy import special

import semistat as ss
from semistat.inputs.formula import stateful
from semistat.inputs.formula.namespace import STANDARD
from semistat.storage.terms import vocabulary
from tests.storage.examples import CONTEXT, example, halved, quietly, table
from tests.storage.tampering import HOSTILE, opened, sealed, with_code

NEW, KNOTS, SHIFT = table(12, 1), [2.0, 3.0], np.float64(2.5)
ALLOWED = [
    "abs(u)",
    "round(t, 1)",
    "sin(t)",
    "numpy.cbrt(t)",
    "I(t * math.pi / np.e - SHIFT)",
    "I(t / log(2) + 10 ** -3)",
    "np.clip(t, 2, None)",
    "I(2 * t.clip(upper=3))",
    "I(np.where((t > 2) & ~(u > 0), t, 0) * 2)",
    "I(site == 'north')",
    "I((t > 2).astype(int))",
    "site.isin(['north', 'east'])",
    "site.map({'north': 1, 'south': 2.5, 'east': 4})",
    "site.str.upper().str[0]",
    "pd.cut(t, [0, 2, 5])",
    "I((day - pd.Timestamp('2020-01-01')).dt.days / 365)",
    "bs(t, knots=KNOTS, degree=2)",
    "poly(t, 2, raw=True)",
    "I(poly(t, 2)[:, 1] * u)",
    "ns(log(t), 3)",
    "ns(t)",
    "I(scale(t) ** 2 + scale(t))",
    "log(np.clip(t / 10, 0.2, 0.8))",
    "sqrt(scale(t).clip(0))",
    "log(abs(u).clip(lower=0.1))",
    "I(2 * (t > 2).astype(float).clip(0, 0.5))",
    "t.astype('float64')",
    "I(t.astype(np.int64) % 2)",
    "I(np.float32(t) * np.float64(2))",
    "count.astype('category')",
    "I((day - pd.Timestamp(2020, 1, 1)).dt.days)",
    "I((day - pd.Timestamp(year=2020, month=1, day=1)) / pd.Timedelta(days=7))",
    "I(2 * pd.cut(t, [0, 2, 5], labels=False))",
]


def regression(term):
    return quietly(lambda: ss.mixture(f"y ~ {term}", table(), 1, tails="gaussian", n_init=1))


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return example("terms_own").save(tmp_path_factory.mktemp("terms") / "fit").read_bytes()


@pytest.mark.parametrize("term", ALLOWED)
def test_built_in_terms_need_no_context(term, tmp_path):
    fit = regression(term)
    loaded = ss.load(ss.load(fit.save(tmp_path / "fit")).save(tmp_path / "again"))
    pd.testing.assert_series_equal(loaded.logpdf(NEW), fit.logpdf(NEW), check_exact=True)


def test_every_function_of_a_formula_is_built_in():
    assert set(STANDARD) <= {*vocabulary.BUILT_IN, *vocabulary.MODULES}
    assert [vocabulary.built_in_name(module) for module in (numpy, math, os)] == [
        "np",
        "math",
        None,
    ]


def test_a_term_that_depends_on_other_rows_still_refuses_new_ones(tmp_path):
    loaded = ss.load(regression("I(t - t.mean())").save(tmp_path / "fit"))
    with pytest.raises(ss.FormulaError, match="depends on the other rows"):
        loaded.predict(NEW)


def test_the_error_names_the_function(tmp_path):
    path = example("terms_own").save(tmp_path / "fit")
    with pytest.raises(ss.FormulaError, match=r"context=\{'halved': halved\}"):
        ss.load(path)
    with pytest.raises(ss.FormulaError, match=r"needs 'special\.expit'"):
        ss.load(path, context={"halved": halved, "special": special})


def test_an_unlisted_numpy_function_comes_through_context(tmp_path):
    fit = regression("I(np.sinc(u) + np.exp(u))")
    with pytest.raises(ss.FormulaError, match=r"needs 'np\.sinc'"):
        ss.load(path := fit.save(tmp_path / "fit"))
    assert ss.load(path, context={"np.sinc": np.sinc}).logpdf(NEW).equals(fit.logpdf(NEW))


def test_the_users_own_log_is_not_replaced_by_ours(tmp_path):
    def log(values):
        return np.log10(values)

    fit = ss.sced("~ a + log(t)", table(), 1)
    with pytest.raises(ss.FormulaError, match="needs 'log'"):
        ss.load(path := fit.save(tmp_path / "fit"))
    assert ss.load(path, context={"log": log}).logpdf(NEW).equals(fit.logpdf(NEW))


@pytest.mark.parametrize(
    ("term", "reason"),
    [
        ("t.pow(2)", "the method 'pow'"),
        ("t.astype('f8')", "'astype' to the type 'f8'"),
        ("I(2 * (t > 2).clip(0, 1))", "a clip of what may be true and false"),
        ("I(site.str.upper() * 2)", "arithmetic on text"),
    ],
)
def test_a_term_that_could_not_be_loaded_is_not_saved(term, reason, tmp_path):
    with pytest.raises(ss.FormulaError, match=f"cannot be saved.*{reason}"):
        regression(term).save(tmp_path / "fit")


@pytest.mark.parametrize(
    "name", ["eval", "open", "pd.read_pickle", "read_pickle", "np.load", "os.system", "joblib.load"]
)
def test_the_error_shows_the_code_and_never_asks_for_a_librarys_function(name, sound, tmp_path):
    (path := tmp_path / "fit").write_bytes(with_code(sound, f"{name}('secret',X)", tmp_path))
    with pytest.raises(ss.FormulaError) as refusal:
        ss.load(path, context=CONTEXT)
    assert f"{name}('secret',a)" in str(refusal.value)
    assert "halved" not in str(refusal.value)  # The term's label.
    assert "context" not in str(refusal.value)


@pytest.mark.parametrize("name", ["terms_poly_bs", "terms_splines", "terms_scaled"])
def test_files_open_if_formulaic_keeps_more_state(name, monkeypatch):
    path = Path(__file__).with_name("format_1") / f"{name}.semistat"
    expected = ss.load(path).logpdf(NEW)

    def keeping_more(transform):
        def changed(*arguments, _state, **options):
            _state["new key"] = 1
            return transform(*arguments, _state=_state, **options)

        return changed

    for function in stateful.LEARNED:
        monkeypatch.setitem(
            stateful.TRANSFORMS, function, keeping_more(stateful.TRANSFORMS[function])
        )
    assert ss.load(path).logpdf(NEW).equals(expected)


@pytest.mark.parametrize("code", HOSTILE, ids=lambda code: ascii(code[:40]))
def test_hostile_terms_are_refused(code, sound, tmp_path):
    (path := tmp_path / "fit").write_bytes(with_code(sound, code, tmp_path / "marker"))
    with pytest.raises(ss.FormulaError):
        ss.load(path, context=CONTEXT)
    assert os.listdir(tmp_path) == ["fit"]


@pytest.mark.parametrize(
    "names",
    [
        {"aliases": ["dict", ["f", "np.savetxt"]]},
        {"aliases": ["dict", ["f", "open"]]},
        {"constants": ["dict", ["f", "open"]]},
    ],
)
def test_a_name_cannot_be_pointed_elsewhere(names, sound, tmp_path):
    (path := tmp_path / "fit").write_bytes(
        with_code(sound, "f('MARKER',X)", tmp_path / "marker", **names)
    )
    with pytest.raises(ss.FormulaError):
        ss.load(path, context=CONTEXT)


def test_a_term_cannot_learn_again_from_new_rows(tmp_path):
    manifest, members = opened(example("terms_scaled").save(path := tmp_path / "fit").read_bytes())
    learned = manifest["fit"]["data"]["numbers"][0]["learned"][1][1]
    learned[:] = [entry for entry in learned if entry[0] != "center"]
    path.write_bytes(sealed(manifest, members))
    with pytest.raises(ss.FormulaError, match="without all that it learned"):
        ss.load(path)
