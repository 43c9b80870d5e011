"""Input that works with one warning, or with none. pytest makes any other warning an error."""

import numpy as np
import pytest

import semistat as ss
from tests.inputs.conftest import assert_same_fit


def truth(clean):
    return (clean.a - clean.b + clean.c > 26.5).to_numpy()


def test_dropped_rows_stand_in_the_summary(mixture, clean):
    clean.loc[:2, "b"] = np.nan
    with pytest.warns(ss.DataWarning, match="Dropped 3 of 120 rows.*'b': 3") as caught:
        fit = mixture("~ .", clean)
    assert [warning.filename for warning in caught] == [__file__]
    assert fit.nobs == 117
    assert "117 (3 dropped)" in fit.summary().as_text()


def test_missing_values_in_unused_columns_drop_nothing(mixture, clean):
    assert mixture("~ a + b", clean.assign(c=np.nan)).nobs == 120


@pytest.mark.parametrize("term", ["d", "scale(d)"])
def test_constant_column_is_left_out(mixture, clean, term):
    with pytest.warns(ss.DataWarning, match="constant column: '.*d") as caught:
        fit = mixture(f"~ a + {term} + b + c", clean.assign(d=0.1))
    assert len(caught) == 1
    assert_same_fit(fit, mixture("~ .", clean))
    assert fit.predict(clean).equals(fit.labels)


def test_no_convergence_is_reported(mixture, clean):
    with pytest.warns(ss.ConvergenceWarning, match="did not converge"):
        fit = mixture("~ .", clean, k=3, max_iter=1, tol=1e-12)
    assert not fit.converged
    assert not fit.selection["converged"].any()
    assert "did not converge" in fit.summary().as_text()


def test_failed_candidate_keeps_its_row(mixture, clean):
    with pytest.warns(ss.ConvergenceWarning, match="k = 500"):
        fit = mixture("~ .", clean, k=[2, 500])
    assert fit.k == 2
    assert fit.selection["reason"].tolist() == ["", "there are only 120 distinct rows"]
    assert fit.selection["selected"].tolist() == [True, False]
    assert "120 distinct rows" in fit.summary().as_text()
    assert fit.plot("criterion").get_xlabel()


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda data: (data / 2).round(), id="heavy ties"),
        pytest.param(lambda data: data.iloc[np.repeat(np.arange(120), 3)], id="duplicated rows"),
        pytest.param(lambda data: data[["a"]], id="one variable"),
    ],
)
@pytest.mark.filterwarnings("ignore:Most variables have few")
def test_ordinary_data(mixture, clean, spoil):
    data = spoil(clean)
    fit = mixture("~ .", data)
    assert ss.metrics.accuracy(truth(clean)[data.index], fit.labels.to_numpy()) > 0.95
    assert np.isfinite(fit.llf)
    assert fit.plot().get_xlabel()
    assert np.isfinite(fit.bootstrap(3).se).all()


@pytest.mark.parametrize("seed", range(3))
def test_zero_heavy_counts(mixture, seed):
    rng = np.random.default_rng(seed)
    group = np.repeat([0, 1], [180, 120])
    counts = rng.poisson(np.array([[0.3, 0.4, 0.2], [9, 7, 0.3]])[group])
    fit = mixture("~ .", counts)
    assert ss.metrics.accuracy(group, fit.labels) > 0.9
    assert np.isfinite(fit.logpdf(counts)).all()


def test_one_cluster(mixture, clean):
    fit = mixture("~ .", clean, k=1)
    assert fit.proportions.tolist() == pytest.approx([1])
    assert not fit.labels.any()
    assert fit.plot().get_xlabel()
    assert fit.gof(19).pvalue == 0.05


@pytest.mark.parametrize("function", [ss.sced, ss.elliptical_mixture])
@pytest.mark.parametrize("wild", [[1e3, 20, 30], [1e12, -1e12, 1e12]])
def test_one_gross_outlier_does_not_take_over(function, clean, wild):
    expected = function("~ .", clean, 2)
    clean.loc[120] = wild
    fit = function("~ .", clean, 2)
    np.testing.assert_array_equal(fit.labels[:120], expected.labels)
    np.testing.assert_allclose(fit.centers, expected.centers, atol=0.15)
    np.testing.assert_allclose(fit.scatter, expected.scatter, atol=0.25)


@pytest.mark.parametrize("wild", [[1e3, 20, 30], [1e12, -1e12, 1e12]])
def test_one_gross_outlier_does_not_take_over_mixture(clean, wild):
    expected = ss.mixture("~ .", clean, 2)
    clean.loc[120] = wild
    fit = ss.mixture("~ .", clean, 2)
    np.testing.assert_array_equal(fit.labels[:120], expected.labels)
    np.testing.assert_allclose(fit.centers, expected.centers, atol=0.2)
    assert fit.typicality.idxmin() == 120


def test_markup_in_a_name_stays_text(mixture, clean, tmp_path):
    name = "<b>x</b> & 50%_$ $\\frac"
    fit = mixture("~ .", clean[["a", "b"]].rename(columns={"a": name}))
    summary = fit.summary(boot=3)
    assert name in summary.as_text()
    assert (
        r"\textless{}b\textgreater{}x\textless{}/b\textgreater{} \& 50\%\_\$" in summary.as_latex()
    )
    for page in (summary.as_html(), fit.report(tmp_path / "fit.html").read_text()):
        assert "&lt;b&gt;x&lt;/b&gt; &amp; 50%_$" in page
        assert "<b>" not in page
    for kind in fit._plots():
        np.ravel(fit.plot(kind))[0].figure.canvas.draw()  # Raises if a name is read as mathematics.
