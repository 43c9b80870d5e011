"""Small fits that cover every model, option and kind of term, on made-up data."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

import semistat as ss

POWER = 1.5


def halved(values):
    return values / 2


CONTEXT = {"halved": halved, "special.expit": special.expit}


def table(n=90, seed=0):
    rng = np.random.default_rng(seed)
    group = np.arange(n) % 3 == 0
    t = rng.uniform(1, 4, n)
    frame = pd.DataFrame(
        {
            "a": rng.normal(6 * group, 1),
            "b": rng.normal(-4 * group, 1),
            "size": np.exp(rng.normal(1.5 * group, 0.8)),
            "t": t,
            "u": rng.uniform(-1, 1, n),
            "y": np.where(group, 12 + t, -t) + rng.normal(0, 0.4, n),
            "colour": np.where(rng.random(n) < np.where(group, 0.8, 0.2), "red", "blue"),
            "site": np.array(["north", "south", "east"])[np.arange(n) // 3 % 3],
            "plot": np.array(list("pqrstu"))[np.arange(n) % 6],
            "arm": np.array(["control", "treated"])[np.arange(n) // 6 % 2],
            "count": rng.integers(0, 4, n),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 700, n), "D"),
            "class": np.where(np.arange(n) < 12, np.where(group, "high", "low"), None),
            "dose (mg)": rng.gamma(9, 1 + group),
        },
        index=pd.Index([f"row {i}" for i in range(n)], name="id"),
    )
    frame["holed"] = frame["b"].mask(np.arange(n) % 11 == 5)
    frame["grade"] = pd.cut(frame["a"], [-np.inf, 0, 5, np.inf], labels=["low", "middle", "high"])
    frame["tall"], frame["limit"] = frame["size"] > 2, frame["u"] - 4
    for j in range(5):  # The groups use alternate levels.
        frame[f"q{j}"] = rng.choice([1, 3], n) + group
    return frame


def _mixture(formula, k=2, model="mixture", **options):
    return lambda data: getattr(ss, model)(formula, data, k, **{"n_init": 2} | options)


def _strata(formula="a ~ plot", **options):
    return lambda data: ss.el_strata(formula, data, **options)


_SIMILARITY = pd.DataFrame(1.0 + np.eye(6)[::-1], list("pqrstu"), list("pqrstu"))
RECIPES = {
    "mixture": _mixture("~ a + b + size", range(1, 4)),
    "mixture_t": _mixture("~ a + b", tails="t", scatter="diagonal", warp="none", criterion="bic"),
    "mixture_kernel": _mixture("~ a + b", tails="kernel", scatter="shared"),
    "mixture_rows": _mixture("~ a + holed + C(colour)", weights="count", known="class"),
    "mixture_categories": _mixture("~ C(colour) + C(site) + C(count) + C(a > 3)"),
    "mixture_regression": _mixture("y ~ t * C(site, Sum)", membership="~ u", slopes="shared"),
    "mixture_ordinal": _mixture("~ ordinal(grade) + tall + count + holed"),
    "mixture_classes": _mixture("~ q0 + q1 + q2 + q3 + q4"),
    "mixture_rounded": _mixture("~ np.round(a / 2) + np.maximum(b, -4)"),
    "mixture_censored": _mixture("censored(y, below=limit, above=15) ~ t"),
    "mixture_growth": _mixture("y ~ t | plot", random="~ t", tails="t"),
    "mixture_binomial": _mixture("cbind(count, 3 - count) ~ u | plot", family="binomial"),
    "mixture_counts": _mixture("q0 ~ u + offset(log(t))", family="negative_binomial"),
    "mixture_survey": _mixture("~ a + b", survey=ss.Survey("t", "plot", "arm")),
    "terms_arithmetic": _mixture(
        "~ log(size) + I(a / 2 + b ^ 2 / 50) + np.tanh(b / 9) + I(`dose (mg)` ** POWER)"
    ),
    "terms_scaled": _mixture("~ scale(a) + center(holed) + standardize(t)", missing="drop"),
    "terms_poly_bs": _mixture("y ~ poly(t, 2) + bs(u, df=4)"),
    "terms_splines": _mixture("y ~ ns(t, 2) + cr(u, df=3) + cc(b, df=3)", 1),
    "terms_labels": _mixture("y ~ t + C(site, Treatment('south')) + day.dt.month + I(u > 0)"),
    "terms_own": _mixture("~ halved(a) + special.expit(b / 4)"),
    "sced": _mixture("~ a + holed", [1, 2], "sced"),
    "sced_pml": _mixture("~ a + b", 2, "sced", method="pml", bandwidth=0.4, criterion="bic"),
    "sced_separation": _mixture("~ a + b", 2, "sced", method="separation", bandwidth="cv"),
    "elliptical": _mixture("~ a + b + t + u", 2, "elliptical_mixture"),
    "elliptical_paper": _mixture(
        "~ a + b + t",
        [1, 2],
        "elliptical_mixture",
        method="paper",
        standardize=True,
        n_references=2,
    ),
    "copula": _mixture("~ a + b", 2, "copula_mixture", copula=["gaussian", "frank"]),
    "copula_t": _mixture(
        "~ a + b", 2, "copula_mixture", copula="t", method="constrained", max_iter=20
    ),
    "strata": _strata(),
    "strata_adjusted": _strata("a ~ site + t + plot", strata="plot", k=2, variance="pooled"),
    "strata_effects": _strata("a ~ plot | arm", select="bic2", weights="uniform"),
    "strata_fwer": _strata(select="fwer", hull="strict", alpha=0.1),
    "strata_crossed": _strata("a ~ plot:arm", lam=0.5, variance="separate"),
    "strata_weighted": _strata(weights=_SIMILARITY),
    "strata_split": _strata(split=3, select="icl"),
    "strata_by": _strata("a ~ t + plot * arm", strata="plot", by="arm"),
    "strata_errors": _strata("a ~ site * arm + Error(plot)", strata="site"),
}


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.DataWarning)
        warnings.simplefilter("ignore", ss.ConvergenceWarning)
        return function(*arguments, **keywords)


@cache
def example(name):
    return quietly(RECIPES[name], table())


def answers(fit, new):
    """What must come out of a file as it went in, with or without the rows."""
    found = {"params": fit.params, "totals": [fit.k, fit.nobs, fit.llf, fit.converged]}
    if isinstance(fit, ss.StrataResult):
        found |= {"means": fit.means().drop(columns="letter"), "pvalue": [fit.pvalue]}
    else:
        found |= {"predict_proba": fit.predict_proba(new), "logpdf": fit.logpdf(new)}
    plain = {name: pd.DataFrame(value).astype(float).to_numpy() for name, value in found.items()}
    return {"names": list(fit.params.index)} | {name: v.tolist() for name, v in plain.items()}


def inferences(fit):
    """And what must, with the rows."""
    draws = quietly(fit.bootstrap, 3, rng=5).draws
    return {"summary": str(fit.summary()), "bootstrap": draws.to_numpy().tolist()}
