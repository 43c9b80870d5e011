"""The record of how a fit was asked for, and of what it warned of."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from semistat._errors import warn
from semistat._types import Progress, Seed
from semistat.inference.parallel import Runner
from semistat.inputs.mixtures.survey import Survey
from semistat.inputs.options import check_rng, check_running


@dataclass(frozen=True, eq=False)
class Call:
    function: str
    formula: str
    arguments: tuple[tuple[str, str], ...]  # Each keyword, with its value as text.
    seed: int  # Passing this as `rng` repeats the fit, whatever `rng` was.
    runner: Runner
    warnings: tuple[str, ...] = ()

    @classmethod
    def checked(
        cls,
        function: str,
        formula: str,
        options: Mapping[str, Any],
        *,
        rng: Seed,
        n_jobs: int | None,
        progress: Progress,
    ) -> Self:
        """`options` are the keywords that shape the result, as the user gave them."""
        generator = check_rng(rng)
        seed = int(rng) if isinstance(rng, int | np.integer) else int(generator.integers(2**63))
        arguments = tuple(
            (name, _spelt(value))
            for name, value in options.items()
            if value is not None or name == "random"  # Its default is not None.
        )
        return cls(function, formula, arguments, seed, Runner(*check_running(n_jobs, progress)))

    def rng(self, *stream: int) -> np.random.Generator:
        """A generator that depends only on the seed and on `stream`."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))

    def warned(self, notes: Iterable[str], category: type[Warning]) -> Self:
        """Warn of each note now, and keep it for the summary and the report."""
        fresh = [note for note in dict.fromkeys(notes) if note not in self.warnings]
        for note in fresh:
            warn(note, category)
        return replace(self, warnings=(*self.warnings, *fresh))

    def __str__(self) -> str:
        keywords = "".join(f"{name}={value}, " for name, value in self.arguments)
        return f"ss.{self.function}({self.formula!r}, data, {keywords}rng={self.seed})"


def _spelt(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    plain = isinstance(value, str | int | float | range | list | tuple | Survey | None)
    if isinstance(value, list | tuple) and len(value) > 100:
        plain = False
    return repr(value) if plain and len(repr(value)) <= 100 else f"<{type(value).__name__}>"
