"""The words of a summary and a report, and the guard on the headline figures."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import semistat as ss
from semistat.display.summary import Table
from semistat.results.mixtures import findings

PENGUINS = ss.datasets.load("penguins").dropna()
FORMULA = "~ bill_length_mm + bill_depth_mm + flipper_length_mm + body_mass_g"


@pytest.fixture(scope="module")
def fit():
    return ss.sced(FORMULA, PENGUINS, k=3, n_init=2)


def doubts(write_up):
    section = write_up.sections([], {})[1]
    return " ".join([*section.points, *section.paragraphs])


def test_findings_describe_the_gentoos(fit):
    gentoo = fit.labels[PENGUINS["species"] == "Gentoo"].mode()[0]
    text = " ".join(fit._findings())
    assert f"{fit.proportions[0]:.0%}, {fit.proportions[1]:.0%} and" in text
    assert re.search(rf"Cluster {gentoo} is high in [^.]*flipper[^.]*low in bill_depth_mm\.", text)
    assert f"{(fit.posterior.max(axis=1) >= 0.9).mean():.0%} of the rows" in text


@pytest.mark.parametrize("model", [ss.mixture, ss.sced, ss.elliptical_mixture, ss.copula_mixture])
def test_the_method_describes_the_default_choice_of_k_where_it_was_made(model):
    for k, is_described in [([1, 2], True), (2, False)]:
        method = model(FORMULA, PENGUINS[::4], k, n_init=2)._write_up(None, None).method
        assert any("ranked by a merit" in each for each in method) == is_described


def test_a_choice_by_bic_is_not_described_as_one_by_merit():
    named = ss.sced(FORMULA, PENGUINS[::4], [1, 2], n_init=2, criterion="bic")
    classes = ss.mixture("~ C(species) + C(island) + C(sex)", PENGUINS, [1, 2])
    for fit in (named, classes):
        assert "merit" not in " ".join([*fit._write_up(None, None).method, str(fit.summary())])
        assert fit._facts()["k chosen by"].startswith("BIC")


def test_a_clean_fit_admits_what_was_not_checked(fit):
    text = doubts(fit._write_up(None, None))
    assert text.startswith("None was found.")
    assert "stability was not checked" in text
    assert "fit was not tested" in text
    assert "Caution" not in fit.summary().as_text()


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"converged": False}, "did not converge"),
        ({"k_is_at_limit": True}, "No more than 3 clusters were tried"),
        ({"stability": pd.Series([0.9, 0.5, 0.8])}, "Cluster 1 is unstable"),
        ({"stability": pd.Series([0.7, 0.5, 0.8])}, "Clusters 0 and 1 are unstable"),
        ({"warnings": ["Dropped 2 rows."]}, "Dropped 2 rows."),
    ],
)
def test_each_reason_for_doubt_is_given(fit, change, phrase):
    text = doubts(replace(fit._write_up(None, None), **change))
    assert phrase in text
    assert "None was found" not in text


def test_the_report_opens_with_the_findings_and_a_rejected_fit(tmp_path):
    single = ss.sced("~ x", {"x": np.random.default_rng(0).exponential(size=300)}, k=1)
    page = html.unescape(single.report(tmp_path / "r.html", gof=19).read_text(encoding="utf-8"))
    opening = page[: page.index("<h2>Call")]
    assert "One cluster was fitted" in opening
    assert "rejects the model (p = 0.05)" in opening
    assert "cannot reject" in doubts(single._write_up(None, single.gof(2)))


def test_a_close_k_is_one_within_six_of_the_criterion(fit, monkeypatch):
    table = pd.DataFrame({"k": [1, 2, 3, 4], "spic": [np.nan, 107, 100, 105]})
    monkeypatch.setattr(fit, "_selection", table.assign(selected=table["k"] == 3))
    monkeypatch.setattr(fit, "_criterion", "spic")
    assert fit._doubts() == ["The choice of k = 3 is close: k = 4 does nearly as well."]


def test_tiny_and_blurred_clusters_are_named_by_their_weight():
    posterior = np.array([[1, 0, 0], [0.4, 0.6, 0], [0, 0, 1]])
    tiny, blurred = findings.weak_clusters(posterior, np.array([50, 30, 4]), "row")
    assert "cluster 2:" in tiny
    assert "cluster 1 " in blurred


def test_a_models_notes_and_doubts_stand_under_the_summary(fit, monkeypatch):
    monkeypatch.setattr(type(fit), "_notes", lambda _: ["Read it so."])
    monkeypatch.setattr(type(fit), "_doubts", lambda _: ["It is odd."])
    assert fit.summary().as_text().endswith("Read it so.\nCaution: It is odd.")


@pytest.mark.parametrize(
    ("member", "value", "name"),
    [("llf", np.nan, "llf"), ("params", pd.Series({"a": 1, "b": np.inf}), "b")],
)
@pytest.mark.parametrize(
    ("function", "result", "arguments"),
    [
        ("sced", "SCEDResult", ("~ flipper_length_mm", PENGUINS, 1)),
        ("el_strata", "StrataResult", ("body_mass_g ~ species", PENGUINS)),
    ],
)
def test_a_figure_that_is_not_finite_is_never_silent(
    monkeypatch, function, result, arguments, member, value, name
):
    monkeypatch.setattr(getattr(ss, result), member, value)
    with pytest.warns(ss.ConvergenceWarning, match=f"no finite value for '{name}'"):
        broken = getattr(ss, function)(*arguments)
    assert "Warning: The fit gave no finite value" in broken.summary().as_text()


def test_the_largest_cluster_is_described_against_the_rest():
    centers, shares = pd.DataFrame({"x": [0.0, 3]}), pd.DataFrame({"c = y": [0.1, 0.8]})
    assert findings.cluster_descriptions(centers, shares, np.array([0.9, 0.1])) == [
        "Cluster 0 is low in x.",
        "Cluster 1 is high in x; it often has c = y (80%).",
    ]


def test_absurd_numbers_of_replicates_are_refused(fit):
    for run in (fit.bootstrap, fit.gof, fit.summary, lambda n: fit.plot("profile", boot=n)):
        with pytest.raises(ValueError, match="1,000,000"):
            run(10**10)


def test_the_report_opens_with_a_list_and_the_main_picture(tmp_path):
    tone = ss.datasets.load("tone")
    fit = ss.mixture("tuned ~ stretch", tone, [1, 2], tails="t", membership="~ stretch")
    page = fit.report(tmp_path / "fit.html", boot=5).read_text()
    opening = page[: page.index("Reasons for doubt")]
    assert "<li>In cluster 1, tuned goes from" in opening
    assert "<li>Membership depends most on stretch" in opening
    assert opening.index("</ul>") < opening.index("<img")
    assert page.index("Coefficients for tuned") < page.index("Centres are each cluster")
    assert (
        page.index("<h4>Candidates")
        < page.index("Among the candidates")
        < page.index("<h2>Estimates")
    )
    call = "ss.mixture('tuned ~ stretch', data, k=[1, 2], tails='t', membership='~ stretch')"
    assert call in html.unescape(page)
    assert "coef[" not in page


def test_numbers_are_rounded_for_a_journal():
    frame = pd.DataFrame(
        {
            "estimate": [1234.5678, 0.04321, -0.00001, np.nan],
            "df": [9.0, 14, 19, 0],
            "uncertainty": [0.12345, 8e-7, 0, 0.5],
            "pvalue": [3.6e-284, 0, 0.0123, np.nan],
        }
    )
    lines = ss.Summary("t", [Table("", frame)]).as_text().splitlines()[4:]
    assert [line.split() for line in lines] == [
        ["1234.568", "9", "0.123", "<", "0.001"],
        ["0.043", "14", "0.000", "<", "0.001"],
        ["-1.00e-05", "19", "0.000", "0.012"],
        ["0", "0.500"],
    ]


def test_plots_pass_over_noise_and_count_far_rows():
    rng = np.random.default_rng(0)
    upper = rng.random(300) < 0.4
    data = pd.DataFrame(
        rng.normal(size=(300, 9)) + 4 * upper[:, None] * np.eye(9)[[3, 7]].sum(axis=0)
    ).add_prefix("x")
    data["yes"], data.loc[0, "x3"] = np.where(rng.random(300) < 0.2 + 0.6 * upper, "y", "n"), 500
    fit = ss.mixture("~ . + C(yes)", data, 2)
    panels = fit.plot("density")
    assert [ax.get_xlabel() for ax in panels] == ["x3", "x7", "yes"]
    assert panels[0].get_title(loc="right") == "1 far row not shown"
    assert "1 far row not shown" in " ".join(
        t.get_text() for t in fit.plot("pairs")[0, 0].figure.texts
    )
    assert [tick.get_text() for tick in fit.plot("profile")[1].get_yticklabels()] == ["yes = y"]
