"""Two or more factors on one error, against statsmodels and SciPy."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.anova import anova_lm

import semistat as ss
from tests.models.strata.trials import alpha_design


def factorial(effects, lost=5, seed=0):
    """`effects` are the means of the combinations of a and b, each of four rows."""
    rng, effects = np.random.default_rng(seed), np.asarray(effects)
    a, b, _ = np.indices((*effects.shape, 4)).reshape(3, -1)
    x = rng.normal(size=len(a))
    names = {"a": [f"a{each}" for each in a], "b": [f"b{each}" for each in b]}
    data = pd.DataFrame({"y": effects[a, b] + x / 3 + rng.normal(size=len(a)), "x": x, **names})
    return data.drop(rng.choice(len(a), lost, replace=False))


ADDITIVE = np.add.outer([0, 0, 6], [0, 10, 20, 30])
CROSSING = np.array([[0, 8, 20, 20], [0, 0, 20, 28], [8, 0, 20, 28]])


def pooled(formula, data, **options):
    return ss.el_strata(formula, data, variance="pooled", **options)


def words(fit):
    return " ".join(fit.summary().as_text().split())


def test_marginal_means_average_the_other_factor_equally():
    data = factorial(CROSSING)
    ols = smf.ols("y ~ 0 + C(a):C(b) + center(x)", data).fit()
    averages = np.column_stack([np.tile(np.eye(3), 4) / 4, np.zeros(3)])
    fit = pooled("y ~ a * b + x", data, strata="a")
    expected = ols.t_test(averages)
    assert_allclose(fit.means()[["mean", "se"]].T, [expected.effect, expected.sd])
    assert_allclose(fit.pairs()["se"][0], ols.t_test(averages[1] - averages[0]).sd[0])


def test_a_second_treatment_of_two_numbers_is_a_factor():
    data = factorial(CROSSING[:, :2])
    coded = pooled("y ~ a * b", data.assign(b=(data["b"] == "b1").astype(int)), strata="a")
    pd.testing.assert_frame_equal(coded.means(), pooled("y ~ a * b", data, strata="a").means())


def test_a_covariate_with_own_slopes_stands_at_its_mean():
    data = factorial(ADDITIVE[:, :2])
    ols = smf.ols("y ~ 0 + C(a) + C(a):center(x)", data).fit()
    means = pooled("y ~ a * x", data, strata="a").means()
    assert_allclose(means[["mean", "se"]].T, [ols.params.iloc[:3], ols.bse.iloc[:3]])


@pytest.mark.parametrize("formula", ["y ~ a", "y ~ x + a", "y ~ a * b", "y ~ a * b + x + a:x"])
def test_anova_is_of_type_two(formula):
    data = factorial(CROSSING)
    expected = anova_lm(smf.ols(formula, data).fit(), typ=2)
    found = ss.el_strata(formula, data, strata="a").anova()
    columns = ["df", "sum_sq", "F", "pvalue"]
    assert_allclose(found.loc[expected.index, columns], expected[["df", "sum_sq", "F", "PR(>F)"]])
    assert set(found["error"].iloc[:-1]) == {"Residual"}


def test_anova_of_two_populations_tests_their_interaction():
    data = factorial(CROSSING[:, :2])
    expected = anova_lm(smf.ols("y ~ a * b", data).fit(), typ=2)
    assert_allclose(ss.el_strata("y ~ a | b", data).anova()["sum_sq"], expected["sum_sq"])


def test_only_a_significant_interaction_brings_a_caution():
    additive, crossing = (
        pooled("y ~ a * b", factorial(e), strata="a") for e in (ADDITIVE, CROSSING)
    )
    assert additive.labels.tolist() == [0, 0, 1]
    assert "The interaction" not in words(additive)
    assert "The interaction a:b is significant (p < 0.001)" in words(crossing)


def test_by_groups_within_each_level_on_the_common_error():
    data = factorial(CROSSING)
    fit = pooled("y ~ a * b", data, strata="a", by="b")
    means, pairs = fit.means(), fit.pairs()
    assert means.index.names == ["b", "a"]
    assert "".join(means["letter"]) == "bba" + "abb" + "aaa" + "baa"
    assert fit.k == 7 == len(fit.bootstrap(10).se)
    ols = smf.ols("y ~ 0 + C(a):C(b)", data).fit()
    assert_allclose(means[["mean", "se"]].T, [ols.params, ols.bse])
    assert pairs["b"].tolist() == np.repeat(["b0", "b1", "b2", "b3"], 3).tolist()
    q = np.sqrt(2) * (pairs["raw_difference"] / pairs["se"]).abs()
    assert_allclose(pairs["pvalue"], stats.studentized_range.sf(q, 3, ols.df_resid), atol=1e-5)
    assert fit.augment()["uncertainty"].max() < 0.01  # Other levels' clusters are no rivals.
    pd.testing.assert_frame_equal(pooled("y ~ a", data, by="b").means(), means)


def test_the_path_never_joins_two_levels_of_by():
    fit = ss.el_strata("y ~ a * b", factorial(np.zeros((3, 4))), by="b")
    assert fit.path.iloc[0].groupby(level="b").nunique().tolist() == [1] * 4
    assert fit.selection["k"].min() == 4
    assert ss.el_strata("y ~ a * b", factorial(CROSSING), by="b", k=2).k == 8


@pytest.mark.parametrize("blocks", ["b/block", "b + own_block"])
def test_blocks_may_be_nested_in_by(blocks):
    data = factorial(CROSSING, lost=0).assign(block=np.resize(list("pqrs"), 48))
    data = data.assign(own_block=data["b"] + data["block"])
    means = pooled(f"y ~ {blocks} + a", data, strata="a", by="b").means()
    assert_allclose(means["mean"], data.groupby(["b", "a"])["y"].mean())
    assert_allclose(means["se"], np.sqrt(smf.ols("y ~ a * b + b * block", data).fit().scale / 4))


def test_dunnetts_pvalues_and_intervals_are_scipys():
    data = factorial([[0], [0.5], [1.5], [2], [3]], lost=3)
    samples = [rows for _, rows in data.groupby("a")["y"]]
    expected = stats.dunnett(*samples[1:], control=samples[0], random_state=0)
    pairs = pooled("y ~ a", data).pairs(control="a0")
    assert pairs["second"].tolist() == ["a1", "a2", "a3", "a4"]
    assert_allclose(pairs["pvalue"], expected.pvalue, atol=5e-4)
    assert_allclose(pairs[["lower", "upper"]].T, expected.confidence_interval(), atol=5e-3)
    some = pooled("y ~ a", data).pairs(["a3"], control="a0")
    pd.testing.assert_frame_equal(some, pairs.iloc[[2]].reset_index(drop=True))


def test_dunnett_in_incomplete_blocks_is_near_the_multivariate_t():
    data = alpha_design(np.random.default_rng(0), np.linspace(0, 4, 8))
    ols = smf.ols("y ~ C(g) + C(plot) + x", data.assign(plot=data.rep + data.block)).fit()
    covariance = ols.cov_params().to_numpy()[1:8, 1:8]
    se = np.sqrt(np.diag(covariance))
    law = stats.multivariate_t(shape=covariance / np.outer(se, se), df=ols.df_resid, seed=0)
    limits = np.outer(ols.tvalues.iloc[1:8].abs(), np.ones(7))
    expected = [1 - law.cdf(each, lower_limit=-each) for each in limits]
    pairs = pooled("y ~ rep/block + x + g", data, strata="g").pairs(control=0)
    assert_allclose(pairs["pvalue"], expected, rtol=0.1)


@pytest.mark.parametrize("variance", ["pooled", "separate"])
def test_overlapping_letters_describe_the_pairs(variance):
    data = factorial(np.linspace(0, 9, 14)[:, None], seed=1)
    fit = ss.el_strata("y ~ a", data, variance=variance)
    letters = fit.means(0.1, letters="pairs")["letter"]
    shared = [bool(set(first) & set(second)) for first, second in combinations(letters, 2)]
    assert shared == (fit.pairs()["pvalue"] > 0.1).tolist()
    assert letters.str.len().max() > 1
    assert "a" in letters[fit.means()["mean"].idxmax()]


def test_the_report_does_without_cells_that_blocks_confound(tmp_path):
    data = factorial(CROSSING[:2, :2], lost=0)
    data = data.assign(block=(data["a"] == "a0") ^ (data["b"] == "b0"))
    page = ss.el_strata("y ~ block + a * b", data, strata="a").report(tmp_path / "fit.html")
    assert "each combination" not in page.read_text(encoding="utf-8")


def test_the_plot_of_cells_shows_their_means():
    data = factorial(CROSSING)
    expected = data.groupby(["b", "a"])["y"].mean().to_numpy().reshape(4, 3)
    marginal = ss.el_strata("y ~ a * b", data, strata="a").plot("cells")
    within = ss.el_strata("y ~ a * b", data, by="b").plot()
    for ax in (marginal, within):
        assert_allclose([line.get_ydata() for line in ax.lines], expected)
    assert [len(marginal.texts), len(within.texts)] == [0, 12]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a * b", {"strata": "a"}, "No row has a = a0 with b = b1.*by="),
        ("y ~ a / b", {"strata": "a"}, r"nested in 'a'.*Error\(a:b\)"),
        ("y ~ a * b", {"strata": "a", "by": "a"}, "one term twice"),
        ("y ~ a * b", {"by": "b", "select": "icl"}, "by takes no select"),
        ("y ~ a * b", {"by": ["b"]}, "by must name one factor"),
        ("y ~ a * b", {"by": "c"}, "'c'"),
        ("y ~ a * b", {"by": "b", "k": 3}, "only 2 distinct means in one level"),
        ("y ~ a", {"by": "copy"}, "nothing to compare"),
    ],
)
def test_factorials_without_an_answer_are_refused(formula, options, message):
    data = factorial(CROSSING).query("a != 'a0' or b != 'b1'")
    with pytest.raises(ValueError, match=message):
        ss.el_strata(formula, data.assign(copy=data["a"]), **options)


@pytest.mark.parametrize(
    ("control", "message"), [("a9", "control must name"), ("a0", "no rows where 'b' is 'b1'")]
)
def test_a_control_must_be_in_every_level(control, message):
    data = factorial(CROSSING).query("a != 'a0' or b != 'b1'")
    with pytest.raises(ValueError, match=message):
        ss.el_strata("y ~ a * b", data, by="b").pairs(control=control)
