"""Format 1 of `sced`. `storage.records` says how to read the declarations."""

from semistat.models.sced.estimator import SCEDEstimate, SCEDEstimator
from semistat.models.sced.result import SCEDResult
from semistat.models.sced.stages import METHODS
from semistat.results.mixtures.format import SHARED_SCATTER, MixturesFormat, require_definite
from semistat.storage.codecs import NUMBER, NumberOr, Record, choice
from semistat.storage.records import SEARCH

_METHOD, _BANDWIDTH = choice(*METHODS), NumberOr(choice("silverman", "cv"))
FORMAT = MixturesFormat(
    SCEDResult,
    Record(SCEDEstimate, **SHARED_SCATTER, bandwidth=NUMBER, held_out_llf=NUMBER, method=_METHOD),
    Record(SCEDEstimator, method=_METHOD, bandwidth=_BANDWIDTH, **SEARCH),
    require_definite,
)
