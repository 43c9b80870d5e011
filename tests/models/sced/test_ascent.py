import numpy as np
import pytest
from scipy import optimize, special

import semistat as ss
from semistat.models.sced.ascent import PseudoLikelihood
from semistat.models.sced.stages import ScaledRows
from semistat.numerics.partition.huber_kmeans import initial_metric


@pytest.fixture(params=["marginal", "at labels"])
def setting(request):
    simulation = ss.simulate.elliptical_clusters(200, 3, law="shell", rng=1)
    z, labels = simulation.data.to_numpy(), simulation.labels.to_numpy()
    sample = ScaledRows(z, np.array([0.01, 0.02, 0.03]), None)
    state = sample.partitioned(initial_metric(z, labels, 3, sample.rounding))
    generator = sample.generator(sample.radii(state))
    held = labels if request.param == "at labels" else None
    objective = PseudoLikelihood(
        z, sample.rounding, state.metric, state.proportions, generator, held
    )
    log_joint = generator.tabulated().log(np.exp(sample.radii(state).log_d)) + np.log(
        state.proportions
    )
    direct = (
        special.logsumexp(log_joint, axis=1) if held is None else log_joint[np.arange(200), held]
    )
    return objective, -direct.mean()


def test_value_is_the_tabulated_likelihood(setting):
    objective, direct = setting
    assert objective(np.zeros(len(objective.units)))[0] == pytest.approx(direct, abs=5e-3)


@pytest.mark.parametrize("length", [0, 0.1])
def test_gradient_matches_finite_differences(setting, length):
    objective, _ = setting
    step = np.random.default_rng(0).normal(size=len(objective.units)) * length
    numeric = optimize.approx_fprime(step, lambda at: objective(at)[0], 1e-7)
    np.testing.assert_allclose(objective(step)[1], numeric, atol=1e-5)
