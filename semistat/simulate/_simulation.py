"""What every simulation design returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from semistat._types import FloatArray, IntArray
from semistat.fitting.estimate import mixture_parameter_names


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated data set, with the truth kept beside it and not in it.

    Attributes
    ----------
    data : DataFrame
        The table to fit. It holds no labels, so ``"~ ."`` is safe.
    labels : Series
        The true cluster of each row (for strata designs, of each stratum).
    oracle : Series
        The labels given by the best rule that knows the true parameters.
    params : Series
        The true parameters, named as in a fit's ``params`` and numbered as ``labels``.
    """

    data: pd.DataFrame
    labels: pd.Series
    oracle: pd.Series
    params: pd.Series

    def __repr__(self) -> str:
        rows, columns = self.data.shape
        return f"<Simulation: {rows} rows, {columns} columns, {self.labels.nunique()} clusters>"


def mixture_simulation(
    x: FloatArray, labels: IntArray, oracle: IntArray, proportions: FloatArray, centers: FloatArray
) -> Simulation:
    """With the variables named x0, x1, and so on."""
    names = [f"x{j}" for j in range(x.shape[1])]
    params = np.append(proportions, centers)
    return Simulation(
        data=pd.DataFrame(x, columns=names),
        labels=pd.Series(labels, name="cluster"),
        oracle=pd.Series(oracle, name="cluster"),
        params=pd.Series(params, mixture_parameter_names(len(centers), names)),
    )
