"""Several errors, against the published analysis of Yates' oats and against plain designs."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.anova import anova_lm

import semistat as ss
from tests.models.strata.trials import SPLIT_PLOT, split_plot

OATS = "yield ~ variety * C(nitrogen) + Error(block/variety)"


def trial(seed=0, **design):
    return split_plot(np.random.default_rng(seed), **design)


def sequential(formula, data):
    return anova_lm(smf.ols(formula, data).fit())


def test_yates_analysis_of_variance():
    table = ss.el_strata(OATS, ss.datasets.load("oats"), strata="variety").anova()
    assert table["df"].tolist() == [5, 2, 10, 3, 6, 45]
    assert_allclose(table["sum_sq"], [15875.3, 1786.4, 6013.3, 20020.5, 321.8, 7968.8], atol=0.06)
    assert table["error"].tolist() == ["", "Error(block:variety)", "", "Residual", "Residual", ""]
    assert_allclose(table.loc["variety", "pvalue"], 0.2724, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "mean_se", "lower", "pair_se"),
    [
        ({"strata": "variety"}, 7.7975, 86.82, np.sqrt(2 * 601.331 / 24)),
        ({"strata": "nitrogen"}, 7.1747, 62.32, np.sqrt(2 * 177.083 / 18)),
        ({"by": "variety"}, 9.1070, 60.70, np.sqrt(2 * 177.083 / 6)),
        ({"by": "nitrogen"}, 9.1070, 60.70, np.sqrt(2 * (601.331 + 3 * 177.083) / 24)),
    ],
)
def test_each_comparison_of_the_oats_has_its_own_error(options, mean_se, lower, pair_se):
    """The means' errors and limits are those of R's emmeans."""
    fit = ss.el_strata(OATS, ss.datasets.load("oats"), **options)
    assert_allclose(fit.means()["se"], mean_se, rtol=1e-4)
    assert_allclose(fit.means()["lower"].iloc[0], lower, atol=0.01)
    assert_allclose(fit.pairs()["se"], pair_se, rtol=1e-5)


def test_with_lost_subplots_each_factor_is_analysed_at_its_own_level():
    data = trial(lost=3, a=(0, 1, 2))
    plots = data.assign(plot=data["block"].astype(str) + data["a"])
    subplots = " + ".join(f"C(a):I(1 * (b == 'b{level}'))" for level in (1, 2, 3))
    within = smf.ols(f"y ~ 0 + C(plot) + {subplots}", plots).fit()
    grid = (
        plots[["plot", "block", "a"]].drop_duplicates().merge(plots["b"].drop_duplicates(), "cross")
    )
    adjusted = (
        grid.assign(y=within.predict(grid)).groupby(["block", "a"], as_index=False)["y"].mean()
    )
    fit = ss.el_strata(SPLIT_PLOT, data, strata="a")
    assert_allclose(fit.means()["mean"], adjusted.groupby("a")["y"].mean())
    assert_allclose(
        fit.anova().loc["a", "F"], sequential("y ~ C(block) + a", adjusted).loc["a", "F"]
    )
    assert_allclose(fit.anova().loc["Residual", ["df", "sum_sq"]].tolist(), [24, within.ssr])
    plain = ss.el_strata("y ~ C(block) + a", adjusted, strata="a", variance="pooled")
    assert_allclose(fit.pairs()["se"], plain.pairs()["se"], rtol=0.02)
    fixed = ss.el_strata("y ~ plot + b", plots, strata="b", by="a", variance="pooled")
    pd.testing.assert_frame_equal(
        ss.el_strata(SPLIT_PLOT, data, by="a").pairs().iloc[:, 5:], fixed.pairs().iloc[:, 5:]
    )


def test_subsamples_count_as_their_units():
    data = trial().assign(tank=lambda d: d["a"] + d["block"].astype(str))
    tanks = data.groupby(["a", "tank"], as_index=False)["y"].mean()
    nested, plain = (
        ss.el_strata("y ~ a + Error(tank)", data),
        ss.el_strata("y ~ a", tanks, variance="pooled"),
    )
    assert_allclose(nested.means()["lower"], plain.means()["lower"])
    assert_allclose(nested.pairs()["pvalue"], plain.pairs()["pvalue"])


def test_fixed_blocks_leave_the_means_errors_and_change_no_comparison():
    data = trial()
    random = ss.el_strata(SPLIT_PLOT, data, strata="a")
    fixed = ss.el_strata("y ~ C(block) + a * b + Error(block/a/b)", data, strata="a")
    assert_allclose(fixed.pairs()["pvalue"], random.pairs()["pvalue"])
    assert_allclose(fixed.means()["se"] * np.sqrt(2), fixed.pairs()["se"])


def test_a_strip_plot_and_a_split_split_plot():
    data = trial()
    table = sequential("y ~ C(block) * a + C(block) * b + a:b", data)["mean_sq"]
    strips = ss.el_strata("y ~ a * b + Error(block/(a + b))", data, strata="b")
    assert_allclose(strips.anova().loc["b", "F"], table["b"] / table["C(block):b"])
    assert_allclose(strips.pairs()["se"] ** 2, 2 * table["C(block):b"] / 12)
    three = pd.concat([data.assign(c="c0"), trial(1).assign(c="c1")])
    found = ss.el_strata("y ~ a * b * c + Error(block/a/b)", three, strata="b").anova()
    assert found.loc[["a", "b", "a:b:c"], "error"].tolist() == [
        "Error(block:a)",
        "Error(block:a:b)",
        "Residual",
    ]
    assert_allclose(found["sum_sq"].sum(), three["y"].var() * (len(three) - 1))


def test_an_interaction_confounded_with_blocks_is_tested_between_them():
    replicate, n, p, k = np.indices((3, 2, 2, 2)).reshape(4, -1)
    y = 3 * n + np.random.default_rng(0).normal(size=24)
    data = pd.DataFrame({"y": y, "n": n, "p": p, "k": k, "block": 2 * replicate + (n + p + k) % 2})
    found = ss.el_strata("y ~ n * p * k + Error(block)", data, strata="n").anova()
    assert found.loc["n:p:k", "error"] == "Error(block)"
    assert_allclose(
        found.loc["n:p:k", "sum_sq"], sequential("y ~ n * p * k", data).loc["n:p:k", "sum_sq"]
    )
    fixed = ss.el_strata("y ~ C(block) + n * p * k", data, strata="n").anova()
    assert fixed["df"].tolist() == [5, 1, 1, 1, 1, 1, 1, 12]


def test_equal_whole_plots_are_seldom_parted_and_unequal_ones_are():
    fits = [ss.el_strata(SPLIT_PLOT, trial(seed), strata="a") for seed in range(40)]
    assert sum(fit.k > 1 for fit in fits) <= 5
    assert ss.el_strata(SPLIT_PLOT, trial(a=(0, 0, 12)), strata="a").labels.tolist() == [0, 0, 1]


def test_the_permutations_and_the_bootstrap_use_the_whole_plots_error():
    fit = ss.el_strata("y ~ C(block) + a * b + Error(block:a)", trial(blocks=12), strata="a", k=3)
    assert_allclose(fit.bootstrap(300).se, fit.means()["se"], rtol=0.25)
    assert_allclose(fit.pvalue, fit.anova().loc["a", "pvalue"], atol=0.06)


def test_units_and_the_order_of_rows_change_nothing():
    data = trial(lost=2, a=(0, 0, 9))
    moved = data.assign(y=1e6 * data["y"] + 1e9).sample(frac=1, random_state=0)
    first, second = (ss.el_strata(SPLIT_PLOT, each, by="b") for each in (data, moved))
    assert first.labels.equals(second.labels)
    assert_allclose(second.pvalue, first.pvalue)
    assert_allclose(second.anova()["pvalue"], first.anova()["pvalue"], rtol=1e-6)
    assert_allclose(second.bootstrap(5).se, 1e6 * first.bootstrap(5).se, rtol=1e-6)


@pytest.mark.parametrize("options", [{"strata": "a"}, {"by": "b"}, {"by": "a", "k": 2}])
def test_a_saved_fit_keeps_its_design(options, tmp_path):
    fit = ss.el_strata(SPLIT_PLOT, trial(lost=2, a=(0, 0, 9)), **options)
    copy = ss.load(fit.save(tmp_path / "fit.semistat"))
    assert copy.summary(boot=5, gof=5).as_text() == fit.summary(boot=5, gof=5).as_text()
    pd.testing.assert_frame_equal(copy.pairs(), fit.pairs())
    small = ss.load(fit.save(tmp_path / "small.semistat", data=False))
    pd.testing.assert_frame_equal(small.means(), fit.means())
    with pytest.raises(ss.DataError, match="data=False"):
        small.anova()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a * b + (1 | block:a)", {}, r"write Error\(block:a\)"),
        ("y ~ a * b + (1 | block) + (1 | block:a)", {}, r"write Error\(block \+ block:a\)"),
        ("y ~ a * Error(block)", {}, "a term of its own"),
        ("y ~ a + Error()", {}, "a term of its own"),
        ("y ~ a * b + Error(a)", {}, "no degrees of freedom"),
        ("y ~ a + tank", {}, r"write Error\(a:tank\) in place of the term tank"),
        ("y ~ a + a:tank", {}, r"Error\(a:tank\)"),
        ("y ~ a + Error(block) | b", {}, "takes neither"),
        (SPLIT_PLOT, {"variance": "separate"}, "each error is pooled"),
        (SPLIT_PLOT, {"select": "fwer"}, "each error is pooled"),
        ("y ~ a * b * C(block)", {}, "exactly"),
    ],
)
def test_unsound_designs_are_refused(formula, options, message):
    data = trial().assign(tank=lambda d: d["a"] + d["block"].astype(str))
    with pytest.raises(ValueError, match=message):
        ss.el_strata(formula, data, strata="a", **options)
