import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import semistat as ss
from tests.storage.examples import table

MODELS = ["mixture", "sced", "elliptical_mixture", "copula_mixture"]
QUICK = {"n_init": 2}


@pytest.mark.filterwarnings("ignore::semistat.ConvergenceWarning", "ignore::semistat.DataWarning")
@parametrize_with_checks([ss.Clusterer(options=QUICK)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("model", MODELS)
def test_it_gives_what_the_function_gives(model):
    data, new = table()[["a", "b"]], table(9, 1)[["a", "b"]]
    fit = getattr(ss, model)("~ .", data, 2, rng=3, **QUICK)
    clusterer = ss.Clusterer(2, model=model, options=QUICK, random_state=3)
    for convert in (pd.DataFrame, np.asarray, lambda frame: pl.DataFrame(frame.to_dict("list"))):
        assert np.array_equal(clusterer.fit_predict(convert(data)), fit.labels)
        assert np.array_equal(clusterer.predict(convert(new)), fit.predict(new))
        assert np.allclose(clusterer.predict_proba(convert(new)), fit.predict_proba(new))
        assert clusterer.score(convert(new)) == pytest.approx(fit.logpdf(new).mean())


def test_a_formula_reads_categories_and_the_callers_functions():
    def shifted(values):
        return values + 1

    clusterer = ss.Clusterer(2, formula="~ shifted(a) + C(colour)", options=QUICK).fit(table())
    assert list(clusterer.feature_names_in_) == list(table().columns)
    assert np.array_equal(clusterer.predict(table()), clusterer.labels_)
    with pytest.raises(ValueError, match="feature names should match"):
        clusterer.predict(table().rename(columns={"a": "z"}))


def test_a_dropped_row_keeps_its_place():
    data = table()[["a", "holed"]]
    with pytest.warns(ss.DataWarning, match="Dropped"):
        clusterer = ss.Clusterer(2, model="sced", options=QUICK).fit(data)
    for labels in (clusterer.labels_, clusterer.predict(data)):
        assert np.array_equal(labels == -1, data["holed"].isna())
    assert clusterer.score(data) == pytest.approx(clusterer.result_.llf / clusterer.result_.nobs)


def test_a_search_over_k_in_a_pipeline():
    steps = make_pipeline(StandardScaler(), ss.Clusterer(options=QUICK | {"tails": "gaussian"}))
    data = table()[["a", "b"]]
    search = GridSearchCV(clone(steps), {"clusterer__k": [1, 2]}, cv=3, error_score="raise")
    assert search.fit(data).best_params_ == {"clusterer__k": 2}
    assert ss.metrics.accuracy(np.arange(90) % 3 == 0, search.predict(data)) > 0.95


def test_bad_use():
    x = table()[["a", "b"]]
    with pytest.raises(NotFittedError):
        ss.Clusterer().predict(x)
    with pytest.raises(ValueError, match="model"):
        ss.Clusterer(model="el_strata").fit(x)
    with pytest.raises(ValueError, match="random_state"):
        ss.Clusterer(options={"rng": 1}).fit(x)


def _bent_data():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["a", "b"])


def test_the_formula_sees_the_users_functions_through_scikit_learn():
    def doubled(values):
        return 2 * values

    data, formula = _bent_data(), "~ doubled(a) + b"
    expected = ss.mixture(formula, data, 2).labels.to_numpy()
    assert (ss.Clusterer(2, formula=formula).fit_predict(data) == expected).all()
    assert (
        make_pipeline(ss.Clusterer(2, formula=formula)).fit(data).predict(data) == expected
    ).all()
    grid = {"formula": [formula, "~ a + doubled(b)"]}
    assert GridSearchCV(ss.Clusterer(1), grid, cv=2, error_score="raise").fit(data).best_score_ < 0


def test_the_users_functions_reach_a_search_in_other_processes():
    def made():
        def doubled(values):
            return 2 * values

        return ss.Clusterer(formula="~ doubled(a) + b")

    search = GridSearchCV(made(), {"k": [1]}, cv=2, n_jobs=2, error_score="raise").fit(_bent_data())
    assert search.best_estimator_.result_.centers.columns.tolist() == ["doubled(a)", "b"]
