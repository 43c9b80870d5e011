"""Format 1 of all four mixtures. `storage.records` says how to read the declarations."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import semistat
from semistat._errors import DataWarning, warn
from semistat.fitting.estimate import Rival
from semistat.fitting.selection import MixtureFit, Totals
from semistat.inputs.formula.design import Block, Design, Predictor
from semistat.inputs.formula.effects import MAX_ORDER
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.inputs.mixtures.data import MixtureData, TrainingRows, observed_cells
from semistat.inputs.mixtures.declarations import KINDS, Declaration
from semistat.inputs.mixtures.reader import MAX_COVARIATES
from semistat.inputs.mixtures.responses import FAMILIES, Response
from semistat.inputs.mixtures.variables import MAX_LEVELS
from semistat.inputs.options import MAX_K, MAX_ROWS
from semistat.inputs.table.frames import column_names
from semistat.numerics.density.radial import RadialGenerator
from semistat.storage import codecs, records
from semistat.storage.archive import check_size
from semistat.storage.codecs import COUNT, FLAG, TEXT, Maybe, Record, Several, floats, require
from semistat.storage.records import SENTENCES, rows
from semistat.storage.tables.frames import Labels
from semistat.storage.tables.values import Cell
from semistat.storage.terms.record import TermCodec

K, P, N = "clusters", "variables", "rows"


class MixturesFormat:
    """`validate` checks what must hold between the parts of one model's fit."""

    def __init__(
        self,
        result: type,
        estimate: Record,
        options: codecs.Codec,
        validate: Callable[[Any], None],
        **more: codecs.Codec,
    ) -> None:
        self._result, self._validate = result, validate
        self._record = Record(
            _fit,
            call=records.CALL,
            data=_DATA,
            estimate=estimate,
            options=("estimator", options),
            selection=records.SELECTION,
            criterion=TEXT,
            llf=("totals.llf", codecs.NUMBER),
            nobs=("totals.nobs", codecs.POSITIVE),
            entropy=("totals.entropy", codecs.NUMBER),
            cluster_names=codecs.Field(SENTENCES, "names", absent=[]),
            **more,
        )

    def record(self, has_rows: bool) -> Record:
        return self._record

    def to_record(self, result: Any, has_rows: bool) -> Any:
        fit = replace(result._fit, call=result._call, totals=result._totals)
        if has_rows:
            return fit
        if result._has_rows:
            # The rows that have each variable, whatever their weight.
            sizes = (result._posterior.T @ observed_cells(fit.data.cases)).min(axis=1)
            records.warn_of_few_rows("clusters", np.flatnonzero(sizes < records.FEWEST_ROWS - 0.5))
        return replace(fit, call=records.without_row_values(fit.call))

    def from_record(self, fit: MixtureFit[Any], store: codecs.Store) -> Any:
        self._validate(fit)
        if not store.has_rows:
            return self._result(fit)
        check_size(8 * store.sizes[N] * store.sizes[K], store.max_bytes)  # The posterior.
        result, stated = self._result(replace(fit, totals=None)), fit.totals
        assert stated is not None
        if not np.isclose(result.llf, stated.llf, 1e-6, 1e-6 * stated.nobs, equal_nan=True):
            require(
                store.release != semistat.__version__, "has not the log-likelihood that it states"
            )
            warn(
                f"This release gives the fit a log-likelihood of {result.llf:.6g}, and "
                f"{store.release:.20}, which saved it, gave {stated.llf:.6g}. Its predictions may "
                "differ too.",
                DataWarning,
            )
        return result


def require_plain_rows(fit: MixtureFit[Any]) -> None:
    """For the models that take only complete numbers."""
    data = fit.data
    extras = data.categories or data.design or data.membership or data.classes or data.keeps_gaps
    plain = data.training is None or (len(data.cases.arrays()) == 1 and not np.isnan(data.x).any())
    require(
        plain and not (extras or data.declared or data.response or data.is_survey),
        "has parts that its model lacks",
    )


def require_definite(fit: MixtureFit[Any]) -> None:
    require_plain_rows(fit)
    np.linalg.cholesky(fit.estimate.scatter)


def _fit(llf: float, nobs: float, entropy: float, **parts: Any) -> MixtureFit[Any]:
    fit = MixtureFit(**parts, totals=Totals(llf, nobs, entropy))
    require(1 <= fit.estimate.k <= MAX_K, "has an impossible number of clusters")
    require(math.isclose(fit.estimate.proportions.sum(), 1, abs_tol=1e-6), "has shares that miss 1")
    require(len(fit.names) in (0, fit.estimate.k), "has not one name for each cluster")
    records.check_selection(fit.selection, fit.criterion)
    named = fit.estimate.rival.variables if fit.estimate.rival else ()
    require(all(j < len(fit.data.terms) for j in named), "has a rival in no variable")
    return fit


def _check_predictor(predictor: Predictor) -> None:
    levels = range(predictor.width) if predictor.levels is None else predictor.levels
    require(predictor.reference < predictor.width == len(levels), "has a term of two widths")


def _check_design(design: Design) -> None:
    width = 0
    for block in design.blocks:
        require(len(block.predictors) <= MAX_ORDER, "has too high an interaction")
        pairs = zip(block.predictors, block.full, strict=True)
        width += math.prod(design.predictors[i].width - (not full) for i, full in pairs)
    require(0 < width == len(design.names) <= MAX_COVARIATES, "has a design of two widths")


def _check_survey(cases: Cases) -> None:
    if cases.stratum is not None:
        require(cases.weights is not None and sum(cases.n_psus) <= MAX_ROWS, "has no such survey")
        sizes = np.array(cases.n_psus)[cases.stratum]
        require(
            (sizes > (1 if cases.psu is None else np.maximum(cases.psu, 1))).all(),
            "has too few primary units",
        )


def _data(frame: Any, kept: Any, cases: Any, weightless: Any, **parts: Any) -> MixtureData:
    training = None if cases is None else TrainingRows(frame, kept, cases, weightless)
    data = MixtureData(training, **parts)
    require(data.variable_terms, "has no variable")
    require(all(c.levels is not None for c in data.categories), "has a category without levels")
    require(len(data.declarations) == len(data.terms), "has not one declaration for each number")
    response = data.response or Response()
    require(not data.response or (data.design and len(data.terms) == 1), "has not one response")
    require(not (response.subject and data.categories), "has subjects beside categories")
    if cases is None:
        return data
    _check_survey(cases)
    require(
        cases.limits is None or cases.limits.shape[1] == 2 * len(data.terms), "has other limits"
    )
    require(0 < len(cases) == kept.sum(), "has other rows than it says it used")
    require(cases.n_levels == tuple(c.width for c in data.categories), "has other levels")
    pairs: list[Any] = [(cases.codes, data.categories), (cases.design, data.design)]
    pairs += [(cases.membership, data.membership), (cases.limits, data.limit_terms)]
    pairs += [(cases.random, response.random), (cases.offset, response.offsets)]
    pairs += [(cases.trials, response.failures), (cases.stratum, data.is_survey)]
    require(all((rows is not None) == bool(recipe) for rows, recipe in pairs), "lacks a part")
    require(cases.codes is None or (cases.codes < cases.n_levels).all(), "has an unknown level")
    require(cases.known is None or (cases.known < len(data.classes)).all(), "has an unknown class")
    require(weightless is None or (weightless < len(kept)).all(), "has no such row")
    terms = *data.variable_terms, *data.covariate_terms, *data.limit_terms
    read = {name for term in terms for name in term.columns}
    read |= set(filter(None, [response.subject]))
    require(read <= set(column_names(frame)), "lacks a column that its formula reads")
    return data


_TERM, _LEVELS = TermCodec(), Several(Cell(str, int, float, bool))
_PREDICTOR = Record(
    Predictor,
    _check_predictor,
    label=TEXT,
    term=_TERM,
    levels=Maybe(_LEVELS),
    width=codecs.Scalar(int, lambda width: 1 <= width <= max(MAX_LEVELS, MAX_COVARIATES + 1)),
    spans_intercept=FLAG,
    reference=COUNT,
    sum_coded=FLAG,
)
_BLOCK = Record(
    Block,
    term=("effect", TEXT),
    predictors=Several(COUNT, ".predictors"),
    keeps_reference=("full", Several(FLAG, ".predictors")),
)


def _design(columns: str) -> codecs.Codec:
    parts = {"predictors": Several(_PREDICTOR), "blocks": Several(_BLOCK)}
    return Maybe(Record(Design, _check_design, **parts, columns=("names", Several(TEXT, columns))))


def _later(codec: codecs.Codec, attribute: str) -> codecs.Field:
    return codecs.Field(Maybe(codec), attribute, absent=None)


_CASES = Record(
    Cases,
    numbers=("x", floats(N, P, admits=lambda x: ~np.isinf(x))),
    categories=("codes", Maybe(codecs.integers(N, "categories", least=UNKNOWN))),
    n_levels=Several(COUNT, "categories"),
    weights=Maybe(codecs.positives(N)),
    known=Maybe(codecs.integers(N, least=UNKNOWN)),
    regression=("design", Maybe(floats(N, "covariates"))),
    membership=Maybe(floats(N, "membership covariates")),
    limits=_later(floats(N, None, admits=lambda x: x == x), "limits"),
    random=_later(floats(N, "random effects"), "random"),
    offset=_later(floats(N), "offset"),
    trials=_later(floats(N, admits=lambda counts: (counts >= 0) & (counts < np.inf)), "trials"),
    stratum=_later(codecs.integers(N), "stratum"),
    psu=_later(codecs.integers(N), "psu"),
    n_psus=codecs.Field(Several(COUNT), "n_psus", absent=[]),
)
_RESPONSE = Record(
    Response,
    family=codecs.choice(*FAMILIES),
    failures=Maybe(_TERM),
    offsets=Several(_TERM),
    subject=Maybe(TEXT),
    random=_design("random effects"),
)
_LIMIT = codecs.Scalar(float, lambda limit: not math.isnan(limit))
_DECLARATION = Record(
    Declaration,
    kind=codecs.choice(*KINDS),
    labels=_LEVELS,
    is_boolean=FLAG,
    below=_LIMIT,
    above=_LIMIT,
    below_term=Maybe(_TERM),
    above_term=Maybe(_TERM),
)
_DATA = Record(
    _data,
    variables=Labels(P),
    numbers=("terms", Several(_TERM, P)),
    categories=Several(_PREDICTOR, "categories"),
    regression=("design", _design("covariates")),
    membership=_design("membership covariates"),
    classes=_LEVELS,
    models_gaps=("keeps_gaps", FLAG),
    declarations=codecs.Field(Several(_DECLARATION), "declared", absent=[]),
    response=_later(_RESPONSE, "response"),
    is_survey=codecs.Field(FLAG, "is_survey", absent=False),
    notes=SENTENCES,
    **records.INPUT,
    weightless=rows(Maybe(codecs.integers(None)), "training.weightless"),
    values=rows(_CASES, "training.cases"),
)

_RIVAL = Record(Rival, agreement=codecs.FINITE, variables=Several(COUNT))
ESTIMATE: dict[str, Any] = {
    "proportions": floats(K, admits=lambda shares: (shares >= 0) & (shares <= 1 + 1e-9)),
    "centers": floats(K, P),
    "history": floats(None, admits=None),
    "converged": FLAG,
    "notes": SENTENCES,
    "rival": _later(_RIVAL, "rival"),
}
GENERATOR = Record(
    RadialGenerator,
    n_variables=("p", codecs.Scalar(int, dimension=P)),
    log_squared_radii=("log_d", floats(".knots", admits=lambda t: len(t) > 1 and np.diff(t) > 0)),
    log_values=("log_g", floats(".knots")),
    tail_df=codecs.POSITIVE,
    df=codecs.NUMBER,
)
SHARED_SCATTER = {**ESTIMATE, "scatter": floats(P, P), "generator": GENERATOR}
