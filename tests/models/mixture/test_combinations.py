"""Gaps, weights, known classes, categories and covariates, together and with all of the result."""

import pickle

import numpy as np
import pandas as pd
import pytest

import semistat as ss

PARTS = ("gaps", "weights", "known", "categories", "regression", "membership")
# Any two parts occur both together and apart.
PAIRWISE = [
    ("gaps", "weights", "known"),
    ("gaps", "categories", "regression"),
    ("weights", "categories", "membership"),
    ("known", "regression", "membership"),
    PARTS,
]


def fitted(parts, k=2, seed=0):
    rng, n = np.random.default_rng(seed), 120
    x, z = rng.normal(size=(2, n))
    truth = rng.logistic(size=n) < z - 0.5
    data = pd.DataFrame({"x": x, "z": z, "outside": truth + rng.normal(size=n)})
    for name in "ab":
        data[name] = 6 * truth + rng.normal(size=n) + ("regression" in parts) * x
    data["g"] = np.where(rng.random(n) < 0.2 + 0.6 * truth, "yes", "no")
    if "gaps" in parts:
        data.loc[::5, "a"], data.loc[1::5, "b"], data.loc[::7, "g"] = np.nan, np.nan, None
    formula = f"a + b{' + C(g)' * ('categories' in parts)} ~ {'x' if 'regression' in parts else 1}"
    options = {
        "weights": rng.choice([1, 1, 1, 2], n),
        "known": pd.Series(truth).where(rng.random(n) < 0.2),
        "membership": "~ z",
    }
    chosen = {name: value for name, value in options.items() if name in parts}
    return ss.mixture(formula, data, k, **chosen, progress=False), data, truth


@pytest.mark.parametrize("parts", PAIRWISE, ids="+".join)
def test_everything_on_the_result(parts):
    fit, data, truth = fitted(parts, k=None)
    assert fit.k == 2
    assert ss.metrics.accuracy(truth, fit.labels) > 0.97
    assert fit.params.index.is_unique
    assert (pickle.loads(pickle.dumps(fit)).predict(data) == fit.labels).mean() > 0.99
    pd.testing.assert_frame_equal(fit.augment()[data.columns], data)
    assert fit.impute()[["a", "b"]].notna().all(axis=None)
    assert fit.residuals.abs().max(axis=None) < 4.5
    drawn = fit.simulate(400)
    assert (fit.predict(drawn) == drawn["cluster"]).mean() > 0.95

    boot, gof = fit.bootstrap(10), fit.gof(4)
    assert boot.n_failed == 0
    assert boot.se.between(1e-3, 1).all()
    assert 0.2 < gof.statistic / np.mean(gof.draws) < 3
    assert fit.cv_score(3).mean() == pytest.approx(fit.llf / fit.nobs, abs=0.4)
    if "known" in parts:
        with pytest.raises(ValueError, match="known"):
            fit.test_k(3)
    else:
        assert fit.test_k(3).pvalue == 0.25
    assert fit.relate("outside").tests["pvalue"].iloc[0] < 0.01
    assert "nan" not in fit.summary(boot, gof).as_text()


def test_report_with_every_part(tmp_path):
    page = fitted(PARTS)[0].report(tmp_path / "fit.html", boot=5).read_text()
    for phrase in ("Odds ratios", "Missing values", "The chance of each cluster", "P&gt;|z|"):
        assert phrase in page


def test_categories_alone():
    rng = np.random.default_rng(0)
    truth = rng.random(300) < 0.4
    items = pd.DataFrame(rng.random((300, 6)) < 0.15 + 0.7 * truth[:, None]).add_prefix("q")
    fit = ss.mixture("~ C(.)", items.astype("boolean").mask(rng.random((300, 6)) < 0.1))
    assert fit.k == 2
    assert ss.metrics.accuracy(truth, fit.labels) > 0.93
    assert (fit.centers.shape, fit.scatters.shape, fit.warps.shape) == ((2, 0), (0, 0), (0, 5))
    assert fit.impute().dtypes.eq("boolean").all()
    assert fit.impute().notna().all(axis=None)
    assert fit.simulate(5).columns.tolist() == [*items, "cluster"]
    assert fit.summary(boot=5, gof=4)["Probabilities"].shape == (12, 2)
    assert np.size(fit.plot()) == 1
