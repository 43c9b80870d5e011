"""mixture() on simulated clouds without groups, and on clusters that a peer fits exactly."""

import numpy as np
from scipy import linalg, stats
from sklearn.mixture import GaussianMixture

import semistat as ss
from semistat.metrics import accuracy
from tests.replication import harness


def cloud(seed, law, n, p):
    rng = np.random.default_rng([seed, n, p])
    x = rng.multivariate_normal(np.zeros(p), linalg.toeplitz(0.5 ** np.arange(p)), n)
    laws = {"Gaussian": x, "t3": x / np.sqrt(rng.chisquare(3, (n, 1)) / 3), "log-normal": np.exp(x)}
    return {"one": ss.mixture("~ .", laws[law], progress=False).k == 1}


def clouds(options, targets):
    for law in ("Gaussian", "t3", "log-normal"):
        shares = {
            f"{n:,} x {p}": harness.replicate(cloud, options, law, n, p)["one"].mean()
            for n in (100, 1000)
            for p in (1, 3, 10)
        }
        targets.check(f"{law}, k = 1, the worst size", min(shares.values()), at_least=0.9)
        yield {"cloud": law} | {size: f"{share:.2f}" for size, share in shares.items()}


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
    parts = {"clouds": clouds, "clusters": clusters}
    parser = harness.parser(__doc__, replicates=50)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options, targets = parser.parse_args(), harness.Targets()
    for name in options.only:
        harness.print_table(list(parts[name](options, targets)))
    targets.exit()


if __name__ == "__main__":
    main()
