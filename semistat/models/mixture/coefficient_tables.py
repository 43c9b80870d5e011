"""Tables of coefficients. With a bootstrap, they have the columns of a statsmodels regression."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from semistat.display.summary import Table
from semistat.inputs.formula.design import INTERCEPT
from semistat.inputs.mixtures.data import MixtureData
from semistat.results.bootstrap import BootstrapResult

_MOST_ROWS = 100


def coefficient_names(k: int, data: MixtureData) -> list[str]:
    keys = product(range(k), data.design.names if data.design else (), data.names)
    return [_name(c, response, term) for c, term, response in keys]


def slope_facts(k: int, data: MixtureData, slopes: str) -> dict[str, str]:
    words = "each cluster has its own" if slopes == "own" else "shared by the clusters"
    return {"Slopes": words} if k > 1 and data.design and data.design.predictors else {}


def regression_tables(
    k: int, data: MixtureData, params: pd.Series, boot: BootstrapResult | None, ratio: str = ""
) -> list[Table]:
    """With a second table of the exponentials, if they have a name, such as "odds ratio"."""
    if data.design is None:
        return []
    levels = {"cluster": range(k), "response": data.names, "term": data.design.names}
    index = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    frame = _inference(params[[_name(*key) for key in index]], boot).set_axis(index)
    frames = {"Coefficients": frame}
    if ratio and data.design.predictors:
        slopes = index.get_level_values("term") != INTERCEPT
        frames[f"{ratio.capitalize()}s"] = _exponentials(frame[slopes], ratio)
    tables = []
    for title, each in frames.items():
        if boot is None:
            each = pd.DataFrame({f"cluster {c}": each.iloc[:, 0].loc[c] for c in range(k)})
        if len(data.names) == 1:
            title, each = f"{title} for {data.names[0]}", each.droplevel("response")
        tables.append(Table(title, each, _MOST_ROWS))
    return tables


def membership_tables(
    params: pd.Series, index: pd.MultiIndex, boot: BootstrapResult | None
) -> list[Table]:
    frame = _inference(params, boot).set_axis(index)
    ratios = _exponentials(frame, "odds ratio")
    frame = frame.rename(columns={"coef": "log-odds"})
    if boot is None:
        title = "Membership: log-odds and odds ratios against cluster 0"
        return [Table(title, frame.join(ratios), _MOST_ROWS)]
    return [
        Table("Membership: log-odds against cluster 0", frame, _MOST_ROWS),
        Table("Odds ratios against cluster 0", ratios, _MOST_ROWS),
    ]


def _name(cluster: int, response: str, term: str) -> str:
    return f"coef[{cluster}, {response}, {term}]"


def _exponentials(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        return np.exp(frame.filter(["coef", "[0.025", "0.975]"])).rename(columns={"coef": name})


def _inference(params: pd.Series, boot: BootstrapResult | None) -> pd.DataFrame:
    frame = params.to_frame("coef")
    if boot is not None:
        frame["std err"] = boot.se[params.index]
        frame["z"] = frame["coef"] / frame["std err"]
        frame["P>|z|"] = 2 * special.ndtr(-frame["z"].abs())
        frame[["[0.025", "0.975]"]] = boot.conf_int().loc[params.index].to_numpy()
    return frame
