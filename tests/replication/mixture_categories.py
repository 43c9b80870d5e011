"""mixture() with categories, beside StepMix.

python -m tests.replication.mixture_categories FOLDER

FOLDER holds heart.csv (as in R's VarSelLCM) and byar.csv (as in clustMD), with lower-case names.
"""

import argparse
import importlib.util
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import semistat as ss
from tests.replication import harness

# The true group, the other columns to leave out, and the categories.
TABLES = {
    "heart": (
        "class",
        [],
        "sex chestpaintype fastingbloodsugar reselectrocardiographic exerciseinduced slope "
        "majorvessels thal",
    ),
    "byar": (
        "stage",
        ["survstat"],
        "performance_rating cardiovascular_disease_history electrocardiogram_code bone_metastases",
    ),
}


def stepmix(codes, numbers, k):
    """Its log-likelihood and posterior, from the best of 20 starts."""
    from stepmix.stepmix import StepMix

    parts = {"codes": {"model": "categorical", "n_columns": codes.shape[1]}}
    if numbers.shape[1]:
        parts["numbers"] = {"model": "gaussian_diag", "n_columns": numbers.shape[1]}
    table = np.c_[codes.apply(lambda column: pd.factorize(column, sort=True)[0]), numbers]
    model = StepMix(k, measurement=parts, n_init=20, abs_tol=1e-7, random_state=0, progress_bar=0)
    return model.fit(table).score(table) * len(table), model.predict_proba(table)


def simulated_items(seed):
    """Eight items of three levels, in three classes."""
    rng = np.random.default_rng(seed)
    chances = rng.dirichlet(np.ones(3), (3, 8))[rng.choice(3, 1000, p=[0.5, 0.3, 0.2])]
    codes = (rng.random((1000, 8, 1)) > chances.cumsum(axis=2)).sum(axis=2)
    return pd.DataFrame(codes).add_prefix("item")


def under_the_prior(codes, posterior):
    """The log-likelihood that EM reaches from a posterior, with mixture()'s prior of one row."""
    tables = [pd.get_dummies(column).to_numpy(dtype=float) for _, column in codes.items()]
    for _ in range(2000):
        joint = posterior.mean(axis=0)
        for table in tables:
            counts = table.T @ posterior + 1 / table.shape[1]
            joint = joint * (table @ (counts / counts.sum(axis=0)))
        posterior = joint / joint.sum(axis=1, keepdims=True)
    return np.log(joint.sum(axis=1)).sum()


def likelihood_row(name, codes, k, targets):
    ours = ss.mixture("~ C(.)", codes, k, progress=False).llf
    theirs, posterior = stepmix(codes, codes[[]], k)
    level = under_the_prior(codes, posterior)
    targets.check(
        f"{name}, k = {k}: llf above StepMix's with the prior", ours - level, at_least=-0.1
    )
    figures = {"mixture": ours, "StepMix": theirs, "StepMix's solution with the prior": level}
    return {"data": name, "k": k} | {key: f"{llf:.2f}" for key, llf in figures.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    options, targets = parser.parse_args(), harness.Targets()
    if importlib.util.find_spec("stepmix") is None:
        sys.exit("Skipped: StepMix is not installed.")
    warnings.simplefilter("ignore")
    likelihoods, agreements = [], []
    for name, (label, unused, listed) in TABLES.items():
        table = pd.read_csv(options.folder / f"{name}.csv")
        truth, table = table[label], table.drop(columns=[label, *unused])
        codes, numbers = table[listed.split()], table.drop(columns=listed.split())
        likelihoods += [likelihood_row(name, codes, k, targets) for k in (2, 3)]
        formula = "~ . + " + " + ".join(f"C({column})" for column in codes)
        labels = {
            "mixture": ss.mixture(formula, table, 2).labels,
            "StepMix": stepmix(codes, numbers, 2)[1].argmax(axis=1),
            "numbers alone": ss.mixture("~ .", numbers, 2).labels,
            "categories alone": ss.mixture("~ C(.)", codes, 2).labels,
        }
        scores = {key: ss.metrics.adjusted_rand(truth, each) for key, each in labels.items()}
        agreements.append({"ARI": name} | {key: f"{ari:.3f}" for key, ari in scores.items()})
    likelihoods += [
        likelihood_row(f"simulated {s}", simulated_items(s), 3, targets) for s in (1, 2)
    ]
    harness.print_table(likelihoods)
    harness.print_table(agreements)
    targets.exit()
