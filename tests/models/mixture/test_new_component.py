"""A component needs one file, one registration and one record."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import semistat as ss
from semistat.models.mixture.components import registry
from semistat.models.mixture.format import COMPONENTS
from semistat.storage.codecs import Record, positives
from tests.models.mixture.poisson import Poisson, PoissonLikelihood

RATES = np.array([[2.0, 9.0, 4.0], [8.0, 3.0, 12.0]])


@pytest.fixture
def data(monkeypatch):
    monkeypatch.setattr(registry, "KINDS", [(Poisson, PoissonLikelihood), *registry.KINDS])
    record = Record(Poisson, rates=positives("clusters", "variables"))
    monkeypatch.setitem(COMPONENTS.kinds, "poisson", record)
    rng = np.random.default_rng(0)
    z = rng.normal(size=400)
    labels = 1 * (rng.logistic(size=400) < z - 0.5)
    frame = pd.DataFrame(rng.poisson(RATES[labels]), columns=list("abc"))
    return frame.assign(z=z, g=rng.random(400) < 0.2 + 0.5 * labels, w=1 + np.arange(400) % 2)


def test_its_likelihood_is_the_formula(data):
    fit = ss.mixture("~ a + b + c", data, criterion="bic", warp="none")
    np.testing.assert_allclose(fit.centers, RATES, rtol=0.12)
    logs = stats.poisson.logpmf(data[list("abc")].to_numpy()[:, None], fit.centers).sum(axis=2)
    assert fit.llf == pytest.approx(special.logsumexp(logs, 1, fit.proportions.to_numpy()).sum())
    assert fit.df_model == 7


def test_it_works_beside_the_others_and_with_all_of_a_result(data, tmp_path):
    fit = ss.mixture("~ a + b + c + C(g)", data, 2, membership="~ z", weights="w", warp="none")
    assert fit.membership_coefficients.loc[1, "z"] == pytest.approx(1, abs=0.3)
    assert "Poisson" in str(fit.summary(boot=5, gof=3))
    assert (fit.simulate()["a"] % 1 == 0).all()
    assert fit.cv_score(2).mean() == pytest.approx(fit.llf / fit.nobs, abs=0.1)
    assert "<img" in fit.report(tmp_path / "page.html").read_text(encoding="utf-8")
    for rows in (True, False):
        loaded = ss.load(fit.save(tmp_path / "fit", data=rows))
        assert loaded.predict_proba(data).equals(fit.predict_proba(data))
