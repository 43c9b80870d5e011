"""What all four results promise, and on which they agree."""

import base64
import os
import pickle
import re
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes

import semistat as ss
from semistat.display.formatting import column_texts
from semistat.fitting.resampler import MixtureResampler, Refit

SIMULATION = ss.simulate.elliptical_clusters(200, 2, proportions=[0.6, 0.4], distance=9, rng=2)
DATA = SIMULATION.data.assign(group=2 * SIMULATION.labels + np.arange(200) % 2)
MODELS = ["sced", "elliptical_mixture", "copula_mixture", "el_strata"]


@cache
def fitted(model):
    if model == "el_strata":
        return ss.el_strata("x0 ~ group", DATA)
    return getattr(ss, model)("~ x0 + x1", DATA, k=[1, 2] if model != "elliptical_mixture" else 2)


@pytest.fixture(params=MODELS)
def fit(request):
    return fitted(request.param)


def test_shared_attributes(fit):
    assert (fit.k, fit.nobs, fit.converged) == (2, 200, True)
    assert isinstance(fit.llf, float)
    assert fit.labels.name == "cluster"
    assert {"k", "llf", "selected", "reason"} <= set(fit.selection)
    assert fit.selection.query("selected")["k"].tolist() == [2]
    assert list(fit.augment().columns) == [*DATA.columns, "cluster", "uncertainty"]
    assert ss.metrics.accuracy(SIMULATION.labels, fit.augment()["cluster"]) == 1


@pytest.mark.parametrize("kind", ["nonparametric", "parametric"])
def test_bootstrap_errors_are_near_the_textbook_ones(fit, kind):
    boot = fit.bootstrap(60, kind=kind)
    assert boot.n_failed == 0
    for table in (boot.se, boot.conf_int(), boot.draws.T):
        assert table.index.equals(fit.params.index)
    location = boot.se.filter(regex=r"center\[., x0|mean")
    assert sorted(location) == pytest.approx([120**-0.5, 80**-0.5], rel=0.4)
    assert fit.params.between(*boot.conf_int().to_numpy().T).mean() > 0.9
    assert (boot.conf_int(0.5)["upper"] < boot.conf_int()["upper"]).all()
    assert (boot.stability > 0.9).all()


def test_label_switching_does_not_reach_the_draws():
    data = ss.simulate.elliptical_clusters(200, 2, proportions=[0.5, 0.5], distance=9).data
    fit = ss.sced("~ .", data, k=2)
    replicate = fit._resampler().replicate(Refit(fit._estimate.reordered(np.array([1, 0])), 1))
    np.testing.assert_array_equal(replicate.values, fit.params)
    assert replicate.overlap.tolist() == [1, 1]


def test_rounding_alone_does_not_fail_the_test_of_fit():
    fit = ss.sced("~ x0 + x1", (2 * DATA).round(), k=2)
    simulated = fit._resampler().simulate(np.random.default_rng(0)).x
    np.testing.assert_array_equal(simulated, simulated.round())
    assert fit.gof(39).pvalue > 0.05


def test_default_bootstrap_runs_once_and_survives_an_interrupt(monkeypatch):
    fit, refit, calls = ss.sced("~ x0", DATA, k=2), MixtureResampler.refit, []

    def interrupted_once(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return refit(*arguments)

    monkeypatch.setattr(MixtureResampler, "refit", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        fit.conf_int()
    assert fit.bse.index.equals(fit.conf_int(0.1).index)
    assert len(calls) == 3 + 200


def test_summary_adds_what_is_asked_for(fit):
    boot, test = pickle.loads(pickle.dumps((fit.bootstrap(5), fit.gof(9))))
    plain, full = fit.summary(), fit.summary(boot=boot, gof=test)
    assert f"{test.statistic:#.4g}" in plain.as_text()
    assert "p-value" not in plain.as_text()
    assert full.as_text() == fit.summary(boot=5, gof=9).as_text()
    assert test.pvalue == (1 + (test.draws >= test.statistic).sum()) / 10
    for page in (full.as_text(), full._repr_html_(), full.as_latex(), boot.summary().as_text()):
        assert column_texts(boot.se)[0] in page
    assert test.where in test.summary().as_text()


def test_summary_refuses_another_fits_inference():
    with pytest.raises(ValueError, match="another fit"):
        fitted("sced").summary(boot=fitted("copula_mixture").bootstrap(2))
    with pytest.raises(ValueError, match=r"gof .* whole number"):
        fitted("sced").summary(gof=True)


def test_every_plot_returns_labelled_axes_and_takes_the_users(fit):
    plots = [(fit, kind) for kind in fit._plots()]
    plots += [(fit.bootstrap(5), kind) for kind in ("draws", "stability")]
    plots += [(fit.gof(5), kind) for kind in ("fit", "null")]
    for result, kind in plots:
        axes = np.ravel(result.plot(kind))
        assert all(isinstance(ax, Axes) for ax in axes), kind
        assert any(ax.get_xlabel() for ax in axes) and any(ax.get_ylabel() for ax in axes), kind  # noqa: PT018
        plt.close("all")
        figure, own = plt.subplots(1, len(axes))
        assert list(np.ravel(result.plot(kind, ax=own))) == list(np.ravel(own)), kind
        assert plt.get_fignums() == [figure.number], kind
    with pytest.raises(ValueError, match=r"kind must be one of .*'clusters'"):
        fit.plot("pie")
    with pytest.raises(ValueError, match="'colour'"):
        fit.plot(colour="red")


def test_report_is_a_whole_self_contained_page(fit, tmp_path):
    page = fit.report(tmp_path / "fit.html", boot=4, gof=4).read_text(encoding="utf-8")
    assert re.findall("<h2>(.*)</h2>", page) == [
        "Findings", "Reasons for doubt", "Call", "Data", "Number of clusters", "Estimates", "Plots",
        "Fit diagnostics", "Warnings", "Method", "Versions and seed",
    ]  # fmt: skip
    sources = re.findall('(?:src|href)="([^"]*)"', page)
    assert len(sources) >= 3
    for source in sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
    assert not plt.get_fignums()


@pytest.mark.parametrize(("owner", "step"), [(os, "replace"), (Path, "write_text")])
def test_failed_write_leaves_the_old_report(tmp_path, monkeypatch, owner, step):
    def disk_full(path, *_, **__):
        Path(path).write_bytes(b"half")
        raise OSError("disk full")

    (path := tmp_path / "fit.html").write_text("old")
    monkeypatch.setattr(owner, step, disk_full)
    with pytest.raises(OSError, match="disk full"):
        fitted("sced").report(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("fit.html", "old")]


def test_compare():
    shuffled = ss.sced("~ x1 + x0", DATA.sample(frac=1, random_state=0), k=2)
    fits = [*map(fitted, MODELS[:3]), shuffled, ss.sced("~ x0 + x1", DATA, k=1)]
    table = ss.compare(*fits)
    assert table["model"].tolist() == [*MODELS[:3], "sced", "sced"]
    assert table["llf"].tolist() == [fit.llf for fit in fits]
    assert table["ari[0]"].tolist() == [1, 1, 1, 1, 0]
    assert table.loc[0, "value"] == fits[0].selection["spic"].min()
    strata = ss.compare(fitted("el_strata"), ss.el_strata("x0 ~ group", DATA[::-1], select="bic2"))
    assert strata["ari[0]"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("formula", "data", "phrase"),
    [
        ("~ x0", DATA, r"variables differ \('x1'\)"),
        ("~ x0 + x1", DATA[1:], "200 and 199 rows"),
        ("~ x0 + x1", DATA * 2, "different values"),
    ],
)
def test_compare_refuses_other_data(formula, data, phrase):
    with pytest.raises(ss.DataError, match=phrase):
        ss.compare(fitted("sced"), ss.sced(formula, data, k=2))


def test_compare_refuses_rows_against_strata():
    with pytest.raises(ss.DataError, match="strata"):
        ss.compare(fitted("sced"), fitted("el_strata"))


def test_augment_keeps_dtypes():
    data = DATA.assign(when=pd.Timestamp("2020-01-01"), tag=pd.Categorical(["a", "b"] * 100))
    pd.testing.assert_frame_equal(ss.sced("~ x0", data, k=2).augment()[data.columns], data)
