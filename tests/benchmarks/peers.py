"""Each model beside its peer, on the same data. A case returns two measurements and a limit."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.mixture import GaussianMixture
from statsmodels.stats.multicomp import pairwise_tukeyhsd

import semistat as ss
from semistat.numerics.scatter.glasso import solve_compiled
from tests.benchmarks.measure import Measurement, measure, measure_in_r, seconds


@dataclass(frozen=True)
class Comparison:
    ours: Measurement
    peer: Measurement
    limit: float
    quality: str  # What shows that the speed cost no accuracy.
    sound: bool = True


def fitting(function, simulation, k=3):
    return partial(function, "~ .", simulation.data, k, progress=False)


def accuracies(simulation, ours, theirs):
    return "accuracy {:.3f} and {:.3f}".format(
        *(ss.metrics.accuracy(simulation.labels, labels) for labels in (ours, theirs))
    )


def against_gaussian_mixture(function, simulation, covariance_type, limit):
    model = GaussianMixture(3, covariance_type=covariance_type, n_init=10, random_state=0)
    ours = measure(fitting(function, simulation))
    peer = measure(lambda: model.fit_predict(simulation.data))
    return Comparison(ours, peer, limit, accuracies(simulation, ours.value.labels, peer.value))


def elliptical(seed):
    simulation = ss.simulate.feng_zhuang(300, 200, law="t5", rng=seed)
    return against_gaussian_mixture(ss.elliptical_mixture, simulation, "tied", 2)


def elliptical_choice(seed):
    simulation = ss.simulate.feng_zhuang(300, 100, law="t5", rng=seed)
    choice = measure(fitting(ss.elliptical_mixture, simulation, range(2, 6)), repeats=1)
    single = measure(fitting(ss.elliptical_mixture, simulation))
    return Comparison(choice, single, 50, f"chose k = {choice.value.k}")


def one_glasso(seed):
    data = ss.simulate.feng_zhuang(300, 200, law="gaussian", rng=seed).data
    correlation = np.corrcoef(data.to_numpy().T)

    def objective(precision):
        off_diagonal = np.abs(precision).sum() - np.trace(precision)
        return (
            np.vdot(correlation, precision) - np.linalg.slogdet(precision)[1] + 0.05 * off_diagonal
        )

    peer = measure_in_r(
        "glasso", correlation, "glasso(x, 0.05, penalize.diagonal = FALSE)", "fit$wi"
    )
    ours = measure(lambda: solve_compiled(correlation, 0.05).precision)
    excess = objective(ours.value) - objective(peer.value)
    return Comparison(ours, peer, 0.5, f"objective, ours less R's: {excess:.0e}", excess <= 1e-5)


def sced(seed):
    simulation = ss.simulate.elliptical_clusters(10_000, 6, law="t3", rng=seed)
    return against_gaussian_mixture(ss.sced, simulation, "tied", 1)


def copula(seed):
    simulation = ss.simulate.mazo_averyanov(9000, rng=seed)
    return against_gaussian_mixture(ss.copula_mixture, simulation, "full", 3)


def copula_against_npem(seed):
    simulation = ss.simulate.mazo_averyanov(900, rng=seed)
    call = "npEM(x, 3, maxiter = 100, eps = -1, verb = FALSE)"
    peer = measure_in_r("mixtools", simulation.data, call, "max.col(fit$posteriors)")
    ours = measure(fitting(ss.copula_mixture, simulation))
    return Comparison(ours, peer, 0.1, accuracies(simulation, ours.value.labels, peer.value))


def strata(seed):
    simulation = ss.simulate.nong_ng(40, 50, (3, 5, 7, 9), rng=seed)
    data, truth = simulation.data, simulation.labels.to_numpy()
    ours = measure(lambda: ss.el_strata("y ~ stratum", data, progress=False))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Tukey's p-values warn of slow integration.
        peer = measure(lambda: pairwise_tukeyhsd(data["y"], data["stratum"]), repeats=1)
    different = (truth[:, None] != truth)[np.triu_indices(len(truth), 1)]
    errors = (
        ss.metrics.pair_error(truth, ours.value.labels),
        np.mean(peer.value.reject != different),
    )
    return Comparison(ours, peer, 0.03, "pairs wrong {:.3f} and {:.3f}".format(*errors))


def bootstrap(function, design, seed):
    single = measure(fitting(function, design(rng=seed)))
    many = measure(lambda: single.value.bootstrap(200, progress=False), repeats=1)
    return Comparison(many, single, 40, f"{many.value.n_failed} refits failed")


def large_bootstrap(function, design, seed):
    single = measure(fitting(function, design(100_000, rng=seed)), repeats=1)
    runs = []
    took = seconds(lambda: runs.append(single.value.bootstrap(200, progress=False)))
    # A proportion's error is the binomial one, and a little more for the overlap.
    share = single.value.proportions[0]
    ratio = runs[0].se["proportion[0]"] / np.sqrt(share * (1 - share) / 100_000)
    quality = f"{runs[0].n_failed} refits failed; a proportion's SE is {ratio:.2f} of the binomial"
    return Comparison(Measurement(took, np.nan, None), single, 40, quality)


CASES = [
    ("`elliptical_mixture`, n = 300, p = 200, t5", "GM, tied", elliptical),
    ("`elliptical_mixture`, k from 2 to 5, p = 100", "our single fit", elliptical_choice),
    ("one GLASSO solve, p = 200, penalty 0.05", "R glasso", one_glasso),
    ("`sced`, n = 10,000, p = 6, t3", "GM, tied", sced),
    ("`copula_mixture`, n = 9,000", "GM, full", copula),
    ("`copula_mixture`, n = 900", "R mixtools::npEM, 100 iterations", copula_against_npem),
    ("`el_strata`, 40 strata of 50 rows", "statsmodels pairwise_tukeyhsd", strata),
    *(
        (
            f"`bootstrap(200)` of `{f.__name__}`, {size}",
            "our single fit",
            partial(bootstrap, f, design),
        )
        for f, size, design in [
            (ss.sced, "n = 500, p = 6", partial(ss.simulate.elliptical_clusters, law="t3")),
            (ss.elliptical_mixture, "n = 300, p = 100", ss.simulate.feng_zhuang),
            (ss.copula_mixture, "n = 900", partial(ss.simulate.mazo_averyanov, 900)),
        ]
    ),
    *(
        (
            f"`bootstrap(200)` of `{f.__name__}`, 100,000 rows",
            "our single fit",
            partial(large_bootstrap, f, design),
        )
        for f, design in [
            (ss.sced, partial(ss.simulate.elliptical_clusters, law="t3")),
            (ss.elliptical_mixture, partial(ss.simulate.feng_zhuang, p=30)),
            (ss.copula_mixture, ss.simulate.mazo_averyanov),
        ]
    ),
]
