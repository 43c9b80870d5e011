"""Keep BLAS and OpenMP on one thread.

Parallel jobs then do not oversubscribe the cores, and sums round the same way for any ``n_jobs``.
"""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


def single_thread() -> AbstractContextManager[Any]:
    """A context in which every loaded thread pool has one thread."""
    return _controller(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _controller(n_modules: int) -> ThreadpoolController:
    # The scan takes milliseconds, and only an import can load a new pool.
    return ThreadpoolController()
