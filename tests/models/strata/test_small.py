"""Few strata of few rows: borrowed variances, tested cuts, letters and pairs."""

from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import semistat as ss
from semistat.models.strata.contrasts import letter
from tests.replication.strata_small import Design

SIX = Design(((3, 0), (3, 5)), (5,))


def frame(*strata):
    return pd.DataFrame([(y, g) for g, rows in enumerate(strata) for y in rows], columns=["y", "g"])


def test_constant_ratings_join_their_neighbours():
    data = frame([4] * 8, [4] * 7 + [6], [8] * 6 + [6] * 2, [8] * 8)
    with pytest.warns(ss.DataWarning, match="borrowed.*'0', '3'"):
        fit = ss.el_strata("y ~ g", data)
    assert fit.means()["letter"].tolist() == list("bbaa")
    assert_allclose(fit.params, [4.125, 7.75])
    assert (fit.bootstrap(20).se > 0).all()
    assert np.isfinite(fit.gof(5).draws).all()


@pytest.mark.parametrize(
    "design",
    [SIX, Design(((3, 0), (3, 20)), (5, 10), sds=(4, 1)), Design(((5, 0), (1, 9)), (2,))],
)
def test_later_cuts_are_tested_too(design):
    fits = [design.fit(design.draw(seed), seed) for seed in range(40)]
    assert sum(ss.metrics.pair_error(design.means, fit.labels) > 0 for fit in fits) <= 5


def test_a_first_cut_through_the_middle_cluster_is_mended():
    rows = np.array([-1.2, -0.4, 0.4, 1.2])
    means = [0, 0.1, 0.2, 3.7, 3.8, 4.2, 4.3, 7.8, 7.9, 8]
    fit = ss.el_strata("y ~ g", frame(*(mean + rows for mean in means)))
    assert fit.labels.tolist() == [0] * 3 + [1] * 4 + [2] * 3


def test_unequal_variances_stay_unequal_and_equal_ones_are_pooled():
    rows = stats.norm.ppf(np.arange(1, 11) / 11)
    data = frame(rows, 1.1 * rows, 3 + rows, 40 + 12 * rows, 46 + 12 * rows)
    auto, pooled = (ss.el_strata("y ~ g", data, variance=each) for each in ("auto", "pooled"))
    assert auto.labels.tolist() == [0, 0, 1, 2, 2]
    assert pooled.labels.tolist() == [0, 0, 0, 1, 1]
    assert_allclose(auto.means()["se"], data.groupby("g")["y"].sem(), rtol=0.15)
    alike = ss.el_strata("y ~ g", data.query("g < 3")).means()["se"]
    assert_allclose(alike, np.sqrt((data.groupby("g")["y"].var()[:3]).mean() / 10))


def test_pooled_pairs_are_tukeys():
    data = Design(((2, 0), (2, 1.5)), (5, 8)).draw(0)
    pairs = ss.el_strata("y ~ g", data, variance="pooled").pairs(alpha=0.1)
    tukey = stats.tukey_hsd(*(rows for _, rows in data.groupby("g")["y"]))
    at, limits = (pairs["second"], pairs["first"]), tukey.confidence_interval(0.9)
    assert_allclose(pairs["pvalue"], tukey.pvalue[at], rtol=1e-4)
    assert_allclose(pairs[["lower", "upper"]].T, [limits.low[at], limits.high[at]], atol=1e-5)


def test_two_separate_strata_get_welchs_test():
    first, second = np.linspace(0, 1, 5), np.linspace(0, 9, 8)
    pairs = ss.el_strata("y ~ g", frame(first, second), variance="separate").pairs()
    assert_allclose(pairs["pvalue"], stats.ttest_ind(first, second, equal_var=False)[1], rtol=1e-4)


def test_a_named_pair_keeps_the_adjustment_for_all_pairs():
    fit = SIX.fit(SIX.draw(0), 0)
    pd.testing.assert_frame_equal(fit.pairs([0, 1]), fit.pairs().iloc[:1])


def test_the_p_value_of_two_strata_is_that_of_all_their_permutations():
    first, second = [0.1, 0.5, 0.9, 1.6, 2.0, 2.4], [1.2, 1.8, 2.2, 2.9, 3.1, 3.9]
    every = stats.permutation_test(
        (first, second), lambda a, b: np.mean(a) - np.mean(b), n_resamples=np.inf
    )
    assert_allclose(ss.el_strata("y ~ g", frame(first, second)).pvalue, every.pvalue, rtol=0.12)


def test_near_the_level_more_is_drawn_and_the_call_is_said_to_be_close():
    rows = stats.norm.ppf(np.arange(1, 9) / 9)
    fits = [ss.el_strata("y ~ g", frame(rows, rows + 0.89), rng=seed) for seed in range(6)]
    assert [fit.k for fit in fits] == [2] * 6
    assert all(0.034 < fit.pvalue < 0.05 for fit in fits)
    assert fits[0]._estimate.verdicts[0].draws > 2000
    assert "is close" in " ".join(fits[0].summary().as_text().split())
    assert "close" not in ss.el_strata("y ~ g", frame(rows, rows + 3)).summary().as_text()


def test_k_gives_the_least_sum_of_squares_of_all_groupings():
    data = Design(((6, 0),), (3, 5)).draw(1)
    fit = ss.el_strata("y ~ g", data, k=3, variance="pooled")

    def squares(labels):
        cluster = np.asarray(labels)[data["g"]]
        means = np.bincount(cluster, data["y"]) / np.maximum(np.bincount(cluster), 1)
        return ((data["y"].to_numpy() - means[cluster]) ** 2).sum()

    assert_allclose(squares(fit.labels), min(map(squares, product(range(3), repeat=6))))
    assert fit.selection.query("selected")["k"].tolist() == [3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 7}, "only 6 distinct"),
        ({"k": 0}, "whole number"),
        ({"k": 2, "lam": 1.0}, "takes no select, lam"),
        ({"k": 2, "weights": "uniform"}, "takes no select, lam"),
        ({"variance": "equal"}, "'separate', 'pooled'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ss.el_strata("y ~ g", SIX.draw(0), **options)


def test_clusters_off_the_path_get_a_row_of_their_own_in_selection():
    fit = ss.el_strata("y ~ g", frame([0, 1, 2], [10, 11, 12], [20, 21, 22]), k=2)
    assert 2 not in fit.path.nunique(axis=1).tolist()
    assert fit.selection.iloc[-1][["k", "selected"]].tolist() == [2, True]
    assert fit.selection["selected"].sum() == 1


def test_given_weights_still_restrict_the_default_rule():
    # Stratum 1 is tied to stratum 0 only through 2, so the two cannot fuse without it.
    chain = pd.DataFrame([[0, 0, 1], [0, 0, 100], [1, 100, 0]])
    data = frame(*(mean + np.linspace(-1, 1, 6) for mean in (0, 0.3, 9)))
    assert ss.el_strata("y ~ g", data).labels.tolist() == [0, 0, 1]
    assert ss.el_strata("y ~ g", data, weights=chain).k == 3


@pytest.mark.parametrize("select", ["bic1", "bic2", "icl", "fwer"])
def test_the_named_rules_borrow_nothing(select):
    data = SIX.draw(2)
    auto, own = (
        ss.el_strata("y ~ g", data, select=select, variance=v) for v in ("auto", "separate")
    )
    pd.testing.assert_frame_equal(auto.estimates, own.estimates, check_exact=True)


@pytest.mark.parametrize("solver", ["exterior", "cvxpy"])
def test_other_solvers_agree_on_borrowed_likelihoods(solver):
    data = Design(((2, 0), (1, 4)), (3, 5)).draw(0)
    exact, other = (ss.el_strata("y ~ g", data, solver=each) for each in ("auto", solver))
    assert_allclose(other.path, exact.path, atol=1e-4)


def test_a_clusters_value_is_not_biased_by_skewness_nor_wrecked_by_an_outlying_stratum():
    data = ss.simulate.nong_ng(20, 20, (4,), rng=1).data
    assert_allclose(ss.el_strata("y ~ stratum", data, k=1).params, data["y"].mean())
    wild = pd.concat([data, pd.DataFrame({"y": [0, 1, 1e9], "stratum": 20})])
    assert_allclose(ss.el_strata("y ~ stratum", wild, k=1).params, data["y"].mean(), rtol=1e-3)


def test_the_summary_leads_with_the_means_and_explains_the_letters():
    fit = SIX.fit(SIX.draw(0), 0)
    summary = fit.summary(boot=3)
    assert summary.tables[1].columns.tolist() == ["n", "mean", "se", "lower", "upper", "letter"]
    assert summary.tables[1]["letter"].tolist() == list("aaabbb")
    assert "stability" in summary.tables["Clusters"]
    text = " ".join(summary.as_text().split())
    assert "All equal p < 0.0001" in text
    assert "are a partition" in text
    assert "need not differ in pairs()" in text


def test_letters_never_repeat():
    assert [letter(0), letter(26), letter(52)] == ["a", "A", "a2"]
    assert len(set(map(letter, range(200)))) == 200


def test_the_default_plot_shows_every_name_interval_letter_and_row():
    design = Design(((28, 0), (27, 9), (1, 30)), (4,), blocks=True)
    fit = design.fit(design.draw(0), 0)
    ax, means = fit.plot(alpha=0.1), fit.means(0.1).sort_values("mean")
    assert [label.get_text() for label in ax.get_yticklabels()] == list(map(str, means.index))
    assert [text.get_text() for text in ax.texts] == means["letter"].tolist()
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], means[["lower", "upper"]])
    assert len(ax.collections[-1].get_offsets()) == 224
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert all(lower.y1 <= upper.y0 + 1 for lower, upper in pairwise(boxes))
