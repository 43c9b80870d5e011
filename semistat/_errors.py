"""The package's errors and warnings."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType

import numpy as np


class DataError(ValueError):
    """The data cannot be fitted as they are. The message names the cause and a remedy."""


class FormulaError(ValueError):
    """The formula is malformed, or names something that the data do not hold."""


class DataWarning(UserWarning):
    """Something was done to the data, such as dropping incomplete rows."""


class ConvergenceWarning(UserWarning):
    """A fit, a start, a candidate or a replicate failed or did not converge."""


class FitFailure(Exception):
    """Private: one start, candidate or replicate failed, and the others can go on."""


# What may end one task without ending the whole job. Anything else is a bug, and propagates.
RECOVERABLE = (FitFailure, np.linalg.LinAlgError)

_NOT_THE_USERS = ("semistat", "functools", "sklearn", "joblib")


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line however deep the call is."""
    warnings.warn(message, category, stacklevel=user_frame()[1])


def user_frame() -> tuple[FrameType, int]:
    """The innermost frame of the user's own code, and how many frames up it is."""
    frame, depth = sys._getframe(), 0
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _NOT_THE_USERS:
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quoted items for a message, cut short if there are many."""
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rows_not_saved(keeps: str) -> DataError:
    return DataError(
        f"This needs the fitted rows, and the fit was saved with data=False. It still has {keeps}. "
        "For the rest, load a file that was saved with data=True."
    )
