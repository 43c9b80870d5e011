"""Checks on keyword arguments, made before any long work."""

from collections.abc import Collection, Iterable
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, listing
from semistat._types import Progress

MAX_ROWS = 20_000_000
MAX_VALUES = 500_000_000  # In one table that we make: 4 GB.
MAX_REPEATS = 1_000_000  # Replicates, simulations, starts, folds.
MAX_K = 1_000
MAX_JOBS = 10_000
LIMITS = {
    **dict.fromkeys(("n", "n_max", "n_reference", "split"), MAX_ROWS),
    "max_iter": 2**63 - 1,  # It reserves nothing, and a huge one is a way to say "no limit".
}


def check_choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {listing(allowed, 20)}, not {value!r}.")
    return value


def check_count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """The limit is by default that of the keyword in `LIMITS`, or else `MAX_REPEATS`."""
    most = LIMITS.get(name, MAX_REPEATS) if most is None else most
    if not _is_whole(value) or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    if value > most:
        raise ValueError(f"{name} is {value:,}, and the limit is {most:,}.")
    return int(value)


def check_positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def check_level(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number between 0 and 1, such as 0.05, not {value!r}.")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_k(k: Any) -> list[int]:
    """The distinct candidates, rising."""
    several = isinstance(k, Iterable) and not isinstance(k, str) and getattr(k, "ndim", 1) > 0
    values = list(islice(k, MAX_K + 1)) if several else [k]
    if not values or not all(_is_whole(value) and value >= 1 for value in values):
        raise ValueError(
            f"k must be a whole number from 1 up, several such as range(1, 7), or None, not {k!r}."
        )
    if len(values) > MAX_K or max(values) > MAX_K:
        raise ValueError(
            f"k asks for too much: the limit is {MAX_K:,} clusters, and as many candidates. "
            "Try a range such as range(1, 10)."
        )
    return sorted({int(value) for value in values})


def check_rng(rng: Any) -> np.random.Generator:
    if not (rng is None or isinstance(rng, np.random.Generator) or (_is_whole(rng) and rng >= 0)):
        raise ValueError(
            f"rng must be a whole number from 0 up, a numpy Generator or None, not {rng!r}."
        )
    return np.random.default_rng(rng)


def check_running(n_jobs: Any, progress: Any) -> tuple[int | None, Progress]:
    if n_jobs is not None and (not _is_whole(n_jobs) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be None, a number of jobs, or -1 for every core, not {n_jobs!r}."
        )
    if n_jobs is not None and n_jobs > MAX_JOBS:
        raise ValueError(f"n_jobs is {n_jobs:,}, and the limit is {MAX_JOBS:,}.")
    if not isinstance(progress, bool) and progress != "auto":
        raise ValueError(f"progress must be 'auto', True or False, not {progress!r}.")
    return n_jobs, progress


def check_names(keyword: str, given: Any, known: pd.Index, by_default: int) -> pd.Index:
    """One or several of `known`; for None, the first `by_default` of them."""
    chosen = known[:by_default] if given is None else pd.Index(np.atleast_1d(given))
    if chosen.empty or not chosen.isin(known).all():
        raise ValueError(f"{keyword} must be among {listing(known)}, not {given!r}.")
    return chosen


def check_limit(size: int, limit: int, what: str, remedy: str) -> None:
    if size > limit:
        raise DataError(f"There are {size:,} {what}, and the limit is {limit:,}. {remedy}")


def check_table_size(rows: int, columns: int, remedy: str = "Ask for fewer rows.") -> None:
    check_limit(rows * columns, MAX_VALUES, f"values in {rows:,} rows by {columns:,}", remedy)


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
