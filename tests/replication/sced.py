"""Accuracy of sced beside a tied Gaussian mixture, and its choice of k."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.mixture import GaussianMixture

import semistat as ss
from tests.replication import harness

LAWS = ("gaussian", "t3", "shell")
METHODS = ("separation", "pml", "pmml")


def center_mse(truth, centers):
    """The mean squared distance between matched centres."""
    squares = cdist(truth, centers, "sqeuclidean")
    return squares[linear_sum_assignment(squares)].mean()


def three_clusters(seed, law):
    simulation = ss.simulate.elliptical_clusters(law=law, rng=seed)
    data, truth = simulation.data, simulation.params.filter(like="center").to_numpy().reshape(3, -1)
    peer = GaussianMixture(3, covariance_type="tied", n_init=10, random_state=0).fit(data)
    fits = {method: ss.sced("~ .", data, k=3, method=method, progress=False) for method in METHODS}
    labels = {"oracle": simulation.oracle, "GM": peer.predict(data)}
    labels |= {method: fit.labels for method, fit in fits.items()}
    chosen = ss.sced("~ .", data, k=range(1, 7), progress=False)
    return {
        **{name: ss.metrics.accuracy(simulation.labels, found) for name, found in labels.items()},
        "MSE, GM": center_mse(truth, peer.means_),
        "MSE, pmml": center_mse(truth, fits["pmml"].centers),
        "k = 3 by default": chosen.k == 3,
        "by SPIC": chosen.selection.set_index("k")["spic"].idxmin() == 3,
    }


def main():
    options, targets = harness.parser(__doc__, replicates=50).parse_args(), harness.Targets()
    runs = {law: harness.replicate(three_clusters, options, law) for law in LAWS}
    harness.print_table(
        [
            {"law": law} | {name: harness.mean_and_se(run[name]) for name in run}
            for law, run in runs.items()
        ]
    )
    gaussian, t3, shell = (runs[law].mean() for law in LAWS)
    targets.check("Gaussian, pmml - GM", gaussian["pmml"] - gaussian["GM"], at_least=-0.005)
    targets.check("t3 accuracy", t3["pmml"], at_least=0.92)
    targets.check("shell, MSE over GM's", shell["MSE, pmml"] / shell["MSE, GM"], at_most=0.6)
    for law, run in runs.items():
        targets.check(f"{law}, k = 3", run["k = 3 by default"].mean(), at_least=0.9)

    iris = ss.datasets.load("iris")
    right = ss.metrics.accuracy(iris["species"], ss.sced("~ . - species", iris, k=3).labels)
    targets.check("Iris, rows wrong", np.round(150 * (1 - right)), at_most=4)
    targets.exit()


if __name__ == "__main__":
    main()
