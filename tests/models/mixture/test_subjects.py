"""Trajectories: all the rows of a subject share one cluster."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import semistat as ss
from semistat.metrics import adjusted_rand
from tests.replication import response_designs as designs

FORMULA = "y ~ time | id"


@cache
def sample():
    rng = np.random.default_rng(0)
    data, truth, _ = designs.growth(rng, 90)
    data["y"] += rng.normal(0, 0.2, 90)[data["id"]] * data["time"]
    data["age"] = rng.normal(truth)[data["id"]]
    data["arm"] = np.array(["u", "v"])[data["id"] % 2]
    return data.assign(id=data["id"].map("s{:02}".format)), truth


@cache
def fitted(random="auto", **options):
    return ss.mixture(FORMULA, sample()[0], 3, random=random, n_init=2, **options)


@pytest.mark.parametrize("random", ["~ 1", "~ 1 + time"])
def test_one_cluster_is_statsmodels_mixed_model(random):
    from statsmodels.formula.api import mixedlm

    data = sample()[0]
    fit = ss.mixture("y ~ time + arm | id", data, 1, random=random, tails="gaussian")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = mixedlm("y ~ time + arm", data, groups="id", re_formula=random).fit(reml=False)
    assert fit.llf == pytest.approx(peer.llf, abs=1e-4)
    assert fit.coefficients.iloc[0].to_dict() == pytest.approx(peer.fe_params.to_dict(), abs=1e-3)
    assert fit.scatters.to_numpy()[:-1, :-1] == pytest.approx(peer.cov_re.to_numpy(), rel=2e-3)
    assert fit.scatters.iloc[-1, -1] == pytest.approx(peer.scale, rel=1e-3)
    assert fit.df_model == peer.df_modelwc + 1


@pytest.mark.parametrize("tails", ["gaussian", "t"])
def test_the_density_is_the_naive_one(tails):
    fit, data = fitted("~ time", tails=tails, scatter="own"), sample()[0]
    for subject, rows in list(data.groupby("id"))[:8]:
        z, joint = np.column_stack([np.ones(len(rows)), rows["time"]]), []
        for c, share in fit.proportions.items():
            own = fit.scatters.loc[c].to_numpy()
            scatter = z @ own[:2, :2] @ z.T + own[2, 2] * np.eye(len(z))
            law = stats.multivariate_t(z @ fit.coefficients.loc[c].iloc[0], scatter, fit.tail.df)
            joint.append(np.log(share) + law.logpdf(rows["y"]))
        assert fit.logpdf(rows)[subject] == pytest.approx(special.logsumexp(joint))
        assert fit.posterior.loc[subject].to_numpy() == pytest.approx(special.softmax(joint))


@pytest.mark.parametrize(
    "options",
    [{"scatter": "own"}, {"scatter": "diagonal"}, {"scatter": "shared", "slopes": "shared"}],
)
def test_the_fit_is_a_maximum(options):
    fit = fitted("~ time", tails="t", **options)
    estimate, rng = fit._estimate, np.random.default_rng(0)
    growth, cases = estimate.regression, fit._data.cases
    for _ in range(5):
        changes = {
            "coefficients": growth.coefficients + rng.normal(0, 0.01, 2),
            "variances": growth.variances * np.exp(rng.normal(0, 0.02)),
            "scatters": growth.scatters * np.exp(rng.normal(0, 0.02)),
        }
        for name, value in changes.items():
            components = replace(growth, **{name: value}), *estimate.components[1:]
            moved = replace(estimate, components=components)
            assert moved.classify_cases(cases)[1].sum() < fit.llf + 1e-4
    assert (fit.scatters.iloc[0, 1] == 0) == (options["scatter"] == "diagonal")
    assert (np.ptp(fit.coefficients["time"]) < 1e-9) == ("slopes" in options)


def test_the_number_of_classes():
    data, truth, oracle = designs.growth(np.random.default_rng(1))
    fit = ss.mixture(FORMULA, data)
    assert (fit.k, fit.nobs) == (3, 150)
    assert adjusted_rand(truth, fit.labels) > adjusted_rand(truth, oracle) - 0.05
    one = designs.growth(np.random.default_rng(1), lines=designs.LINES[:1], df=3)[0]
    fit = ss.mixture(FORMULA, one)
    assert (fit.k, fit.tail) == (1, "t")


def test_order_units_and_names_do_not_matter():
    data, fit = sample()[0], fitted()
    other = data.sample(frac=1, random_state=0).assign(
        y=lambda d: 1e9 + 1e3 * d["y"], time=lambda d: 2000 + d["time"]
    )
    other = ss.mixture(FORMULA, other.assign(id=other["id"].str[::-1]), 3, n_init=2)
    assert other.labels.rename(lambda name: name[::-1]).sort_index().equals(fit.labels)
    assert other.coefficients["time"].to_numpy() / 1e3 == pytest.approx(
        fit.coefficients["time"], abs=1e-4
    )


def test_weights_are_repeated_subjects():
    data = sample()[0]
    copies = data[data["id"] < "s20"].assign(id=lambda d: d["id"] + "b")
    repeated = ss.mixture(FORMULA, pd.concat([data, copies]), 3, n_init=2)
    weighted = ss.mixture(FORMULA, data, 3, n_init=2, weights=1 + (data["id"] < "s20"))
    pd.testing.assert_series_equal(weighted.params, repeated.params)


def test_answers_are_by_subject_or_by_row():
    (data, truth), fit = sample(), fitted()
    assert fit.labels.index.equals(pd.Index(sorted(set(data["id"])), name="id"))
    assert ss.metrics.accuracy(truth, fit.labels) > 0.85
    assert fit.predict(data[::-1]).equals(fit.labels)
    assert fit.augment()["cluster"].equals(data["id"].map(fit.labels).rename("cluster"))
    lines = fit.coefficients.droplevel(1).loc[fit.augment()["cluster"]].set_axis(data.index)
    expected = lines["Intercept"] + lines["time"] * data["time"]
    for found in (fit.fitted(), fit.fitted(data), data[["y"]] - fit.residuals):
        assert found["y"].to_numpy() == pytest.approx(expected)
    forecast = fit.fitted({"time": [0.0]}).iloc[0, 0]
    assert forecast == pytest.approx(fit.coefficients["Intercept"].to_numpy() @ fit.proportions)


def test_new_subjects_have_any_number_of_rows():
    new = {"id": [7, 3, 3, 3, 5], "time": [0, 0, 4, 5, 1], "y": [10, 8, 12, 13, None]}
    chances = fitted().predict_proba(new).max(axis=1)
    assert chances.index.tolist() == [3, 5, 7]
    assert chances[3] > 0.95 > 0.7 > chances[7]
    assert np.isnan(chances[5])
    with pytest.raises(ss.DataError, match="lack 'id'"):
        fitted().predict({"time": [0], "y": [1]})


def test_a_gap_is_filled_on_the_subjects_own_curve():
    data = sample()[0].reset_index(drop=True)
    holed = data.assign(y=data["y"].mask(data.index % 7 == 3))
    with pytest.warns(ss.DataWarning, match="Dropped"):
        fit = ss.mixture(FORMULA, holed, 3, n_init=2)
    gaps = holed["y"].isna()
    assert fit.impute()["y"].mask(gaps).equals(holed["y"])
    own, marginal = (
        (each["y"] - data["y"])[gaps].std() for each in (fit.impute(), fit.fitted(holed))
    )
    assert own < 1.4 < marginal


def test_nothing_is_dropped_in_silence():
    data = sample()[0].reset_index(drop=True)
    data = data.assign(y=data["y"].mask(data["id"] == "s03"), id=data["id"].mask(data.index == 0))
    with pytest.warns(ss.DataWarning) as caught:
        fit = ss.mixture(FORMULA, data, 1, missing="drop")
    assert "'id': 1" in str(caught[0].message)
    assert "No row is left of 1 subject: 's03'" in str(caught[1].message)
    assert fit.predict(data).dropna().index.equals(fit.labels.index)


def test_simulated_subjects_give_the_fit_back():
    fit = fitted("~ time", tails="t", scatter="own")
    again = fit.simulate()
    assert again[["id", "time"]].equals(sample()[0][["id", "time"]].reset_index(drop=True))
    drawn = fit.simulate(3000)
    assert drawn["id"].nunique() == 3000
    refit = ss.mixture(FORMULA, drawn, 3, random="~ time", scatter="own", init=drawn["cluster"])
    assert np.sort(refit.coefficients["time"]) == pytest.approx(
        np.sort(fit.coefficients["time"]), abs=0.05
    )
    typicality = fit._estimate.typicality(refit._data.cases)
    assert stats.kstest(typicality, "uniform").statistic < 0.06


@pytest.mark.parametrize("extras", [False, True])
def test_everything_on_the_result(extras, tmp_path):
    data, truth = sample()
    known = pd.Series(truth[data["id"].str[1:].astype(int)], data.index)
    known = known.where((data["id"] < "s20") & (data["time"] < 0.5) & (known < 2))
    options = {"known": known, "membership": "~ age"} if extras else {}
    fit = ss.mixture(FORMULA, data, 3, n_init=1, **options)
    boot, gof = fit.bootstrap(8), fit.gof(5)
    assert boot.n_failed == 0
    assert boot.se.filter(like="time]").between(0.01, 0.3).all()
    assert 0.4 < gof.statistic / np.mean(gof.draws) < 2.5
    scores = fit.cv_score(2)
    assert scores.index.equals(fit.labels.index)
    assert scores.mean() == pytest.approx(fit.llf / 90, abs=0.6)
    assert fit.test_k(1).pvalue == 0.5
    related = fit.relate("age + arm")
    assert related.tests["pvalue"]["age"] < 0.001
    by_subject = data.groupby("id")[["age", "arm"]].first()
    pd.testing.assert_frame_equal(fit.relate(".", by_subject).estimates, related.estimates)
    text = str(fit.summary(boot, gof))
    assert "of 90 subjects" in text
    assert "their rows" not in text
    assert "under its cluster" in fit.report(tmp_path / "fit.html", boot=boot).read_text()
    for kind in ("regression", "clusters", "profile", "pairs"):
        assert np.ravel(fit.plot(kind))[0].has_data()


def test_the_plot_has_each_subjects_line_and_each_curve():
    ax = fitted().plot()
    assert sum(len(each.get_segments()) for each in ax.collections[::2]) == 90
    slopes = [np.polyfit(*line.get_data(), 1)[0] for line in ax.lines]
    assert slopes == pytest.approx(fitted().coefficients["time"].to_numpy())


def test_the_test_of_fit_sees_a_missing_random_effect():
    data = designs.growth(np.random.default_rng(0), lines=designs.LINES[:1])[0]
    test = ss.mixture(FORMULA, data, 1, random=None, tails="gaussian").gof(19)
    assert test.pvalue == 0.05
    assert "the subjects'" in test.where
    data["y"] += np.random.default_rng(1).normal(size=150)[data["id"]] * (data["time"] - 2.5)
    assert "trends" in ss.mixture(FORMULA, data, 1).gof(2).where


def test_comparisons():
    table = ss.compare(fitted(), fitted(None), cv=2)
    assert table["cv_rank"].tolist() == [1, 2]
    with pytest.raises(ss.DataError, match="one clusters rows, and the other subjects"):
        ss.compare(fitted(), ss.mixture("y ~ time", sample()[0], 1))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ time | holed", {}, "subject 'holed' is missing in 1 row"),
        ("y ~ time | row", {}, "only one row"),
        ("y ~ time | idd", {}, "nearest is 'id'"),
        ("y ~ time | id:arm", {}, "must be one column"),
        ("y ~ time | id | arm", {}, "one subject"),
        ("y ~ time + (1 + time | id)", {}, r"'\| id' and pass random='~ 1 \+ time'"),
        ("y + age ~ time | id", {}, "one numeric response"),
        ("y + C(arm) ~ time | id", {}, "one numeric response"),
        ("censored(y, below=8) ~ time | id", {}, "leave out censored"),
        (FORMULA, {"membership": "~ age + time"}, "covariate 'time' varies within"),
        (FORMULA, {"known": "late"}, "known class varies within"),
        (FORMULA, {"weights": "row"}, "weight varies within"),
        (FORMULA, {"random": "~ time | id"}, r"leave out '\| id'"),
        (FORMULA, {"random": "time"}, "one-sided formula"),
        (FORMULA, {"random": "~ poly(time, 5)"}, "fewer random effects"),
        (FORMULA, {"random": "~ time + I(2 * time)"}, "random effects .* collinear"),
        (FORMULA, {"tails": "kernel"}, "neither subjects"),
        ("y ~ time", {"random": "~ 1"}, "random needs"),
    ],
)
def test_refusals(formula, options, message):
    data = sample()[0].reset_index(drop=True)
    data = data.assign(
        holed=data["id"].mask(data.index == 4), row=data.index + 1, late=data["time"] > 2
    )
    with pytest.raises(ValueError, match=message):
        ss.mixture(formula, data, 2, **options)


def test_other_interfaces_refuse_subjects():
    with pytest.raises(ss.FormulaError, match=r"mixture\(\) fits"):
        ss.sced(FORMULA, sample()[0])
    with pytest.raises(ValueError, match="cannot take subjects"):
        ss.Clusterer(formula=FORMULA).fit(sample()[0])
    with pytest.raises(ss.DataError, match="'time' varies within"):
        fitted().relate("time")
