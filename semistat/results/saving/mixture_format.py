"""Format 1 of the four mixtures. `common_format` says how to read the declarations."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from semistat.inputs.mixtures.cases import UNKNOWN
from semistat.inputs.mixtures.reader import MAX_COVARIATES, MAX_LEVELS
from semistat.results.saving.cells import Cell
from semistat.results.saving.codecs import (
    COUNT,
    FLAG,
    NUMBER,
    POSITIVE,
    TEXT,
    Codec,
    Maybe,
    Named,
    OneOf,
    Record,
    Scalar,
    Several,
    Store,
    choice,
    flags,
    floats,
    integers,
    positives,
)
from semistat.results.saving.common_format import CALL, INPUT, SEARCH, SENTENCES, rows
from semistat.results.saving.tables import Frame, Labels
from semistat.results.saving.terms import TermCodec

K, P, N = "clusters", "variables", "rows"
TERM, LEVELS = TermCodec(), Several(Cell(str, int, float, bool))

_PREDICTOR = Record(
    "Predictor",
    label=TEXT,
    term=TERM,
    levels=Maybe(LEVELS),
    width=Scalar(int, lambda width: 1 <= width <= max(MAX_LEVELS, MAX_COVARIATES + 1)),
    spans_intercept=FLAG,
    reference=COUNT,
    sum_coded=FLAG,
)
_BLOCK = Record(
    "Block",
    term=("effect", TEXT),
    predictors=Several(COUNT, ".predictors"),
    keeps_reference=("full", Several(FLAG, ".predictors")),
)


def _design(columns: str) -> Codec:
    parts = {"predictors": Several(_PREDICTOR), "blocks": Several(_BLOCK)}
    return Maybe(Record("Design", **parts, columns=("names", Several(TEXT, columns))))


_DATA = Record(
    "MixtureData",
    variables=Labels(P),
    numbers=("terms", Several(TERM, P)),
    categories=Several(_PREDICTOR, "categories"),
    regression=("design", _design("covariates")),
    membership=_design("membership covariates"),
    classes=LEVELS,
    models_gaps=("keeps_gaps", FLAG),
    notes=SENTENCES,
    **INPUT,
    weightless=rows(Maybe(integers(None))),
    values=rows(
        Record(
            "Cases",
            numbers=("x", floats(N, P, admits=lambda x: ~np.isinf(x))),
            categories=("codes", Maybe(integers(N, "categories", least=UNKNOWN))),
            n_levels=Several(COUNT, "categories"),
            weights=Maybe(positives(N)),
            known=Maybe(integers(N, least=UNKNOWN)),
            regression=("design", Maybe(floats(N, "covariates"))),
            membership=Maybe(floats(N, "membership covariates")),
        ),
        "cases",
    ),
)

_ESTIMATE = {
    "proportions": floats(K, admits=lambda shares: (shares >= 0) & (shares <= 1 + 1e-9)),
    "centers": floats(K, P),
    "history": floats(None, admits=None),
    "converged": FLAG,
    "notes": SENTENCES,
}
_GENERATOR = Record(
    "RadialGenerator",
    n_variables=("p", Scalar(int, dimension=P)),
    log_squared_radii=("log_d", floats(".knots", admits=lambda t: len(t) > 1 and np.diff(t) > 0)),
    log_values=("log_g", floats(".knots")),
    tail_df=POSITIVE,
    df=NUMBER,
)
_ELLIPTICAL = {**_ESTIMATE, "scatter": floats(P, P), "generator": _GENERATOR}


@dataclass(frozen=True)
class _Either(Codec):
    """A number, or else what `other` stores as text: a rule's name, or an array."""

    other: Codec

    def write(self, value: Any, store: Store) -> Any:
        is_number = np.ndim(value) == 0 and not isinstance(value, str)
        return (Scalar(float, math.isfinite) if is_number else self.other).write(value, store)

    def read(self, node: Any, store: Store) -> Any:
        return (self.other if type(node) is str else Scalar(float, math.isfinite)).read(node, store)


def _fit(holder: str, estimate: Record, options: Codec, **more: Any) -> Record:
    return Record(
        holder,
        call=CALL,
        data=_DATA,
        estimate=estimate,
        options=("estimator", options),
        selection=Frame(needs=("k", "selected")),
        criterion=TEXT,
        llf=NUMBER,
        nobs=POSITIVE,
        entropy=NUMBER,
        **more,
    )


MIXTURE = _fit(
    "mixture",
    Record(
        "AdaptiveEstimate",
        **_ESTIMATE,
        scatters=floats(K, P, P),
        warps=Record(
            "Warps",
            lower=floats(P),
            upper=floats(P),
            pivots=floats(P),
            bends=floats(P),
            gains=positives(P),
        ),
        tail=OneOf(
            gaussian=Record("GaussianTail"),
            t=Record("StudentTail", df=POSITIVE),
            kernel=Record("KernelTail", generator=_GENERATOR),
        ),
        coefficients=Maybe(floats(K, "covariates", P)),
        membership_coefficients=Maybe(floats(K, "membership covariates")),
        membership_is_separated=("ridge_decided", FLAG),
        category_probs=Several(floats(K, None, admits=lambda p: (p >= 0) & (p < 2)), "categories"),
        classes=integers(K, least=UNKNOWN),
        pooling=Scalar(float, lambda rows: rows >= 0),
        shared_scatter=("shared", FLAG),
        shrinkage=Scalar(float, lambda share: 0 <= share <= 1),
        df=NUMBER,
        recording=rows(
            Record(
                "Resolution",
                steps=floats(P),
                commonest=("atoms", floats(P)),
                commonest_widths=("atom_widths", floats(P)),
                tied=FLAG,
            ),
            "cells",
        ),
    ),
    Record(
        "AdaptiveEstimator",
        scatter=choice("auto", "shared", "own", "diagonal"),
        tails=choice("auto", "gaussian", "t", "kernel"),
        warp=choice("auto", "none"),
        slopes=choice("own", "shared"),
        criterion=choice("auto", "cv", "bic", "icl"),
        **SEARCH,
    ),
)

_SCED_METHOD = choice("pmml", "pml", "separation")
SCED = _fit(
    "sced",
    Record(
        "SCEDEstimate", **_ELLIPTICAL, bandwidth=NUMBER, held_out_llf=NUMBER, method=_SCED_METHOD
    ),
    Record(
        "SCEDEstimator", method=_SCED_METHOD, bandwidth=_Either(choice("silverman", "cv")), **SEARCH
    ),
)

_SPARSE_OPTIONS = {
    "solver": Named("glasso solvers", auto="solve_compiled", cvxpy="solve_cvxpy"),
    "standardize": FLAG,
    **SEARCH,
}
ELLIPTICAL = _fit(
    "elliptical_mixture",
    Record(
        "SparseEstimate",
        **_ELLIPTICAL,
        precision=floats(P, P),
        partial_correlations=("graph", floats(P, P)),
        n_factors=COUNT,
        score=NUMBER,
        center_df=NUMBER,
        center_prior=(
            "prior",
            Maybe(Record("Prior", variances=floats(".scales", "one"), shares=floats(".scales"))),
        ),
        working_units=rows(
            Record("Units", origin=floats(P), scale=positives(P), ridge=_Either(floats(P))), "units"
        ),
    ),
    OneOf(
        refined=Record("RefinedEstimator", **_SPARSE_OPTIONS),
        paper=Record("PaperEstimator", **_SPARSE_OPTIONS),
    ),
    rule=choice("gap-lse", "gap-max", "score"),
)

_FAMILY = OneOf(
    independence=Record("Independence"),
    gaussian=Record("Gaussian"),
    t=Record("StudentT"),
    clayton=Record("Clayton"),
    frank=Record("Frank"),
    gumbel=Record("Gumbel"),
)
COPULA = _fit(
    "copula_mixture",
    Record(
        "CopulaEstimate",
        **_ESTIMATE,
        scales=positives(K, P),
        scale_at_floor=("floored", flags(K, P)),
        margins=Record(
            "Margins",
            step=POSITIVE,
            density=floats(P, None, admits=lambda g: g.shape[1] > 2 and (g >= 0) & (g < np.inf)),
            bandwidths=positives(P),
            n_rows=("n", COUNT),
        ),
        copula=("family", _FAMILY),
        copula_params=floats(K, None),
        copula_df=floats(K),
    ),
    Record(
        "CopulaEstimator",
        copula=("family", _FAMILY),
        method=OneOf(
            deterministic=Record("Deterministic", constrained=FLAG),
            stochastic=Record("Stochastic", constrained=FLAG),
        ),
        solver=Named("weight solvers", auto="solve_auto", osqp="solve_osqp", cvxpy="solve_cvxpy"),
        **SEARCH,
    ),
)
