"""mixture() on trajectories, counts and survey samples.

`flexmix` needs a folder whose subfolders `repeated` and `responses` hold chicks.csv, milk.csv,
betablocker.csv, patent.csv and biochemists.csv. `svymean` needs R's survey package.
"""

import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import semistat as ss
from semistat.metrics import adjusted_rand
from tests.replication import calibration, harness, peers
from tests.replication import response_designs as designs
from tests.replication.mixture_trials import interval_table

DESIGN = ss.Survey("w", psu="psu", strata="region")
TEXTBOOK = {"scatter": "own", "tails": "gaussian", "random": None}
_BETABLOCKER = "cbind(deaths, total - deaths) ~ treatment | center"
# The file, the formula, our options, and flexmix's model.
PEER_FITS = [
    ("repeated/chicks", "weight ~ time + I(time^2) | chick", TEXTBOOK, "FLXMRglm()"),
    ("repeated/milk", "protein ~ time + I(time^2) | cow", TEXTBOOK, "FLXMRglm()"),
    (
        "responses/betablocker",
        _BETABLOCKER,
        {"family": "binomial"},
        'FLXMRglm(family = "binomial")',
    ),
    ("responses/patent", "patents ~ lgrd", {"family": "poisson"}, 'FLXMRglm(family = "poisson")'),
    (
        "responses/biochemists",
        "art ~ fem + mar + kid5 + phd + ment",
        {"family": "poisson"},
        'FLXMRglm(family = "poisson")',
    ),
]


def fitted(formula, data, k=None, **options):
    return ss.mixture(formula, data, k, progress=False, **options)


def flexmix(options, targets):
    for name, formula, ours, model in PEER_FITS:
        data = pd.read_csv(options.folder / f"{name}.csv")
        fitted(formula, data, 1, **ours)  # Warm-up.
        for k in (2, 3, 4):
            llf, seconds = peers.in_r(
                f"""suppressMessages(library(flexmix)); set.seed(1)
                took <- system.time(fit <- stepFlexmix({formula}, data = x, k = {k}, nrep = 20,
                  model = {model}, control = list(minprior = 0), verbose = FALSE))
                c(fit@logLik, sum(took[1:2]))""",
                data,
            )
            began = time.process_time()
            gain = fitted(formula, data, k, **ours).llf - llf
            ratio, label = (time.process_time() - began) / seconds, f"{Path(name).name}, k = {k}"
            targets.check(f"{label}, gain", gain, at_least=-0.01)
            targets.check(f"{label}, time", ratio, at_most=1)
            yield {
                "fit": label,
                "gain in llf": f"{gain:.3f}",
                "time over flexmix's": f"{ratio:.2f}",
            }


def chosen(seed, design):
    rng = np.random.default_rng(seed)
    if design == "One negative binomial regression":
        data = designs.responses(rng, family := "negative_binomial", k=1)[0]
        return {"true k": fitted(designs.formula_of(family, False), data, family=family).k == 1}
    lines = designs.LINES if "Three" in design else designs.LINES[:1]
    data, truth, oracle = designs.growth(rng, lines=lines, df=3 if "t3" in design else np.inf)
    fit = fitted("y ~ time | id", data)
    scores = {"ARI": adjusted_rand(truth, fit.labels), "oracle": adjusted_rand(truth, oracle)}
    return {"true k": fit.k == len(lines)} | (scores if len(lines) > 1 else {})


def choice(options, targets):
    growth = "Three growth classes", "One growth class", "One growth class, t3 noise"
    for design in (*growth, "One negative binomial regression"):
        means = harness.replicate(chosen, options, design).mean()
        targets.check(f"{design}, true k", means["true k"], at_least=0.9)
        if "ARI" in means:
            targets.check(f"{design}, ARI lost", means["oracle"] - means["ARI"], at_most=0.03)
        yield {"design": design, **means.reindex(["true k", "ARI", "oracle"]).round(3)}


def true_fit(seed, family):
    n, rows = (150, 4) if family == "gaussian" else (400, 1)
    data = designs.responses(np.random.default_rng(seed), family, n, rows)[0]
    return fitted(designs.formula_of(family, rows > 1), data, 2, family=family)


def coefficients_once(seed, family, n_boot):
    fit = true_fit(seed, family)
    order = fit.coefficients["Intercept"].to_numpy().argsort()
    names = [f"coef[{c}, y, {term}]" for c in order for term in ("Intercept", "x")]
    return interval_table(
        fit, dict(zip(names, designs.COEFFICIENTS[family].flat, strict=True)), n_boot, seed
    )


def summarized(runs):
    error, covered, se = (np.array(runs[part].tolist()) for part in ("error", "covered", "se"))
    return {
        "largest bias": round(np.abs(error.mean(axis=0)).max(), 3),
        "coverage": round(covered.mean(), 3),
        "SE / SD": round((se.mean(axis=0) / error.std(axis=0)).mean(), 2),
    }


def coverage(options, targets):
    for family in designs.COEFFICIENTS:
        row = summarized(harness.replicate(coefficients_once, options, family, options.n_boot))
        targets.check(f"{family}, coverage", row["coverage"], at_least=0.92, at_most=0.98)
        yield {"family": family, **row}


def survey_fit(seed, as_survey=True):
    data = designs.survey(np.random.default_rng(seed))
    weights = {"survey": DESIGN} if as_survey else {"weights": data["w"] / data["w"].mean()}
    return fitted("~ a + b", data, 2, **weights)


def survey_once(seed, as_survey, n_boot):
    fit = survey_fit(seed, as_survey)
    related, upper = fit.relate("outcome"), fit.centers["a"].argmax()
    means = related.estimates
    return interval_table(fit, {f"proportion[{upper}]": 0.3}, n_boot, seed) | {
        "relate covers": ((means["lower"] < 0) & (means["upper"] > 0)).mean(),
        "relate rejects": related.tests["pvalue"].iloc[0] <= 0.05,
    }


def survey(options, targets):
    for way in ("survey=", "weights= of mean 1"):
        runs = harness.replicate(survey_once, options, way == "survey=", options.n_boot)
        row = summarized(runs) | runs.filter(like="relate").mean().round(3).to_dict()
        if way == "survey=":
            targets.check("coverage", row["coverage"], at_least=0.92, at_most=0.98)
        yield {"given as": way, **row}


def svymean(options, targets):
    data = designs.survey(np.random.default_rng(options.seed))
    theirs = peers.in_r(
        """suppressMessages(library(survey))
        design <- svydesign(~psu, strata = ~region, weights = ~w, data = x, nest = TRUE)
        means <- svymean(~ a + b, design)
        cbind(coef(means), SE(means))""",
        data,
    )
    fit = fitted("~ a + b", data, 1, survey=DESIGN, tails="gaussian", warp="none")
    errors = fit.bootstrap(4000, progress=False).se.filter(like="center")
    for name, mean, se, peer in zip("ab", fit.centers.loc[0], errors, theirs, strict=True):
        targets.check(f"{name}, mean", abs(mean - peer[0]), at_most=1e-6)
        targets.check(f"{name}, error", se / peer[1], at_least=0.95, at_most=1.05)
        figures = {"mean": mean, "R's": peer[0], "se": se, "R's se": peer[1]}
        yield {"variable": name} | {key: f"{value:.5f}" for key, value in figures.items()}


def level(options, targets):
    for family in designs.COEFFICIENTS:
        yield calibration.level(family, partial(true_fit, family=family), options, targets)
    yield calibration.level("survey", survey_fit, options, targets)


if __name__ == "__main__":
    harness.run_part(
        calibration.parser(__doc__, replicates=100),
        flexmix,
        choice,
        coverage,
        survey,
        svymean,
        level,
    )
