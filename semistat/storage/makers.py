"""What each record of the format becomes."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

from semistat.fitting.call import Call
from semistat.fitting.selection import MixtureFit
from semistat.inference.parallel import Runner
from semistat.inputs.formula.design import Block, Design, Predictor
from semistat.inputs.mixtures.cases import Cases
from semistat.inputs.mixtures.data import MixtureData
from semistat.inputs.options import check_running
from semistat.inputs.strata.reader import StrataData
from semistat.models.copula import CopulaMixtureResult
from semistat.models.copula.estimate import CopulaEstimate
from semistat.models.copula.estimator import CopulaEstimator
from semistat.models.copula.methods import Deterministic, Stochastic
from semistat.models.elliptical import EllipticalMixtureResult
from semistat.models.elliptical.estimate import SparseEstimate, Units
from semistat.models.elliptical.paper import PaperEstimator
from semistat.models.elliptical.refined import RefinedEstimator
from semistat.models.mixture.estimate import AdaptiveEstimate
from semistat.models.mixture.estimator import AdaptiveEstimator
from semistat.models.mixture.result import MixtureResult
from semistat.models.sced import SCEDResult
from semistat.models.sced.estimator import SCEDEstimate, SCEDEstimator
from semistat.models.strata import StrataResult, rules
from semistat.models.strata.estimator import Fusion, StrataEstimate, StrataEstimator
from semistat.models.strata.experiment import Experiment, Grouping
from semistat.models.strata.homogeneity import Verdict
from semistat.models.strata.layout import Layout
from semistat.models.strata.weights import GivenWeights, UniformWeights, Weights
from semistat.numerics.adaptive.tails import GaussianTail, KernelTail, StudentTail
from semistat.numerics.adaptive.warps import Warps
from semistat.numerics.columns.resolution import Resolution
from semistat.numerics.copulas import COPULAS
from semistat.numerics.density.margins import Margins
from semistat.numerics.density.moment_weights import WEIGHT_SOLVERS
from semistat.numerics.density.radial import RadialGenerator
from semistat.numerics.empirical.likelihood import Hull
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.fusion.path import Solution
from semistat.numerics.means.adjustment import Adjustment
from semistat.numerics.scatter import glasso
from semistat.numerics.scatter.shrinkage import Prior
from semistat.results.base import Result
from semistat.results.saving.terms import StoredTerm
from semistat.results.saving.writing import MODELS
from semistat.storage import consistency, without_rows

# A record names its holder as the class names itself.
HOLDERS: tuple[type, ...] = (
    *(Call, MixtureData, Cases, StoredTerm, Predictor, Block, Design, RadialGenerator),
    *(
        AdaptiveEstimate,
        AdaptiveEstimator,
        Warps,
        Resolution,
        GaussianTail,
        StudentTail,
        KernelTail,
    ),
    *(SCEDEstimate, SCEDEstimator, SparseEstimate, Units, Prior, RefinedEstimator, PaperEstimator),
    *(CopulaEstimate, CopulaEstimator, Margins, Deterministic, Stochastic),
    *(StrataData, Layout, Experiment, Samples, Adjustment, StrataEstimator, Hull),
    *(StrataEstimate, Grouping, Verdict, Fusion, Solution, Weights, UniformWeights, GivenWeights),
    *(rules.Tested, rules.TestedOnPath, rules.Counted, rules.Given, rules.Lowest),
    rules.FamilywiseError,
)
_RESULTS: dict[str, tuple[Callable[..., Result], Callable[..., Result]]] = {
    "mixture": (MixtureResult, without_rows.Mixture),
    "sced": (SCEDResult, without_rows.SCED),
    "elliptical_mixture": (EllipticalMixtureResult, without_rows.Elliptical),
    "copula_mixture": (CopulaMixtureResult, without_rows.Copula),
}


def _call(**parts: Any) -> Call:
    """`n_jobs` belongs to a machine and changes no result, so it is not stored."""
    return Call(runner=Runner(*check_running(None, parts.pop("runner.progress"))), **parts)


def _mixture_data(**parts: Any) -> MixtureData:
    return (without_rows.Recipe if parts["cases"] is None else MixtureData)(**parts)


MAKERS: dict[str, Any] = {
    **{holder.__name__: holder for holder in HOLDERS},
    **{type(family).__name__: partial(COPULAS.get, name) for name, family in COPULAS.items()},
    **dict.fromkeys([*MODELS, "el_strata without rows"], SimpleNamespace),
    "Call": _call,
    "MixtureData": _mixture_data,
    "StrataEstimator": partial(StrataEstimator, solver=None),  # A result never keeps another.
    "weight solvers": WEIGHT_SOLVERS,
    "glasso solvers": {"auto": glasso.solve_compiled, "cvxpy": glasso.solve_cvxpy},
}


def mixture_result(model: str, parts: Any, has_rows: bool) -> Result:
    consistency.check_mixture(model, parts, has_rows)
    whole, bare = _RESULTS[model]
    if not has_rows:
        return bare(parts)
    fit = MixtureFit(
        parts.call, parts.data, parts.estimator, parts.estimate, parts.selection, parts.criterion
    )
    return whole(fit, parts.rule) if model == "elliptical_mixture" else whole(fit)


def strata_result(parts: Any, has_rows: bool) -> Result:
    if not has_rows:
        consistency.check_strata_tables(parts)
        return without_rows.Strata(parts)
    consistency.check_strata(parts._call, parts._layout, parts._estimate)
    return StrataResult(parts._call, parts._layout, parts._estimator, parts._estimate, parts._alpha)
