"""relabeled, importance, cutoffs and the bootstrap of a statistic, on all four mixtures."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import optimize, stats

import semistat as ss
from tests.replication import response_designs as designs

MODELS = [ss.mixture, ss.sced, ss.elliptical_mixture, ss.copula_mixture]
NAMES = ["low", "<b>mid</b> $x$", "high"]
PLAIN = {"scatter": "own", "tails": "gaussian", "warp": "none"}


@cache
def table():
    rng = np.random.default_rng(0)
    truth = rng.choice(3, 300, p=[0.2, 0.3, 0.5])
    x = rng.normal(size=(300, 4)) + np.array([[0, 0, 0, 0], [4, 4, 0, 1], [8, 0, 0, 2]])[truth]
    return pd.DataFrame(x, columns=["a", "b", "noise", "outside"])


@cache
def fitted(model):
    return model("~ a + b + noise", table(), 3)


def texts(axes):
    return {each.get_text() for each in np.ravel(axes)[0].figure.findobj(Text)}


@pytest.mark.parametrize("model", MODELS)
def test_everything_follows_a_relabeling(model, tmp_path):
    fit, order = fitted(model), [2, 1, 0]
    new = fit.relabeled("a", names=NAMES)
    assert new.llf == pytest.approx(fit.llf, abs=1e-9)
    assert new.centers.to_numpy() == pytest.approx(fit.centers.to_numpy()[order])
    assert new.predict(table()).equals(2 - fit.labels)
    assert new.params.equals(fit.relabeled(order).params)
    assert fit.relabeled("outside").params.equals(new.params)
    assert new.augment()["cluster_name"].tolist() == [NAMES[c] for c in new.labels]
    assert new.relabeled([1, 2, 0]).augment()["cluster_name"].tolist() == [
        NAMES[c] for c in new.labels
    ]
    before, after = (each.bootstrap(3).draws for each in (fit, new))
    assert after["center[0, a]"].to_numpy() == pytest.approx(before["center[2, a]"], abs=0.02)
    related = new.relate("outside")
    assert related.estimates["estimate"].is_monotonic_increasing
    assert related.summary()["Mean of"].index.tolist() == NAMES
    assert new.summary()["Centres"].columns.tolist()[:3] == NAMES
    assert new.summary()["Clusters"]["name"].tolist() == NAMES
    for axes in (new.plot(), new.plot("density"), related.plot()):
        assert {"low", "high"} <= texts(axes)
    assert "low" not in texts(fit.plot())
    loaded = ss.load(new.save(tmp_path / "fit"))
    assert str(loaded.summary()) == str(new.summary())
    assert "high" in str(ss.load(new.save(tmp_path / "fit", data=False)).summary())


def test_cluster_0_becomes_the_reference(tmp_path):
    known = pd.Series("first", table().index).where(table()["a"] < -1)
    fit = ss.mixture("~ a + b", table(), 3, membership="~ outside", known=known)
    new = fit.relabeled("a", names=NAMES)
    odds = fit.membership_coefficients.to_numpy()[::-1]
    assert new.membership_coefficients.to_numpy() == pytest.approx(odds - odds[0])
    assert new.classes[0] == "first"
    page = new.report(tmp_path / "fit.html").read_text()
    assert "against cluster 0 (low)" in page
    assert "<b>mid" not in page


def test_warnings_are_renumbered():
    data = table().assign(
        b=table()["b"].mask(table()["a"] > 4.5), a=lambda d: d["a"] + 50 * (d["a"] > 4.5)
    )
    with pytest.warns(ss.ConvergenceWarning, match="No row of cluster 0"):
        fit = ss.mixture("~ a + b", data, init=np.digitize(data["a"], [2, 20]))
    assert "No row of cluster 2" in str(fit.relabeled("a").summary())


@pytest.mark.parametrize(
    "options",
    [
        {"order": [0, 1]},
        {"order": [0, 1, 1]},
        {"order": 2},
        {"order": "c"},
        {"names": "abc"},
        {"names": ["u", "u", "v"]},
    ],
)
def test_bad_relabelings(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must"):
        fitted(ss.mixture).relabeled(**options)


@pytest.mark.parametrize("model", MODELS)
def test_importance(model):
    fit, found = fitted(model), fitted(model).importance()
    assert found.index.tolist() == ["a", "b", "noise"]
    data, posterior = table()[found.index], fit.posterior
    means = posterior.T @ data / posterior.sum().to_numpy()[:, None]
    between = posterior.mean() @ (means - data.mean()) ** 2
    assert found["explained"].to_numpy() == pytest.approx(between / data.var(ddof=0))
    without = fitted(ss.mixture).predict(table().assign(a=np.nan))
    assert found.loc["a", "moved"] == pytest.approx((without != fit.labels).mean(), abs=0.03)
    assert found.loc["noise", "moved"] < 0.02


def test_importance_of_categories_and_beside_an_outlier():
    data = table().assign(g=fitted(ss.mixture).labels, coin=np.arange(300) % 2)
    data.loc[0, "b"] = 1e6
    found = ss.mixture("~ a + b + C(g) + C(coin)", data, 3).importance()["explained"]
    assert found.index.tolist() == ["g", "a", "b", "coin"]
    assert found["g"] > 0.95 > found["b"] > 0.6 > 0.03 > found["coin"]


@pytest.mark.parametrize("model", MODELS)
def test_a_statistic_has_the_draws_of_the_parameters(model):
    fit = fitted(model)
    boot = fit.bootstrap(3, statistic=lambda refit: refit.centers["a"])
    assert boot.draws.to_numpy() == pytest.approx(
        fit.bootstrap(3).draws.filter(like=", a]").iloc[:, :3].to_numpy()
    )
    with pytest.raises(ValueError, match="not of a statistic"):
        fit.summary(boot)


def test_a_refit_holds_its_resampled_rows():
    def statistic(refit):
        return {"mean": refit.augment()["outside"].mean(), "rows": len(refit.labels)}

    boot = ss.mixture("~ a", table(), 1).bootstrap(150, statistic=statistic)
    assert boot.se["mean"] == pytest.approx(table()["outside"].sem(), rel=0.2)
    assert set(boot.draws["rows"]) == {300}
    assert "mean" in str(boot.summary())


@pytest.mark.parametrize("kind", ["nonparametric", "parametric"])
def test_a_statistic_with_subjects_and_weights(kind):
    data = designs.growth(np.random.default_rng(0), 60)[0]
    fit = ss.mixture("y ~ time | id", data, 2, weights=1 + data["id"] % 2, n_init=1)
    boot = fit.bootstrap(4, kind=kind, statistic=lambda f: {"n": f.nobs, "entropy": f.entropy})
    assert set(boot.draws["n"]) == {90}
    assert 0 < boot.se["entropy"] < 0.2


@pytest.mark.parametrize("statistic", [lambda f: "text", lambda f: f.centers, lambda f: {}, 3])
def test_bad_statistics(statistic):
    with pytest.raises(ValueError, match="statistic must"):
        fitted(ss.mixture).bootstrap(2, statistic=statistic)


def one_variable(n=500):
    rng = np.random.default_rng(1)
    return {"x": rng.normal(size=n) + 3.5 * (rng.random(n) < 0.35)}


def test_a_cutoff_is_where_the_weighted_densities_cross():
    fit = ss.mixture("~ x", one_variable(), 2, **PLAIN)
    laws = [stats.norm(fit.centers.iloc[c, 0], fit.scatters.iloc[c, 0] ** 0.5) for c in (0, 1)]
    at = optimize.brentq(
        lambda x: np.diff(fit.proportions * [law.pdf(x) for law in laws])[0], 0, 3.5
    )
    found = fit.cutoffs(boot=39).loc[0, 1]
    expected = [at, laws[0].sf(at), laws[1].cdf(at)]
    assert found[["cutoff", "misplaced_below", "misplaced_above"]].tolist() == pytest.approx(
        expected, abs=1e-6
    )
    assert at - 0.6 < found["lower"] < at - 0.05 < at + 0.05 < found["upper"] < at + 0.6
    assert fit.plot().lines[-1].get_xdata()[0] == pytest.approx(at)


@pytest.mark.parametrize("model", MODELS)
def test_cutoffs_agree_with_predict(model):
    fit = model("~ a", table(), 3).relabeled("a")
    found = fit.cutoffs(boot=5)
    assert found.index.tolist() == [(0, 1), (1, 2)]
    assert fit.predict({"a": found["cutoff"].to_numpy() - 1e-4}).tolist() == [0, 1]
    assert fit.predict({"a": found["cutoff"].to_numpy() + 1e-4}).tolist() == [1, 2]
    assert found.filter(like="misplaced").stack().between(0.002, 0.1).all()
    with pytest.raises(ValueError, match="one numeric variable"):
        fitted(model).cutoffs()


def test_labels_of_one_class_alone_are_warned_of_and_the_remedy_works():
    rng = np.random.default_rng(0)
    ill = np.r_[np.zeros(200), rng.random(200) < 0.6]
    data = pd.DataFrame({"x": rng.normal(2 * ill), "labelled": np.arange(400) < 200})
    known = pd.Series("healthy", data.index).where(data["labelled"])
    with pytest.warns(ss.ConvergenceWarning, match="membership='~ labelled'"):
        wrong = ss.mixture("~ x", data, 2, known=known)
    right = ss.mixture("~ x", data, 2, known=known, membership="~ labelled")
    shares = [fit.posterior[200:].mean()[fit.classes == "healthy"].item() for fit in (wrong, right)]
    assert shares[0] > 0.55
    assert shares[1] == pytest.approx(0.4, abs=0.1)
    assert not ss.mixture(
        "~ x", data, 2, known=pd.Series(ill).where(data.index % 4 == 0)
    )._call.warnings
