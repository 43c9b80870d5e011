"""Find groups in data without assuming that the data are Gaussian.

The names in ``__all__`` are the public interface. Every other module is private.
"""

import importlib as _importlib
import typing as _typing

from semistat._errors import ConvergenceWarning, DataError, DataWarning, FormulaError

if _typing.TYPE_CHECKING:
    from semistat import datasets, metrics, simulate, transforms
    from semistat._clusterer import Clusterer
    from semistat.display.summary import Summary
    from semistat.inputs.mixtures.survey import Survey
    from semistat.models.copula import CopulaMixtureResult, copula_mixture
    from semistat.models.elliptical import EllipticalMixtureResult, elliptical_mixture
    from semistat.models.mixture.function import mixture
    from semistat.models.mixture.result import MixtureResult
    from semistat.models.sced import SCEDResult, sced
    from semistat.models.strata import StrataResult, el_strata
    from semistat.results.bootstrap import BootstrapResult
    from semistat.results.comparison import compare
    from semistat.results.gof import GofResult
    from semistat.results.k_test import KTestResult
    from semistat.results.membership import MembershipResult
    from semistat.results.relate import RelateResult
    from semistat.storage.loading import load

__version__ = "0.1.0"

__all__ = [
    "BootstrapResult",
    "Clusterer",
    "ConvergenceWarning",
    "CopulaMixtureResult",
    "DataError",
    "DataWarning",
    "EllipticalMixtureResult",
    "FormulaError",
    "GofResult",
    "KTestResult",
    "MembershipResult",
    "MixtureResult",
    "RelateResult",
    "SCEDResult",
    "StrataResult",
    "Summary",
    "Survey",
    "compare",
    "copula_mixture",
    "datasets",
    "el_strata",
    "elliptical_mixture",
    "load",
    "metrics",
    "mixture",
    "sced",
    "simulate",
    "transforms",
]

# Loaded on first use, so that importing the package does not import numba or scipy.
_HOMES = {
    "BootstrapResult": "results.bootstrap",
    "CopulaMixtureResult": "models.copula",
    "EllipticalMixtureResult": "models.elliptical",
    "GofResult": "results.gof",
    "SCEDResult": "models.sced",
    "StrataResult": "models.strata",
    "Summary": "display.summary",
    "Survey": "inputs.mixtures.survey",
    "compare": "results.comparison",
    "copula_mixture": "models.copula",
    "el_strata": "models.strata",
    "elliptical_mixture": "models.elliptical",
    "sced": "models.sced",
    "mixture": "models.mixture.function",
    "MixtureResult": "models.mixture.result",
    "KTestResult": "results.k_test",
    "MembershipResult": "results.membership",
    "RelateResult": "results.relate",
    "load": "storage.loading",
    "Clusterer": "_clusterer",
}


def __getattr__(name: str) -> _typing.Any:
    if name in _HOMES:
        return getattr(_importlib.import_module(f"semistat.{_HOMES[name]}"), name)
    if name in __all__:
        return _importlib.import_module(f"semistat.{name}")
    raise AttributeError(f"module 'semistat' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
