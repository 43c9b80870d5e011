"""Sampling weights, primary units and strata."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import semistat as ss
from semistat.fitting.units import units_of
from tests.replication import response_designs as designs

DESIGN = ss.Survey("w", psu="psu", strata="region")
PLAIN = {"scatter": "own", "tails": "gaussian", "warp": "none"}


@cache
def sample():
    return designs.survey(np.random.default_rng(0))


@cache
def fitted():
    return ss.mixture("~ a + b", sample(), survey=DESIGN)


def linearized_se(data, name):
    """Of a weighted mean, by the textbook formula."""
    shares = data["w"] / data["w"].sum()
    influence = shares * (data[name] - shares @ data[name])
    by_stratum = influence.groupby([data["region"], data["psu"]]).sum().groupby("region")
    return np.sqrt((by_stratum.var() * by_stratum.size()).sum())


def test_the_population_is_recovered():
    data, fit = sample(), fitted()
    assert fit.k == 2
    assert fit.proportions[1] == pytest.approx(
        np.average(data["upper"], weights=data["w"]), abs=0.01
    )
    assert fit.nobs == pytest.approx(data["w"].sum() ** 2 / (data["w"] ** 2).sum())
    assert fit.summary()["Clusters"]["rows"].sum() == len(data)
    assert "48 primary units, in 6 strata" in str(fit.summary())
    assert "survey=ss.Survey(weights='w', psu='psu', strata='region')" in str(fit._call)


def test_scale_and_order_do_not_matter():
    data = sample().iloc[::-1]
    design = ss.Survey(data["w"].to_numpy() * 1e-7, data["psu"], data["region"])
    other = ss.mixture("~ . - w - outcome - upper", data, survey=design)
    pd.testing.assert_series_equal(other.params, fitted().params)
    pd.testing.assert_frame_equal(other.bootstrap(3).draws, fitted().bootstrap(3).draws, rtol=1e-4)


@pytest.mark.parametrize("part", [False, True])
def test_one_cluster_has_the_weighted_mean_and_its_error(part):
    data = sample()
    data = data.assign(w=data["w"] * (data["psu"] > 2)) if part else data
    fit = ss.mixture("~ a + b", data, 1, survey=DESIGN, **PLAIN)
    assert fit.centers.loc[0, "a"] == pytest.approx(np.average(data["a"], weights=data["w"]))
    assert fit.bootstrap(600).se["center[0, a]"] == pytest.approx(linearized_se(data, "a"), rel=0.1)
    units = units_of(fit._data.cases)
    variance = units.covariance(fit._data.x)[0, 0] / units.total**2
    assert np.sqrt(variance) == pytest.approx(linearized_se(data, "a"))


def test_without_primary_units_each_row_is_one():
    data = sample().assign(psu=lambda d: d.index)
    fit = ss.mixture("~ a + b", data, 1, survey=ss.Survey("w", strata="region"), **PLAIN)
    assert fit.bootstrap(600).se["center[0, a]"] == pytest.approx(linearized_se(data, "a"), rel=0.1)


def test_a_primary_unit_stays_in_one_fold():
    folds = fitted()._folds(4, np.random.default_rng(0))
    data = sample().iloc[folds.rows].assign(fold=folds.folds)
    assert (data.groupby(["region", "psu"])["fold"].nunique() == 1).all()
    assert (data.groupby("region")["fold"].nunique() == 4).all()
    mean = np.average(fitted().cv_score(2), weights=sample()["w"])
    assert mean == pytest.approx(fitted().llf / fitted().nobs, abs=0.1)


def test_relate_respects_the_design():
    data = sample().assign(a=lambda d: d["a"] + 50 * d["upper"], high=lambda d: d["outcome"] > 0)
    related = ss.mixture("~ a + b", data, 2, survey=DESIGN).relate("outcome + high")
    for c, variable, level in [(0, "outcome", "mean"), (1, "high", True)]:
        part = data.assign(w=data["w"] * (data["upper"] == c))
        found = related.estimates.loc[variable, level, c]
        assert found["estimate"] == pytest.approx(np.average(part[variable], weights=part["w"]))
        assert found["se"] == pytest.approx(linearized_se(part, variable))
    assert (related.tests["pvalue"] > 0.01).all()
    assert fitted().relate("upper").tests["pvalue"].iloc[0] < 1e-10


def test_the_null_of_d_is_widened_by_clustering_alone():
    data = sample()
    copies = pd.concat([data.assign(psu=data.index)] * 4)
    factors = [
        ss.mixture("~ a + b", each, 2, survey=DESIGN)._resampler()._design_factor
        for each in (data.assign(psu=data.index), copies)
    ]
    assert factors[1] / factors[0] == pytest.approx(2, abs=0.05)
    assert factors[0] == pytest.approx(1, abs=0.2)
    assert fitted().gof(19).pvalue > 0.05


def test_with_subjects_and_a_family(tmp_path):
    data, truth = designs.responses(np.random.default_rng(0), "poisson", 200, 3)
    data = data.assign(w=1 + 2.0 * truth[data["id"]], psu=data["id"] // 20)
    fit = ss.mixture(
        "y ~ x + offset(log(years)) | id", data, 2, family="poisson", survey=ss.Survey("w", "psu")
    )
    assert fit.proportions[0] == pytest.approx(np.average(truth, weights=1 + 2 * truth), abs=0.03)
    page = fit.report(tmp_path / "fit.html", boot=5, gof=3).read_text()
    assert "only 9 degrees of freedom" in page + str(fit.summary(boot=5))
    assert len(fit.simulate(10)) == 30


def test_large_fractional_frequencies_name_survey():
    with pytest.warns(ss.DataWarning, match="survey=ss.Survey"):
        ss.mixture("~ a + b", sample(), 1, weights="w")


def test_what_needs_independent_rows_is_refused():
    for call in (fitted().test_k, lambda: fitted().bootstrap(kind="parametric")):
        with pytest.raises(ss.DataError, match="independent rows"):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"survey": ss.Survey("w", "psu", "lonely")}, "strata '9' have only one primary unit"),
        ({"survey": ss.Survey("w", "holed")}, "'holed' is missing in 1 row"),
        ({"survey": ss.Survey("w", "school")}, "psu must name a column"),
        ({"survey": ss.Survey("a")}, "negative"),
        ({"survey": "w"}, "must be a Survey"),
        ({"survey": DESIGN, "weights": "w"}, "either weights"),
    ],
)
def test_refusals(options, message):
    data = sample()
    data = data.assign(
        lonely=data["region"].mask(data.index == 0, 9), holed=data["psu"].mask(data.index == 0)
    )
    with pytest.raises(ValueError, match=message):
        ss.mixture("~ b + outcome", data, 2, **options)
