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
from semistat.models.mixture.components.elliptical.intervals.parameters import Latent
from semistat.models.mixture.components.elliptical.parameters import Elliptical, Regularization
from semistat.models.mixture.components.latent_classes import LatentClasses
from semistat.models.mixture.components.registry import in_order
from semistat.models.mixture.components.responses.glm import Glm
from semistat.models.mixture.components.responses.growth import Growth
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.models.mixture.estimator import AdaptiveEstimator
from semistat.models.mixture.proportions import Constant, Logit
from semistat.models.mixture.result import MixtureResult
from semistat.numerics.adaptive.families import COUNT_LAWS
from semistat.numerics.adaptive.pooling import factorized
from semistat.numerics.adaptive.tails import GaussianTail, KernelTail, StudentTail
from semistat.numerics.adaptive.warps import Warps
from semistat.numerics.columns.measurement import MOST_STEPS, Measurement
from semistat.numerics.columns.resolution import Resolution
from semistat.results.mixtures.format import ESTIMATE, GENERATOR, K, MixturesFormat, P
from semistat.storage import codecs
from semistat.storage.codecs import FLAG, Field, Maybe, Record, Scalar, choice, floats, require
from semistat.storage.records import SEARCH, rows

_P = "elliptical variables"


def _check_measurement(each: Measurement) -> None:
    require(len(each.levels) != 1 and (np.diff(each.levels) > 0).all(), "has levels out of order")
    require(each.below < each.above and each.step >= 0, "has crossed limits or a negative step")
    limits, values = np.isfinite([[each.below, each.above], [each.lowest, each.highest]])
    require((limits == values).all(), "has a limit without its value")


def _check_classes(classes: LatentClasses) -> None:
    counts = [len(each.levels) for each in classes.measurements]
    require(counts == classes.n_levels.tolist() and all(counts), "has other levels")
    require(sum(counts) == classes.probabilities.shape[1], "has other probabilities")


def _check_growth(growth: Growth) -> None:
    least = -1e-9 * np.abs(growth.scatters).max(initial=0)
    require((np.linalg.eigvalsh(growth.scatters) >= least).all(), "has a negative variance")


_PROBABILITIES = floats(K, None, admits=lambda shares: (shares >= 0) & (shares < 2))
_MEASUREMENTS = codecs.Several(
    Record(
        Measurement,
        _check_measurement,
        levels=codecs.Several(codecs.FINITE),
        step=codecs.FINITE,
        origin=codecs.FINITE,
        **dict.fromkeys(("below", "above", "lowest", "highest"), codecs.NUMBER),
    ),
    P,
)
_LATENT = Record(
    dict,
    measurements=_MEASUREMENTS,
    thresholds=floats(None),
    order=codecs.integers(P),
    coefficients=floats(K, ".terms", P),
    mean_covariates=("mean_design", floats(".terms")),
)
_REGRESSION = {"coefficients": floats(K, "covariates"), "shared": FLAG}
_STUDENT = {"gaussian": Record(GaussianTail), "t": Record(StudentTail, df=codecs.POSITIVE)}
COMPONENTS = codecs.OneOf(
    latent_classes=Record(
        LatentClasses,
        _check_classes,
        probabilities=_PROBABILITIES,
        n_levels=codecs.integers(P),
        measurements=_MEASUREMENTS,
    ),
    growth=Record(
        Growth,
        _check_growth,
        **_REGRESSION,
        scatters=floats(K, "random effects", "random effects"),
        variances=codecs.positives(K),
        tail=codecs.OneOf(**_STUDENT),
    ),
    glm=Record(Glm, **_REGRESSION, family=choice(*COUNT_LAWS), shapes=codecs.positives(K)),
)


def _latent(plain: Elliptical, fields: dict[str, Any]) -> Latent:
    latent = Latent(**vars(plain) | fields)
    terms = plain.coefficients.shape[1] if plain.is_regression else 1
    require(latent.coefficients.shape[1] == terms, "has coefficients of other terms")
    require(sorted(latent.order) == list(range(len(latent.order))), "has no order of variables")
    require(len(latent.thresholds) == len(latent.threshold_columns), "has other thresholds")
    rising = all((np.diff(each) > 0).all() for each in latent.thresholds_by_variable)
    require(rising, "has thresholds out of order")
    steps = np.array([each.step or np.inf for each in latent.measurements])
    require(
        (latent.warps.upper - latent.warps.lower < 2 * MOST_STEPS * steps).all(),
        "has too fine a step",
    )
    return latent


def _estimate(*, proportions: Any, others: Any, category_probs: Any, **fields: Any) -> Any:
    logits, separated = fields.pop("logits"), fields.pop("separated")
    components = [
        Constant(proportions) if logits is None else Logit(proportions, logits, separated)
    ]
    regularization = Regularization(*map(fields.pop, Regularization._fields))
    matrices, coefficients = fields.pop("matrices"), fields.pop("regression")
    warps, tail, resolution, latent = map(fields.pop, ("warps", "tail", "resolution", "latent"))
    require((warps.upper > warps.lower).all(), "has an empty range")
    np.linalg.cholesky(matrices)
    if matrices.size:
        require(matrices.shape[1] == fields["centers"].shape[1], "has scatters of another size")
        shape = factorized(matrices), warps, tail, regularization, resolution
        numbers = Elliptical(coefficients, *shape, coefficients is not None)
        others += (numbers if latent is None else _latent(numbers, latent),)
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
        self.latent = numbers if isinstance(numbers, Latent) else None
        kinds = [record.make for record in COMPONENTS.kinds.values()]
        first_kinds = Elliptical | Constant | Categorical
        self.others = [
            each
            for each in estimate.components
            if type(each) in kinds or not isinstance(each, first_kinds)
        ]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._estimate, name)


def _without_unused_ranges(numbers: Elliptical) -> Warps:
    """The median and the range can be values of rows. Only a warp or a grid needs them."""
    warps, variances = numbers.warps, np.diagonal(numbers.scatters.matrices, axis1=1, axis2=2)
    blank = {"lower": 0.0, "pivots": 0.0, "upper": np.sqrt(variances.max(axis=0))}
    rounded = [each.step > 0 for each in getattr(numbers, "measurements", [Measurement()])]
    unused = (warps.bends == 0) & ~np.array(rounded)
    kept = {name: np.where(unused, blank[name], getattr(warps, name)) for name in blank}
    return replace(warps, **kept)


def _validate(fit: Any) -> None:
    data, estimate = fit.data, fit.estimate
    parts = [each.part for each in estimate.components]
    wanted = ["proportions", *["x"] * bool(data.terms), *["codes"] * bool(data.categories)]
    require(sorted(parts) == sorted(wanted), "has not one component for each part")
    family = getattr(estimate.regression, "family", "gaussian") if estimate.regression else None
    require(family == (data.response and data.response.family), "has another family")
    found = (
        estimate.elliptical.is_regression or bool(family),
        isinstance(estimate.part("proportions"), Logit),
    )
    require(found == (bool(data.design), bool(data.membership)), "has coefficients without terms")
    widths = [shares.shape[1] for shares in estimate.category_probs]
    require(widths == [category.width for category in data.categories], "has other levels")
    for each, declared in zip(estimate.measurements, data.declarations, strict=False):
        require(not declared.labels or set(each.levels) <= set(declared.codes), "has other labels")
    require(
        not estimate.measurements or estimate.elliptical.tail.name != "kernel", "has no such tail"
    )
    classes = sorted(estimate.classes[estimate.classes != UNKNOWN])
    require(classes == list(range(len(data.classes))), "has not one cluster for each class")


class _AdaptiveFormat(MixturesFormat):
    def to_record(self, result: Any, has_rows: bool) -> Any:
        fit = super().to_record(result, has_rows)
        return replace(fit, estimate=_Written(fit.estimate, has_rows))

    def from_record(self, fit: Any, store: codecs.Store) -> Any:
        estimator = fit.estimator.for_data(fit.data, fit.estimate.measurements)
        return super().from_record(replace(fit, estimator=estimator), store)


_BY_VARIABLE = dict.fromkeys(("lower", "upper", "pivots", "bends"), floats(_P))
_TAIL = codecs.OneOf(**_STUDENT, kernel=Record(KernelTail, generator=GENERATOR))
_RESOLUTION = Record(
    Resolution,
    steps=floats(_P),
    commonest=("atoms", floats(_P)),
    commonest_widths=("atom_widths", floats(_P)),
    tied=FLAG,
)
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
        factors=Field(codecs.COUNT, "elliptical.regularization.factors", absent=0),
        df=codecs.NUMBER,
        recording=rows(_RESOLUTION, "elliptical.resolution"),
        latent=Field(Maybe(_LATENT), "latent", absent=None),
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
