"""Format 1 of `el_strata`. `storage.records` says how to read the declarations."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from semistat.inputs.strata.model import Covariate, Factor, LinearModel
from semistat.inputs.strata.reader import StrataData
from semistat.models.strata import rules
from semistat.models.strata.estimator import Fusion, StrataEstimate, StrataEstimator
from semistat.models.strata.experiment import Experiment, Grouping
from semistat.models.strata.fit import StrataFit, StrataTables
from semistat.models.strata.homogeneity import ClusterTest
from semistat.models.strata.layout import Layout
from semistat.models.strata.result import StrataResult
from semistat.models.strata.split_plot import SplitPlotExperiment
from semistat.models.strata.weights import GivenWeights, UniformWeights, Weights
from semistat.models.strata.without_rows import StrataWithoutRows
from semistat.numerics.empirical.likelihood import Hull
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.fusion.path import Solution
from semistat.numerics.means.adjustment import Adjustment, determines
from semistat.numerics.means.error_strata import ErrorStratum
from semistat.storage import codecs, records
from semistat.storage.codecs import COUNT, FLAG, NUMBER, TEXT, Record, floats, integers, require
from semistat.storage.records import CALL, INPUT, REPEATS, SENTENCES
from semistat.storage.tables.frames import Frame, Labels


class _StrataFormat:
    def record(self, has_rows: bool) -> Record:
        return _FIT if has_rows else _TABLES

    def to_record(self, result: Any, has_rows: bool) -> Any:
        if has_rows:
            return replace(result._fit, call=result._call)
        call = records.without_row_values(result._call)
        means = result.means()
        params = result.params
        records.warn_of_few_rows("strata", means.index[means["n"] < records.FEWEST_ROWS])
        totals = result.llf, result.nobs, result.converged, result.pvalue
        return StrataTables(call, means, tuple(params.index), params.to_numpy(), *totals)

    def from_record(self, fit: Any, store: codecs.Store) -> StrataResult:
        return (StrataResult if store.has_rows else StrataWithoutRows)(fit)


def _validate(fit: StrataFit) -> None:
    layout, estimate = fit.layout, fit.estimate
    data, samples, labels = layout.data, layout.experiment.samples, estimate.grouping.labels
    m, width = samples.sizes.shape
    require(0 < m == layout.usable.sum(), "has other strata than it says it assigned")
    require(len(data.y) == data.kept.sum(), "has other rows than it says it used")
    require((data.population is None) == (data.populations is None), "lacks its populations")
    require(width == 1 + (data.population is not None), "has other populations")
    population = np.zeros_like(data.stratum) if data.population is None else data.population
    within = (data.stratum < len(data.strata)).all() and (population < width).all()
    require(within, "has a row outside its strata")
    cells = np.bincount(data.stratum * width + population, minlength=len(data.strata) * width)
    sizes = cells.reshape(-1, width)[layout.usable]
    require(np.array_equal(samples.sizes, sizes), "has other sizes than its rows")
    _check_labels(labels, estimate.grouping.k)
    _validate_design(layout, labels)
    if isinstance(rule := fit.estimator.rule, rules.FixedK):
        families = len(layout.experiment.family_members)
        require(rule.k * families == estimate.grouping.k, "has another k than was asked for")
    require(all(max(v.lowest, v.highest) < m for v in estimate.verdicts), "tests no such stratum")
    if (fusion := estimate.fusion) is None:
        require(estimate.on_path.all(), "lacks its path")
        return
    records.check_selection(fusion.selection, estimate.criterion)
    require(fusion.path, "lacks its path")
    for solution in fusion.path:
        require(len(solution.labels) == estimate.on_path.sum(), "has other strata on its path")
        _check_labels(solution.labels, len(solution.values))


def _validate_design(layout: Layout, labels: np.ndarray) -> None:
    data, experiment = layout.data, layout.experiment
    require(data.has_by == (experiment.by is not None), "lacks the levels of by")
    if experiment.by is not None:
        require(data.strata.nlevels > 1 and experiment.by[0] == 0, "lacks the levels of by")
        require(np.isin(np.diff(experiment.by), (0, 1)).all(), "has the levels of by out of order")
        require(determines(labels, experiment.by), "has a cluster in two levels of by")
    for error in experiment.error_strata:
        _check_labels(error.units, len(error.loadings))
    if data.model is not None:
        require(np.array_equal(data.model.cells(data.model.groups), data.stratum), "has two strata")


def _validate_model(model: LinearModel) -> None:
    used = [i for term in (*model.terms, *model.errors, model.groups) for i in term]
    require(all(model.terms) and model.groups and max(used) < len(model.variables), "lacks a term")
    require(all(map(model.is_of_factors, (model.groups, *model.errors))), "lacks a factor")
    factors = (each for each in model.variables if isinstance(each, Factor))
    require(all(each.codes.max() < len(each.levels) for each in factors), "lacks a level")


def _experiment(pools_errors: bool | None, **parts: Any) -> Experiment:
    experiment = Experiment(**parts)
    sizes = experiment.samples.sizes
    require(np.array_equal(sizes, experiment.adjustment.sizes), "has other sizes than its rows")
    require(sum(sizes.ravel().tolist()) == len(experiment.samples.values), "has other sizes")
    if experiment.error_strata:
        return SplitPlotExperiment.of(experiment)
    if pools_errors is None:
        # The release that wrote no such field pooled by this rule, for the errors alone.
        agree = experiment.variances_agree(1.0, 1.5 * experiment.skewness**2)
        pools_errors = experiment.variance == "auto" and agree
    return replace(experiment, pools_errors=pools_errors)


def _later(codec: codecs.Codec, attribute: str) -> codecs.Field:
    return codecs.Field(codecs.Maybe(codec), attribute, absent=None)


def _validate_tables(tables: StrataTables) -> None:
    _check_labels(tables.means["cluster"].dropna().to_numpy(dtype=int), len(tables.values))


def _check_labels(labels: np.ndarray, k: int) -> None:
    require(np.array_equal(np.unique(labels), np.arange(k)), "has labels without a cluster")


FORMAT = _StrataFormat()
ALL, M, CELLS = "all strata", "assigned strata", "populations"
_LEVEL = codecs.Scalar(float, lambda alpha: 1e-4 <= alpha < 1)

_TERM = codecs.Several(COUNT)
_MODEL = Record(
    LinearModel,
    _validate_model,
    variables=codecs.Several(
        codecs.OneOf(
            factor=Record(Factor, label=TEXT, codes=integers("rows"), levels=Labels()),
            covariate=Record(Covariate, label=TEXT, values=floats("rows", None)),
        )
    ),
    terms=codecs.Several(_TERM),
    errors=codecs.Several(_TERM),
    groups=_TERM,
    population=codecs.Maybe(COUNT),
)
_DATA = Record(
    StrataData,
    **INPUT,
    response=TEXT,
    values=("y", floats("rows")),
    stratum=integers("rows"),
    strata=Labels(ALL),
    population=codecs.Maybe(integers("rows")),
    populations=codecs.Maybe(Labels(CELLS)),
    adjusted_for=SENTENCES,
    notes=SENTENCES,
    model=_later(_MODEL, "model"),
    has_by=codecs.Field(FLAG, "has_by", absent=False),
)
_ERROR_STRATUM = Record(
    ErrorStratum,
    label=TEXT,
    units=integers("assigned rows"),
    loadings=floats(".units", "rank"),
    residuals=floats(".units"),
    df=codecs.Scalar(int, lambda df: 0 < df < 2**63),
)
_EXPERIMENT = Record(
    _experiment,
    cells=(
        "samples",
        Record(
            Samples,
            values=floats("assigned rows"),
            sizes=integers(M, CELLS, least=1),
            effective_sizes=codecs.Maybe(codecs.positives(M, CELLS)),
        ),
    ),
    adjustment=Record(
        Adjustment,
        sizes=integers(M, CELLS, least=1),
        basis=floats("assigned rows", "rank"),
        loadings=floats(M, CELLS, "rank"),
    ),
    variance=codecs.choice("auto", "separate", "pooled"),
    borrows_shape=("borrows", FLAG),
    by=_later(integers(M), "by"),
    pools_errors=_later(FLAG, "pools_errors"),
    errors=codecs.Field(codecs.Several(_ERROR_STRATUM), "error_strata", absent=[]),
)
_LAYOUT = Record(
    Layout,
    input=("data", _DATA),
    assigned=("usable", codecs.flags(ALL)),
    adjusted=("experiment", _EXPERIMENT),
    origin=codecs.FINITE,
    counts=integers(ALL),
    raw=floats(ALL, admits=None),
    notes=SENTENCES,
)
_OPTIONS = Record(
    partial(StrataEstimator, solver=None),
    hull=Record(Hull, reach=codecs.POSITIVE, extended=FLAG),
    weights=codecs.OneOf(
        adaptive=Record(Weights),
        uniform=Record(UniformWeights),
        given=Record(GivenWeights, matrix=floats(M, M, admits=lambda weights: weights >= 0)),
    ),
    rule=codecs.OneOf(
        tests=Record(rules.PermutationRule, alpha=_LEVEL),
        tests_on_path=Record(rules.PermutationRuleOnPath, alpha=_LEVEL),
        given_k=Record(rules.FixedK, k=COUNT),
        given_penalty=Record(rules.FixedPenalty, lam=codecs.Scalar(float, lambda lam: lam >= 0)),
        criterion=Record(rules.MinimumCriterion, criterion=codecs.choice("bic1", "bic2", "icl")),
        familywise=Record(rules.FamilywiseError, alpha=_LEVEL, n_permutations=("count", REPEATS)),
    ),
    values_are_means=("pools", FLAG),
)
_PATH = Record(
    Fusion,
    lam=NUMBER,
    penalized=floats(M, admits=None),
    solutions=(
        "path",
        codecs.Several(
            Record(
                Solution,
                lam=NUMBER,
                penalized=floats("strata on the path", admits=None),
                labels=integers("strata on the path"),
                values=floats(None, admits=None),
                penalized_deviance=NUMBER,
                deviance=NUMBER,
            ),
            container=list,
        ),
    ),
    selection=records.SELECTION,
    n_failed=COUNT,
    gives_the_clusters=("exact", FLAG),
)
_TEST = Record(
    ClusterTest,
    lowest=COUNT,
    highest=COUNT,
    n_strata=("size", COUNT),
    pvalue=NUMBER,
    level=NUMBER,
    n_permutations=("draws", COUNT),
    unequal=FLAG,
)
_ESTIMATE = Record(
    StrataEstimate,
    clusters=("grouping", Record(Grouping, labels=integers(M), values=floats("clusters"))),
    criterion=codecs.choice("deviance", "lam", "bic1", "bic2", "icl", "fwer"),
    reason=TEXT,
    tests=("verdicts", codecs.Several(_TEST)),
    path=("fusion", codecs.Maybe(_PATH)),
    on_path=codecs.flags(M),
    majority=NUMBER,
)

_FIT = Record(
    StrataFit,
    _validate,
    call=CALL,
    data=("layout", _LAYOUT),
    options=("estimator", _OPTIONS),
    estimate=_ESTIMATE,
    alpha=_LEVEL,
)
_TABLES = Record(
    StrataTables,
    _validate_tables,
    call=CALL,
    means=Frame(needs=("n", "mean", "se", "lower", "upper", "cluster", "letter")),
    names=codecs.Several(TEXT, "clusters"),
    values=floats("clusters"),
    llf=NUMBER,
    nobs=COUNT,
    converged=FLAG,
    pvalue=NUMBER,
)
