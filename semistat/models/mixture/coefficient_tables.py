"""The summary's tables of regression and membership coefficients."""

import numpy as np
import pandas as pd
from scipy import special

from semistat.display.summary import Table
from semistat.inputs.mixtures.data import MixtureData
from semistat.results.bootstrap import BootstrapResult

_MOST_ROWS = 100


def coefficient_name(cluster: int, response: str, term: str) -> str:
    return f"coef[{cluster}, {response}, {term}]"


def membership_name(cluster: int, term: str) -> str:
    return f"membership[{cluster}, {term}]"


def coefficient_tables(
    data: MixtureData, params: pd.Series, k: int, boot: BootstrapResult | None
) -> list[Table]:
    """With a bootstrap, they have the columns of a statsmodels regression."""
    tables = []
    if data.design is not None:
        index = pd.MultiIndex.from_product(
            [range(k), data.names, data.design.names], names=["cluster", "response", "term"]
        )
        frame = _inference(params, [coefficient_name(*key) for key in index], boot).set_axis(index)
        if boot is None:
            frame = pd.DataFrame({f"cluster {c}": frame["coef"].loc[c] for c in range(k)})
        if len(data.names) == 1:
            title, frame = f"Coefficients for {data.names[0]}", frame.droplevel("response")
        else:
            title = "Coefficients"
        tables.append(Table(title, frame, _MOST_ROWS))
    if data.membership is not None and k > 1:
        index = pd.MultiIndex.from_product(
            [range(1, k), data.membership.names], names=["cluster", "term"]
        )
        frame = _inference(params, [membership_name(*key) for key in index], boot).set_axis(index)
        with np.errstate(over="ignore"):
            ratios = np.exp(frame.filter(["coef", "[0.025", "0.975]"]))
        ratios = ratios.rename(columns={"coef": "odds ratio"})
        frame = frame.rename(columns={"coef": "log-odds"})
        if boot is None:
            title = "Membership: log-odds and odds ratios against cluster 0"
            tables.append(Table(title, frame.join(ratios), _MOST_ROWS))
        else:
            tables.append(Table("Membership: log-odds against cluster 0", frame, _MOST_ROWS))
            tables.append(Table("Odds ratios against cluster 0", ratios, _MOST_ROWS))
    return tables


def _inference(params: pd.Series, names: list[str], boot: BootstrapResult | None) -> pd.DataFrame:
    frame = params[names].to_frame("coef")
    if boot is not None:
        frame["std err"] = boot.se[names]
        frame["z"] = frame["coef"] / frame["std err"]
        frame["P>|z|"] = 2 * special.ndtr(-frame["z"].abs())
        frame[["[0.025", "0.975]"]] = boot.conf_int().loc[names].to_numpy()
    return frame
