"""Whether a change to the code changes any number: `write` before it, and `check` after.

Each fit is recorded with its estimates, selection, predictions, D, a short bootstrap and a
simulation. With `--labelled`, a folder of CSV files with a column `label`, the default fits of
`mixture` to those tables are recorded too, with their time.
"""

import argparse
import json
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import semistat as ss
from tests.storage.examples import RECIPES, answers, quietly, table

TEXTBOOK = {"tails": "gaussian", "warp": "none"}
MIXTURES = {
    "default": ("~ a + b + size", {}),
    "one variable": ("~ size", {}),
    "rounded": ("~ round(a) + count + np.maximum(b, 0)", {}),
    "gaps": ("~ a + holed + size", {}),
    "categories": ("~ a + size + C(colour) + C(site)", {}),
    "latent classes": ("~ C(colour) + C(a > 3) + C(b < -2) + C(site)", {}),
    "weights": ("~ a + holed + size", {"weights": "count"}),
    "fractional weights": ("~ a + size", {"weights": "t", "k": 2}),
    "known": ("~ a + holed + C(colour)", {"known": "class"}),
    "membership": ("~ a + holed + size + C(colour)", {"membership": "~ u + t"}),
    "regression": ("y ~ t + site", {}),
    "two responses": ("y + holed ~ t + u", {"slopes": "shared", "k": 2}),
    "no intercept": ("y ~ 0 + t", {"k": 2}),
    "kernel": ("~ a + holed + size", {"tails": "kernel", "k": [1, 2, 3]}),
    "kernel regression": ("y ~ t", {"tails": "kernel", "k": 2}),
    "t": ("~ a + b", {"tails": "t", "criterion": "cv"}),
    "own": ("~ a + b + size", {"scatter": "own", "criterion": "icl", "k": [1, 2, 3]}),
    "textbook": ("~ a + holed", {"scatter": "shared", "criterion": "bic", **TEXTBOOK}),
    "diagonal": ("~ a + b + C(colour)", {"scatter": "diagonal", "k": 3}),
    "init": ("~ a + size", {"init": "colour"}),
    "drawn starts": ("~ a + b + size", {"n_init": 12, "k": 4, "rng": 3}),
    "many clusters": ("~ a + b", {"k": 14}),
}


def _mixture(formula, options, data):
    options = options | ({"init": data[options["init"]]} if "init" in options else {})
    return ss.mixture(formula, data, progress=False, **options)


def _default(model, data):
    return getattr(ss, model)("~ a + b + size", data, range(1, 4), progress=False)


def examples():
    yield from ((name, recipe, table()) for name, recipe in RECIPES.items())
    for name, (formula, options) in MIXTURES.items():
        for n in (150, 3000):
            yield f"{name}, {n} rows", partial(_mixture, formula, options), table(n, n)
    for model in ("sced", "elliptical_mixture", "copula_mixture"):
        yield f"{model}, default", partial(_default, model), table(200, 1)


def numbers(frame):
    return pd.DataFrame(frame).select_dtypes(["number", "bool"]).astype(float).to_numpy().tolist()


def record(recipe, data):
    fit = recipe(data)
    found = answers(fit, table(20, 99)) | {"selection": numbers(fit.selection)}
    with suppress(ss.DataError):  # Some fits are too fragile to resample.
        found |= {"bootstrap": numbers(fit.bootstrap(3, rng=5).draws)}
        found |= {"parametric": numbers(fit.bootstrap(2, kind="parametric", rng=5).draws)}
        found |= {"gof": [(gof := fit.gof(2)).statistic, *gof.draws]}
    if not isinstance(fit, ss.StrataResult):
        found |= {"history": numbers(fit.history), "simulate": numbers(fit.simulate(20))}
        found |= {"df": [fit.df_model]}
    if isinstance(fit, ss.MixtureResult):
        found |= {"impute": numbers(fit.impute()[:50]), "typicality": numbers(fit.typicality[:50])}
        found |= {"cv": numbers(fit.cv_score(2)[:50])}
    return found


def labelled(path):
    data = pd.read_csv(path)
    k, started = data.pop("label").nunique(), time.process_time()
    chosen = ss.mixture("~ .", data, progress=False)
    seconds, given = time.process_time() - started, ss.mixture("~ .", data, k, progress=False)
    parts = {"chosen": chosen.params, "given": given.params, "selection": chosen.selection}
    return {name: numbers(part) for name, part in parts.items()} | {"seconds": seconds}


def differences(before, after):
    for part in (before.keys() | after.keys()) - {"seconds"}:
        old, new = np.array(before.get(part, [])), np.array(after.get(part, []))
        if old.shape != new.shape or part == "names":
            if not np.array_equal(old, new):
                yield part, np.inf
        elif not np.allclose(old, new, rtol=1e-7, atol=1e-9, equal_nan=True):
            yield part, np.nanmax(np.abs(old - new) / (1e-2 + np.abs(old)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["write", "check"])
    parser.add_argument("file", type=Path)
    parser.add_argument("--labelled", type=Path)
    parser.add_argument("--only", default="", help="a part of the names of the fits to run")
    options = parser.parse_args()
    tasks = {name: partial(record, recipe, data) for name, recipe, data in examples()}
    if options.labelled:
        paths = sorted(options.labelled.glob("*.csv"))
        tasks |= {f"labelled {path.stem}": partial(labelled, path) for path in paths}
    found = {name: quietly(task) for name, task in tasks.items() if options.only in name}
    print(f"Choosing k took {sum(each.get('seconds', 0) for each in found.values()):.1f} s.")
    if options.action == "write":
        options.file.write_text(json.dumps(found))
        return
    pinned = json.loads(options.file.read_text())
    changed = {name: dict(differences(pinned[name], found[name])) for name in found}
    for name, parts in changed.items():
        if parts:
            print(f"{name}: " + ", ".join(f"{part} by {by:.1g}" for part, by in parts.items()))
    print(f"{sum(map(bool, changed.values()))} of {len(found)} fits changed.")
    sys.exit(any(changed.values()))


if __name__ == "__main__":
    main()
