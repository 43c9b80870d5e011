"""The partitions of the adaptive mixture, as starts for the other mixtures."""

from collections.abc import Collection

import numpy as np

from semistat._errors import RECOVERABLE
from semistat._types import FloatArray, IntArray
from semistat.fitting.adaptive.parameters import Parameters
from semistat.fitting.adaptive.run import Family
from semistat.fitting.adaptive.search import Search
from semistat.inference.parallel import SERIAL, Failure
from semistat.inputs.cases import Cases

_STARTS = 7


def pilot_partitions(
    x: FloatArray, ks: Collection[int], rng: np.random.Generator
) -> dict[int, IntArray]:
    """Labels for each of `ks` at which a fit was found. One call for all of them costs least."""
    try:
        search = Search(Cases(x), Family(), True, _STARTS, rng, SERIAL)
    except RECOVERABLE:
        return {}
    return {
        k: Parameters.of(winner).expect(search.full)[1].posterior.argmax(axis=0)
        for k, winner in search.ladder(ks)
        if not isinstance(winner, Failure)
    }
