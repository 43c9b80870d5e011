"""Format 1 of `mixture`. `storage.records` says how to read the declarations.

The first kinds of component have their fields in the estimate's own record. Each later kind has a
record in `COMPONENTS`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from semistat.inputs.mixtures.cases import UNKNOWN
from semistat.models.mixture.components.categorical import Categorical
from semistat.models.mixture.components.elliptical import parameters
from semistat.models.mixture.components.elliptical.parameters import Elliptical, Regularization
from semistat.models.mixture.components.registry import in_order
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.models.mixture.estimator import AdaptiveEstimator
from semistat.models.mixture.proportions import Constant, Logit
from semistat.models.mixture.result import MixtureResult
from semistat.numerics.adaptive.pooling import factorized
from semistat.numerics.adaptive.tails import GaussianTail, KernelTail, StudentTail
from semistat.numerics.adaptive.warps import Warps
from semistat.numerics.columns.resolution import Resolution
from semistat.results.mixtures.format import ESTIMATE, GENERATOR, K, MixturesFormat
from semistat.storage import codecs
from semistat.storage.codecs import FLAG, Field, Maybe, Record, Scalar, choice, floats, require
from semistat.storage.records import SEARCH, rows

COMPONENTS = codecs.OneOf()
_P = "elliptical variables"


def _estimate(*, proportions: Any, others: Any, category_probs: Any, **fields: Any) -> Any:
    logits, separated = fields.pop("logits"), fields.pop("separated")
    components = [
        Constant(proportions) if logits is None else Logit(proportions, logits, separated)
    ]
    regularization = Regularization(*map(fields.pop, Regularization._fields))
    matrices, coefficients = fields.pop("matrices"), fields.pop("regression")
    warps, tail, resolution = map(fields.pop, ("warps", "tail", "resolution"))
    require((warps.upper > warps.lower).all(), "has an empty range")
    np.linalg.cholesky(matrices)
    if matrices.size:
        require(matrices.shape[1] == fields["centers"].shape[1], "has scatters of another size")
        shape = factorized(matrices), warps, tail, regularization, resolution
        others += (Elliptical(coefficients, *shape, coefficients is not None),)
    if category_probs and not any(each.part == "codes" for each in others):
        n_levels = np.array([shares.shape[1] for shares in category_probs], np.intp)
        others += (Categorical(np.hstack(category_probs), n_levels),)
    return AdaptiveEstimate.of(in_order([*components, *others]), **fields)


class _Written:
    """An estimate, with the attributes that the record needs beyond its own."""

    def __init__(self, estimate: AdaptiveEstimate, has_rows: bool) -> None:
        self._estimate, numbers = estimate, estimate.elliptical
        proportions = estimate.part("proportions")
        self.logits = getattr(proportions, "coefficients", None)
        self.separated = getattr(proportions, "separated", False)
        self.regression = numbers.coefficients if numbers.is_regression else None
        self.warps = numbers.warps if has_rows else _without_unused_ranges(numbers)
        first_kinds = Elliptical | Constant | Categorical
        self.others = [each for each in estimate.components if not isinstance(each, first_kinds)]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._estimate, name)


def _without_unused_ranges(numbers: Elliptical) -> Warps:
    """The median and the ends of the range can be values of rows. Only a warp needs them."""
    warps, variances = numbers.warps, np.diagonal(numbers.scatters.matrices, axis1=1, axis2=2)
    blank = {"lower": 0.0, "pivots": 0.0, "upper": np.sqrt(variances.max(axis=0))}
    kept = {name: np.where(warps.bends == 0, blank[name], getattr(warps, name)) for name in blank}
    return replace(warps, **kept)


def _validate(fit: Any) -> None:
    data, estimate = fit.data, fit.estimate
    parts = [each.part for each in estimate.components]
    wanted = ["proportions", *["x"] * bool(data.terms), *["codes"] * bool(data.categories)]
    require(sorted(parts) == sorted(wanted), "has not one component for each part")
    found = estimate.elliptical.is_regression, isinstance(estimate.part("proportions"), Logit)
    require(found == (bool(data.design), bool(data.membership)), "has coefficients without terms")
    widths = [shares.shape[1] for shares in estimate.category_probs]
    require(widths == [category.width for category in data.categories], "has other levels")
    classes = sorted(estimate.classes[estimate.classes != UNKNOWN])
    require(classes == list(range(len(data.classes))), "has not one cluster for each class")


class _AdaptiveFormat(MixturesFormat):
    def to_record(self, result: Any, has_rows: bool) -> Any:
        fit = super().to_record(result, has_rows)
        return replace(fit, estimate=_Written(fit.estimate, has_rows))


_BY_VARIABLE = dict.fromkeys(("lower", "upper", "pivots", "bends"), floats(_P))
_TAIL = codecs.OneOf(
    gaussian=Record(GaussianTail),
    t=Record(StudentTail, df=codecs.POSITIVE),
    kernel=Record(KernelTail, generator=GENERATOR),
)
_RESOLUTION = Record(
    Resolution,
    steps=floats(_P),
    commonest=("atoms", floats(_P)),
    commonest_widths=("atom_widths", floats(_P)),
    tied=FLAG,
)
_PROBABILITIES = floats(K, None, admits=lambda shares: (shares >= 0) & (shares < 2))
FORMAT = _AdaptiveFormat(
    MixtureResult,
    Record(
        _estimate,
        **ESTIMATE,
        scatters=("elliptical.scatters.matrices", floats(K, _P, _P)),
        warps=Record(Warps, **_BY_VARIABLE, gains=codecs.positives(_P)),
        tail=("elliptical.tail", _TAIL),
        coefficients=("regression", Maybe(floats(K, "covariates", _P))),
        membership_coefficients=("logits", Maybe(floats(K, "membership covariates"))),
        membership_is_separated=("separated", FLAG),
        category_probs=codecs.Several(_PROBABILITIES, "categories"),
        classes=codecs.integers(K, least=UNKNOWN),
        pooling=("elliptical.regularization.pooling", Scalar(float, lambda count: count >= 0)),
        shared_scatter=("elliptical.regularization.shared", FLAG),
        shrinkage=("elliptical.regularization.shrinkage", Scalar(float, lambda s: 0 <= s <= 1)),
        df=codecs.NUMBER,
        recording=rows(_RESOLUTION, "elliptical.resolution"),
        components=Field(codecs.Several(COMPONENTS), "others", absent=[]),
    ),
    Record(
        AdaptiveEstimator,
        scatter=choice(*parameters.SCATTERS),
        tails=choice(*parameters.TAILS),
        warp=choice("auto", "none"),
        slopes=choice("own", "shared"),
        criterion=choice("auto", "cv", "bic", "icl"),
        **SEARCH,
    ),
    _validate,
)
