"""The mixtures as one scikit-learn estimator."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import sklearn
from scipy import sparse
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import validation

import semistat
from semistat._errors import DataError, listing
from semistat._types import FloatArray, IntArray
from semistat.inputs.formula.namespace import Borrowed, carrying, named_in
from semistat.inputs.mixtures.formula import formula_sides
from semistat.inputs.options import check_choice
from semistat.inputs.table.frames import as_frame

_MODELS = ("mixture", "sced", "elliptical_mixture", "copula_mixture")
_OWN_ARGUMENTS = {"formula": "formula", "k": "k", "rng": "random_state", "data": "fit(X)"}
_HAS_TAG_OBJECTS = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 6)


class Clusterer(ClusterMixin, BaseEstimator):
    """Any of the four mixtures, for scikit-learn's pipelines and searches.

    Parameters
    ----------
    k : int or several ints, optional
        The number of clusters, or those to choose from. By default the model chooses.
    model : {"mixture", "sced", "elliptical_mixture", "copula_mixture"}
        The fitting function.
    formula : str
        The variables. An array's columns are ``x0``, ``x1``, and so on.
    options : dict, optional
        The fitting function's other keywords, such as ``{"tails": "t"}``.
    random_state : int, RandomState, Generator or None
        The seed.

    Attributes
    ----------
    result_ : MixtureResult, SCEDResult, EllipticalMixtureResult or CopulaMixtureResult
        The full result, with its summary, plots and ``save``.
    labels_ : ndarray
        The cluster of each row of X, or -1 for a row that was dropped.
    n_features_in_ : int
    feature_names_in_ : ndarray
        Only if X had names for its columns.

    Examples
    --------
    >>> import semistat as ss
    >>> from sklearn.decomposition import PCA
    >>> from sklearn.pipeline import make_pipeline
    >>> iris = ss.datasets.load("iris")
    >>> labels = make_pipeline(PCA(3), ss.Clusterer(k=3)).fit_predict(iris.drop(columns="species"))
    >>> ss.metrics.accuracy(iris["species"], labels) > 0.9
    True
    """

    def __init__(
        self,
        k: int | Iterable[int] | None = None,
        *,
        model: str = "mixture",
        formula: str = "~ .",
        options: Mapping[str, Any] | None = None,
        random_state: Any = 0,
    ) -> None:
        self.k = k
        self.model = model
        self.formula = formula
        self.options = options
        self.random_state = random_state
        # A search may fit a copy in another process, where the user's functions are not in view.
        self._borrowed = named_in(formula)

    def __sklearn_clone__(self) -> Self:
        copy = super().__sklearn_clone__()
        copy._borrowed = Borrowed(self._borrowed | copy._borrowed)
        return copy

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame or 2-D array-like
            The data.
        y : ignored

        Returns
        -------
        Clusterer
        """
        function = getattr(semistat, check_choice("model", self.model, _MODELS))
        options, seed = self._checked_options(), self.random_state
        if formula_sides(self.formula)[2] is not None:
            raise ValueError(
                "scikit-learn labels and splits rows, so a Clusterer cannot take subjects. Call "
                "mixture(), whose cv_score() keeps a subject's rows together."
            )
        if isinstance(seed, np.random.RandomState):
            seed = int(seed.randint(2**31))
        frame = self._frame(X, reset=True)
        with carrying(self._borrowed):
            self.result_ = function(self.formula, frame, self.k, rng=seed, **options)
        self.labels_ = np.full(len(frame), -1)
        self.labels_[self.result_._data.kept] = self.result_.labels
        return self

    def predict(self, X: Any) -> IntArray:
        """The most probable cluster of each row, or -1 for a row that the fit would have dropped.

        Parameters
        ----------
        X : DataFrame or 2-D array-like
            With the columns that `fit` saw.

        Returns
        -------
        ndarray
        """
        frame = self._frame(X)
        return self.result_.predict(frame).to_numpy(dtype=int, na_value=-1, copy=True)

    def predict_proba(self, X: Any) -> FloatArray:
        """Each row's probability of belonging to each cluster; NaN where `predict` gives -1.

        Parameters
        ----------
        X : DataFrame or 2-D array-like
            As in `predict`.

        Returns
        -------
        ndarray
        """
        frame = self._frame(X)
        return self.result_.predict_proba(frame).to_numpy(copy=True)

    def score_samples(self, X: Any) -> FloatArray:
        """Each row's log density; NaN where `predict` gives -1.

        Parameters
        ----------
        X : DataFrame or 2-D array-like
            As in `predict`.

        Returns
        -------
        ndarray
        """
        frame = self._frame(X)
        return self.result_.logpdf(frame).to_numpy(copy=True)

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log density of the rows that have one; larger is better.

        Parameters
        ----------
        X : DataFrame or 2-D array-like
            As in `predict`.
        y : ignored

        Returns
        -------
        float
        """
        scores = self.score_samples(X)
        if np.isnan(scores).all():
            raise DataError("No row can be scored: each has missing values.")
        return float(np.nanmean(scores))

    def _checked_options(self) -> dict[str, Any]:
        if not isinstance(self.options, Mapping | None):
            raise ValueError(f"options must be a dict, not {type(self.options).__name__}.")
        options = dict(self.options or {})
        if taken := [name for name in options if name in _OWN_ARGUMENTS]:
            instead = ", ".join(_OWN_ARGUMENTS[name] for name in taken)
            raise ValueError(
                f"options cannot hold {listing(taken)}. Use the Clusterer's {instead}."
            )
        return options

    def _frame(self, X: Any, reset: bool = False) -> pd.DataFrame:
        """A table keeps its dtypes. As in scikit-learn, later columns are matched by position."""
        if not reset:
            validation.check_is_fitted(self, "result_")
        if isinstance(X, Mapping) and not sparse.issparse(X):  # One sparse format is a dict.
            X = as_frame(X)
        is_table = hasattr(X, "columns")
        if not is_table:
            finite = {"ensure_all_finite" if _HAS_TAG_OBJECTS else "force_all_finite": "allow-nan"}
            least = 2 if reset else 1
            X = validation.check_array(X, ensure_min_samples=least, estimator=self, **finite)
        if _HAS_TAG_OBJECTS:
            validation.validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            self._validate_data(X, reset=reset, cast_to_ndarray=False)
        frame = as_frame(X)
        if reset:
            self._columns = frame.columns
        return frame.set_axis(self._columns, axis=1)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _more_tags(self) -> dict[str, Any]:  # Before scikit-learn 1.6.
        return {"allow_nan": True}
