"""Adjusted contrasts, and what predicts the clusters."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import semistat as ss
from tests.replication import response_designs as designs


@cache
def table(distance, n=500):
    """Age predicts the cluster, and the outcome beside it."""
    rng = np.random.default_rng(0)
    age, sex = rng.normal(size=n), rng.choice(["f", "m"], n)
    truth = (np.outer(age, [0, 1, -1]) + rng.gumbel([0.8, 0.3, 0], size=(n, 3))).argmax(axis=1)
    x = rng.normal(size=(n, 2)) + distance * np.array([[0, 0], [1, 0], [0.5, 0.87]])[truth]
    data = pd.DataFrame(x, columns=["a", "b"]).assign(age=age, sex=sex, truth=truth)
    return data.assign(
        y=truth + 2 * age + rng.normal(size=n), event=rng.random(n) < 0.3 + 0.2 * truth
    )


@cache
def fitted(distance, n=500):
    fit = ss.mixture(
        "~ a + b", table(distance, n), 3, scatter="shared", tails="gaussian", warp="none"
    )
    return fit.relabeled("truth")


def test_with_certain_labels_the_contrasts_are_those_of_least_squares():
    from statsmodels.formula.api import ols
    from statsmodels.stats.multitest import multipletests

    related = fitted(30).relate("y + event ~ age + sex")
    for name, outcome in (("y", "y"), ("event", "I(1 * event)")):
        peer = ols(f"{outcome} ~ C(truth) + age + sex", table(30)).fit(cov_type="HC1")
        test = peer.t_test("C(truth)[T.1], C(truth)[T.2], C(truth)[T.2] - C(truth)[T.1]")
        pairs = related.pairs().loc[name]
        assert pairs["difference"].to_numpy() == pytest.approx(test.effect)
        assert pairs["se"].to_numpy() == pytest.approx(test.sd, rel=0.005)
    assert pairs["pvalue"].to_numpy() == pytest.approx(
        multipletests(test.pvalue, method="holm")[1], abs=2e-3
    )
    assert related.pairs().index.tolist()[2:4] == [("y", "mean", 1, 2), ("event", True, 0, 1)]
    assert "adjusted for age and sex" in " ".join(str(related.summary()).split())


def test_the_adjusted_test_ignores_what_the_covariates_explain():
    data = table(3).assign(y=lambda d: d["y"] - d["truth"])
    assert fitted(3).relate("y", data).tests["pvalue"].iloc[0] < 1e-10
    assert fitted(3).relate("y ~ age", data).tests["pvalue"].iloc[0] > 0.05
    assert fitted(3).relate("y ~ age").tests["pvalue"].iloc[0] < 1e-10


def test_the_corrections_remove_the_bias_of_assigned_labels():
    from statsmodels.formula.api import mnlogit, ols

    fit, data = fitted(2.8, 6000), fitted(2.8, 6000).augment()
    assert ols("y ~ C(cluster) + age", data).fit().params["C(cluster)[T.2]"] < 1.6
    assert fit.relate("y ~ age").pairs()["difference"].tolist() == pytest.approx(
        [1, 2, 1], abs=0.13
    )
    assert np.abs(mnlogit("cluster ~ age", data).fit(disp=False).params.loc["age"]).max() < 0.8
    assert fit.relate_membership("~ age").params.filter(like="age").tolist() == pytest.approx(
        [1, -1], abs=0.13
    )


def test_with_certain_labels_membership_is_a_multinomial_logit():
    from statsmodels.formula.api import mnlogit

    found = fitted(30).relate_membership("~ sex + age")
    peer = mnlogit("truth ~ sex + age", table(30)).fit(disp=False, cov_type="HC0")
    assert found.params.to_numpy() == pytest.approx(peer.params.T.stack(), abs=1e-3)
    assert found.bse.to_numpy() == pytest.approx(peer.bse.T.stack(), rel=2e-3)
    assert found.conf_int(0.1).to_numpy() == pytest.approx(peer.conf_int(0.1).to_numpy(), abs=3e-3)
    tests = found.summary()["Tests"]["pvalue"]
    assert tests["age"] < 1e-10 < 0.05 < tests["sex"]


def test_membership_maximises_the_likelihood_of_the_assignments():
    fit = fitted(3)
    posterior, x = fit.posterior.to_numpy(), np.column_stack([np.ones(500), table(3)["age"]])
    errors = posterior.T @ np.eye(3)[fit.labels] / posterior.sum(axis=0)[:, None]

    def loss(flat):
        priors = special.softmax(x @ np.r_[0, 0, flat].reshape(3, 2).T, axis=1)
        return -np.log((priors @ errors)[np.arange(500), fit.labels]).sum()

    expected = optimize.minimize(loss, np.zeros(4)).x
    assert fit.relate_membership("~ age").params.to_numpy() == pytest.approx(expected, abs=2e-3)


def test_units_gaps_and_weights():
    fit, data = fitted(30), table(30)
    moved = data.assign(age=1e9 + 1e3 * data["age"])
    pd.testing.assert_frame_equal(
        fit.relate("y ~ age", moved).pairs(), fit.relate("y ~ age").pairs()
    )
    holed, rest = data.assign(age=data["age"].mask(data.index < 50)), data[50:]
    with pytest.warns(ss.DataWarning, match="Dropped 50"):
        found = fit.relate("y ~ age", holed).pairs(), fit.relate_membership("~ age", holed).params
    for copies, weights in ((rest, None), (rest, np.full(450, 2))):
        other = ss.mixture("~ a + b", copies, 3, weights=weights).relabeled("truth")
        pairs = other.relate("y ~ age").pairs()
        assert pairs["difference"].to_numpy() == pytest.approx(found[0]["difference"])
        assert other.relate_membership("~ age").params.to_numpy() == pytest.approx(
            found[1], abs=1e-3
        )
    assert pairs["se"].to_numpy() == pytest.approx(found[0]["se"] / np.sqrt(2), rel=0.005)


def test_copies_within_a_primary_unit_add_nothing():
    data = table(30).assign(psu=range(500), w=1.0)
    fit = ss.mixture("~ a + b", pd.concat([data] * 3), 3, survey=ss.Survey("w", "psu")).relabeled(
        "truth"
    )
    for figure in (
        lambda f: f.relate("y ~ age").pairs()["se"],
        lambda f: f.relate_membership("~ age").bse,
    ):
        assert figure(fit).to_numpy() == pytest.approx(figure(fitted(30)), rel=0.01)


def test_with_subjects():
    data, truth, _ = designs.growth(rng := np.random.default_rng(0), 120)
    by_subject = pd.DataFrame({"age": rng.normal(truth), "score": rng.normal(truth)}).rename_axis(
        "id"
    )
    fit = ss.mixture("y ~ time | id", data.join(by_subject, on="id"), 3).relabeled("age")
    found = fit.relate_membership("~ age")
    assert found.params["membership[2, age]"] == pytest.approx(2, abs=3 * found.bse.iloc[-1])
    assert found.params.equals(fit.relate_membership("~ age", by_subject).params)
    assert fit.relate("score ~ age").pairs()["difference"].tolist() == pytest.approx(
        [1, 2, 1], abs=0.6
    )
    assert found.plot().get_xlabel() == "age"
    with pytest.raises(ss.DataError, match="'time' varies within"):
        fit.relate_membership("~ time")


def test_the_plots_start_with_the_strongest_covariate_and_say_what_is_held():
    data = table(4).assign(weak=np.linspace(0, 1, 500))
    fit = ss.mixture("~ a + b", data, 3, membership="~ weak + sex + age")
    for ax in (
        fit.plot("membership", boot=5),
        fitted(4).relate_membership("~ weak + sex + age", data).plot(),
    ):
        assert ax.get_xlabel() == "age"
        assert "holding sex = f and weak = 0.49" in ax.texts[0].get_text()
        assert len(ax.collections) == 3
    assert not fit.plot("membership").collections


@pytest.mark.parametrize(
    ("method", "formula", "message"),
    [
        ("relate", "y ~ a", "circular"),
        ("relate", "y ~ y + age", "both sides"),
        ("relate", "y ~ age + I(2 * age)", "collinear"),
        ("relate", "y ~ agee", "nearest is 'age'"),
        ("relate_membership", "y ~ age", "one-sided"),
        ("relate_membership", "~ 1", "no covariate"),
        ("relate_membership", "~ age + b", "circular"),
    ],
)
def test_refusals(method, formula, message):
    with pytest.raises(ValueError, match=message):
        getattr(fitted(30), method)(formula)
