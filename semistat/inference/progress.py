"""Progress of long work: a bar in a terminal or a notebook, and plain lines in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from importlib.util import find_spec
from typing import Any

from semistat._types import Progress

_QUIET_SECONDS = 2.0
_TICK_SECONDS = 0.5
_LOG_SECONDS = 30.0


@contextmanager
def showing(progress: Progress, label: str, total: int | None) -> Iterator[Callable[[], None]]:
    """Show progress while the block runs. It gets a function to call after each step.

    A thread keeps the clock going, so that one long step is not silent.
    """
    if not progress or sys.stderr is None:
        yield lambda: None
        return
    meter = _meter(label, total, _QUIET_SECONDS if progress == "auto" else 0.0)
    finished, lock = threading.Event(), threading.Lock()

    def advance(steps: int = 1) -> None:
        with lock:
            meter.update(steps)

    def tick() -> None:
        while not finished.wait(_TICK_SECONDS):
            advance(0)

    clock = threading.Thread(target=tick, daemon=True)
    with closing(meter):
        try:
            clock.start()
            yield advance
        finally:
            finished.set()
            if clock.is_alive():
                clock.join()


def _meter(label: str, total: int | None, delay: float) -> Any:
    # tqdm.auto would choose too, but it warns in a notebook that lacks ipywidgets.
    if _in_notebook() and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm as bar
    elif _in_notebook() or getattr(sys.stderr, "isatty", bool)():
        from tqdm import tqdm as bar  # type: ignore[no-redef]
    else:
        return _LogLines(label, total, delay)
    layout = "{desc}: {elapsed}" if total is None else None
    return bar(total=total, desc=label, delay=delay, leave=False, miniters=0, bar_format=layout)


def _in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or "marimo" in type(sys.stderr).__module__


class _LogLines:
    """A whole line now and then, where a bar's carriage returns would pile up."""

    def __init__(self, label: str, total: int | None, delay: float) -> None:
        self._label, self._total, self._done = label, total, 0
        self._began, self._due, self._has_written = time.monotonic(), delay, False
        self.update(0)

    def update(self, steps: int) -> None:
        self._done += steps
        if time.monotonic() - self._began >= self._due:
            self._write("")

    def close(self) -> None:
        if self._has_written:
            self._write("ended, ")

    def _write(self, state: str) -> None:
        elapsed = time.monotonic() - self._began
        count = "" if self._total is None else f"{self._done:,} of {self._total:,} "
        print(f"semistat: {self._label}: {state}{count}after {elapsed:.0f} s", file=sys.stderr)
        self._due, self._has_written = elapsed + _LOG_SECONDS, True
