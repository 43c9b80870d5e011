"""mixture() on simulated clusters that a peer fits exactly."""

import numpy as np
from scipy import stats
from sklearn.mixture import GaussianMixture

import semistat as ss
from semistat.metrics import accuracy
from tests.replication import harness


def unequal_scatters(seed, n=500, p=4):
    """Three Gaussian clusters five units apart, each with its own axes and SDs from 0.4 to 1.4."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    roots = stats.ortho_group.rvs(p, 3, random_state=rng) * rng.uniform(0.4, 1.4, (3, 1, p))
    noise = np.einsum("nij,nj->ni", roots[labels], rng.normal(size=(n, p)))
    return 5 / np.sqrt(2) * np.eye(p)[labels] + noise, labels


def paper_design(law):
    def design(seed):
        sample = ss.simulate.elliptical_clusters(law=law, rng=seed)
        return sample.data.to_numpy(), sample.labels

    return design


def gaussian_peer(kind):
    return lambda x: GaussianMixture(
        3, covariance_type=kind, n_init=10, random_state=0
    ).fit_predict(x)


DESIGNS = {
    "Gaussian, one scatter": (paper_design("gaussian"), "tied Gaussian", gaussian_peer("tied")),
    "Gaussian, own scatters": (unequal_scatters, "full Gaussian", gaussian_peer("full")),
    "t3": (paper_design("t3"), "`sced`", lambda x: ss.sced("~ .", x, 3, progress=False).labels),
}


def three_clusters(seed, name):
    design, _, peer = DESIGNS[name]
    x, labels = design(seed)
    chosen = ss.mixture("~ .", x, progress=False)
    given = chosen if chosen.k == 3 else ss.mixture("~ .", x, 3, progress=False)
    return {
        "ours": accuracy(labels, given.labels),
        "peer": accuracy(labels, peer(x)),
        "k": chosen.k,
    }


def clusters(options, targets):
    for name, (_, peer, _) in DESIGNS.items():
        runs = harness.replicate(three_clusters, options, name)
        targets.check(
            f"{name}, beside {peer}", (runs["ours"] - runs["peer"]).mean(), at_least=-0.01
        )
        targets.check(f"{name}, k = 3", (runs["k"] == 3).mean(), at_least=0.9)
        yield {
            "design": name,
            "accuracy": harness.mean_and_se(runs["ours"]),
            "peer": f"{harness.mean_and_se(runs['peer'])}, {peer}",
            "k = 3": f"{(runs['k'] == 3).mean():.2f}",
        }


def main():
    options, targets = harness.parser(__doc__, replicates=50).parse_args(), harness.Targets()
    harness.print_table(list(clusters(options, targets)))
    targets.exit()


if __name__ == "__main__":
    main()
