"""Ratings, yes/no answers and counts."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import semistat as ss
from semistat._errors import FitFailure
from semistat.metrics import adjusted_rand
from semistat.models.mixture import estimator
from tests.replication import ratings_designs as designs

WORDS = ["never", "rarely", "often", "always"]


def generator(seed=0):
    return np.random.default_rng(seed)


@cache
def two_groups():
    means = np.array([[-1, -1, 1, -1, 1], [1, 1, -1, 1, -0.5]]) * 1.1
    data, truth, _ = designs.items(generator(), 300, means, [-1, 0, 1], 0.4, [0.6, 0.4])
    return data, truth


@cache
def two_group_fit():
    return ss.mixture("~ .", two_groups()[0], 2)


@cache
def class_fit():
    """The classes favour alternate levels."""
    chances = np.array([[[0.45, 0.05, 0.45, 0.05]] * 6, [[0.05, 0.45, 0.05, 0.45]] * 6])
    data, truth, _ = designs.latent_classes(generator(), 300, chances)
    return ss.mixture("~ .", data.mask(generator(1).random(data.shape) < 0.05)), truth


@pytest.mark.parametrize(
    "design",
    [
        lambda rng: designs.one_factor(rng, 1000, 6, [-2, -1.3, -0.6, 0.2]),
        lambda rng: designs.one_factor(rng, 400, 10, [0.3]),
        lambda rng: designs.counts(rng, 600, [1, 1, 1, 1]),
    ],
    ids=["ratings", "yes or no", "counts"],
)
def test_one_population_is_one_cluster(design):
    assert ss.mixture("~ .", design(generator())[0]).k == 1


@pytest.mark.parametrize(
    "design",
    [
        designs.profiles,
        designs.heaped,
        lambda rng: designs.counts(rng, 400, [[1, 1, 6], [6, 4, 1]]),
    ],
    ids=["profiles", "heaped", "counts"],
)
def test_groups_are_found(design):
    data, truth, oracle = design(generator(1))
    fit = ss.mixture("~ .", data)
    assert fit.k == truth.max() + 1
    assert adjusted_rand(truth, fit.labels) > adjusted_rand(truth, oracle) - 0.1


def test_classes_that_no_shift_explains():
    fit, truth = class_fit()
    assert fit.k == 2
    assert ss.metrics.accuracy(truth, fit.labels) > 0.97
    assert "latent classes" in str(fit.summary())


def polychoric(table):
    edges = [
        np.r_[-8, stats.norm.ppf(np.cumsum(margin)[:-1] / table.sum()), 8]
        for margin in (table.sum(axis=1), table.sum(axis=0))
    ]
    corners = np.stack(np.meshgrid(*edges, indexing="ij"), axis=2)

    def loss(rho):
        below = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(corners)
        return -(table * np.log(np.diff(np.diff(below, axis=0)) + 1e-12)).sum()

    return optimize.minimize_scalar(loss, bounds=(0, 0.95)).x


def test_one_cluster_has_polychoric_correlations_and_the_margins_thresholds():
    data = designs.one_factor(generator(), 2000, 3, [-1, 0.2, 0.8])[0]
    fit = ss.mixture("~ ordinal(.)", data, 1, scatter="shared")
    for pair in (("x0", "x1"), ("x1", "x2")):
        expected = polychoric(pd.crosstab(*(data[name] for name in pair)).to_numpy())
        assert fit.scatters.loc[0].loc[pair] == pytest.approx(expected, abs=0.02)
    shares = data["x0"].value_counts(normalize=True).sort_index()
    assert fit.warps.loc["x0", "thresholds"] == pytest.approx(
        stats.norm.ppf(shares.cumsum()[:-1]), abs=0.01
    )
    assert fit.category_probs.loc["x0", 0].to_numpy() == pytest.approx(shares, abs=1e-3)
    assert fit.centers.loc[0].to_numpy() == pytest.approx(data.mean(), abs=0.01)


def test_logpdf_is_a_probability():
    fit = two_group_fit()
    every = pd.DataFrame(product(range(1, 5), repeat=5), columns=fit.centers.columns)
    chances = np.exp(fit.logpdf(every))
    assert chances.sum() == pytest.approx(1, abs=1e-6)
    margin = fit.category_probs.loc["x3"] @ fit.proportions
    assert chances.groupby(every["x3"]).sum().to_numpy() == pytest.approx(margin, abs=0.01)


def test_only_the_order_of_the_codes_matters():
    data, fit = two_groups()[0], two_group_fit()
    other = ss.mixture("~ .", (data**3 * 1e-4).iloc[::-1, ::-1], 2)
    assert other.llf == pytest.approx(fit.llf, abs=0.01)
    assert (other.labels.sort_index() == fit.labels).all()


def test_weights_are_repeats():
    counted = two_groups()[0].value_counts().reset_index()
    fit = ss.mixture("~ .", counted, 2, weights="count")
    pd.testing.assert_series_equal(fit.params, two_group_fit().params)


def test_plain_numbers_on_request():
    data = two_groups()[0]
    assert set(ss.mixture("~ .", data, 2, warp="none").warps["treatment"]) == {"exact"}
    assert ss.mixture("~ . + I(x0)", data, 2).warps["treatment"].value_counts()["ordinal"] == 4


def in_own_types():
    data = two_groups()[0].copy()
    data["x0"] = pd.Categorical.from_codes(data["x0"] - 1, WORDS, ordered=True)
    data["x1"] = np.array(WORDS)[data["x1"] - 1]
    data["x2"] = (data["x2"] > 2).astype("boolean")
    data["x3"] = (10 * data["x3"]).astype("Int64")
    return data, f"~ ordinal(x0) + ordinal(x1, levels={WORDS}) + x2 + x3 + x4"


def test_everything_is_in_the_users_levels():
    data, formula = in_own_types()
    holed = data.mask(generator().random(data.shape) < 0.1)
    fit = ss.mixture(formula, holed, 2)
    assert fit.category_probs.loc["x1"].index.tolist() == WORDS
    assert "prob[0, x2, True]" in fit.params
    assert "4 levels, never to always" in str(fit.summary())
    drawn, filled = fit.simulate(2000), fit.impute()
    for name in data:
        assert set(drawn[name]) == set(filled[name]) == set(data[name])
    assert (fit.predict(drawn) == drawn["cluster"]).mean() > 0.95
    assert filled.dtypes.equals(holed.dtypes)
    pd.testing.assert_frame_equal(filled.mask(holed.isna()), holed)
    assert (filled == data)[holed.isna()].stack().dropna().mean() > 0.45


def test_a_value_unseen_in_training_counts_as_its_neighbours():
    fit = two_group_fit()
    new = pd.DataFrame({"x0": [9, 4, 2.5, 2, 3]}).reindex(columns=fit.centers.columns)
    with pytest.warns(ss.DataWarning, match=r"'x0' has values .* '2\.5', '9'"):
        chances = np.exp(fit.logpdf(new))
    assert chances[0] == chances[1]
    assert chances[2] == pytest.approx(chances[3] + chances[4])


def test_gaps_at_random_leave_the_margins_unbiased():
    data = designs.one_factor(generator(), 3000, 4, [-1, 0, 1], 0.8)[0]
    holed = data.assign(x0=data["x0"].mask((data["x1"] > 2) & (data.index % 4 > 0)))
    assert holed["x0"].mean() < data["x0"].mean() - 0.2
    assert ss.mixture("~ .", holed, 1).centers.loc[0, "x0"] == pytest.approx(
        data["x0"].mean(), abs=0.05
    )


def test_an_ordinal_regression_is_an_ordered_probit():
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    rng = generator()
    data = pd.DataFrame(rng.normal(size=(500, 2)), columns=["a", "b"])
    data["y"] = np.searchsorted([-1, 0.3, 1], data["a"] - 0.5 * data["b"] + rng.normal(size=500))
    fit = ss.mixture("ordinal(y) ~ a + b", data, 1)
    peer = OrderedModel(data["y"], data[["a", "b"]]).fit(method="bfgs", disp=False)
    assert fit.coefficients[["a", "b"]].to_numpy()[0] == pytest.approx(peer.params[:2], abs=0.01)
    assert fit.llf == pytest.approx(peer.llf, abs=0.05)


def test_a_rare_level_has_a_wide_and_marked_interval():
    data = designs.one_factor(generator(), 1525, 3, [-0.5, 0.5])[0]
    data.loc[0, "x0"] = 4
    for formula in ("~ .", "~ C(.)"):
        boot = ss.mixture(formula, data, 1).bootstrap(20)
        assert boot.conf_int().loc["prob[0, x0, 4]", "upper"] > 5 / 1525
        assert "Fewer than 5 rows" in str(boot.summary())


def with_everything():
    (data, truth), rng = two_groups(), generator(3)
    data = data.assign(size=rng.normal(2 * truth), z=rng.normal(truth), outside=rng.normal(truth))
    data["lead"] = np.maximum(rng.normal(truth), 0)
    data["g"] = np.where(rng.random(300) < 0.3 + 0.4 * truth, "u", "v")
    data.loc[::6, "x1"] = data.loc[1::9, "size"] = np.nan
    known = pd.Series(truth).where((rng.random(300) < 0.2) & (truth == 0))
    options = {"weights": rng.choice([1, 1, 2], 300), "known": known, "membership": "~ z"}
    return ss.mixture("~ . - outside + C(g)", data, 2, n_init=2, **options), truth


@pytest.mark.parametrize(
    "case", [lambda: (two_group_fit(), two_groups()[1]), class_fit, with_everything]
)
def test_everything_on_the_result(case, tmp_path):
    fit, truth = case()
    assert ss.metrics.accuracy(truth, fit.labels) > 0.95
    boot, gof = fit.bootstrap(6), fit.gof(4)
    assert boot.n_failed == 0
    assert boot.se.filter(like="center").between(0.005, 0.3).all()
    assert 0.3 < gof.statistic / np.mean(gof.draws) < 2.5
    assert fit.cv_score(2).mean() == pytest.approx(fit.llf / fit.nobs, abs=0.5)
    assert fit.test_k(1).pvalue == 0.5
    assert fit.impute()[fit.centers.columns].notna().all(axis=None)
    assert "nan" not in fit.summary(boot, gof).as_text()
    assert (
        "The share of each level"
        in fit.report(tmp_path / "fit.html", boot=boot, gof=gof).read_text()
    )


def test_the_plots_show_the_levels_and_the_raw_scale():
    fit = two_group_fit()
    widths = [bar.get_width() for bar in fit.plot("levels")[1].patches]
    assert widths == pytest.approx(fit.category_probs[1].to_numpy())
    profile = fit.plot()
    assert profile.lines[0].get_xdata() == pytest.approx(fit.centers.loc[0].to_numpy())
    scatter = fit.plot("clusters", variables=["x0", "x1"])
    assert [tick.get_text() for tick in scatter.get_xticklabels()] == list("1234")
    points = np.vstack([each.get_offsets() for each in scatter.collections])
    assert len(np.unique(points, axis=0)) >= 300


def test_likelihoods_of_intervals_and_of_numbers_are_not_compared_in_silence():
    with pytest.warns(UserWarning, match="interval"):
        ss.compare(two_group_fit(), ss.mixture("~ .", two_groups()[0], 2, warp="none"))


@pytest.mark.parametrize("model", [ss.sced, ss.elliptical_mixture, ss.copula_mixture])
def test_the_other_mixtures_name_mixture(model):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        model("~ .", two_groups()[0], 1)
    assert any("mixture() treats ratings" in str(each.message) for each in caught)
    with pytest.raises(ss.DataError, match=r"Use mixture\(\)"):
        model("~ ordinal(x0) + x1", two_groups()[0], 1)


def test_a_cluster_that_ordinary_em_empties_is_still_returned(monkeypatch):
    def emptied(*_):
        raise FitFailure("a cluster emptied")

    expected = two_group_fit()
    monkeypatch.setattr(estimator, "converged", emptied)
    monkeypatch.setattr(estimator, "converged_and_tuned", emptied)
    with pytest.warns(ss.ConvergenceWarning, match="did not converge"):
        fit = ss.mixture("~ .", two_groups()[0], 2)
    assert (fit.llf, fit.df_model) == pytest.approx((expected.llf, expected.df_model), abs=5)
    assert fit.selection["llf"].item() == pytest.approx(fit.llf)
