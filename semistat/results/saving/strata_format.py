"""Format 1 of `el_strata`. `common_format` says how to read the declarations."""

import math

from semistat.results.saving.codecs import (
    COUNT,
    FLAG,
    NUMBER,
    POSITIVE,
    TEXT,
    Maybe,
    OneOf,
    Record,
    Scalar,
    Several,
    choice,
    flags,
    floats,
    integers,
    positives,
)
from semistat.results.saving.common_format import CALL, INPUT, REPEATS, SENTENCES
from semistat.results.saving.tables import Frame, Labels

ALL, M, CELLS = "all strata", "assigned strata", "populations"
_LEVEL = Scalar(float, lambda alpha: 1e-4 <= alpha < 1)

_DATA = Record(
    "StrataData",
    **INPUT,
    response=TEXT,
    values=("y", floats("rows")),
    stratum=integers("rows"),
    strata=Labels(ALL),
    population=Maybe(integers("rows")),
    populations=Maybe(Labels(CELLS)),
    adjusted_for=SENTENCES,
    notes=SENTENCES,
)
_EXPERIMENT = Record(
    "Experiment",
    cells=(
        "samples",
        Record(
            "Samples",
            values=floats("assigned rows"),
            sizes=integers(M, CELLS, least=1),
            effective_sizes=("stands_for", Maybe(positives(M, CELLS))),
        ),
    ),
    adjustment=Record(
        "Adjustment",
        sizes=integers(M, CELLS, least=1),
        basis=floats("assigned rows", ".rank"),
        loadings=floats(M, CELLS, ".rank"),
    ),
    variance=choice("auto", "separate", "pooled"),
    borrows_shape=("borrows", FLAG),
)
_LAYOUT = Record(
    "Layout",
    input=("data", _DATA),
    assigned=("usable", flags(ALL)),
    adjusted=("experiment", _EXPERIMENT),
    origin=Scalar(float, math.isfinite),
    counts=integers(ALL),
    raw=floats(ALL, admits=None),
    notes=SENTENCES,
)
_OPTIONS = Record(
    "StrataEstimator",
    hull=Record("Hull", reach=POSITIVE, extended=FLAG),
    weights=OneOf(
        adaptive=Record("Weights"),
        uniform=Record("UniformWeights"),
        given=Record("GivenWeights", matrix=floats(M, M, admits=lambda weights: weights >= 0)),
    ),
    rule=OneOf(
        tests=Record("Tested", alpha=_LEVEL),
        tests_on_path=Record("TestedOnPath", alpha=_LEVEL),
        given_k=Record("Counted", k=Scalar(int, dimension="clusters")),
        given_penalty=Record("Given", lam=Scalar(float, lambda lam: lam >= 0)),
        criterion=Record("Lowest", criterion=choice("bic1", "bic2", "icl")),
        familywise=Record("FamilywiseError", alpha=_LEVEL, n_permutations=("count", REPEATS)),
    ),
    values_are_means=("pools", FLAG),
)
_PATH = Record(
    "Fusion",
    lam=NUMBER,
    penalized=floats(M, admits=None),
    solutions=(
        "path",
        Several(
            Record(
                "Solution",
                lam=NUMBER,
                penalized=floats("strata on the path", admits=None),
                labels=integers("strata on the path"),
                values=floats(None, admits=None),
                penalized_deviance=NUMBER,
                deviance=NUMBER,
            ),
            holder=list,
        ),
    ),
    selection=Frame(needs=("k", "selected")),
    n_failed=COUNT,
    gives_the_clusters=("exact", FLAG),
)
_TEST = Record(
    "Verdict",
    lowest=COUNT,
    highest=COUNT,
    n_strata=("size", COUNT),
    pvalue=NUMBER,
    level=NUMBER,
    n_permutations=("draws", COUNT),
    unequal=FLAG,
)
_ESTIMATE = Record(
    "StrataEstimate",
    clusters=("grouping", Record("Grouping", labels=integers(M), values=floats("clusters"))),
    criterion=choice("deviance", "lam", "bic1", "bic2", "icl", "fwer"),
    reason=TEXT,
    tests=("verdicts", Several(_TEST)),
    path=("fusion", Maybe(_PATH)),
    on_path=flags(M),
    majority=NUMBER,
)

STRATA = Record(
    "el_strata",
    call=("_call", CALL),
    data=("_layout", _LAYOUT),
    options=("_estimator", _OPTIONS),
    estimate=("_estimate", _ESTIMATE),
    alpha=("_alpha", _LEVEL),
)
# Nearly all of a fit of strata is computed from its rows, so without them the tables are stored.
STRATA_TABLES = Record(
    "el_strata without rows",
    call=CALL,
    means=Frame(needs=("n", "mean", "se", "lower", "upper", "cluster", "letter")),
    names=Several(TEXT, "clusters"),
    values=floats("clusters"),
    llf=NUMBER,
    nobs=COUNT,
    converged=FLAG,
    pvalue=NUMBER,
)
