"""The plots that all mixtures share show the right numbers."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PathCollection
from scipy import stats
from sklearn.neighbors import NearestCentroid

import semistat as ss

RNG = np.random.default_rng(0)
GROUP = np.repeat([0, 1], [180, 120])
# The groups differ in c - d alone. Neither a pair with a or b, nor c or d by itself, shows it well.
COMMON = 2 * RNG.normal(size=(300, 1))
HIDDEN = pd.DataFrame(RNG.normal(size=(300, 4)), columns=list("abcd"))
HIDDEN[["c", "d"]] += COMMON + np.outer(GROUP, [4.5, -4.5])


@pytest.fixture(scope="module")
def fit():
    return ss.sced("~ .", HIDDEN, k=2, init=GROUP)


def marks(ax):
    """Each set of points, from the lowest layer up."""
    drawn = [each for each in ax.collections if isinstance(each, PathCollection)]
    return [np.asarray(each.get_offsets()) for each in drawn]


@pytest.mark.parametrize("model", ["mixture", "sced", "elliptical_mixture", "copula_mixture"])
def test_the_default_view_finds_the_variables_that_separate(model):
    ax = getattr(ss, model)("~ .", HIDDEN, k=2, init=GROUP).plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("c", "d")
    assert sum(map(len, marks(ax))) == 300
    assert [text.get_text() for text in ax.texts] == ["0", "1"]


def test_a_difference_spread_over_many_variables_needs_discriminants():
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(300, 10)) + 2 * GROUP[:, None])
    ax = ss.sced("~ .", data, k=2, init=GROUP).plot()
    assert ax.get_xlabel().startswith("discriminant 1")
    points = np.vstack(marks(ax))
    assert NearestCentroid().fit(points, GROUP).score(points, GROUP) > 0.99


def test_variables_choose_the_axes(fit):
    ax = fit.plot(variables=["d", "a"])
    np.testing.assert_array_equal(marks(ax)[1], HIDDEN.loc[fit.labels == 1, ["d", "a"]])
    for kind in ("clusters", "pairs", "density", "uncertainty", "profile"):
        with pytest.raises(ValueError, match="variables must name"):
            fit.plot(kind, variables=["a", "e"])


def test_a_distant_cluster_of_one_percent_is_shown_and_a_wild_row_is_counted():
    group = np.repeat([0, 1], [990, 10])
    x = np.random.default_rng(2).normal(size=(1000, 2)) + 80 * group[:, None]
    x[0] = -5000, 0
    ax = ss.sced("~ .", x, k=2, init=group).plot()
    assert list(map(len, marks(ax))) == [989, 10]
    assert ax.get_xlim()[0] > -20
    assert ax.get_title(loc="left") == "1 far row not shown"
    assert np.hypot(*ax.texts[1].xyann) > 15  # Its number does not cover it.


def test_one_variable_gets_its_fitted_density():
    single = ss.sced("~ c", HIDDEN, k=2)
    ax = single.plot()
    x, total = map(np.asarray, ax.lines[0].get_data())
    np.testing.assert_allclose(total, np.exp(single.logpdf({"c": x})))
    parts = [np.nan_to_num(line.get_ydata()) for line in ax.lines[1:3]]
    np.testing.assert_allclose([p[1:] @ np.diff(x) for p in parts], single.proportions, atol=0.02)


def test_pairs_put_each_variable_on_its_own_side(fit):
    axes = fit.plot("pairs", variables=["a", "c"])
    np.testing.assert_array_equal(marks(axes[1, 0])[0], HIDDEN.loc[fit.labels == 0, ["a", "c"]])
    rows = fit.simulate(4000).query("cluster == 1")[["c", "a"]]
    inside = [path.contains_points(rows).mean() for path in axes[0, 1].collections[-1].get_paths()]
    np.testing.assert_allclose(inside, [0.9, 0.5], atol=0.04)


def test_marks_grow_with_the_uncertainty():
    blurred = ss.sced("~ a + c", HIDDEN, k=2, init=GROUP)
    doubt = blurred.augment().query("cluster == 0 and uncertainty >= 0.02")
    drawn = blurred.plot("uncertainty").collections[2]
    np.testing.assert_array_equal(drawn.get_offsets(), doubt[["a", "c"]])
    assert np.corrcoef(drawn.get_sizes(), doubt["uncertainty"])[0, 1] == pytest.approx(1)


def test_the_profile_is_in_standard_deviations_with_the_bootstraps_intervals(fit):
    boot = fit.bootstrap(10)
    ax = fit.plot("profile", boot=boot)
    standard = (fit.centers - HIDDEN.median()) / HIDDEN.std(ddof=0)
    np.testing.assert_allclose(ax.lines[1].get_xdata(), standard.loc[1])
    bounds = boot.conf_int().loc["center[1, d]"]
    expected = (bounds - HIDDEN["d"].median()) / HIDDEN["d"].std(ddof=0)
    np.testing.assert_allclose(ax.collections[1].get_segments()[3][:, 0], expected)
    assert not fit.plot("profile").collections
    with pytest.raises(ValueError, match="another fit"):
        ss.sced("~ a", HIDDEN, k=1).plot("profile", boot=boot)


def test_awkward_names_do_not_break_a_plot():
    data = HIDDEN.set_axis(["a\nb", "$\\x$", "c\td\0", "_" + "long " * 30], axis=1)
    awkward = ss.sced("~ .", data, k=2, init=GROUP)
    for kind in ("clusters", "profile"):
        awkward.plot(kind).figure.canvas.draw()  # A missing glyph would warn.
    assert awkward.plot(variables=["a\nb", "c\td\0"]).get_xlabel() == r"a\nb"


def test_weights_draw_the_histogram_of_the_repeated_rows():
    table = HIDDEN["c"].round().value_counts().rename("n").reset_index()
    options = {"k": 1, "scatter": "own", "tails": "gaussian", "warp": "none"}
    ax = ss.mixture("~ c", table, weights="n", **options).plot()
    heights, edges, _ = ax.patches[0].get_data()
    np.testing.assert_allclose(heights, np.histogram(HIDDEN["c"].round(), edges, density=True)[0])
    x, total = ax.lines[0].get_data()
    exact = stats.norm.pdf(x, *stats.norm.fit(HIDDEN["c"].round()))
    np.testing.assert_allclose(total, exact, atol=0.03 * exact.max())


def test_rows_with_gaps_are_hollow_or_counted():
    data = HIDDEN.copy()
    data.loc[:4, "c"], data.loc[3:4, "d"] = np.nan, np.nan
    ax = ss.mixture("~ .", data, k=2, init=GROUP).plot(variables=["c", "d"])
    hollow = [len(each.get_offsets()) for each in ax.collections if not len(each.get_facecolor())]
    assert (sum(hollow), sum(map(len, marks(ax)))) == (3, 298)
    assert "2 rows without values" in ax.get_title(loc="left")


def test_categories_alone_get_their_probabilities_and_every_other_plot():
    flips = np.random.default_rng(3).random((300, 4)) < 0.1
    data = pd.DataFrame(np.where(flips ^ (GROUP[:, None] == 1), "y", "n"), columns=list("abcd"))
    data.loc[0, "a"] = None
    latent = ss.mixture("~ C(a) + C(b) + C(c) + C(d)", data, k=2, init=GROUP)
    np.testing.assert_allclose(latent.plot().lines[1].get_xdata(), latent.category_probs[1][1::2])
    assert "Cluster 1 often has " in " ".join(latent._findings())
    solid = [each for each in marks(latent.plot("clusters")) if len(each) > 1]
    points, labels = np.vstack(solid), np.repeat([0, 1], list(map(len, solid)))
    assert NearestCentroid().fit(points, labels).score(points, labels) > 0.95
    for kind in ("pairs", "density", "uncertainty"):
        drawn = np.ravel(latent.plot(kind, variables=latent._data.category_names[:2]))
        assert [label.get_text() for label in drawn[-1].get_xticklabels()] == ["n", "y"]


def test_a_regressions_density_is_taken_over_the_covariates():
    data = HIDDEN.assign(y=5 * HIDDEN["a"] + HIDDEN["b"])
    x, total = map(np.asarray, ss.mixture("y ~ a", data, k=1).plot("density").lines[0].get_data())
    assert np.sqrt((total * x**2)[1:] @ np.diff(x)) == pytest.approx(data["y"].std(), rel=0.1)


def test_a_near_copy_of_a_variable_gives_way_to_another():
    data = HIDDEN.assign(e=HIDDEN["c"] + 0.1 * np.random.default_rng(4).normal(size=300))
    scene = ss.sced("~ .", data, k=2, init=GROUP)._plot_inputs()
    assert set(scene.ranking[:3]) == {2, 3, 4}
    assert len({2, 4} & set(scene.shortlist(2))) == 1


def test_a_copula_mixture_has_the_common_profile_too():
    copula = ss.copula_mixture("~ c + d", HIDDEN, k=2, init=GROUP, copula="gaussian")
    ax = copula.plot("profile", boot=3)
    standard = ((copula.centers - HIDDEN.median()) / HIDDEN.std(ddof=0))[["c", "d"]]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), standard.loc[0])
    assert len(ax.collections) == 2
