"""How distinct the clusters are, on every mixture."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import semistat as ss
from semistat.numerics.partition.distances import center_distances
from tests.storage.examples import quietly

MODELS = [ss.mixture, ss.sced, ss.elliptical_mixture, partial(ss.copula_mixture, copula="gaussian")]


def groups(distances, n=900, seed=0):
    x = np.random.default_rng(seed).normal(size=(n, 2))
    x[:, 0] += np.array(distances)[np.arange(n) % len(distances)]
    return x @ [[1, 0.5], [0, 2]]


def text(summary):
    return " ".join(str(summary).split())


@pytest.mark.parametrize("model", MODELS)
def test_the_closest_pair_is_measured_and_named(model, tmp_path):
    fit = model("~ .", groups([0, 3.3, 14]), init=np.arange(900) % 3)
    far = int(fit.centers["x0"].argmax())
    (pair, closest), *_ = fit.pair_separation.iterrows()
    assert far not in pair
    assert closest["distance"] == pytest.approx(3.3, abs=0.35)
    assert closest["overlap"] == pytest.approx(stats.norm.cdf(-3.3 / 2), abs=0.02)
    assert fit.structure == "overlapping"
    sentence = f"may be parts of one shape: the closest, {pair[0]} and {pair[1]}, are"
    assert sentence in text(fit.summary()).split("Formula")[0]
    page = fit.report(tmp_path / "page.html").read_text(encoding="utf-8")
    assert sentence in page
    assert "None was found" not in page
    assert fit.selection.loc[0, ["aic", "entropy", "smallest"]].tolist() == pytest.approx(
        [fit.aic, fit.entropy, fit.proportions.min()], rel=1e-4
    )


@pytest.mark.parametrize("model", MODELS)
def test_distinct_clusters_and_none(model):
    two, one = model("~ .", groups([0, 6], 300), 2), model("~ .", groups([0], 100), 1)
    assert (two.structure, one.structure, len(one.pair_separation)) == ("distinct", "none", 0)
    assert "The two clusters are distinct" in text(two.summary())


def test_separation_is_by_pair_except_where_it_was_by_variable():
    x = groups([0, 6], 300)
    fit = ss.mixture("~ .", x, 2)
    assert fit.separation.equals(fit.pair_separation)
    assert list(fit.separation.columns) == ["distance", "overlap"]
    assert sorted(ss.elliptical_mixture("~ .", x, 2).separation.index) == ["x0", "x1"]


def test_the_distance_is_the_gap_over_the_mean_spread():
    scatters = np.array([np.diag([1.0, 50]), np.diag([9.0, 1])])
    found = center_distances(np.array([[[0.0, 0]], [[6.0, 0]]]), scatters)
    np.testing.assert_allclose(found, [[0, 3], [3, 0]])


def test_crossing_lines_are_apart_by_their_root_mean_square_gap():
    rng = np.random.default_rng(0)
    x = rng.uniform(-3, 3, 1000)
    y = np.where(np.arange(1000) % 2, x, -x) + rng.normal(0, 0.5, 1000)
    found = ss.mixture("y ~ x", {"x": x, "y": y}, 2).separation
    assert found["distance"].item() == pytest.approx(2 * np.sqrt(3) / 0.5, rel=0.08)


def test_known_labels_do_not_hide_the_overlap():
    data = pd.DataFrame(groups([0, 2]), columns=["a", "b"]).assign(c=np.arange(900) % 2)
    overlap = ss.mixture("~ a + b", data, known="c").separation["overlap"].item()
    assert overlap == pytest.approx(stats.norm.cdf(-1), abs=0.02)


def test_a_rival_partition_is_named_and_saved(tmp_path):
    rng, rows = np.random.default_rng(0), np.arange(400)
    first, second = 5 * (rows % 2), 5 * (rows // 2 % 2)
    x = rng.normal(size=(400, 6)) + np.repeat(np.column_stack([first, second]), 3, axis=1)
    data = pd.DataFrame(x, columns=list("abcxyz"))
    fit = ss.mixture("~ .", data, 2)
    found_first = ss.metrics.adjusted_rand(first, fit.labels) > 0.9
    others = "xyz" if found_first else "abc"
    for each in (fit, ss.load(fit.save(tmp_path / "fit"))):
        named = text(each.summary()).split("its clusters differ most in ")[1].split(".")[0]
        assert sorted(named.replace(" and", ",").split(", ")) == list(others)
    advised = ss.mixture("~ " + " + ".join(others), data, 2)
    assert ss.metrics.adjusted_rand(second if found_first else first, advised.labels) > 0.9
    assert "different partition" not in text(advised.summary())


@pytest.mark.parametrize("model", MODELS[:3])
def test_several_far_rows_are_all_named(model):
    x = groups([0, 6], 300)
    assert "far out" not in text(model("~ .", x, 2).summary())
    x[[7, 8, 9], 1] += [150, -100, 70]
    assert "Rows 7, 8 and 9 lie unusually far out" in text(quietly(model, "~ .", x, 2).summary())
