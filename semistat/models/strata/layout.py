"""Rows become an experiment, and strata without a likelihood are set aside."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semistat._errors import DataError, counted, listing
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.display.formatting import label_text
from semistat.inputs.strata.model import LinearModel, check_design_size
from semistat.inputs.strata.reader import StrataData
from semistat.models.strata.adjusters import centred_columns, check_terms
from semistat.models.strata.anova import error_label
from semistat.models.strata.experiment import Experiment
from semistat.models.strata.split_plot import SplitPlotExperiment
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.means import error_strata
from semistat.numerics.means.adjustment import Adjustment, adjust_for
from semistat.numerics.means.moderation import brown_forsythe
from semistat.numerics.projection import SPAN_TOLERANCE, within_groups

# Beyond these the cubes and inverse squares of standard errors leave the range of a float.
_SMALLEST_SPREAD, _LARGEST_SPREAD = 1e-60, 1e60


@dataclass(frozen=True, eq=False)
class Layout:
    data: StrataData
    usable: BoolArray  # (all strata,)
    experiment: Experiment  # Of the usable strata, centred.
    origin: float  # Add this to a value computed from `experiment` to get the user's.
    counts: IntArray  # (all strata,)
    raw: FloatArray  # (all strata,), adjusted; NaN where there is no such value
    notes: tuple[str, ...]

    @property
    def strata(self) -> pd.Index:
        """The labels of the usable strata."""
        return self.data.strata[self.usable]


def lay_out(data: StrataData, variance: str, borrows: bool) -> Layout:
    model = data.model
    shape = (len(data.strata), 1 if data.population is None else 2)
    cell = data.stratum if data.population is None else 2 * data.stratum + data.population
    sizes = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)
    # Sorted cells make every result, the resampled ones too, independent of the order of the rows.
    order = np.lexsort((*(model.sort_keys if model else ()), data.y, cell))
    y, ends = data.y[order], np.cumsum(sizes).reshape(shape)
    smallest, largest = y[np.minimum(ends - sizes, len(y) - 1)], y[ends - 1]
    spread = largest - smallest
    flat = spread <= 4 * np.spacing(np.abs(largest))
    y = np.where(np.repeat(flat, sizes.ravel()), np.repeat(smallest, sizes.ravel()), y)

    complete = np.asarray((sizes > 0).all(axis=1))
    single = complete & (sizes == 1).any(axis=1)
    usable = complete if borrows else complete & ~flat.any(axis=1)
    where = "" if data.population is None else " in a population"
    lacking = {"lacking a population": ~complete}
    narrow = {
        f"with one row{where}": single,
        f"with one distinct value{where}": complete & ~single & flat.any(axis=1),
    }
    spreads = spread[usable][~flat[usable]]
    _check_enough(data, int(usable.sum()) if len(spreads) else 0, _named(data, lacking | narrow))
    if spreads.min() < _SMALLEST_SPREAD or spreads.max() > _LARGEST_SPREAD:
        raise DataError(
            f"The range of {data.response!r} within a stratum must lie between "
            f"{_SMALLEST_SPREAD:g} and {_LARGEST_SPREAD:g}. Change its units."
        )

    center = float(np.median(smallest[usable]))
    origin = center if data.population is None else 0.0
    present = Samples(y[np.repeat(complete, sizes.sum(axis=1))] - center, sizes[complete])
    samples, raw = present.take(usable[complete]), np.full(shape[0], np.nan)
    by = _families(data.strata[usable]) if data.has_by else None
    experiment = Experiment(samples, Adjustment.none(samples.sizes), variance, borrows, by)
    if model is None or not model.adjusts:
        raw[complete] = present.raw + origin
    else:
        rows = order[np.repeat(usable, sizes.sum(axis=1))]
        experiment = _adjusted(experiment, model.take(rows), data, data.strata[usable])
        raw[usable] = experiment.samples.raw + origin

    if experiment.variance == "auto":
        experiment = _with_variance_decided(experiment)

    sentences = []
    if named := _named(data, lacking if borrows else lacking | narrow):
        sentences.append(f"Strata that have no empirical likelihood were left unassigned: {named}.")
    if borrows and (named := _named(data, narrow)):
        sentences.append(f"Strata were placed with a spread borrowed from the others: {named}.")
    notes = (" ".join(sentences),) if sentences else ()
    return Layout(data, usable, experiment, origin, sizes.sum(axis=1), raw, notes)


def _with_variance_decided(experiment: Experiment) -> Experiment:
    """One decision serves the tests, the errors and the resamples, so that they agree."""
    if experiment.stands_alone:
        # With so many rows, a test that skewness does not mislead has enough power.
        # One wild row escapes it, and not the moderator.
        prior_df = experiment.strict_moderator(experiment.adjustment.df).one(experiment.squares)[1]
        agree = prior_df == np.inf and brown_forsythe(experiment.samples) > 0.05
        return replace(experiment, variance="pooled" if agree else "separate", borrows=False)
    return replace(experiment, variance="pooled") if experiment.variances_agree() else experiment


def _families(strata: pd.Index) -> IntArray:
    families = np.asarray(pd.factorize(strata.get_level_values(0))[0])
    if np.bincount(families).max() < 2:
        by, *own = map(str, strata.names)
        raise DataError(
            f"Each level of {by!r} holds one level of {':'.join(own)!r}, so there is nothing to "
            "compare within it. Leave out by."
        )
    return families


def _adjusted(
    plain: Experiment, model: LinearModel, data: StrataData, strata: pd.Index
) -> Experiment:
    """Adjust to the covariates' means, and to equal shares of each factor's levels."""
    check_terms(model, model.groups[0] if data.has_by else None)
    held = model.groups if model.population is None else ()
    columns = centred_columns(model, model.others, held)[0]
    terms = listing(map(model.label, (*model.others, *model.errors)))
    if model.errors:
        experiment, undefined = _with_errors(plain, model, columns)
    else:
        adjustment, undefined = adjust_for(columns, plain.samples.sizes)
        experiment = replace(plain, adjustment=adjustment)
    if undefined.any():
        names, fault = listing(map(label_text, strata[undefined])), "have no estimable effect"
        if data.population is None:
            fault = f"are not connected to {label_text(strata[~undefined][0])!r}"
        raise DataError(
            f"The strata {names} {fault}: the design cannot tell their differences from those of "
            f"{terms}. Fit the connected parts separately."
        )
    experiment = experiment.with_rows(plain.samples.values)
    if experiment.squares.sum() <= 1e-22 * plain.squares.sum():
        raise DataError(
            f"The strata and {terms} fit all {counted(len(model), 'row')} of {data.response!r} "
            "exactly, which leaves nothing to measure the noise by. Leave out the last "
            "interaction, or whichever term is least likely to matter."
            + " If a unit's rows repeat one value, keep one row and no Error()."
            * bool(model.errors)
        )
    return experiment


def _with_errors(
    plain: Experiment, model: LinearModel, columns: FloatArray
) -> tuple[Experiment, BoolArray]:
    sizes = plain.samples.sizes
    terms = model.unit_errors
    units = [model.cells(each) for each in terms]
    check_design_size(len(model), columns.shape[1] + sum(each.max() + 1 for each in units))
    contrasts = error_strata.unit_contrasts(units, model.cells(model.groups), columns)
    columns = np.hstack([columns, *(c[u] for c, u in zip(contrasts, units, strict=True))])
    adjustment, undefined = adjust_for(columns, sizes)
    loadings, errors = error_strata.residual_loadings(adjustment, columns, contrasts), []
    for term, codes, basis, own in zip(terms, units, contrasts, loadings, strict=True):
        if df := basis.shape[1]:
            label, residuals = error_label(model, term), np.zeros(len(own))
            errors.append(error_strata.ErrorStratum(label, codes, own, df, residuals))
            continue
        effects = within_groups(error_strata.unit_effects(adjustment, codes), plain.families)
        if np.abs(effects).max() > SPAN_TOLERANCE and not undefined.any():
            raise DataError(
                f"The strata must be judged against {error_label(model, term)}, but the formula's "
                f"terms leave its {codes.max() + 1:,} units no degrees of freedom. Error() must "
                "name the units that were replicated, as in Error(block/plot). If each treatment "
                "has only one, no analysis can tell the treatments from their units."
            )
    pooled = replace(plain, adjustment=adjustment, variance="pooled", error_strata=tuple(errors))
    return SplitPlotExperiment.of(pooled) if errors else pooled, undefined


def _named(data: StrataData, faults: dict[str, BoolArray]) -> str:
    return "; ".join(
        f"{np.count_nonzero(mask):,} {fault} ({listing(map(label_text, data.strata[mask]))})"
        for fault, mask in faults.items()
        if mask.any()
    )


def _check_enough(data: StrataData, n_usable: int, named: str) -> None:
    if n_usable >= 2:
        return
    grouping = ":".join(map(str, data.strata.names))
    remedy = "Group by a column whose labels each have several rows."
    if data.has_by:
        remedy = "With one row for each combination, add the factors with + and leave out by."
    raise DataError(
        f"el_strata needs at least 2 strata in which {data.response!r} varies, but {grouping!r} "
        f"gives {n_usable}{f', beside {named}' if named else ''}. {remedy}"
    )
