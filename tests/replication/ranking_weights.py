"""Fit the weights of the rule that ranks partitions, and score it on sources that it never saw.

The folder holds one CSV file a data set, with the true group in the column `label`.

The candidates come from each set, from parts of it, and from simulated mixtures. The weights
maximise the mean adjusted Rand index of a candidate that is drawn with probability proportional to
exp(merit). To score a set, they are fitted without its source, and each mixture is run with them.
The candidates are `mixture`'s alone. A model that refuses a set scores 0 on it.
"""

import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import joblib
import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import semistat as ss
from semistat._threads import single_thread
from semistat.fitting import ranking
from semistat.inference.parallel import SERIAL, Failure
from semistat.inputs.mixtures.cases import Cases
from semistat.models.mixture.components.base import ModelOptions
from semistat.models.mixture.components.registry import likelihoods_of
from semistat.models.mixture.em.state import evaluated
from semistat.models.mixture.search.intervals import search_of
from semistat.models.mixture.search.tournament import traits_of
from semistat.numerics.columns.measurement import Measurement, inferred
from tests.replication import harness, peers
from tests.replication.mixture_trials import labelled_sets
from tests.replication.real_sets import DEVELOPMENT, PAPERS, source_of

PART_ROWS = (500, 250, 120, 400)
PART_WEIGHT = 0.4  # A whole set, or a simulated mixture, has the weight 1.
RIDGE = 2e-3  # On the weights of the standardised terms.
# The least lead over mclust that is aimed at.
LEADS = {(model, "given"): 0.04 for model in PAPERS} | {
    ("mixture", "given"): 0.089,
    ("mixture", "chosen"): 0.096,
    ("sced", "chosen"): 0.02,
    ("copula_mixture", "chosen"): 0.02,
}


class Choice(NamedTuple):
    """Candidates that the rule chooses among."""

    source: str
    weight: float
    traits: list
    scores: list  # The adjusted Rand index of each.


def parts(x, labels, rng):
    """With some of the classes, columns and rows."""
    k, p = labels.max() + 1, x.shape[1]
    for place, most in enumerate(PART_ROWS):
        classes, columns = np.arange(k), np.arange(p)
        if k > 2 and place < 3:
            classes = rng.choice(k, rng.integers(2, min(k - 1, 5) + 1), replace=False)
        if p > 2 and place > 0:
            columns = rng.choice(p, np.clip(int(p * rng.uniform(0.4, 0.8)), 2, 12), replace=False)
        rows = rng.permutation(np.flatnonzero(np.isin(labels, classes)))
        rows = rows[: max(40, min(most, len(rows) if k > 2 else int(0.8 * len(rows))))]
        part = x[np.ix_(rows, columns)]
        if len(rows) >= 25 and len(set(labels[rows])) > 1:
            yield part[:, np.ptp(part, axis=0) > 0], labels[rows]


def simulated(rng):
    """2 to 6 clusters, the closest 2.8 to 6 SDs apart; some unequal, heavy-tailed or skewed."""
    k, p = rng.choice([2, 3, 3, 4, 5, 6]), rng.choice([1, 2, 3, 4, 6, 10])
    n = rng.choice([100, 200, 500, 1000, 2500])
    centers = rng.normal(size=(k, p)) if p > 1 else np.cumsum(rng.uniform(1, 2, k))[:, None]
    gaps = np.linalg.norm(centers[:, None] - centers, axis=2)[np.triu_indices(k, 1)]
    centers *= rng.uniform(2.8, 6) / gaps.min()
    labels = rng.choice(k, n, p=rng.dirichlet(np.full(k, rng.choice([2, 10]))))
    noise = rng.normal(size=(n, p))
    if rng.random() < 1 / 3:
        noise /= 1.1 * np.sqrt(rng.chisquare(5, (n, 1)) / 5)
    for c in range(k * (rng.random() < 0.5)):
        turn = np.linalg.qr(rng.normal(size=(p, p)))[0]
        noise[labels == c] = noise[labels == c] * rng.uniform(0.6, 1.3, p) @ turn
    x = (centers[labels] + noise) @ (np.eye(p) + 0.4 * rng.normal(size=(p, p)) / np.sqrt(p))
    return (np.exp(stats.zscore(x)) if rng.random() < 0.2 else x), labels


def choices(source, weight, x, labels):
    """One among the finalists at the true k, and one among the winners at each k."""
    distinct, rows, counts = np.unique(x, axis=0, return_inverse=True, return_counts=True)
    cases = Cases(distinct, weights=None if counts.max() == 1 else counts * 1.0)

    def described(state, finalist):
        return traits_of(state.leaving_one_out(), finalist.agreement, len(x))

    def scored(state):
        units = search._full
        found = evaluated(units, likelihoods_of(state.components(), units), state.k).labels
        return ss.metrics.adjusted_rand(labels, found[rows.ravel()])

    found, winners = [], {}
    measurements = tuple(inferred(distinct, cases.weights, x.shape[1] > 2))
    options = ModelOptions(measurements=measurements * (set(measurements) != {Measurement()}))
    with single_thread():
        search = search_of(cases, options, 7, np.random.default_rng(0), SERIAL)
        for k, finalists in search.ladder(range(1, min(9, len(x) // 3) + 1)):
            if isinstance(finalists, Failure):
                break
            state = search.on_all_rows(finalists[0].state)
            winners[k] = described(state, finalists[0]), scored(state)
            if k == len(set(labels)):
                pairs = [(described(each.state, each), scored(each.state)) for each in finalists]
                found.append(pairs)
    every = [traits for traits, _ in winners.values()]
    found.append([pair for pair in winners.values() if pair[0].evidence(every) > 0])
    return [Choice(source, weight, *zip(*each, strict=True)) for each in found if len(each) > 1]


def fitted_weights(given):
    names, most = list(ranking.WEIGHTS), max(len(each.scores) for each in given)
    terms, scores = np.zeros((len(given), most, len(names))), np.zeros((len(given), most))
    present = np.arange(most) < np.array([[len(each.scores)] for each in given])
    for place, each in enumerate(given):
        found = np.column_stack([ranking.terms(each.traits)[name] for name in names])
        terms[place, present[place]] = found - found.mean(axis=0)
        scores[place, present[place]] = each.scores
    spreads, shares = terms[present].std(axis=0), np.array([each.weight for each in given])
    terms, shares = terms / spreads, shares / shares.sum()

    def loss(weights):
        chances = special.softmax(np.where(present, terms @ weights, -np.inf), axis=1)
        expected = (chances * scores).sum(axis=1)
        slope = np.einsum("i,ij,ijt->t", shares, chances * (scores - expected[:, None]), terms)
        return RIDGE * weights @ weights / 2 - shares @ expected, RIDGE * weights - slope

    best = optimize.minimize(loss, np.zeros(len(names)), jac=True, method="L-BFGS-B").x
    return dict(zip(names, best / spreads, strict=True))


def scored_set(numbers, truth, weights):
    def score(model, k):
        try:
            return ss.metrics.adjusted_rand(truth, model("~ .", numbers, k, progress=False).labels)
        except ss.DataError:
            return 0.0

    with mock.patch.dict(ranking.WEIGHTS, weights), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return {
            (name, way): score(model, k)
            for name, model in ({"mixture": ss.mixture} | PAPERS).items()
            for way, k in (("given", truth.nunique()), ("chosen", None))
        }


def mclust_scores(sets, folder):
    """From baselines.csv beside the folder, if there is one: without a cap, mclust takes hours."""
    names = [name for name, *_ in sets]
    if not (recorded := folder.parent / "baselines.csv").exists():
        return peers.mclust_scores([each[1:] for each in sets]).set_axis(names)
    table = pd.read_csv(recorded, index_col="name").loc[names]
    return pd.DataFrame({way: table[f"mclust_{way}"] for way in ("given", "chosen")})


def report(table, sets, targets):
    models, rows = table.columns.unique(0), []
    others = table.drop(index=DEVELOPMENT.split(), errors="ignore")
    for label, part in [(f"All {len(table)}", table), (f"The {len(others)} without †", others)]:
        for model in models:
            row = {"sets": label, "model": model if model == "mclust" else f"`{model}`"}
            for way in ("given", "chosen"):
                lead = part[model, way] - part["mclust", way]
                row[f"k {way}"] = f"{part[model, way].mean():.3f}"
                row[f"lead, k {way}"] = "" if model == "mclust" else harness.mean_and_se(lead)
                if part is table and (aim := LEADS.get((model, way))):
                    targets.check(f"{model}'s lead with k {way}", lead.mean(), at_least=aim)
            rows.append(row)
    harness.print_table(rows)
    harness.print_table(
        [
            {"set": name + "†" * (name in DEVELOPMENT.split()), "k": truth.nunique()}
            | {model: " / ".join(map("{:.2f}".format, table.loc[name, model])) for model in models}
            for name, _, truth in sets
        ]
    )
    if "dlbcl" in table.index:
        targets.check("sced on dlbcl", table.loc["dlbcl", ("sced", "given")], at_least=0.8)


def main():
    parser = harness.parser(__doc__, replicates=120)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cache", type=Path, help="a file that keeps the candidates between runs")
    options = parser.parse_args()
    sets, rng = list(labelled_sets(options.folder)), np.random.default_rng(options.seed)
    sources = {name: source_of(name) for name, *_ in sets}
    problems = [("simulated", 1.0, *simulated(rng)) for _ in range(options.replicates)]
    for name, numbers, truth in sets:
        whole = numbers.to_numpy(float), pd.factorize(truth)[0]
        problems.append((sources[name], 1.0, *whole))
        problems += [(sources[name], PART_WEIGHT, *part) for part in parts(*whole, rng)]
    parallel = joblib.Parallel(options.jobs)
    if options.cache and options.cache.exists():
        found = joblib.load(options.cache)
    else:
        found = parallel(joblib.delayed(choices)(*problem) for problem in problems)
        if options.cache:
            joblib.dump(found, options.cache)
    every = [choice for each in found for choice in each]
    without = {s: fitted_weights([c for c in every if c.source != s]) for s in {*sources.values()}}
    calls = (joblib.delayed(scored_set)(x, y, without[sources[name]]) for name, x, y in sets)
    table, targets = pd.DataFrame(parallel(calls), list(sources)), harness.Targets()
    table.columns = pd.MultiIndex.from_tuples(table.columns)
    peer = pd.concat({"mclust": mclust_scores(sets, options.folder)}, axis=1)
    report(pd.concat([table, peer], axis=1), sets, targets)
    folds = pd.DataFrame(without.values())
    weights = {
        "in the package": pd.Series(ranking.WEIGHTS),
        "fitted to all sources": pd.Series(fitted_weights(every)),
        f"least of {len(folds)} folds": folds.min(),
        "greatest": folds.max(),
    }
    harness.print_table([{"weights": label, **each.round(2)} for label, each in weights.items()])
    targets.exit()


if __name__ == "__main__":
    main()
