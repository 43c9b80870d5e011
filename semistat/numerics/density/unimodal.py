"""The nearest histogram with one mode, and the mean log-likelihood that it loses.

The nearest monotone histogram is Grenander's: neighbours that are out of order are pooled.
"""

import math

import numpy as np

from semistat._types import FloatArray
from semistat.numerics.compiled import kernel


def nearest_falling(mass: FloatArray, widths: FloatArray) -> tuple[FloatArray, float]:
    """The heights of the nearest histogram that never rises, and the loss. Masses are positive."""
    heights, losses = _rising(mass[::-1].copy(), widths[::-1].copy())
    return heights[::-1], float(losses[-1])


def nearest_unimodal(mass: FloatArray) -> tuple[FloatArray, float]:
    """The same for one peak, on cells of width 1."""
    ones = np.ones(len(mass))
    losses = _rising(mass.copy(), ones)[1] + _rising(mass[::-1].copy(), ones)[1][::-1]
    peak = int(losses.argmin())
    left, right = _rising(mass[:peak].copy(), ones)[0], nearest_falling(mass[peak:], ones)[0]
    return np.concatenate([left, right]), float(losses[peak])


@kernel
def _rising(mass: FloatArray, widths: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The heights once none falls, and in entry i the loss if there were only i cells."""
    losses, pools, top = np.zeros(len(mass) + 1), np.empty((len(mass), 3)), 0
    for i in range(len(mass)):
        held, width, loss = mass[i], widths[i], losses[i]
        while top and pools[top - 1, 0] * width > held * pools[top - 1, 1]:
            top -= 1
            other, reach = pools[top, 0], pools[top, 1]
            level = (held + other) / (width + reach)
            loss += held * math.log(held / width / level) + other * math.log(other / reach / level)
            held, width = held + other, width + reach
        pools[top, 0], pools[top, 1], losses[i + 1] = held, width, loss
        pools[top, 2], top = i, top + 1
    heights, pool = np.empty(len(mass)), 0
    for i in range(len(mass)):
        heights[i] = pools[pool, 0] / pools[pool, 1]
        pool += i == pools[pool, 2]
    return heights, losses
