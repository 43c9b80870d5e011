"""The means of the strata within each level of a factor that the fit averages over."""

from dataclasses import replace

import pandas as pd

from semistat.models.strata.contrasts import mean_errors
from semistat.models.strata.layout import Layout, lay_out


def cell_layout(layout: Layout, factor: int) -> Layout:
    """That of a fit with the factor as `by`."""
    assert layout.data.model is not None
    groups = (factor, *layout.data.model.groups)
    model = replace(layout.data.model, groups=groups)
    strata = {"stratum": model.cells(groups), "strata": model.cell_labels(groups)}
    data = replace(layout.data, model=model, has_by=True, **strata)
    return lay_out(data, layout.experiment.variance, borrows=True)


def cell_means(cells: Layout, alpha: float) -> pd.DataFrame:
    errors = mean_errors(cells.experiment, cells.origin, alpha)
    return pd.DataFrame({"mean": cells.raw[cells.usable], **errors}, cells.strata)
