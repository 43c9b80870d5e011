"""Blocks and covariates, against statsmodels' least squares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import semistat as ss
from tests.models.strata.trials import alpha_design, before_and_after

FORMULA = "y ~ rep/block + x + g"
MEANS = [0] * 6 + [8] * 6
TRUTH = [0] * 6 + [1] * 6


@pytest.fixture
def trial():
    return alpha_design(np.random.default_rng(3), MEANS, reps=4)


def fitted(trial, formula=FORMULA, **options):
    return ss.el_strata(formula, trial, strata="g", **options)


def test_adjusted_means_and_pairs_are_those_of_least_squares(trial):
    ols = smf.ols(
        "y ~ 0 + C(g) + C(plot, Sum) + center(x)", trial.assign(plot=trial.rep + trial.block)
    )
    ols, fit = ols.fit(), fitted(trial, variance="pooled")
    means, pairs = fit.means(0.1), fit.pairs()
    assert_allclose(means["mean"], ols.params.iloc[:12])
    assert_allclose(means["se"], ols.bse.iloc[:12])
    assert_allclose(means[["lower", "upper"]], ols.conf_int(0.1).iloc[:12])
    unit = np.eye(len(ols.params))
    differences = ols.t_test(unit[pairs["second"]] - unit[pairs["first"]])
    assert_allclose(pairs[["raw_difference", "se"]].T, [differences.effect, differences.sd])


def test_unequal_variances_pass_through_the_whole_covariance(trial):
    trial = trial.assign(y=trial.y + 30 * (trial.g == 2) * np.sin(np.arange(len(trial))))
    fit = fitted(trial, "y ~ rep + x + g", variance="separate")
    design = smf.ols("y ~ 0 + C(g) + C(rep, Sum) + center(x)", trial).exog
    variances = fit._experiment.errors.variances[trial.g, 0]
    assert_allclose(fit.means()["se"] ** 2, np.linalg.pinv(design)[:12] ** 2 @ variances)


def test_a_replicate_with_more_blocks_counts_no_more():
    blocks = {("R1", "B1"): 0, ("R1", "B2"): 10, ("R1", "B3"): 20, ("R2", "B1"): 100}
    rows = [(*key, g, level + e) for key, level in blocks.items() for g in "ab" for e in (-1, 1)]
    fit = fitted(pd.DataFrame(rows, columns=["rep", "block", "g", "y"]), "y ~ rep/block + g")
    assert_allclose(fit.means()["mean"], (10 + 100) / 2)


@pytest.mark.parametrize(
    "options",
    [{}, {"k": 2}, {"select": "icl"}, {"select": "fwer"}, {"variance": "separate"}],
    ids=str,
)
def test_clusters_are_found_under_large_block_effects(trial, options):
    assert fitted(trial, **options).labels.tolist() == TRUTH


def test_six_subjects_under_six_conditions():
    rng = np.random.default_rng(1)
    subject, condition = np.divmod(np.arange(36), 6)
    y = rng.normal(0, 400, 6)[subject] + 250 * (condition >= 3) + rng.normal(0, 50, 36)
    data = {"y": y, "subject": subject, "g": condition}
    assert fitted(data, "y ~ C(subject) + g").labels.tolist() == [0, 0, 0, 1, 1, 1]
    assert fitted(data, "y ~ g").k == 1


def test_effects_in_paired_subjects_are_their_mean_changes():
    data = before_and_after(np.random.default_rng(0), [0, 0, 6, 6])
    fit = fitted(data, "y ~ C(subject) + g | after", variance="pooled")
    changes = np.diff(data["y"].to_numpy().reshape(4, 5, 2))[..., 0]
    assert fit.labels.tolist() == [0, 0, 1, 1]
    assert_allclose(fit.means()["mean"], changes.mean(axis=1))
    assert_allclose(fit.means()["se"], np.sqrt(changes.var(axis=1, ddof=1).mean() / 5))


def test_the_blocks_own_effects_and_the_order_of_rows_change_nothing(trial):
    moved = trial.assign(y=trial.y + 1e3 * (trial.rep == "R1") - 50 * trial.x, x=trial.x * 1e6)
    first, second = fitted(trial), fitted(moved.sample(frac=1, random_state=0))
    assert second.labels.equals(first.labels)
    assert_allclose(second.pairs()["pvalue"], first.pairs()["pvalue"], atol=1e-8)
    assert_allclose(second.gof(2).statistic, first.gof(2).statistic)
    shuffled = fitted(trial.sample(frac=1, random_state=0))
    assert_allclose(shuffled.bootstrap(5).draws, first.bootstrap(5).draws)


def test_the_bootstrap_and_d_respect_the_design(trial):
    fit = fitted(trial, variance="pooled")
    data = trial.assign(plot=trial.rep + trial.block)
    covariance = smf.ols("y ~ 0 + C(g) + C(plot, Sum) + center(x)", data).fit().cov_params()
    errors = [np.sqrt(covariance.to_numpy()[part, part].mean()) for part in np.s_[:6, 6:12]]
    assert_allclose(fit.bootstrap(150).se, errors, rtol=0.25)
    assert fit.gof(19).pvalue > 0.05
    assert fitted(trial, k=1).gof(19).pvalue == 0.05


def test_crossed_strata_take_in_their_own_main_effects(trial):
    data = trial.assign(a=trial.g >= 6, b=trial.g % 6)
    crossed = ss.el_strata("y ~ rep/block + x + a*b", data, strata="b:a")
    assert_allclose(crossed.means()["mean"], fitted(trial).means()["mean"])


def test_numbered_blocks_are_warned_of_unless_declared(trial):
    data = trial.assign(rep=trial.rep.str[1].astype(int) + 1)
    with pytest.warns(ss.DataWarning, match=r"whole numbers occur in 'rep'.*C\(rep\)"):
        fitted(data, "y ~ rep + g")
    factor, line = fitted(data, "y ~ C(rep) + g"), fitted(data, "y ~ I(rep) + g")
    assert_allclose(fitted(data.astype({"rep": str}), "y ~ rep + g").params, factor.params)
    assert line._experiment.total_df == factor._experiment.total_df + 2


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ rep + g", {}, "strata=, one of 'rep', 'g'"),
        ("y ~ rep + g", {"strata": "x"}, "terms, 'rep', 'g', not 'x'"),
        ("y ~ rep + g", {"strata": "gg"}, "terms, 'rep', 'g', not 'gg'"),
        ("y ~ rep + g", {"strata": 1}, "text of a term"),
        ("y ~ x * late + g | late", {"strata": "g"}, "'x:late' lets the differences"),
        ("y ~ site + g", {"strata": "g"}, "'10', '11' are not connected to '0'"),
        ("y ~ I(g^2) + g", {"strata": "g"}, "not connected"),
        ("y ~ half + g | late", {"strata": "g"}, "no estimable effect"),
        ("y ~ I(2 * y) + g", {"strata": "g"}, "exactly"),
        ("y ~ rep + g", {"strata": "g", "split": 5}, "split cannot adjust"),
        ("y ~ 1", {}, "cannot read"),
    ],
)
def test_designs_without_an_answer_are_refused(trial, formula, options, message):
    late = trial.rep > "R1"
    data = trial.assign(site=trial.g >= 10, late=late, half=late.map(str))
    with pytest.raises(ValueError, match=message):
        ss.el_strata(formula, data, **options)
