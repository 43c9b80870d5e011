"""Format 1 of `elliptical_mixture`. `storage.records` says how to read the declarations."""

from semistat.models.elliptical.estimate import SparseEstimate, WorkingScale
from semistat.models.elliptical.paper import PaperEstimator
from semistat.models.elliptical.refined import RefinedEstimator
from semistat.models.elliptical.result import EllipticalMixtureResult
from semistat.numerics.scatter import glasso
from semistat.numerics.scatter.shrinkage import Prior
from semistat.results.mixtures.format import SHARED_SCATTER, MixturesFormat, P, require_definite
from semistat.storage import codecs
from semistat.storage.codecs import COUNT, FLAG, NUMBER, Record, floats, positives
from semistat.storage.records import SEARCH, rows

_PRIOR = Record(Prior, variances=floats(".scales", "one"), shares=floats(".scales"))
_UNITS = Record(
    WorkingScale, origin=floats(P), scale=positives(P), ridge=codecs.NumberOr(floats(P))
)
_SOLVER = codecs.Named(auto=glasso.solve_compiled, cvxpy=glasso.solve_cvxpy)
FORMAT = MixturesFormat(
    EllipticalMixtureResult,
    Record(
        SparseEstimate,
        **SHARED_SCATTER,
        precision=floats(P, P),
        partial_correlations=("graph", floats(P, P)),
        n_factors=COUNT,
        score=NUMBER,
        center_df=NUMBER,
        center_prior=("prior", codecs.Maybe(_PRIOR)),
        working_units=rows(_UNITS, "units"),
    ),
    codecs.OneOf(
        refined=Record(RefinedEstimator, solver=_SOLVER, standardize=FLAG, **SEARCH),
        paper=Record(PaperEstimator, solver=_SOLVER, standardize=FLAG, **SEARCH),
    ),
    require_definite,
    rule=codecs.choice("auto", "gap-lse", "gap-max", "score"),
)
