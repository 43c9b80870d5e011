import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import semistat as ss
from semistat._errors import FitFailure
from semistat.models.elliptical import gap
from semistat.models.elliptical.refined import RefinedEstimator

DATA = ss.simulate.feng_zhuang(200, 15, delta=2).data


def choose(data=DATA, k=range(1, 5), **options):
    quick = {"n_references": 4, "n_init": 3, "progress": False}
    return ss.elliptical_mixture("~ .", data, k, **quick | options)


@pytest.mark.parametrize(
    ("gaps", "lse", "largest"), [([1, 2, 2.4], 1, 2), ([1, 2, 3], 2, 2), ([2, 1, 3], 0, 2)]
)
def test_the_rules(gaps, lse, largest):
    table = pd.DataFrame({"k": [2, 3, 4], "gap": gaps, "gap_se": [9, 0.1, 0.5]})
    assert [gap.choose(table, rule, 100)[0] for rule in ("gap-lse", "gap-max")] == [
        lse,
        largest,
    ]


def test_the_gap_and_its_standard_error():
    references = pd.DataFrame({2: [1.0, 2, 3], 3: [4, 6, np.nan]})
    columns = gap.gap_columns(pd.DataFrame({"k": [2, 3], "log_w": [0.5, 1.0]}), references)
    assert_allclose(columns["gap"], [1.5, 4])
    assert_allclose(columns["gap_se"], np.sqrt([1 * 4 / 3, 2 * 3 / 2]))


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_three_clusters_are_found_and_equal_the_fit_at_three(method):
    chosen = choose(k=range(2, 5), method=method, n_references=2)
    assert chosen.k == 3
    assert_allclose(chosen.params, choose(k=3, method=method).params, rtol=0, atol=1e-6)
    ax = chosen.plot("criterion")
    assert_allclose(
        ax.lines[0].get_ydata(), chosen.selection["gap" if method == "paper" else "auto"]
    )


def test_one_correlated_cloud_is_one_cluster():
    assert choose(ss.simulate.feng_zhuang(200, 15, delta=0).data, range(1, 4)).k == 1


def test_the_summary_says_when_the_range_was_too_short():
    assert "the largest candidate" in " ".join(choose(k=[1, 2]).summary().as_text().split())


def test_failed_references_are_counted(monkeypatch):
    real, calls = RefinedEstimator.fit_reference, []

    def flaky(self, *arguments):
        calls.append(None)
        if len(calls) == 1:
            raise FitFailure("planted")
        return real(self, *arguments)

    monkeypatch.setattr(RefinedEstimator, "fit_reference", flaky)
    with pytest.warns(ss.ConvergenceWarning, match="1 of 8 gap reference fits failed"):
        assert choose(k=[2, 3]).k == 3


def test_the_former_default_still_plots_the_charged_score():
    chosen = choose(k=range(2, 5), criterion="gap-lse", n_references=2)
    assert chosen.k == 3
    assert_allclose(chosen.plot("criterion").lines[0].get_ydata(), chosen.selection["charged"])
