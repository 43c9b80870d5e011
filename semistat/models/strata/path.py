"""The solution path, on a grid of penalties built from the data."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from semistat._types import IntArray
from semistat.inference.parallel import Failure, Runner
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.fusion.exact import Solver
from semistat.numerics.fusion.path import COARSE_STEP, FusionProblem, Solution

# Below this deviance the strata have all but reached their sample values.
_NEGLIGIBLE_DEVIANCE = 0.1
_ROUND = 6  # Penalties solved side by side before looking whether more are needed.


def exact_path(problem: FusionProblem, runner: Runner) -> list[Solution]:
    """Solutions from full fusion down to a penalty of 0."""
    coarse = [problem.solve(problem.top)]
    while coarse[-1].penalized_deviance > _NEGLIGIBLE_DEVIANCE and coarse[-1].lam > 0:
        lams = coarse[-1].lam / COARSE_STEP ** np.arange(1, _ROUND + 1)
        for solution in _map(runner, problem.solve, zip(lams.tolist()), "penalty path"):
            if coarse[-1].penalized_deviance > _NEGLIGIBLE_DEVIANCE:
                coarse.append(solution)
    path = coarse[:1]
    inner = _map(runner, problem.between, pairwise(coarse), "refining the path")
    for solutions, lower in zip(inner, coarse[1:], strict=True):
        path += [*solutions, lower]
    return [*path, problem.solve(0.0)] if path[-1].lam > 0 else path


def solved_again(
    problem: FusionProblem, lams: list[float], solver: Solver, runner: Runner
) -> list[Solution | Failure]:
    return _map(runner, problem.solve, [(lam, solver) for lam in lams], "penalty path")


def criteria(path: list[Solution], samples: Samples) -> pd.DataFrame:
    """One row for each solution."""
    m, rows = len(samples), samples.sizes.sum(axis=1)
    table = []
    for solution in path:
        members = np.bincount(solution.labels)
        size = np.log(np.bincount(solution.labels, rows)).sum()
        entropy = -2 * members @ np.log(members / m)
        table.append(
            {
                "lam": solution.lam,
                "k": solution.k,
                "llf": samples.saturated_llf - solution.deviance / 2,
                "deviance": solution.deviance,
                # At m = 2, log log m is negative and would reward a split.
                "bic1": solution.penalized_deviance + np.log(np.log(max(m, 3))) * size,
                "bic2": solution.penalized_deviance + np.log(m) * size,
                "icl": solution.deviance + entropy + solution.k * np.log(rows.sum()),
            }
        )
    return pd.DataFrame(table)


def nearest(path: list[Solution], labels: IntArray) -> tuple[Solution, bool]:
    """The last of the solutions most like `labels`, by k and then by pairs; and if it is alike."""

    def together(codes: IntArray) -> int:
        return int((np.unique(codes, return_counts=True)[1] ** 2).sum())

    apart = [together(each.labels) - 2 * together(labels * each.k + each.labels) for each in path]
    best = min(range(len(path)), key=lambda i: (abs(path[i].k - labels.max() - 1), apart[i], -i))
    return path[best], apart[best] + together(labels) == 0


def _map(runner: Runner, function: Callable, arguments: Iterable[tuple], label: str) -> list[Any]:
    """These tasks draw nothing, so any seed will do."""
    return runner.map(_apply, function, arguments, np.random.default_rng(0), label)


def _apply(function: Callable, arguments: tuple, _: np.random.Generator) -> Any:
    return function(*arguments)
