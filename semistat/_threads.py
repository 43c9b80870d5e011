"""Keep BLAS and OpenMP on one thread.

Parallel jobs then do not oversubscribe the cores, and sums round the same way for any ``n_jobs``.
"""

import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders: Counter[tuple[str, int | None]] = Counter()
_sizes_before: dict[tuple[str, int | None], int] = {}


@contextmanager
def single_thread() -> Iterator[None]:
    """A context in which every loaded thread pool has one thread. Threads may overlap in it."""
    with ExitStack() as stack:
        for pool in _pools(len(sys.modules)):
            stack.enter_context(_held(pool))
        yield


@contextmanager
def _held(pool: Any) -> Iterator[None]:
    """The first holder shrinks the pool and the last restores it, in whatever order they leave."""
    # OpenMP keeps a size for each thread; the other pools have one for the whole process.
    per_thread = "openmp" in (pool.user_api, getattr(pool, "threading_layer", None))
    key = (pool.filepath, threading.get_ident() if per_thread else None)
    with _lock:
        if not _holders[key]:
            _sizes_before[key] = pool.num_threads
        _holders[key] += 1
        _resize(pool, 1)
    try:
        yield
    finally:
        with _lock:
            _holders[key] -= 1
            if not _holders[key]:
                del _holders[key]
                _resize(pool, _sizes_before.pop(key))


def _resize(pool: Any, size: int) -> None:
    # Later releases of threadpoolctl resize MKL for the calling thread alone, and let only one
    # thread resize OpenBLAS. Either would stop the last holder from restoring the size.
    if pool.internal_api == "mkl":
        pool.dynlib.MKL_Set_Num_Threads(size)
    else:
        getattr(pool, "_real_set_num_threads", pool.set_num_threads)(size)


@lru_cache(maxsize=1)
def _pools(n_modules: int) -> list[Any]:
    # The scan takes milliseconds, and only an import can load a new pool.
    return ThreadpoolController().lib_controllers
