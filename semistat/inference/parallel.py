"""The one parallel map: restarts, candidates, references, permutations and replicates."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from semistat._errors import RECOVERABLE
from semistat._threads import single_thread
from semistat._types import Progress

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_QUIET_SECONDS = 2.0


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
        function: Callable[[Shared, Task, np.random.Generator], Outcome],
        shared: Shared,
        tasks: Iterable[Task],
        rng: np.random.Generator,
        label: str,
    ) -> list[Outcome | Failure]:
        """``function(shared, task, own_rng)`` for each task, in order.

        Each task has its own spawned seed and one thread, so the outcome does not depend on where
        it runs. Put the data in `shared`: a cluster receives that once. Tasks must not warn,
        because a worker's warnings are lost; they return what there is to say.
        """
        tasks = list(tasks)
        seeds = np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(len(tasks))
        cargo = _Cargo(function, shared)
        with single_thread(), closing(self._outcomes(cargo, tasks, seeds)) as outcomes:
            return list(self._followed(outcomes, len(tasks), label))

    def _outcomes(self, cargo: _Cargo, tasks: Sequence[Any], seeds: Sequence[Any]) -> Any:
        pairs = zip(tasks, seeds, strict=True)
        if self.n_jobs == 1 or len(tasks) < 2:
            return (_run(cargo, task, seed) for task, seed in pairs)
        import joblib

        # Memory-mapped arrays are read-only, which would make numba compile every kernel again.
        parallel = joblib.Parallel(self.n_jobs, return_as="generator", max_nbytes=None)
        return parallel(joblib.delayed(_run)(cargo, task, seed) for task, seed in pairs)

    def _followed(self, outcomes: Iterator[Any], total: int, label: str) -> Iterator[Any]:
        if not self.progress:
            yield from outcomes
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Without ipywidgets a notebook gets the text bar.
            from tqdm.auto import tqdm

        delay = _QUIET_SECONDS if self.progress == "auto" else 0.0
        with tqdm(total=total, desc=label, delay=delay, leave=False) as bar:
            for outcome in outcomes:
                bar.update()
                yield outcome


SERIAL = Runner(n_jobs=1, progress=False)


@dataclass(eq=False)
class _Cargo:
    """What all the tasks of one map share."""

    function: Callable[..., Any]
    shared: Any

    def __sizeof__(self) -> int:
        # joblib's Dask backend scatters an argument once, if it says that it is large.
        return 1 << 20


def _run(cargo: _Cargo, task: Any, seed: np.random.SeedSequence) -> Any:
    try:
        with single_thread():
            return cargo.function(cargo.shared, task, np.random.default_rng(seed))
    except RECOVERABLE as error:
        return Failure(str(error))
