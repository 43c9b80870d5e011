import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import semistat as ss
from tests.storage.examples import CONTEXT, RECIPES, answers, example, quietly, table
from tests.storage.tampering import opened

NEW = table(12, 1)
ONE_OF_EACH = ["mixture_rows", "mixture_regression", "sced", "elliptical", "copula", "strata"]


def bare(fit, folder):
    return ss.load(quietly(fit.save, folder / "fit", data=False), context=CONTEXT)


def stored_values(path):
    manifest, members = opened(path.read_bytes())
    arrays = [np.load(io.BytesIO(content)) for content in members.values()]
    return json.dumps(manifest), arrays


@pytest.mark.parametrize("name", RECIPES)
def test_it_answers_as_the_whole_fit_does(name, tmp_path):
    fit = example(name)
    loaded = pickle.loads(pickle.dumps(bare(fit, tmp_path)))
    assert isinstance(loaded, type(fit))
    assert repr(answers(loaded, NEW)) == repr(answers(fit, NEW))
    assert "data=False" in str(loaded.summary())
    assert repr(loaded).startswith(f"<{type(fit).__name__} without rows")


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_each_member_works_or_says_why_not(name, tmp_path):
    fit = example(name)
    loaded, refused = bare(fit, tmp_path), set()
    arguments = dict.fromkeys(["predict", "predict_proba", "logpdf", "fitted"], (NEW,))
    arguments |= {
        "relate": ("u",),
        "relate_membership": ("~ u",),
        "report": (tmp_path / "page",),
        "save": (tmp_path / "other",),
    }
    for member in (m for m in dir(fit) if not m.startswith("_") and m != "cutoffs"):

        def value(result, member=member):
            found = getattr(result, member)
            is_method = callable(getattr(type(result), member))
            return found(*arguments.get(member, ())) if is_method else found

        try:
            found = value(loaded)
        except ss.DataError as error:
            assert "saved with data=False" in str(error), member  # noqa: PT017
            refused.add(member)
            continue
        if isinstance(found, pd.DataFrame | pd.Series):
            assert found.equals(value(fit)), member
        elif member != "summary":
            assert repr(found).replace(" without rows", "") == repr(value(fit)), member
    assert refused >= {"augment", "bootstrap", "bse", "gof", "plot", "report", "save"}
    assert not refused & {"params", "predict", "centers", "bic", "means", "fitted", "summary"}
    with pytest.raises(ss.DataError, match="data=False"):
        ss.compare(loaded, fit)


@pytest.mark.parametrize("name", ["mixture_t", *ONE_OF_EACH[1:]])
def test_no_value_or_label_of_a_row_is_stored(name, tmp_path):
    values = table().select_dtypes(float).stack().dropna().to_numpy()

    def traces(data):
        text, arrays = stored_values(example(name).save(tmp_path / "fit", data=data))
        content = text.encode() + b"".join(array.tobytes() for array in arrays)
        in_arrays = any(np.isin(array, values).any() for array in arrays if array.dtype.kind == "f")
        in_text = any(repr(float(value)) in text for value in values)
        return [in_arrays or in_text, b"row 1" in content, b"dose" in content]

    assert traces(data=True) == [True, True, True]
    assert traces(data=False) == [False, False, False]


def test_only_a_warped_variable_keeps_its_range(tmp_path):
    fit = example("mixture")
    _, arrays = stored_values(fit.save(tmp_path / "fit", data=False))
    numbers = np.concatenate([array.ravel() for array in arrays])
    warps = fit._estimate.elliptical.warps
    assert set(fit.warps["warped"]) == {True, False}
    for values in (warps.lower, warps.pivots, warps.upper):
        assert np.array_equal(np.isin(values, numbers), fit.warps["warped"])


def test_values_given_by_row_are_left_out_of_the_call(tmp_path):
    data, start = table(24), [int(i % 3 == 0) for i in range(24)]
    fit = quietly(ss.sced, "~ a + b", data, 2, init=start)
    assert str(start) in str(fit._call)
    assert str(start) not in stored_values(fit.save(tmp_path / "fit", data=False))[0]


def test_a_stratum_of_one_row_is_warned_of(tmp_path):
    data = table()
    data.loc["row 0", "plot"] = "alone"
    fit = quietly(ss.el_strata, "a ~ plot", data)
    with pytest.warns(ss.DataWarning, match="'alone' have fewer than 3 rows"):
        fit.save(tmp_path / "fit", data=False)


@pytest.mark.parametrize("weight", [1, 50])
def test_a_cluster_of_one_row_is_warned_of_whatever_its_weight(weight, tmp_path):
    data = table().assign(w=1, start=0)
    data.loc["row 0", ["a", "w", "start"]] = 1000, weight, 1
    fit = quietly(ss.mixture, "~ I(a) + b", data, weights="w", init=data["start"], scatter="shared")
    assert (fit.labels == 1).sum() == 1
    with pytest.warns(ss.DataWarning, match="'1' have fewer than 3 rows"):
        fit.save(tmp_path / "fit", data=False)


def test_a_variable_that_one_row_of_a_cluster_has_is_warned_of(tmp_path):
    data = table()
    data.loc[(data["a"] > 3) & (data.index != "row 0"), "u"] = np.nan
    with pytest.warns(ss.DataWarning, match="'1' have fewer than 3 rows"):
        quietly(ss.mixture, "~ a + b + u", data, 2).save(tmp_path / "fit", data=False)


def test_many_rows_of_small_weight_are_not_warned_of(tmp_path):
    fit = quietly(ss.mixture, "~ a + b", table().assign(w=0.05), 2, weights="w", scatter="shared")
    assert (fit.proportions * fit.nobs).min() < 2
    fit.save(tmp_path / "fit", data=False)
