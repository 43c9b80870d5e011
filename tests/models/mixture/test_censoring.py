"""Detection limits and coarse rounding."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import semistat as ss

PLAIN = {"scatter": "shared", "tails": "gaussian", "warp": "none"}


def groups(n=1500, seed=0):
    """The centres are (0, 0) and (2, 5), and two fifths of `a` are below 0.3."""
    rng = np.random.default_rng(seed)
    truth = rng.random(n) < 0.4
    x = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n) + truth[:, None] * [2, 5]
    return pd.DataFrame(x, columns=["a", "b"]).assign(limit=rng.choice([0.0, 0.3, 0.8], n))


def tobit(y, design, low, high):
    def loss(theta):
        law = stats.norm(design @ theta[:-1], np.exp(theta[-1]))
        logs = np.where(y <= low, law.logcdf(low), law.logpdf(y))
        return -np.where(y >= high, law.logsf(high), logs).sum()

    return optimize.minimize(loss, np.zeros(design.shape[1] + 1))


@pytest.mark.parametrize("below", ["0.3", "limit"])
def test_a_censored_regression_is_tobits(below):
    data = groups(400)
    fit = ss.mixture(f"censored(a, below={below}, above=2.5) ~ b", data, 1, **PLAIN)
    design = np.column_stack([np.ones(400), data["b"]])
    peer = tobit(data["a"].to_numpy(), design, np.asarray(data.eval(below)), 2.5)
    assert fit.coefficients.to_numpy()[0] == pytest.approx(peer.x[:2], abs=2e-3)
    assert fit.scatters.iloc[0, 0] == pytest.approx(np.exp(2 * peer.x[2]), rel=5e-3)
    assert fit.llf == pytest.approx(-peer.fun, abs=0.01)


@pytest.mark.parametrize("formula", ["~ a + b", "~ censored(a, below=0.3) + b"])
def test_centres_are_of_the_uncensored_law(formula):
    data = groups()
    fit = ss.mixture(formula, data.assign(a=data["a"].clip(lower=0.3)))
    assert fit.centers.to_numpy() == pytest.approx(np.array([[0, 0], [2, 5]]), abs=0.15)
    assert fit.warps["treatment"].tolist() == ["censored", "exact"]
    assert (fit.simulate(5000)["a"] == 0.3).mean() == pytest.approx(
        (data["a"] < 0.3).mean(), abs=0.03
    )
    assert fit.summary()["Share of the values"].loc["a", "cluster 0"] == pytest.approx(
        0.62, abs=0.04
    )


def test_what_is_written_past_a_stated_limit_does_not_matter():
    data = groups(300)
    fits = [
        ss.mixture("~ censored(a, below=limit) + b", data.assign(a=values), 2)
        for values in (data["a"], data["a"].where(data["a"] > data["limit"], -99))
    ]
    pd.testing.assert_series_equal(fits[0].params, fits[1].params)


def test_the_logarithm_of_a_censored_zero():
    data = groups(300)
    data["lead"] = np.exp(data["a"]).where(data["a"] > 0, 0)
    logged = ss.mixture("~ censored(log(lead), below=0) + b", data, 2)
    assert logged.llf == pytest.approx(ss.mixture("~ censored(a, below=0) + b", data, 2).llf)


def test_units_do_not_matter():
    data = groups(300)[["a", "b"]].clip(lower=[0.3, -np.inf], axis=1)
    fit, scaled = (ss.mixture("~ .", each, 2) for each in (data, data * [-1e6, 1e-3] + 40))
    assert ((scaled.centers - 40) / [-1e6, 1e-3]).to_numpy() == pytest.approx(fit.centers, abs=0.01)


def test_the_pile_and_the_density_sum_to_one():
    data = np.exp(groups(600) / 2)
    fit = ss.mixture("~ censored(a, below=1)", data, 2, tails="t")
    grid = 1 + np.geomspace(1e-9, 1e4, 5000)
    rest = integrate.trapezoid(np.exp(fit.logpdf({"a": grid})), grid)
    assert rest + np.exp(fit.logpdf({"a": [1.0]})[0]) == pytest.approx(1, abs=0.01)


def test_coarse_rounding_does_not_inflate_the_spread():
    x = 2 * np.round(np.random.default_rng(0).normal(10.4, 1.2, 4000) / 2)
    fit = ss.mixture("~ x", {"x": x})
    assert (fit.k, fit.warps.loc["x", "treatment"]) == (1, "rounded")
    assert np.sqrt(fit.scatters.iloc[0, 0]) == pytest.approx(1.2, abs=0.05)
    assert set(fit.simulate(100)["x"] % 2) == {0}


def test_a_centre_that_is_not_measured_is_doubted():
    data = groups(400)
    fit = ss.mixture("~ censored(a, below=2) + b", data, 2)
    assert "Nearly all the values of a in cluster 0 are censored" in " ".join(
        str(fit.summary()).split()
    )


@pytest.mark.parametrize("right", ["1", "x"])
def test_limits_by_row_with_everything_on_the_result(right, tmp_path):
    data = groups(250).assign(x=np.linspace(0, 1, 250))
    data.loc[::9, "a"] = np.nan
    fit = ss.mixture(f"censored(a, below=limit) + b ~ {right}", data, 2, n_init=2)
    drawn = fit.simulate(500)
    assert (drawn["a"] >= drawn["limit"]).all()
    assert (drawn["a"] == drawn["limit"]).any()
    assert fit.predict(data).equals(fit.labels)
    assert fit.impute()["a"].notna().all()
    boot, gof = fit.bootstrap(5), fit.gof(4)
    assert boot.n_failed == 0
    assert 0.3 < gof.statistic / np.mean(gof.draws) < 2.5
    assert fit.cv_score(2).mean() == pytest.approx(fit.llf / fit.nobs, abs=0.3)
    assert (
        "censored below limit" in fit.report(tmp_path / "fit.html", boot=boot, gof=gof).read_text()
    )


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ordinal(text)", r"'text' holds text without an order.*levels=.*C\(text\)"),
        ("ordinal(text, levels=['u'])", "'v', with no place in the order"),
        ("ordinal(text, levels=['u', 'u'])", "each level once"),
        ("censored(a)", "incomplete.*below="),
        ("censored(a, under=1)", "Cannot read the options"),
        ("censored(a, below=2, above=1)", "limits of 'a' cross"),
        ("censored(a, below=limit, above=0.5)", r"cross in \d+ rows"),
        ("censored(a, below=99)", "censored throughout"),
        ("censored(piled, above=0)", "wrong side.*write below="),
        ("censored(a, below=limt)", "limit"),
        ("censored(flagged, below=0.5)", "<0.5"),
        ("ordinal(C(text))", "both a category and ordinal"),
    ],
)
def test_refusals(term, message):
    data = groups(60).assign(text=["u", "v"] * 30, flagged=["<0.5", "0.7", "1.2"] * 20)
    with pytest.raises((ss.DataError, ss.FormulaError), match=message):
        ss.mixture(f"~ {term} + b", data.assign(piled=data["a"].clip(lower=0)), 2)
