import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.emplike.descriptive import DescStatUV

import semistat as ss
from tests.numerics.empirical import emplike

PLOTS = ["means", "clusters", "box", "path", "criterion", "pairs"]


def test_estimates_describe_each_stratum(data, fit):
    table = fit.estimates
    assert table.columns.tolist() == ["n", "raw", "penalized", "estimate", "cluster"]
    assert_allclose(table[["n", "raw"]], data.groupby("stratum")["y"].agg(["size", "mean"]))
    assert_allclose(table["estimate"], fit.params.to_numpy()[table["cluster"]])
    assert_allclose(fit.params[["mean[0]", "mean[1]"]], [4, 8], atol=0.25)


def test_the_effect_is_the_other_population_minus_the_reference(paired):
    means = paired.pivot_table("y", "stratum", "population")
    first = ss.el_strata("y ~ stratum | population", paired)
    second = ss.el_strata("y ~ stratum | population", paired, reference=1)
    assert_allclose(first.estimates["raw"], means[1] - means[0])
    assert_allclose(second.params[["effect[1]", "effect[0]"]], -first.params)


def test_pairs_agree_with_the_clusters(fit):
    pairs = fit.pairs()
    assert len(pairs) == 28
    assert pairs["equal"].equals((pairs["first"] < 4) == (pairs["second"] < 4))
    some = fit.pairs([7, 0]).iloc[0]
    assert (some["first"], some["difference"]) == (7, fit.params.iloc[0] - fit.params.iloc[1])
    with pytest.raises(ValueError, match="'99'"):
        fit.pairs([0, 99])


def test_uncertainty_is_the_probability_of_another_cluster():
    data = ss.datasets.load("cml")
    fit = ss.el_strata("time ~ treatment", data)
    rows = data.query("treatment == 'trt1'")["time"].to_numpy(dtype=float)
    odds = [2, 1] * np.exp([-emplike.deviance(rows, mean) / 2 for mean in fit.params])
    added = fit.augment().query("treatment == 'trt1'")
    assert (added["cluster"] == 1).all()
    assert_allclose(added["uncertainty"], odds[0] / odds.sum())


def test_a_result_cannot_be_changed_and_survives_pickling(fit):
    before = fit.estimates.copy(deep=True)
    table, path = fit.estimates, fit.path
    table.iloc[:], path.iloc[:] = 0, 0
    with pytest.raises(AttributeError):
        fit.lam = 1
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).estimates, before)


def test_thousands_of_strata_keep_a_short_summary_and_refuse_all_pairs():
    data = ss.simulate.nong_ng(6400, 4, (4, 40), law="gamma").data.round()
    data["y"] += np.resize([0, 0.5], len(data))
    fit = ss.el_strata("y ~ stratum", data, progress=False)
    lines = fit.summary().as_text().splitlines()
    assert len(lines) < 100
    assert max(map(len, lines)) <= 100
    assert "of 6,400 strata shown" in fit.plot("pairs").get_title()
    with pytest.raises(ss.DataError, match="20,476,800 pairs"):
        fit.pairs()


@pytest.mark.parametrize("kind", PLOTS)
@pytest.mark.parametrize("options", [{"select": "fwer"}, {"lam": 0}])
def test_plots_have_labelled_axes(paired, kind, options):
    ax = ss.el_strata("y ~ stratum | population", paired, **options).plot(kind)
    assert ax.get_xlabel()
    assert ax.get_ylabel()


def test_plotted_intervals_are_those_of_empirical_likelihood(data, fit):
    lowest = data.loc[data["stratum"] == fit.estimates["raw"].idxmin(), "y"].to_numpy()
    segment = fit.plot("clusters", alpha=0.1).collections[0].get_segments()[0]
    assert_allclose(segment[:, 1], DescStatUV(lowest).ci_mean(0.1), rtol=1e-5)


def test_odd_names_stay_text_in_every_medium(data, tmp_path):
    name = "<b>x</b> & 50%_$"
    data = data.assign(stratum=name + data["stratum"].astype(str) + "^^$").rename(
        columns={"y": name}
    )
    fit = ss.el_strata(f"`{name}` ~ stratum", data)
    page = fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 6
    assert "<b>x" not in page + fit.summary().as_html()
    assert r"\& 50\%\_\$" in fit.summary().as_latex()


@pytest.mark.parametrize("kind", ["nonparametric", "parametric"])
def test_bootstrap_errors_of_clear_clusters_are_those_of_a_pooled_mean(fit, kind):
    boot = fit.bootstrap(150, kind=kind)
    assert_allclose(boot.se, 1 / np.sqrt(120), rtol=0.25)
    assert_allclose(boot.draws.mean(), fit.params, atol=0.03)
    assert (boot.stability > 0.98).all()


def test_a_split_of_equal_means_is_unstable():
    data = ss.simulate.nong_ng(12, 30, (4,)).data
    lam = ss.el_strata("y ~ stratum", data).selection.query("k == 3")["lam"].min()
    assert ss.el_strata("y ~ stratum", data, lam=lam).bootstrap(40).stability.mean() < 0.7


def test_gof_accepts_the_true_clusters_and_rejects_a_forced_merge(data, paired):
    for formula, frame in [("y ~ stratum", data), ("y ~ stratum | population", paired)]:
        assert ss.el_strata(formula, frame).gof(39).pvalue > 0.05
        assert ss.el_strata(formula, frame, lam=1e9).gof(39).pvalue == 1 / 40


def test_two_jobs_give_the_same_numbers_as_one(data):
    def run(n_jobs):
        fit = ss.el_strata("y ~ stratum", data, select="fwer", n_jobs=n_jobs)
        return fit.path, fit.bootstrap(10, n_jobs=n_jobs).draws

    with joblib.parallel_config(backend="threading"):
        for serial, parallel in zip(run(1), run(2), strict=True):
            pd.testing.assert_frame_equal(serial, parallel, check_exact=True)


def test_fits_of_the_same_strata_can_be_compared(data, fit):
    others = [ss.el_strata("y ~ stratum", data, **o) for o in ({"select": "fwer"}, {"lam": 1e9})]
    assert ss.compare(fit, *others)["ari[0]"].tolist() == [1, 1, 0]


def test_the_simulated_designs_have_the_stated_moments():
    chisquare = ss.simulate.nong_ng(2, 20_000).data.groupby("stratum")["y"]
    assert_allclose(chisquare.agg(["mean", "var"]), [[4, 8], [8, 16]], rtol=0.05)
    two = ss.simulate.nong_ng(2, 9000, (0, 2), law="gamma", variance=3, n_reference=8000)
    cells = two.data.groupby(["stratum", "population"])["y"]
    assert_allclose(cells.var(), 3, rtol=0.1)
    assert_allclose(cells.mean().unstack().diff(axis=1)[1], two.params, atol=0.1)
    assert two.oracle.equals(two.labels)
    assert set(ss.simulate.nong_ng(50, 3, n_max=5).data["stratum"].value_counts()) == {3, 4, 5}
