"""What must hold between the parts of a file, beyond the types and shapes that the format states.

It is checked before any compiled code sees the arrays.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from semistat.fitting.call import Call
from semistat.inputs.formula.design import Design, Predictor
from semistat.inputs.formula.effects import MAX_ORDER
from semistat.inputs.mixtures.cases import UNKNOWN
from semistat.inputs.mixtures.data import MixtureData
from semistat.inputs.mixtures.reader import MAX_COVARIATES
from semistat.inputs.options import MAX_K
from semistat.inputs.table.frames import column_names
from semistat.models.strata.estimator import StrataEstimate
from semistat.models.strata.layout import Layout
from semistat.results.saving.codecs import require


def check_mixture(model: str, parts: Any, has_rows: bool) -> None:
    data, estimate = parts.data, parts.estimate
    require(parts.call.function == model, "was called as another model")
    require(1 <= estimate.k <= MAX_K, "has an impossible number of clusters")
    require(math.isclose(estimate.proportions.sum(), 1, abs_tol=1e-6), "has shares that miss 1")
    require(data.variable_terms, "has no variable")
    _check_selection(parts.selection, parts.criterion)
    for design in (data.design, data.membership):
        if design is not None:
            _check_design(design)
    for category in data.categories:
        require(category.levels is not None, "has a category without levels")
        _check_predictor(category)
    if has_rows:
        _check_rows(data, model == "mixture")
    if model == "mixture":
        _check_adaptive(data, estimate)
        return
    extras = data.categories or data.design or data.membership or data.classes or data.keeps_gaps
    require(not extras, "has parts that its model lacks")
    if model == "copula_mixture":
        family, width = estimate.family, estimate.copula_params.shape[1]
        require(family is parts.estimator.family, "has two families of copulas")
        require(len(data.names) <= min(family.max_variables, 1000), "has too many variables")
        require(width == len(family.parameter_names(data.names)), "has other copula parameters")
        require("method" in dict(parts.call.arguments), "does not name its method")
    else:
        np.linalg.cholesky(estimate.scatter)


def _check_selection(selection: pd.DataFrame, criterion: str) -> None:
    chosen = selection["selected"]
    require(chosen.dtype == bool and chosen.sum() == 1, "has not one selected candidate")
    require(criterion in selection, "lacks the criterion that chose it")


def _check_predictor(predictor: Predictor) -> None:
    levels = range(predictor.width) if predictor.levels is None else predictor.levels
    require(predictor.reference < predictor.width == len(levels), "has a term of two widths")


def _check_design(design: Design) -> None:
    for predictor in design.predictors:
        _check_predictor(predictor)
    width = 0
    for block in design.blocks:
        require(len(block.predictors) <= MAX_ORDER, "has too high an interaction")
        pairs = zip(block.predictors, block.full, strict=True)
        width += math.prod(design.predictors[i].width - (not full) for i, full in pairs)
    require(0 < width == len(design.names) <= MAX_COVARIATES, "has a design of two widths")


def _check_rows(data: MixtureData, is_adaptive: bool) -> None:
    cases = data.cases
    require(0 < len(cases) == data.kept.sum(), "has other rows than it says it used")
    require(cases.n_levels == tuple(c.width for c in data.categories), "has other levels")
    pairs = [(cases.codes, data.categories), (cases.design, data.design)]
    pairs += [(cases.membership, data.membership)]
    require(all((rows is not None) == bool(recipe) for rows, recipe in pairs), "lacks a part")
    require(cases.codes is None or (cases.codes < cases.n_levels).all(), "has an unknown level")
    require(cases.known is None or (cases.known < len(data.classes)).all(), "has an unknown class")
    require(data.weightless is None or (data.weightless < len(data.kept)).all(), "has no such row")
    designs = [design for design in (data.design, data.membership) if design is not None]
    terms = [*data.variable_terms, *(term for design in designs for term in design.terms)]
    read = {name for term in terms for name in term.columns}
    require(read <= set(column_names(data.frame)), "lacks a column that its formula reads")
    plain = cases.weights is None and cases.known is None and not np.isnan(cases.x).any()
    require(is_adaptive or plain, "has parts that its model lacks")


def _check_adaptive(data: MixtureData, estimate: Any) -> None:
    pairs = [(estimate.coefficients, data.design)]
    pairs += [(estimate.membership_coefficients, data.membership)]
    require(all((a is None) == (b is None) for a, b in pairs), "has coefficients without terms")
    widths = [shares.shape[1] for shares in estimate.category_probs]
    require(widths == [category.width for category in data.categories], "has other levels")
    classes = sorted(estimate.classes[estimate.classes != UNKNOWN])
    require(classes == list(range(len(data.classes))), "has not one cluster for each class")
    require((estimate.warps.upper > estimate.warps.lower).all(), "has an empty range")
    np.linalg.cholesky(estimate.scatters)


def check_strata(call: Call, layout: Layout, estimate: StrataEstimate) -> None:
    data, samples, labels = layout.data, layout.experiment.samples, estimate.grouping.labels
    m, width = samples.sizes.shape
    require(call.function == "el_strata", "was called as another model")
    require(0 < m == layout.usable.sum(), "has other strata than it says it assigned")
    require(len(data.y) == data.kept.sum(), "has other rows than it says it used")
    require((data.population is None) == (data.populations is None), "lacks its populations")
    require(width == 1 + (data.population is not None), "has other populations")
    population = np.zeros_like(data.stratum) if data.population is None else data.population
    within = (data.stratum < len(data.strata)).all() and (population < width).all()
    require(within, "has a row outside its strata")
    cells = np.bincount(data.stratum * width + population, minlength=len(data.strata) * width)
    sizes = cells.reshape(-1, width)[layout.usable]
    for stated in (samples.sizes, layout.experiment.adjustment.sizes):
        require(np.array_equal(stated, sizes), "has other sizes than its rows")
    require(sizes.sum() == len(samples.values), "has other sizes than its rows")
    _check_labels(labels, estimate.grouping.k)
    require(all(max(v.lowest, v.highest) < m for v in estimate.verdicts), "tests no such stratum")
    if (fusion := estimate.fusion) is None:
        require(estimate.on_path.all(), "lacks its path")
        return
    _check_selection(fusion.selection, estimate.criterion)
    require(fusion.path, "lacks its path")
    for solution in fusion.path:
        require(len(solution.labels) == estimate.on_path.sum(), "has other strata on its path")
        _check_labels(solution.labels, len(solution.values))


def check_strata_tables(parts: Any) -> None:
    require(parts.call.function == "el_strata", "was called as another model")
    _check_labels(parts.means["cluster"].dropna().to_numpy(dtype=int), len(parts.values))


def _check_labels(labels: np.ndarray, k: int) -> None:
    require(np.array_equal(np.unique(labels), np.arange(k)), "has labels without a cluster")
