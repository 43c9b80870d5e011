"""The means of the strata within each level of a factor that the fit averages over."""

from dataclasses import replace

import pandas as pd

from semistat.models.strata.contrasts import mean_errors
from semistat.models.strata.layout import Layout, lay_out


def cell_means(layout: Layout, factor: int, alpha: float) -> pd.DataFrame:
    """As a fit with that factor as `by` would give them."""
    assert layout.data.model is not None
    groups = (factor, *layout.data.model.groups)
    model = replace(layout.data.model, groups=groups)
    strata = {"stratum": model.cells(groups), "strata": model.cell_labels(groups)}
    data = replace(layout.data, model=model, has_by=True, **strata)
    cells = lay_out(data, layout.experiment.variance, borrows=True)
    errors = mean_errors(cells.experiment, cells.origin, alpha)
    return pd.DataFrame({"mean": cells.raw[cells.usable], **errors}, cells.strata)
