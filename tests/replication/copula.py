"""copula_mixture against Mazo and Averyanov (2019): Section 5, Table 1, Iris and RNA-seq."""

import numpy as np
from sklearn.mixture import GaussianMixture

import semistat as ss
from tests.models.copula.designs import moment_error, wide_clusters
from tests.replication import harness

METHODS = {"default": "deterministic", "Algorithm 2": "constrained", "Algorithm 1": "unconstrained"}
GM = "Gaussian mixture"
# The paper's error rates in percent, for Algorithm 2, Algorithm 1 and the Gaussian mixture.
TABLE_1 = {
    "first proportion 1/4": ({"first_proportion": 1 / 4}, (7, 8, 9)),
    "first proportion 1/5": ({"first_proportion": 1 / 5}, (7, 8, 10)),
    "first proportion 1/6": ({"first_proportion": 1 / 6}, (8, 9, 11)),
    "fourth centre (0, 8)": ({"fourth_center": 8}, (7, 7, 8)),
    "fourth centre (0, 6)": ({"fourth_center": 6}, (10, 11, 11)),
    "fourth centre (0, 4)": ({"fourth_center": 4}, (12, 11, 14)),
    "fourth centre (0, 2)": ({"fourth_center": 2}, (16, 15, 18)),
    "fourth centre (0, 0)": ({"fourth_center": 0}, (21, 25, 23)),
}
TABLE_2 = {
    "frank": (-250, 16),
    "clayton": (-245, 10),
    "gaussian": (-246, 8),
    "independence": (-288, 14),
}


def error(truth, labels):
    return 1 - ss.metrics.accuracy(truth, labels)


def gaussian_mixture(data, k, seed):
    return GaussianMixture(k, n_init=3, tol=1e-4, random_state=seed).fit_predict(data)


def errors(seed, n, design, stochastic_options):
    sample = ss.simulate.mazo_averyanov(n, **design, rng=seed)
    k = sample.labels.nunique()
    row = {"Bayes": error(sample.labels, sample.oracle), "moments": 0.0}
    for name, method in METHODS.items():
        options = {"method": method, **({} if name == "default" else stochastic_options)}
        fit = ss.copula_mixture("~ .", sample.data, k, copula="frank", progress=False, **options)
        row[name] = error(sample.labels, fit.labels)
        if method != "unconstrained":
            row["moments"] = max(row["moments"], moment_error(fit))
    return row | {GM: error(sample.labels, gaussian_mixture(sample.data, k, seed))}


def section_5(options, targets):
    rows = []
    for n, bound in {300: 0.070, 900: 0.056}.items():
        runs = harness.replicate(errors, options, n, {}, {})
        rows.append(
            {"n": n} | {c: harness.mean_and_se(runs[c], 4) for c in ["Bayes", *METHODS, GM]}
        )
        targets.check(f"n = {n}, default error", runs["default"].mean(), at_most=bound)
        targets.check(f"n = {n}, worst moment error", runs["moments"].max(), at_most=1e-3)
        for rival in ("Algorithm 1", GM) if n == 300 else ():
            lead = runs[rival] - runs["Algorithm 2"]
            label = f"Algorithm 2's lead over {rival}, {harness.mean_and_se(lead, 4)}"
            targets.check(label, lead.mean(), at_least=0)
    harness.print_table(rows)


def table_1(options, targets):
    """The paper's algorithms get the paper's single k-means start."""
    rows, worst = [], 0.0
    for setting, (design, published) in TABLE_1.items():
        runs = harness.replicate(errors, options, 300, design, {"n_init": 1})
        ours = {c: harness.mean_and_se(100 * runs[c], 1) for c in ["Bayes", *METHODS, GM]}
        rows.append({"setting": setting, **ours, "paper": " / ".join(map(str, published))})
        worst = max(worst, runs["moments"].max())
    targets.check("Table 1, worst moment error", worst, at_most=1e-3)
    harness.print_table(rows)


def iris_fit(seed, formula, copula, method):
    iris = ss.datasets.load("iris")
    fit = ss.copula_mixture(formula, iris, 3, copula=copula, method=method, rng=seed)
    return {"llf": fit.llf, "error": 100 * error(iris["species"], fit.labels)}


def iris(options, targets):
    """The replicates differ only in the seed of the starts and of the drawn labels."""
    cases = [("~ sepal_length + petal_length", copula, TABLE_2[copula]) for copula in TABLE_2]
    rows = []
    for formula, copula, published in [*cases, ("~ . - species", "gaussian", None)]:
        row = {"copula": copula if published else f"{copula}, four variables"}
        for name in ("Algorithm 2", "default"):
            runs = harness.replicate(iris_fit, options, formula, copula, METHODS[name])
            row |= {f"{name}: {c}": harness.mean_and_se(runs[c], 1) for c in runs}
            if published and name == "Algorithm 2":
                gap = (runs["llf"] - published[0]).abs().max()
                targets.check(f"Iris, {copula}, largest gap to Table 2", gap, at_most=4)
        rows.append(row | {"paper: llf, error": "{}, {}".format(*published) if published else ""})
    harness.print_table(rows)


def rna_seq(_, targets):
    counts = ss.datasets.load("sultan")[["SRX008333", "SRX008331"]]
    profiles = ss.transforms.rna_seq(counts)
    for copula in ("gaussian", "frank"):
        for method in ("deterministic", "constrained"):
            fit = ss.copula_mixture("~ .", profiles, 10, copula=copula, method=method)
            label = f"sultan, {copula}, {method}"
            bars = fit.plot("profile", counts=counts).containers[0]
            targets.check(f"{label}, profile bars", len(bars), at_least=10, at_most=10)
            targets.check(f"{label}, converged", fit.converged, at_least=1)
            targets.check(f"{label}, moment error", moment_error(fit), at_most=1e-3)


def wide_fit(seed, n, d):
    sample = wide_clusters(n, d, seed)
    fit = ss.copula_mixture("~ .", sample.data, 3, progress=False)
    eigenvalues = []
    for rho in fit.copula_params.to_numpy():
        matrix = np.eye(d)
        matrix[np.triu_indices(d, 1)] = rho
        eigenvalues.append(np.linalg.eigvalsh(matrix, UPLO="U")[0])
    return {
        "error": error(sample.labels, fit.labels),
        GM: error(sample.labels, gaussian_mixture(sample.data, 3, seed)),
        "converged": fit.converged,
        "eigenvalue": min(eigenvalues),
    }


def wide(options, targets):
    rows = []
    for n, d in [(500, 30), (180, 13)]:
        runs = harness.replicate(wide_fit, options, n, d)
        smallest = runs.pop("eigenvalue").min()
        targets.check(f"{n} x {d}, smallest eigenvalue", smallest, at_least=0.01)
        figures = {c: harness.mean_and_se(runs[c]) for c in runs}
        rows.append({"size": f"{n} x {d}", **figures, "smallest eigenvalue": f"{smallest:.3f}"})
    harness.print_table(rows)


def main():
    parts = {part.__name__: part for part in (section_5, table_1, iris, rna_seq, wide)}
    parser = harness.parser(__doc__, replicates=100)
    parser.add_argument("--only", choices=parts)
    options, targets = parser.parse_args(), harness.Targets()
    for name, part in parts.items():
        if options.only in (None, name):
            part(options, targets)
    targets.exit()


if __name__ == "__main__":
    main()
