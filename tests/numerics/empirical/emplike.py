"""statsmodels' empirical likelihood, the independent reference."""

import warnings

import numpy as np
from statsmodels.emplike.descriptive import DescStatUV


def deviance(rows, mean):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # About the type that it returns.
        return DescStatUV(np.asarray(rows, dtype=float)).test_mean(mean)[0]
