"""Tables of coefficients. With a bootstrap, they have the columns of a statsmodels regression."""

import numpy as np
import pandas as pd
from scipy import special

from semistat.display.summary import Table
from semistat.results.bootstrap import BootstrapResult

_MOST_ROWS = 100


def regression_table(
    params: pd.Series, index: pd.MultiIndex, boot: BootstrapResult | None
) -> Table:
    """`index` gives the cluster, response and term of each of `params`."""
    frame, responses = _inference(params, boot).set_axis(index), index.unique("response")
    if boot is None:
        frame = pd.DataFrame(
            {f"cluster {c}": frame["coef"].loc[c] for c in index.unique("cluster")}
        )
    if len(responses) > 1:
        return Table("Coefficients", frame, _MOST_ROWS)
    return Table(f"Coefficients for {responses[0]}", frame.droplevel("response"), _MOST_ROWS)


def membership_tables(
    params: pd.Series, index: pd.MultiIndex, boot: BootstrapResult | None
) -> list[Table]:
    frame = _inference(params, boot).set_axis(index)
    with np.errstate(over="ignore"):
        ratios = np.exp(frame.filter(["coef", "[0.025", "0.975]"]))
    ratios = ratios.rename(columns={"coef": "odds ratio"})
    frame = frame.rename(columns={"coef": "log-odds"})
    if boot is None:
        title = "Membership: log-odds and odds ratios against cluster 0"
        return [Table(title, frame.join(ratios), _MOST_ROWS)]
    return [
        Table("Membership: log-odds against cluster 0", frame, _MOST_ROWS),
        Table("Odds ratios against cluster 0", ratios, _MOST_ROWS),
    ]


def _inference(params: pd.Series, boot: BootstrapResult | None) -> pd.DataFrame:
    frame = params.to_frame("coef")
    if boot is not None:
        frame["std err"] = boot.se[params.index]
        frame["z"] = frame["coef"] / frame["std err"]
        frame["P>|z|"] = 2 * special.ndtr(-frame["z"].abs())
        frame[["[0.025", "0.975]"]] = boot.conf_int().loc[params.index].to_numpy()
    return frame
