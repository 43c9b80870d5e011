"""The one parallel map: restarts, candidates, references, permutations and replicates."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from semistat._errors import RECOVERABLE
from semistat._threads import single_thread
from semistat._types import Progress
from semistat.inference.progress import showing

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Output = TypeVar("Output")

_BATCHES = 10  # For a backend that reports nothing until all that it was given is done.


@dataclass(frozen=True)
class Failure:
    """Stands in for the outcome of a task that raised a recoverable error."""

    reason: str


@dataclass(frozen=True)
class Runner:
    """Where tasks run, and whether a progress bar follows them."""

    n_jobs: int | None = None
    progress: Progress = "auto"

    def map(
        self,
        function: Callable[[Shared, Task, np.random.Generator], Output],
        shared: Shared,
        tasks: Iterable[Task],
        rng: np.random.Generator,
        label: str,
    ) -> list[Output | Failure]:
        """``function(shared, task, own_rng)`` for each task, in order.

        Each task has its own spawned seed and one thread, so the outcome does not depend on where
        it runs. Put the data in `shared`: a cluster receives that once. Tasks must not warn,
        because a worker's warnings are lost; they return notes instead.
        """
        tasks = list(tasks)
        seeds = np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(len(tasks))
        payload = _Payload(function, shared)
        done = []
        with (
            single_thread(),
            self.showing(label, len(tasks)) as advance,
            closing(self._outcomes(payload, list(zip(tasks, seeds, strict=True)))) as outcomes,
        ):
            for outcome in outcomes:
                done.append(outcome)
                advance()
        return done

    def showing(
        self, label: str, total: int | None = None
    ) -> AbstractContextManager[Callable[[], None]]:
        """Progress for work that is not a map. With a `total`, call what it gives at each step."""
        return showing(self.progress, label, total)

    def _outcomes(self, payload: _Payload, pairs: Sequence[Any]) -> Generator[Any, None, None]:
        # Only a program that has imported joblib can have configured it.
        unconfigured = self.n_jobs is None and "joblib" not in sys.modules
        if self.n_jobs == 1 or len(pairs) < 2 or unconfigured:
            yield from (_run(payload, *pair) for pair in pairs)
            return
        import joblib

        calls = [joblib.delayed(_run)(payload, *pair) for pair in pairs]
        # Memory-mapped arrays are read-only, which would make numba compile every kernel again.
        if joblib.parallel.get_active_backend()[0].supports_return_generator:
            yield from joblib.Parallel(self.n_jobs, return_as="generator", max_nbytes=None)(calls)
            return
        with joblib.Parallel(self.n_jobs, max_nbytes=None) as parallel:
            size = max(len(calls) // _BATCHES, 2 * joblib.effective_n_jobs(self.n_jobs))
            for first in range(0, len(calls), size):
                yield from parallel(calls[first : first + size])


SERIAL = Runner(n_jobs=1, progress=False)


@dataclass(eq=False)
class _Payload:
    """What all the tasks of one map share."""

    function: Callable[..., Any]
    shared: Any

    def __sizeof__(self) -> int:
        # joblib's Dask backend scatters an argument once, if it says that it is large.
        return 1 << 20


def _run(payload: _Payload, task: Any, seed: np.random.SeedSequence) -> Any:
    try:
        with single_thread():
            return payload.function(payload.shared, task, np.random.default_rng(seed))
    except RECOVERABLE as error:
        return Failure(str(error))
