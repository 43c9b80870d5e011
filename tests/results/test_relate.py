import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.oneway import anova_oneway
from statsmodels.stats.proportion import proportion_confint

import semistat as ss
from semistat.inference.distal import DistalOutcome, Sampling

PLAIN = {"scatter": "shared", "tails": "gaussian", "warp": "none", "n_init": 2}


def simulated(n, distance):
    simulation = ss.simulate.elliptical_clusters(n, 2, distance=distance, rng=5)
    rng, labels = np.random.default_rng(0), simulation.labels.to_numpy()
    return simulation.data.assign(
        y=3 * labels + rng.normal(size=n),
        noise=rng.normal(size=n),
        region=np.where(rng.random(n) < 0.2 + 0.3 * labels, "north", "south"),
    )


BLURRED, APART = simulated(3000, 3), simulated(120, 20)


@pytest.fixture(scope="module")
def blurred():
    return ss.mixture("~ x0 + x1", BLURRED, k=3, **PLAIN)


@pytest.fixture(scope="module")
def apart():
    return ss.mixture("~ x0 + x1", APART, k=3, **PLAIN)


def test_estimates_are_the_naive_formulas_and_undo_the_bias(blurred):
    posterior, assigned = blurred.posterior.to_numpy(), np.eye(3)[blurred.labels]
    weights = assigned @ np.linalg.inv(posterior.T @ assigned / posterior.sum(axis=0)[:, None])
    means = BLURRED["y"] @ weights / weights.sum(axis=0)
    terms = weights * (BLURRED[["y"]].to_numpy() - means) / weights.sum(axis=0)
    table = blurred.relate("y + region").estimates
    np.testing.assert_allclose(table.loc["y", "estimate"], means)
    assert (table.loc["y", "se"] / np.sqrt((terms**2).sum(axis=0))).between(1.01, 2).all()
    truth = [0, 3, 6]
    naive = BLURRED["y"].groupby(blurred.labels).mean()
    assert np.abs(means - truth).sum() < np.abs(naive - truth).sum() / 3
    np.testing.assert_allclose(
        table.loc[("region", "north"), "estimate"], [0.2, 0.5, 0.8], atol=0.06
    )


def test_clean_clusters_give_the_textbook_figures(apart):
    related, groups = apart.relate("~ noise + region"), APART["noise"].groupby(apart.labels)
    means = related.estimates.loc[("noise", "mean")]
    bounds = stats.t.interval(0.95, groups.size() - 1, groups.mean(), groups.sem())
    np.testing.assert_allclose(means.T, [groups.mean(), groups.sem(), *bounds])
    counts = pd.crosstab(apart.labels, APART["region"])
    wilson = proportion_confint(counts["north"], groups.size(), method="wilson")
    shares = related.estimates.loc[("region", "north"), ["lower", "upper"]]
    np.testing.assert_allclose(shares.T, wilson, atol=0.005)
    welch, pearson = anova_oneway(APART["noise"], apart.labels), stats.chi2_contingency(counts)
    assert related.tests["pvalue"].tolist() == [
        pytest.approx(welch.pvalue, abs=0.02),
        pytest.approx(pearson.pvalue),
    ]
    assert related.tests["df"].tolist() == [2, 2]


def test_the_level_holds_for_skewed_values_in_small_clusters():
    rng, labels = np.random.default_rng(0), np.repeat(range(4), [500, 30, 30, 10])
    given = None, np.empty((570, 0)), np.ones(570), Sampling(lambda v: v.T @ v, 569, False)
    pvalues = [DistalOutcome(rng.lognormal(size=570), *given).test(labels)[2] for _ in range(500)]
    assert 0.02 < np.mean(np.array(pvalues) <= 0.05) < 0.08


def test_weights_are_repeated_rows():
    data = APART.assign(n=1 + np.arange(120) % 3)
    weighted = ss.mixture("~ x0 + x1", data, k=3, weights="n", **PLAIN).relate("y + region")
    repeats = data.loc[data.index.repeat(data["n"])]
    repeated = ss.mixture("~ x0 + x1", repeats, k=3, **PLAIN).relate("y + region")
    pd.testing.assert_frame_equal(weighted.estimates, repeated.estimates)
    pd.testing.assert_frame_equal(weighted.tests, repeated.tests)


def test_other_data_are_matched_by_index_or_by_position(apart):
    expected = apart.relate("y").estimates
    for data in (APART[::-1], {"y": APART["y"].to_numpy()}, APART.reindex(range(200))):
        pd.testing.assert_frame_equal(apart.relate("y", data).estimates, expected)
    assert apart.relate(".").tests.index.tolist() == ["y", "noise", "region"]


def test_gaps_are_counted_and_a_cluster_without_values_is_named(apart):
    data = APART.assign(y=APART["y"].mask(apart.labels == 2))
    with pytest.warns(ss.DataWarning) as caught:
        related = apart.relate("y", data)
    assert ["left out" in str(w.message) for w in caught] == [True, False]
    assert related.estimates["estimate"].isna().tolist() == [False, False, True]
    assert related.tests.loc["y", "df"] == 1
    assert "too few values of 'y'" in related.summary().as_text()


def test_a_clustering_variable_gets_no_test(blurred):
    with pytest.warns(ss.DataWarning, match="circular"):
        related = blurred.relate("x0")
    np.testing.assert_allclose(related.estimates["estimate"], blurred.centers["x0"], atol=0.01)
    assert related.tests["pvalue"].isna().all()


def test_poor_separation_is_warned_of():
    fit = ss.mixture(
        "~ x0", {"x0": np.random.default_rng(1).normal([0, 1.8], 1, (900, 2)).ravel()}, k=2, **PLAIN
    )
    with pytest.warns(ss.DataWarning, match="poorly separated"):
        fit.relate("y", BLURRED[:1800])


def test_summary_and_plot(apart):
    related = apart.relate("log(y + 9) + region")
    assert "Shares of region" in related.summary().as_text()
    axes = related.plot()
    assert [ax.get_ylabel() for ax in axes] == ["cluster", "region"]
    assert len(related.plot(variables="region")) == 1


@pytest.mark.parametrize(
    ("formula", "data", "phrase"),
    [
        ("y ~ region ~ 1", None, "list of variables"),
        (["y"], None, "list of variables"),
        ("regoin", None, "region"),
        ("C(noise)", None, "nearly one for every row"),
        ("y", APART[1:], "lacks 1 fitted row"),
        ("y", {"y": [1, 2]}, "2 rows"),
        ("y", APART.assign(y=np.nan), "missing in every row"),
    ],
)
def test_refusals(apart, formula, data, phrase):
    with pytest.raises(ValueError, match=phrase):
        apart.relate(formula, data)
