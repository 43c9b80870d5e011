"""Which method the default takes, and that the figures of one fit agree."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import semistat as ss
from semistat.models.strata.residual_permutation import residual_pool
from semistat.numerics.means.moderation import brown_forsythe
from tests.replication.strata_small import Design

BLOCKED = Design(((4, 0), (1, 1.8)), (6,), blocks=True)


def head(fit):
    return fit.summary().tables[0]["value"]


def test_large_strata_take_their_clusters_from_the_path(fit, data):
    assert head(fit)["Method"].startswith("penalised empirical likelihood")
    on_path = fit.path.loc[fit.lam].round(9).rank(method="dense") - 1
    assert fit.labels.tolist() == on_path.tolist() == [0] * 4 + [1] * 4
    pd.testing.assert_frame_equal(fit.path, ss.el_strata("y ~ stratum", data, select="bic2").path)
    assert "bic2" not in fit.summary().as_text()


@pytest.mark.parametrize("change", ["small", "adjusted"])
def test_other_trials_are_cut_and_show_nothing_of_the_path(data, change, tmp_path):
    data = data.iloc[11:] if change == "small" else data.assign(x=np.sin(data.index))
    formula = "y ~ x + stratum" if change == "adjusted" else "y ~ stratum"
    fit = ss.el_strata(formula, data, strata="stratum")
    assert head(fit)["Method"] == "tested cuts of the ordered means"
    page = fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")
    for shown in (fit.summary().as_text(), page.split("<h2>Method")[0]):
        assert not [word for word in ("Penalty", "penalized", "Weights", "bic1") if word in shown]
    assert fit.lam in fit.path.index


def test_a_continuum_on_the_path_brings_a_caution():
    data = Design(tuple((1, mean) for mean in stats.norm.ppf(np.arange(1, 200) / 200)), (30,))
    assert "no test shows a" in " ".join(data.fit(data.draw(0), 0).summary().as_text().split())


def test_when_the_summary_says_pooled_every_figure_is_the_pooled_one():
    said = 0
    for seed in range(12):
        data = replace(BLOCKED, sds=(1, 1 + seed / 4)).draw(seed)
        auto, pooled = (
            ss.el_strata("y ~ C(b) + g", data, strata="g", variance=each, alpha=0.2)
            for each in ("auto", "pooled")
        )
        if head(auto)["Variances"].startswith("pooled"):
            said += 1
            assert auto.summary(boot=3, gof=3).as_text() == pooled.summary(boot=3, gof=3).as_text()
        else:
            assert "degrees of freedom, a share found" in " ".join(auto.summary().as_text().split())
    assert 3 <= said < 12


@pytest.mark.parametrize(("sds", "variance"), [((1,), "pooled"), ((1, 3), "separate")])
def test_large_strata_are_pooled_unless_their_spreads_differ(sds, variance):
    data = Design(((3, 0), (1, 0.8)), (40, 25), "exponential", sds).draw(0)
    auto, named = (ss.el_strata("y ~ g", data, variance=each) for each in ("auto", variance))
    assert auto.summary(boot=3).as_text() == named.summary(boot=3).as_text()
    expected = stats.levene(*(rows for _, rows in data.groupby("g")["y"])).pvalue
    assert_allclose(brown_forsythe(auto._experiment.samples), expected)


def test_one_test_has_one_pvalue():
    for seed in range(6):
        fit = BLOCKED.fit(BLOCKED.draw(seed), seed)
        tests = fit.summary()["Tests"]
        for text in tests.loc[tests["strata"] == 5, "p"]:
            assert text.lstrip("< ") == f"{fit.pvalue:.2g}"


def test_the_summary_says_when_p_was_multiplied():
    design = Design(((6, 0),), (5, 10), "exponential", (4, 1))
    text = " ".join(design.fit(design.draw(0), 0).summary().as_text().split())
    assert "adjusted)" in text
    assert "p-values are adjusted: multiplied" in text


def test_tiny_pvalues_of_pairs_have_no_floor():
    data = Design(((1, 0), (1, 4), (1, 8)), (100,)).draw(0)
    pairs = ss.el_strata("y ~ g", data, variance="pooled").pairs()
    plain = 2 * stats.t.sf(pairs["raw_difference"] / pairs["se"], 297)
    assert pairs["pvalue"].min() < 1e-100
    assert_allclose(pairs["pvalue"], 3 * plain, rtol=1e-3)  # Bonferroni's bound is then exact.


@pytest.mark.parametrize("sds", [(1,), (1, 1.5)])
def test_many_large_skewed_strata_are_seldom_split(sds):
    design = Design(((100, 0),), (20,), "exponential", sds)
    assert sum(design.fit(design.draw(seed), seed).k > 1 for seed in range(25)) <= 3


def test_permuting_in_parts_keeps_the_spread_of_the_means():
    for strata, rows in [(2, 50_000), (4_000, 25)]:
        design = Design(((strata, 0),), (rows,))
        experiment = design.fit(design.draw(0), 0, k=1)._experiment
        pool = residual_pool(experiment, np.zeros(strata, dtype=int))
        values = pool.draw(60, np.random.default_rng(0))[0]
        assert_allclose((values[:, 0] - values[:, -1]).std(), np.sqrt(2 / rows), rtol=0.3)
