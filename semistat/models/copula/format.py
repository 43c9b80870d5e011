"""Format 1 of `copula_mixture`. `storage.records` says how to read the declarations."""

from typing import Any

import numpy as np

from semistat.models.copula.estimate import CopulaEstimate
from semistat.models.copula.estimator import CopulaEstimator
from semistat.models.copula.methods import Deterministic, Stochastic
from semistat.models.copula.result import CopulaMixtureResult
from semistat.numerics.copulas import COPULAS
from semistat.numerics.density.margins import Margins
from semistat.numerics.density.moment_weights import WEIGHT_SOLVERS
from semistat.results.mixtures.format import ESTIMATE, K, MixturesFormat, P, require_plain_rows
from semistat.storage import codecs
from semistat.storage.codecs import COUNT, FLAG, POSITIVE, Record, floats, positives, require
from semistat.storage.records import SEARCH


def _validate(fit: Any) -> None:
    require_plain_rows(fit)
    family, names = fit.estimate.family, fit.data.names
    require(family is fit.estimator.family, "has two families of copulas")
    require(len(names) <= min(family.max_variables, 1000), "has too many variables")
    width = fit.estimate.copula_params.shape[1]
    require(width == len(family.parameter_names(names)), "has other copula parameters")
    require("method" in dict(fit.call.arguments), "does not name its method")


_FAMILY = "family", codecs.NamedKind(**COPULAS)
_MARGINS = Record(
    Margins,
    step=POSITIVE,
    density=floats(P, None, admits=lambda g: g.shape[1] > 2 and (g >= 0) & (g < np.inf)),
    bandwidths=positives(P),
    n_rows=("n", COUNT),
)
_METHOD = codecs.OneOf(
    deterministic=Record(Deterministic, constrained=FLAG),
    stochastic=Record(Stochastic, constrained=FLAG),
)
_SOLVER = codecs.Named(**WEIGHT_SOLVERS)
FORMAT = MixturesFormat(
    CopulaMixtureResult,
    Record(
        CopulaEstimate,
        **ESTIMATE,
        scales=positives(K, P),
        scale_at_floor=("floored", codecs.flags(K, P)),
        margins=_MARGINS,
        copula=_FAMILY,
        copula_params=floats(K, None),
        copula_df=floats(K),
    ),
    Record(CopulaEstimator, copula=_FAMILY, method=_METHOD, solver=_SOLVER, **SEARCH),
    _validate,
)
