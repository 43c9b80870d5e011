"""The one way in which this package compiles a loop."""

import multiprocessing
import sys
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets sums vectorise, but unlike full fastmath keeps infinities and NaN meaningful.
_REORDER_SUMS = {"reassoc", "contract"}


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, reorder_sums: bool, allocates: bool = True) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, reorder_sums: bool = False, allocates: bool = True) -> Any:
    """Compile on first call: serial, without the GIL, and cached on disk where that is possible.

    numba's cache notices changes only in a kernel's own file, so a kernel calls no kernel of
    another file. One that `allocates` nothing counts no references, so its slices cost nothing.
    """
    if function is None:
        return lambda later: kernel(later, reorder_sums=reorder_sums, allocates=allocates)  # type: ignore[call-overload]
    options = {"nogil": True, "error_model": "numpy", "fastmath": reorder_sums and _REORDER_SUMS}
    options |= {} if allocates else {"_nrt": False}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No writable cache directory.
        return numba.njit(**options)(function)


class _CompileNotice(event.Listener):
    """Explains the pause, once a process. Loading from the cache does not trigger it."""

    given = False

    def on_start(self, started: Any) -> None:
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if module.startswith("semistat.") and not self.given:
            self.given = True
            if multiprocessing.parent_process() is None:
                print("semistat: compiling numerical kernels for first use ...", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Required by numba; there is nothing to say at the end."""


event.register("numba:compile", _CompileNotice())
