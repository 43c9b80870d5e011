"""What every mixture's result promises."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import semistat as ss

SIMULATION = ss.simulate.elliptical_clusters(240, 2, proportions=[0.65, 0.35], distance=5, rng=7)
DATA = SIMULATION.data


@pytest.fixture(params=[ss.sced, ss.elliptical_mixture, ss.copula_mixture])
def function(request):
    return request.param


@cache
def fitted(function):
    return function("~ .", DATA, k=2)


@pytest.fixture
def fit(function):
    return fitted(function)


def test_training_rows_are_scored_as_new_rows_are(fit):
    pd.testing.assert_series_equal(fit.predict(DATA), fit.labels)
    pd.testing.assert_frame_equal(fit.predict_proba(DATA), fit.posterior)
    np.testing.assert_allclose(fit.posterior.sum(axis=1), 1)
    assert fit.logpdf(DATA).sum() == pytest.approx(fit.llf)
    assert fit.selection.query("selected")["llf"].item() == pytest.approx(fit.llf)


def test_clusters_fall_in_proportion_and_params_name_them(fit):
    assert fit.proportions.is_monotonic_decreasing
    assert fit.params["proportion[1]"] == fit.proportions[1]
    assert fit.params["center[1, x0]"] == fit.centers.loc[1, "x0"]
    np.testing.assert_allclose(fit.centers, DATA.groupby(SIMULATION.labels).mean(), atol=0.25)


def test_density_integrates_to_one_and_simulate_draws_from_it(fit):
    u = np.linspace(-6, 6, 701)
    nodes, widths = 2 * np.sinh(u), 2 * np.cosh(u) * (u[1] - u[0])
    grid = pd.DataFrame({"x0": np.repeat(nodes, u.size), "x1": np.tile(nodes, u.size)})
    mass = np.exp(fit.logpdf(grid)) * np.outer(widths, widths).ravel()
    assert mass.sum() == pytest.approx(1, abs=2e-3)
    drawn = fit.simulate(40_000, rng=1)
    region = "x0 < 1 and x1 > 0"
    assert drawn.eval(region).mean() == pytest.approx(mass[grid.eval(region)].sum(), abs=0.015)
    assert (drawn["cluster"] == 0).mean() == pytest.approx(fit.proportions[0], abs=0.01)


def test_one_row_out_for_each_row_in(fit):
    new = pd.DataFrame({"x1": [0, np.nan, 1e6], "x0": [2.0, 1, 0]}, index=list("aab"))
    for scores in (fit.predict(new), fit.logpdf(new), fit.predict_proba(new)[0]):
        assert scores.index.equals(new.index)
        assert scores.isna().tolist() == [False, True, False]
    assert np.isfinite(fit.logpdf(new).iloc[2])
    assert fit.predict(new[1:2]).isna().all()
    assert fit.predict_proba(new[:0]).shape == (0, 2)


def test_simulated_rows_of_transformed_variables_can_be_scored(function):
    fit = function("~ exp(x0 / 9) + x1", DATA, k=2)
    drawn = fit.simulate(200)
    assert (fit.predict(drawn) == drawn["cluster"]).mean() > 0.9


def test_seeds(function, fit):
    assert function("~ .", DATA, k=2, n_jobs=2).params.equals(fit.params)
    assert function("~ .", DATA, k=[1, 2]).params.equals(fit.params)
    from_generator = function("~ .", DATA, k=2, rng=np.random.default_rng(5))
    assert function("~ .", DATA, k=2, rng=from_generator._call.seed).params.equals(
        from_generator.params
    )


def test_init_labels(function, fit):
    shuffled = SIMULATION.labels.map({0: "x", 1: "y"}).sample(frac=1, random_state=0)
    np.testing.assert_allclose(function("~ .", DATA, init=shuffled).centers, fit.centers, atol=0.02)
    with pytest.raises(ss.DataError, match="k must be 2"):
        function("~ .", DATA, k=3, init=shuffled)


def test_result_is_immutable_and_picklable(fit):
    before = pickle.loads(pickle.dumps(fit))
    with pytest.raises(AttributeError, match="immutable"):
        fit.k = 5
    for name in ("params", "centers", "posterior", "proportions", "labels", "history"):
        handed_out = getattr(fit, name)
        handed_out.iloc[:] = 0
    assert fit.summary().as_text() == before.summary().as_text()
    assert fit.labels.equals(before.labels)
