"""Counts and yes/no answers as responses."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import semistat as ss
from tests.replication import response_designs as designs

FAMILIES = ["binomial", "poisson", "negative_binomial"]


def sample(family, seed=0, **sizes):
    return designs.responses(np.random.default_rng(seed), family, **sizes)


@cache
def fitted(family, rows):
    data, truth = sample(family, n=300 // rows, rows=rows)
    data["z"] = np.random.default_rng(1).normal(truth)[data["id"]]
    formula, membership = designs.formula_of(family, rows > 1), "~ z" if rows > 1 else None
    return ss.mixture(formula, data, 2, family=family, membership=membership, n_init=2), data


@pytest.mark.parametrize("family", [*FAMILIES, "yes or no", "gaussian"])
def test_one_cluster_is_statsmodels_glm(family):
    import statsmodels.api as sm

    data = sample("binomial" if family == "yes or no" else family)[0]
    x, offset = sm.add_constant(data["x"]), np.log(data["years"])
    formula, y = "y ~ x + offset(log(years))", data["y"]
    if family == "negative_binomial":
        peer = sm.NegativeBinomial(y, x, offset=offset).fit(method="newton", disp=False)
    else:
        if family == "binomial":
            formula, y = formula.replace("y ~", "cbind(y, 10 - y) ~"), np.column_stack([y, 10 - y])
        if family == "yes or no":
            family, formula, y = "binomial", formula.replace("y ~", "I(y > 4) ~"), y > 4
        peer = sm.GLM(y * 1.0, x, getattr(sm.families, family.capitalize())(), offset).fit()
    tails = "gaussian" if family == "gaussian" else "auto"
    fit = ss.mixture(formula, data, 1, family=family, tails=tails)
    assert fit.params.filter(regex="coef|dispersion").to_numpy() == pytest.approx(
        peer.params, abs=1e-5
    )
    assert fit.llf == pytest.approx(peer.llf, abs=1e-6)
    assert fit.fitted().iloc[:, 0].to_numpy() == pytest.approx(np.asarray(peer.predict()), rel=1e-4)


def test_a_subjects_probability_is_the_product_of_its_rows():
    fit, data = fitted("poisson", 4)
    rates = data["years"].to_numpy() * np.exp(
        fit.coefficients.to_numpy() @ [np.ones(300), data["x"]]
    )
    own = (
        pd.DataFrame(stats.poisson.logpmf(data["y"].to_numpy(), rates).T).groupby(data["id"]).sum()
    )
    z = data.groupby("id")["z"].first()
    priors = special.log_softmax(fit.membership_coefficients.to_numpy() @ [np.ones(75), z], axis=0)
    assert fit.logpdf(data).to_numpy() == pytest.approx(special.logsumexp(own + priors.T, axis=1))


@pytest.mark.parametrize("rows", [1, 4])
@pytest.mark.parametrize("family", FAMILIES)
def test_everything_on_the_result(family, rows, tmp_path):
    fit, data = fitted(family, rows)
    found = fit.coefficients.sort_values("Intercept").to_numpy()
    assert found == pytest.approx(designs.COEFFICIENTS[family], abs=0.3)
    boot, gof = fit.bootstrap(6), fit.gof(5)
    assert boot.n_failed == 0
    assert boot.se.filter(like="coef").between(0.005, 0.3).all()
    assert 0.3 < gof.statistic / np.mean(gof.draws) < 2.5
    assert fit.cv_score(2).mean() == pytest.approx(fit.llf / fit.nobs, rel=0.1)
    assert fit.test_k(1).pvalue == 0.5
    assert fit.predict(data).equals(fit.labels)
    drawn = fit.simulate(2000)
    assert drawn["y"].dtype == np.int64
    assert drawn["y"].mean() == pytest.approx(data["y"].mean(), rel=0.15)
    assert (fit.predict(drawn).to_numpy() == drawn["cluster"][::rows]).mean() > 0.85
    title = "Odds ratios for y" if family == "binomial" else "Rate ratios for y"
    ratios = fit.summary(boot)[title]
    assert ratios.iloc[:, 0].to_numpy() == pytest.approx(np.exp(fit.coefficients["x"]))
    assert title in fit.report(tmp_path / "fit.html", boot=boot, gof=gof).read_text()
    assert (fit.scatters.size, fit.tail, fit.warps["warped"].any()) == (0, "none", False)


def test_shared_slopes_are_the_constrained_maximum():
    from scipy import optimize

    data = sample("poisson")[0]
    fit = ss.mixture("y ~ x", data, 2, family="poisson", slopes="shared")

    def loss(theta):
        logs = stats.poisson.logpmf(
            data["y"].to_numpy(), np.exp(theta[:2, None] + theta[2] * data["x"].to_numpy())
        )
        return -special.logsumexp(logs + special.log_expit([[theta[3]], [-theta[3]]]), axis=0).sum()

    assert fit.llf == pytest.approx(-optimize.minimize(loss, [0, 2, 0, 0]).fun, abs=1e-3)
    assert fit.df_model == 4


def test_overdispersion_is_not_clusters():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=400)})
    data["y"] = rng.poisson(rng.gamma(2, np.exp(1.5 + 0.3 * data["x"]) / 2))
    assert ss.mixture("y ~ x", data, family="negative_binomial").k == 1
    assert "One negative binomial" in str(ss.mixture("y ~ x", data, 2, family="poisson").summary())
    assert "One negative binomial" not in str(fitted("poisson", 4)[0].summary())


def test_a_cluster_of_zeros_stays_finite_and_is_doubted():
    data = sample("poisson", n=60, rows=5, k=1)[0]
    data.loc[data["id"] < 20, "y"] = 0
    fit = ss.mixture("y ~ 1 | id", data, 2, family="poisson")
    assert fit.converged
    assert fit.centers["y"][1] < 0.01
    assert "barely determine" in str(fit.summary())


def test_yes_or_no_keeps_its_type_and_warns_without_subjects():
    data = sample("binomial", n=60, rows=8)[0]
    data["yes"] = (data["y"] > 4).astype("boolean").mask(data.index % 9 == 0)
    with pytest.warns(ss.DataWarning, match="Dropped"):
        fit = ss.mixture("yes ~ x | id", data, 2, family="binomial", n_init=2)
    assert fit.simulate(5)["yes"].dtype == bool
    assert (fit.impute()["yes"] == (data["y"] > 4))[data["yes"].isna()].mean() > 0.8
    with pytest.warns(ss.ConvergenceWarning, match="barely identifies"):
        ss.mixture("yes ~ x", data.dropna(), 2, family="binomial", n_init=1)


@pytest.mark.parametrize(
    ("response", "family"), [("y", "'negative_binomial'"), ("yes", "'binomial'")]
)
def test_the_default_family_warns_of_counts(response, family):
    data = sample("poisson")[0].assign(yes=lambda d: 1 * (d["y"] > 3))
    with pytest.warns(ss.DataWarning, match=f"family={family}"):
        ss.mixture(f"{response} ~ x", data, 1)
    assert not ss.mixture(f"I({response}) ~ x", data, 1)._call.warnings


def test_probabilities_and_densities_are_not_compared_in_silence():
    data = sample("poisson")[0].assign(y=lambda d: d["y"] + 20)
    fits = (ss.mixture("y ~ x", data, 1, family=each) for each in ("poisson", "gaussian"))
    with pytest.warns(ss.DataWarning, match="cannot be ranked"):
        ss.compare(*fits)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("I(y - 3) ~ x", "poisson", "is negative in"),
        ("I(y / years) ~ x", "negative_binomial", r"not a whole number.*offset\("),
        ("y ~ x", "binomial", r"neither 0 nor 1.*cbind\(successes, failures\)"),
        ("cbind(y, 5 - y) ~ x", "binomial", "more successes than trials"),
        ("cbind(y, years) ~ x", "binomial", "'years' is not a whole number"),
        ("word ~ x", "binomial", r"I\(word == 'yes'\)"),
        ("high ~ years + x", "binomial", "separation: .*'x'"),
        ("y ~ x + none", "poisson", "separation: 'none' can tell zeros"),
        ("y + id ~ x", "poisson", "one numeric response"),
        ("ordinal(y) ~ x", "poisson", "leave out ordinal"),
        ("y ~ x + offset(log(years - 1))", "poisson", "infinite or undefined"),
        ("y ~ x * offset(years)", "poisson", "must be a whole term"),
        ("y ~ x", "gamma", "family must be one of"),
    ],
)
def test_refusals(formula, family, message):
    data = sample("binomial")[0]
    data = data.assign(word=["yes", "no"] * 150, high=data["x"] > 0)
    data["none"] = (data["y"] == 0) & (data["id"] < 150)
    with pytest.raises(ValueError, match=message):
        ss.mixture(formula, data, 2, family=family)


@pytest.mark.parametrize(
    ("options", "message"), [({"tails": "t"}, "tails belongs"), ({"random": "~ 1"}, "random needs")]
)
def test_options_of_the_gaussian_family_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ss.mixture("y ~ x | id", sample("poisson", rows=2)[0], family="poisson", **options)
