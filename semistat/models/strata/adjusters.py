"""The columns to adjust for. Each is centred, so a mean at zero is a marginal mean."""

from collections.abc import Collection, Sequence

import numpy as np

from semistat._errors import DataError
from semistat._types import FloatArray
from semistat.display.formatting import label_text
from semistat.inputs.formula.effects import Effect
from semistat.inputs.strata.model import LinearModel, check_design_size, products
from semistat.numerics.means.adjustment import balancing_weights, determines
from semistat.numerics.projection import within_groups


def centred_columns(
    model: LinearModel, terms: Sequence[Effect], held: Collection[int]
) -> tuple[FloatArray, FloatArray]:
    """Columns that average to 0 at each value of the `held` variables; and weights of the rows.

    The average is over equal shares of each factor's levels, as under those weights, and over the
    rows for a covariate.
    """
    parts = [split for term in terms if (split := _split(model, term, held))[1]]
    cells = [model.cells(term) for _, term, _ in parts if model.is_of_factors(term)]
    weights = balancing_weights(cells, len(model))
    blocks: list[FloatArray] = [np.empty((len(model), 0))]
    for crossed, term, parents in parts:
        columns = model.columns(term)
        columns -= columns[0]  # A constant column is then exactly 0.
        shares = weights if model.is_of_factors(term) else None
        columns = within_groups(columns, model.cells(parents), shares)
        blocks.append(products(model.columns(crossed), columns) if crossed else columns)
        check_design_size(len(model), sum(each.shape[1] for each in blocks))
    return np.hstack(blocks), weights


def check_terms(model: LinearModel, by: int | None) -> None:
    """Refuse a term over which the strata's means cannot be averaged."""
    for term in model.others if model.population is None else ():
        crossed, rest, parents = _split(model, term, model.groups)
        own, other = model.label(crossed), model.label(i for i in rest if i not in parents)
        if outer := model.label(i for i in parents if i != by):
            raise DataError(
                f"{other!r} is nested in {outer!r}, so their effects cannot be told apart. If its "
                f"levels are plots or subjects, write Error({outer}:{other}) in place of the term "
                f"{model.label(term)}. If each level occurs with every stratum, as a second "
                f"treatment does, write {outer} * {other}."
            )
        if crossed and model.is_of_factors(rest):
            first, second = model.cells(crossed), model.cells(rest)
            seen = np.zeros((first.max() + 1, second.max() + 1), dtype=bool)
            seen[first, second] = True
            for i, j in np.argwhere(~seen)[:1]:
                at = [label_text(model.cell_labels(t)[c]) for t, c in ((crossed, i), (rest, j))]
                raise DataError(
                    f"No row has {own} = {at[0]} with {other} = {at[1]}, so the means cannot be "
                    f"averaged over {other!r}. Compare within its levels, with by=, or keep the "
                    "levels that are complete."
                )


def _split(model: LinearModel, term: Effect, held: Collection[int]) -> tuple[Effect, ...]:
    """The held variables that a term is crossed with, the rest, and those that it is nested in."""
    own, rest = (tuple(i for i in term if (i in held) == side) for side in (True, False))
    if not rest or not model.is_of_factors(rest):
        return own, rest, ()
    is_margin = any(set(other) == set(rest) for other in model.terms)
    cells = model.cells(rest)
    factors = (i for i in held if model.is_of_factors([i]))
    parents = tuple(
        i for i in factors if determines(cells, model.cells([i])) or (i in own and not is_margin)
    )
    return tuple(i for i in own if i not in parents), (*parents, *rest), parents
