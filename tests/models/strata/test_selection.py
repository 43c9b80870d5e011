import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ttest_ind

import semistat as ss
from semistat._errors import FitFailure
from semistat.models.strata import function
from semistat.numerics.fusion.exact import solve_exact
from tests.numerics.empirical import emplike
from tests.replication.strata_level import FWER_DESIGNS, clusters

TRUTH = [0] * 4 + [1] * 4


def deviance(data, means):
    return sum(emplike.deviance(y, means[g]) for g, y in data.groupby("stratum").y)


@pytest.mark.parametrize("select", ["auto", "bic2", "icl", "fwer"])
def test_clear_clusters_are_recovered(data, paired, select):
    assert ss.el_strata("y ~ stratum", data, select=select).labels.tolist() == TRUTH
    assert ss.el_strata("y ~ stratum | population", paired, select=select).labels.tolist() == TRUTH


def test_cml_matches_the_paper():
    cml = ss.datasets.load("cml")
    assert ss.el_strata("time ~ treatment", cml, select="bic2").labels.tolist() == [1, 0, 0]
    assert ss.el_strata("time ~ treatment | sex", cml, select="bic2").k == 1


def test_criteria_and_llf_follow_their_formulas(data, fit):
    row, table = fit.selection.query("selected").iloc[0], fit.estimates
    penalized, refitted = deviance(data, table["penalized"]), deviance(data, table["estimate"])
    assert_allclose(row["bic1"], penalized + np.log(np.log(8)) * 2 * np.log(120))
    assert_allclose(row["bic2"], penalized + np.log(8) * 2 * np.log(120))
    assert_allclose(row["icl"], refitted + 16 * np.log(2) + 2 * np.log(240))
    assert_allclose([fit.llf, row["llf"]], -240 * np.log(30) - refitted / 2)


@pytest.mark.parametrize("select", ["bic1", "bic2", "icl"])
def test_a_criterion_is_lowest_at_the_choice(data, select):
    table = ss.el_strata("y ~ stratum", data, select=select).selection
    assert_allclose(table.loc[table["selected"], select], [table[select].min()])


def test_bic1_does_not_reward_splitting_two_equal_strata():
    rows = np.linspace(0, 1, 30)
    data = {"y": np.r_[rows, rows + 0.001], "g": [0] * 30 + [1] * 30}
    assert ss.el_strata("y ~ g", data, select="bic1").k == 1


def test_the_path_runs_from_one_cluster_to_the_sample_means(data, fit):
    assert fit.path.index.is_monotonic_decreasing
    assert fit.path.iloc[0].nunique() == 1
    assert_allclose(fit.path.loc[0.0], data.groupby("stratum")["y"].mean())
    assert fit.path.nunique(axis=1).tolist() == fit.selection["k"].tolist()


def test_a_given_penalty_repeats_the_fit_and_its_extremes_do_as_expected(data, fit):
    again = ss.el_strata("y ~ stratum", data, lam=fit.lam)
    pd.testing.assert_frame_equal(again.estimates, fit.estimates)
    assert [ss.el_strata("y ~ stratum", data, lam=lam).k for lam in (0, 1e12)] == [8, 1]


def test_small_equal_strata_stay_together():
    ks = [clusters(seed, "auto", {"law": "exponential", "sizes": 5})["k"] for seed in range(20)]
    assert ks.count(1) >= 17


@pytest.mark.parametrize("design", list(FWER_DESIGNS)[-2:])
def test_fwer_seldom_splits_equal_means(design):
    assert [clusters(seed, "fwer", FWER_DESIGNS[design])["k"] for seed in range(10)].count(1) >= 8


def test_fwer_takes_the_quantile_that_alpha_names(data):
    fits = [ss.el_strata("y ~ stratum", data, select="fwer", alpha=a) for a in (0.01, 0.05, 0.5)]
    assert fits[0].lam > fits[1].lam > fits[2].lam
    assert_allclose([f.selection.query("selected")["fwer"].item() for f in fits], [0.01, 0.05, 0.5])


def test_one_odd_stratum_among_many_is_found_and_the_rest_is_not_sliced():
    # The deviance of these skewed strata is too large for chi-square, and BIC2 would slice them.
    data = ss.simulate.nong_ng(2000, 30, (2,), rng=2).data
    data.loc[data["stratum"] == 7, "y"] += 5
    labels = ss.el_strata("y ~ stratum", data, progress=False).labels
    assert (labels == labels[7]).sum() == 1
    assert labels.value_counts().iloc[0] > 1980


def test_a_clear_cluster_among_thousands_needs_no_permutations():
    data = ss.simulate.nong_ng(5000, 4, (9,), law="gamma").data
    fit = ss.el_strata("y ~ stratum", data.assign(y=data.y + 5 * (data.stratum < 50)))
    assert fit.labels.sum() == 50
    assert [verdict.draws for verdict in fit._estimate.verdicts if verdict.unequal] == [0]


def test_only_an_extended_hull_fuses_strata_whose_ranges_are_apart():
    data = {"y": [0, 1, 2, 2, 3, 4, 9, 10, 11], "g": np.repeat(list("abc"), 3)}
    assert ss.el_strata("y ~ g", data, lam=1e12).k == 1
    strict = ss.el_strata("y ~ g", data, lam=1e12, hull="strict")
    assert strict.k == 3
    assert np.isfinite(strict.selection["bic2"]).all()
    assert strict.estimates["penalized"].between([0, 2, 9], [2, 4, 11]).all()


def test_given_weights_are_matched_by_label(data, fit):
    means = data.groupby("stratum")["y"].mean()
    gaps = pd.DataFrame(np.subtract.outer(*[means.to_numpy()] * 2), means.index, means.index)
    weights = (1 / gaps**2).iloc[::-1]
    given = ss.el_strata("y ~ stratum", data, weights=weights, lam=fit.lam)
    pd.testing.assert_frame_equal(given.estimates, fit.estimates)
    ones, uniform = (
        ss.el_strata("y ~ stratum", data, weights=each, lam=1.0)
        for each in (weights.clip(1, 1), "uniform")
    )
    pd.testing.assert_frame_equal(ones.estimates, uniform.estimates)


@pytest.mark.parametrize("solver", ["exterior", "cvxpy"])
def test_other_solvers_give_the_same_fit(solver):
    data = ss.simulate.nong_ng(4, 12, (4, 8), law="gamma").data
    exact, other = (ss.el_strata("y ~ stratum", data, solver=each) for each in ("auto", solver))
    assert other.converged
    assert_allclose(other.path, exact.path, atol=1e-4)
    assert other.labels.equals(exact.labels)


def test_a_failed_penalty_is_reported_and_the_rest_goes_on(data, fit, monkeypatch):
    def fragile(likelihood, graph, lam):
        if lam == fit.path.index[-2]:
            raise FitFailure("no luck")
        return solve_exact(likelihood, graph, lam)

    monkeypatch.setitem(function._SOLVERS, "exterior", fragile)
    with pytest.warns(ss.ConvergenceWarning, match="failed at 1 of the penalties"):
        other = ss.el_strata("y ~ stratum", data, solver="exterior")
    assert not other.converged
    assert other.selection["reason"].tolist()[-3:] == ["", "no luck", ""]
    assert other.labels.equals(fit.labels)
    assert "no luck" not in other.summary().as_text()


@pytest.mark.parametrize("n_odd", [0, 1, 6])
def test_splitting_finds_the_few_strata_that_differ(n_odd):
    data = ss.simulate.nong_ng(90, 60, (8,), law="gamma", rng=1).data
    shifts = np.zeros(90)
    shifts[:n_odd] = np.resize([4, -4], n_odd)
    fit = ss.el_strata("y ~ stratum", data.assign(y=data.y + shifts[data.stratum]), split=30)
    assert ss.metrics.pair_error(shifts, fit.labels.to_numpy()) == 0
    assert fit.params.is_monotonic_increasing
    assert "Split" in fit.summary().as_text()
    assert fit.plot("path").get_xlabel() == "penalty"


def test_splitting_warns_when_no_cluster_dominates():
    data = ss.simulate.nong_ng(40, 30, law="gamma").data
    with pytest.warns(ss.DataWarning, match="Fit without split"):
        ss.el_strata("y ~ stratum", data, split=20)


def test_too_few_rows_to_permute_is_said():
    data = {"y": [0, 1, 2, 100, 101, 102], "g": list("aaabbb")}
    with pytest.warns(ss.DataWarning, match="too few rows for a permutation test"):
        assert ss.el_strata("y ~ g", data, select="fwer").k == 1
    assert ss.el_strata("y ~ g", data).k == 2
    near = ss.el_strata("y ~ g", data | {"y": [0, 1, 2, 3, 4, 5]})
    assert_allclose(near.pvalue, ttest_ind([0, 1, 2], [3, 4, 5]).pvalue, rtol=0.2)
    assert "too few rows to permute" in near.summary().as_text()
