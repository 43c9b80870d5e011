"""k-means partitions, used as starts."""

import warnings

import numpy as np

from semistat._threads import single_thread
from semistat._types import FloatArray, IntArray


def kmeans_labels(x: FloatArray, k: int, rng: np.random.Generator, n_init: int = 1) -> IntArray:
    """The best of `n_init` k-means++ runs. With few distinct rows, some labels may go unused."""
    if k == 1:
        return np.zeros(len(x), dtype=np.intp)
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    model = KMeans(k, n_init=n_init, random_state=int(rng.integers(2**31)))
    with single_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(x).labels_.astype(np.intp)
