"""How often the three papers' mixtures choose k = 1 on one cloud."""

import numpy as np
from scipy import stats

from tests.models.copula.designs import autoregressive
from tests.replication import harness
from tests.replication.real_sets import PAPERS

CLOUDS = [(60, 2), (300, 1), (500, 2), (100, 6), (500, 6)]


def one_cloud(seed, model, law, n, p):
    rng = np.random.default_rng([seed, n, p])
    x = rng.multivariate_normal(np.zeros(p), autoregressive(0.5, p), n)
    if law == "t3":
        x /= np.sqrt(rng.chisquare(3, (n, 1)) / 3)
    if law == "skewed":
        x = stats.gamma.ppf(stats.norm.cdf(x), 4)
    return {"one": PAPERS[model]("~ .", x, range(1, 5), progress=False).k == 1}


def clouds(model, options, targets):
    for law in ["gaussian", "t3", *["skewed"] * (model == "copula_mixture")]:
        shares = {
            f"{n} x {p}": harness.replicate(one_cloud, options, model, law, n, p)["one"].mean()
            for n, p in CLOUDS
        }
        targets.check(f"{model}, {law}, k = 1", np.mean(list(shares.values())), at_least=0.9)
        yield {"model": model, "law": law} | {size: f"{s:.2f}" for size, s in shares.items()}


def main():
    options, targets = harness.parser(__doc__, replicates=10).parse_args(), harness.Targets()
    harness.print_table([row for model in PAPERS for row in clouds(model, options, targets)])
    targets.exit()


if __name__ == "__main__":
    main()
