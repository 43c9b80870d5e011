"""What mixture()'s result adds, against statsmodels and plain formulas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import semistat as ss
from semistat.fitting.units import Frequencies

TEXTBOOK = {"scatter": "own", "tails": "gaussian", "warp": "none"}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(4)
    x, z, g = rng.uniform(0, 4, 300), rng.normal(size=300), rng.choice(["p", "q"], 300)
    second = rng.logistic(size=300) < z - 0.7
    noise = rng.multivariate_normal([0, 0], [[0.2, 0.1], [0.1, 0.3]], 300)
    y, v = np.where(second, 9 + 2 * x, 1 - x) + (g == "q"), 3 + 4 * second + 0.5 * x
    columns = {"y": y + noise[:, 0], "v": v + noise[:, 1], "x": x, "z": z, "g": g}
    return pd.DataFrame(columns | {"second": second}, index=np.arange(300)[::-1])


@pytest.fixture(scope="module")
def lines(data):
    return ss.mixture("y + v ~ x + g", data, 2, membership="~ z", **TEXTBOOK)


def ols(rows, response):
    return sm.OLS(rows[response], np.c_[np.ones(len(rows)), rows.x, rows.g == "q"]).fit()


def test_one_gaussian_cluster_is_least_squares(data):
    fit, expected = ss.mixture("y ~ x + g", data, 1, tails="gaussian"), ols(data, "y")
    np.testing.assert_allclose(fit.coefficients.loc[0, "y"], expected.params, rtol=1e-8)
    np.testing.assert_allclose(fit.fitted()["y"], expected.fittedvalues, atol=1e-8)
    pd.testing.assert_series_equal(fit.residuals["y"], expected.resid, check_names=False)
    assert fit.llf == pytest.approx(expected.llf, abs=1e-4)


def test_coefficients_are_named_rightly(data, lines):
    for c, rows in enumerate([data[~data.second], data[data.second]]):
        for response in "yv":
            expected = ols(rows, response).params.to_numpy()
            names = [f"coef[{c}, {response}, {term}]" for term in ("Intercept", "x", "g[T.q]")]
            np.testing.assert_allclose(lines.params[names], expected, atol=1e-4)
            np.testing.assert_allclose(lines.coefficients.loc[c, response], expected, atol=1e-4)
        residuals = lines.residuals.loc[rows.index]
        np.testing.assert_allclose(lines.scatters.loc[c], residuals.cov(ddof=0), rtol=1e-3)
    logit = sm.Logit(data.second, sm.add_constant(data.z)).fit(disp=False).params
    np.testing.assert_allclose(lines.membership_coefficients, [[0, 0], logit], atol=0.02)
    assert lines.params["membership[1, z]"] == lines.membership_coefficients.loc[1, "z"]


def test_without_responses_membership_decides(data, lines):
    chance = special.expit(
        sm.add_constant(data.z) @ lines.membership_coefficients.loc[1].to_numpy()
    )
    np.testing.assert_allclose(lines.predict_proba(data[["z"]])[1], chance)
    np.testing.assert_allclose(lines.predict_proba(data.assign(y=None, v=np.nan))[1], chance)
    new = data[["x", "g", "z"]]
    first, second = (lines.fitted(new, cluster=c) for c in range(2))
    np.testing.assert_allclose(lines.fitted(new), first + (second - first).mul(chance, axis=0))
    pd.testing.assert_frame_equal(lines.fitted(data), lines.fitted())
    np.testing.assert_allclose(lines.fitted()[data.second], second[data.second])
    assert lines.logpdf(data.assign(y=np.nan, v=np.nan)).isna().all()
    with pytest.raises(ss.DataError, match="no density"):
        lines.logpdf(new)
    with pytest.raises(ss.DataError, match="lack 'v'"):
        lines.predict(data.drop(columns="v"))
    with pytest.raises(ss.DataError, match=r"'g'.*training data lacked: 'r'"):
        lines.predict(data.assign(g="r"))
    with pytest.warns(ss.DataWarning, match="fitted"):
        ss.mixture("y ~ x", data, 2).predict(new)


def test_coefficient_tables(lines):
    plain = lines.summary()["Membership"]
    np.testing.assert_allclose(plain["odds ratio"], np.exp(lines.membership_coefficients.loc[1]))
    boot = lines.bootstrap(20)
    row, name = lines.summary(boot=boot)["Coefficients"].loc[1, "v", "x"], "coef[1, v, x]"
    assert row.index.tolist() == ["coef", "std err", "z", "P>|z|", "[0.025", "0.975]"]
    z = lines.params[name] / boot.se[name]
    expected = [
        lines.params[name],
        boot.se[name],
        z,
        2 * stats.norm.sf(z),
        *boot.conf_int().loc[name],
    ]
    np.testing.assert_allclose(row, expected)


def test_plotted_curves(data, lines):
    first, _ = lines.plot()
    x, y = first.lines[1].get_data()
    common = pd.DataFrame({"x": x, "g": data.g.mode()[0], "z": 0.0})
    np.testing.assert_allclose(y, lines.fitted(common, cluster=1)["y"])
    assert (first.get_xlabel(), first.get_ylabel()) == ("x", "y, adjusted")
    z, chance = lines.plot("membership").lines[0].get_data()
    np.testing.assert_allclose(chance, lines.predict_proba({"z": z})[0])
    ticks = lines.plot(covariate="g", variables="v").get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["p", "q"]
    with pytest.raises(ValueError, match="one of 'x', 'g'"):
        lines.plot(covariate="z")


def test_typicality_and_imputation_of_one_gaussian(data):
    holed = data.assign(v=data.v.where(data.x > 1))
    fit = ss.mixture("~ y + v", holed, 1, **TEXTBOOK)
    offsets, scatter = data[["y", "v"]] - fit.centers.loc[0], fit.scatters.loc[0]
    whole = stats.chi2.sf((offsets @ np.linalg.inv(scatter) * offsets.to_numpy()).sum(axis=1), 2)
    part = stats.chi2.sf(offsets.y**2 / scatter.y.y, 1)
    np.testing.assert_allclose(fit.typicality, np.where(data.x > 1, whole, part))
    regressed = fit.centers.v[0] + offsets.y * scatter.y.v / scatter.y.y
    pd.testing.assert_frame_equal(fit.impute(), holed.assign(v=holed.v.fillna(regressed)))
    assert (fit.tail, fit.tail.df, fit.warps["warped"].any()) == ("gaussian", np.inf, False)
    text = " ".join(fit.summary().as_text().split())
    assert "missing at random" in text
    assert fit.summary()["Missing"]["missing"].to_dict() == {"v": holed.v.isna().sum()}


def test_impute_through_terms_and_types(data):
    gap = np.arange(300) % 7 == 0
    holed = pd.DataFrame(
        {
            "y": data.y,
            "size": np.exp(data.v).mask(gap),
            "count": (10 * data.x).round().astype("Int64").mask(gap),
            "kind": pd.Categorical(data.second.map({True: "hi", False: "lo"}).mask(gap)),
        }
    )
    holed.iloc[0] = None
    holed.index = np.arange(300) // 2
    with pytest.warns(ss.DataWarning, match="Dropped 1"):
        fits = [
            ss.mixture(f"~ y + {term} + count + C(kind)", table, 2, **TEXTBOOK)
            for term, table in [
                ("log(size)", holed),
                ("size", holed.assign(size=np.log(holed["size"]))),
            ]
        ]
    filled, on_logs = (fit.impute() for fit in fits)
    assert filled.notna().all(axis=None)
    np.testing.assert_allclose(np.log(filled["size"]), on_logs["size"])
    pd.testing.assert_frame_equal(filled[~gap], holed[~gap].astype({"count": "Float64"}))
    np.testing.assert_array_equal(filled["kind"][1:] == "hi", data.second[1:])
    ratio = ss.mixture("~ y + I(size / y)", holed[1:], 1)
    with pytest.warns(ss.DataWarning, match="remain in 'size'"):
        assert ratio.impute()["size"].isna().sum() == gap[1:].sum()


def test_classes_and_category_probabilities(data):
    known = pd.Series("upper", data.index).where(data.second & (data.x < 1))
    fit = ss.mixture("~ y + v + C(g)", data, 2, known=known)
    assert fit.classes.isna().tolist() == [True, False]
    assert fit.classes[1] == "upper"
    shares = pd.crosstab(data.g, data.second, normalize="columns")
    np.testing.assert_allclose(fit.category_probs.loc["g"], shares, atol=0.01)
    assert fit.params["prob[1, g, p]"] == fit.category_probs.loc[("g", "p"), 1]
    with pytest.warns(ss.DataWarning, match="'g' has levels.*'r'.*count as missing"):
        unseen = fit.logpdf(data.assign(g="r"))
    pd.testing.assert_series_equal(unseen, fit.logpdf(data.assign(g=None)))


def test_summary_says_what_was_chosen():
    rng = np.random.default_rng(0)
    fit = ss.mixture("~ .", {"skewed": rng.lognormal(size=500), "plain": rng.normal(size=500)})
    assert fit.warps["warped"].to_dict() == {"skewed": True, "plain": False}
    assert fit.centers.loc[0, "skewed"] == pytest.approx(1, abs=0.15)
    text = " ".join(fit.summary().as_text().split())
    assert "skewed was warped. Centres are medians" in text
    heavy = ss.mixture("~ .", rng.standard_t(3, (500, 1)), 1)
    assert heavy.tail == "t"
    assert f"heavy (t, {heavy.tail.df:.3g} degrees" in heavy.summary().as_text()


def test_whole_weights_are_repeated_rows(data):
    weighted = data[:80].assign(w=np.arange(80) % 4)
    fit = ss.mixture("~ scale(y) + v + C(g)", weighted, weights="w")
    repeated = ss.mixture("~ scale(y) + v + C(g)", weighted.loc[weighted.index.repeat(weighted.w)])
    pd.testing.assert_series_equal(fit.params, repeated.params, rtol=1e-6)
    assert (fit.nobs, fit.llf) == pytest.approx((repeated.nobs, repeated.llf))
    assert fit.augment()["cluster"].isna().tolist() == (weighted.w == 0).tolist()


@pytest.mark.parametrize("options", [{}, TEXTBOOK, {"membership": "~ z"}])
def test_weighted_em_is_em_on_rows_that_are_not_merged(options, data):
    """`mixture` merges equal rows into weights, so here the estimator gets the repeats itself."""
    rows = data[:120].assign(w=1 + np.arange(120) % 3, v=data["v"][:120].mask(data["z"] > 1.2))
    fit = ss.mixture("~ y + v + C(g)", rows, 2, weights="w", tol=1e-12, **options)
    cases, estimator = fit._data.cases, fit._estimator
    repeats = Frequencies(cases).repeated()
    assert (repeats.weights, len(repeats)) == (None, 240)
    start = fit._estimate
    unweighted = estimator.refit(replace(cases, weights=None), start, None)
    assert not np.allclose(unweighted.parameter_values(), fit.params, rtol=1e-3)
    refit = estimator.refit(repeats, start, None)
    np.testing.assert_allclose(refit.parameter_values(), fit.params, rtol=1e-4)
