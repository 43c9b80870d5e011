"""Compact letter displays: two strata share a letter exactly if they do not differ."""

import numpy as np

from semistat._types import BoolArray


def shared_letters(alike: BoolArray) -> BoolArray:
    """(letters, strata), from a symmetric matrix that is true on its diagonal.

    Each letter is a largest set of strata that are all alike. The first goes to the first stratum.
    """
    pending, letters = alike.copy(), []
    for first in range(len(alike)):
        while pending[first].any():
            members, candidates = np.zeros(len(alike), dtype=bool), alike[first].copy()
            # Pairs that still lack a letter come first, so that few letters are needed.
            for stratum in np.argsort(~pending[first], kind="stable"):
                if candidates[stratum]:
                    members[stratum] = True
                    candidates &= alike[stratum]
            pending[np.ix_(members, members)] = False
            letters.append(members)
    return np.array(sorted(letters, key=lambda members: tuple(~members)))
