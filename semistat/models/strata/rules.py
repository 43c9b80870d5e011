"""The rules that choose a penalty from the path."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pandas as pd

from semistat._types import FloatArray
from semistat.inference.parallel import Runner
from semistat.models.strata import permutation
from semistat.models.strata.weights import Weights
from semistat.numerics.empirical.samples import Samples
from semistat.numerics.fusion.path import FusionProblem

# "auto" leaves ICL for BIC2 when ICL's deviance is beyond this upper tail of its reference law.
_MISFIT_TAIL = 0.1
# Slicing a cluster saves deviance in proportion to its strata, but BIC charges by their logarithm.
_MOST_STRATA_FOR_BIC = 250


@dataclass(frozen=True, eq=False)
class Context:
    problem: FusionProblem
    weights: Weights
    rng: np.random.Generator
    runner: Runner


@dataclass(frozen=True, eq=False)
class Choice:
    lam: float  # Need not be on the path yet.
    criterion: str  # The column of the selection table that decided.
    reason: str  # For the summary.
    null_penalties: FloatArray | None = field(default=None, repr=False)


class Rule(Protocol):
    def choose(self, table: pd.DataFrame, context: Context) -> Choice:
        """`table` holds the criteria, from the largest penalty down."""


@dataclass(frozen=True)
class Given:
    lam: float

    def choose(self, table: pd.DataFrame, context: Context) -> Choice:
        return Choice(self.lam, "lam", "given")


@dataclass(frozen=True)
class Lowest:
    criterion: str

    def choose(self, table: pd.DataFrame, context: Context) -> Choice:
        lam = _best_row(table, self.criterion)["lam"]
        reason = f"lowest {self.criterion.upper()}"
        if self.criterion != "icl" and len(context.problem.samples) > _MOST_STRATA_FOR_BIC:
            reason += ", which tends to split so many strata too finely"
        return Choice(lam, self.criterion, reason)


@dataclass(frozen=True)
class FamilywiseError:
    alpha: float
    count: int  # Of permutations.

    def choose(self, table: pd.DataFrame, context: Context) -> Choice:
        problem = context.problem
        null = permutation.fusing_penalties(
            problem.samples, problem.hull, context.weights, self.count, context.rng, context.runner
        )
        rank = math.ceil((1 - self.alpha) * (len(null) + 1) - 1e-9)
        # The margin lets data that tie with the quantile fuse, as a permutation test requires.
        lam = float(null[max(rank, 1) - 1]) * (1 + 1e-7)
        reason = f"FWER {self.alpha:g}, from {len(null):,} permutations"
        return Choice(lam if np.isfinite(lam) else problem.top, "fwer", reason, null)


@dataclass(frozen=True)
class Automatic:
    """ICL, or BIC2 where ICL's clusters do not fit; and no split unless "all equal" is rejected."""

    alpha: float

    def choose(self, table: pd.DataFrame, context: Context) -> Choice:
        samples = context.problem.samples
        row, criterion, reason = _best_row(table, "icl"), "icl", "lowest ICL"
        finer = _best_row(table, "bic2")
        if (
            len(samples) <= _MOST_STRATA_FOR_BIC
            and finer["k"] > row["k"]
            and _misfits(row, samples)
        ):
            row, criterion, reason = finer, "bic2", "lowest BIC2, as ICL's clusters do not fit"
        if row["k"] > table["k"].iloc[0]:
            pvalue = permutation.equality_pvalue(samples, self.alpha, context.rng, context.runner)
            if pvalue > self.alpha:
                row, reason = table.iloc[0], f"'all equal' is not rejected (p = {pvalue:.2g})"
        return Choice(row["lam"], criterion, f"auto: {reason}")


def _misfits(row: pd.Series, samples: Samples) -> bool:
    from scipy.special import chdtri

    # Small strata inflate the deviance, as they inflate the square of a t statistic.
    n = samples.sizes.sum(axis=1) - samples.sizes.shape[1] + 1
    inflation = np.mean(n / np.maximum(n - 3, 1))
    return bool(row["deviance"] > inflation * chdtri(len(samples) - row["k"], _MISFIT_TAIL))


def _best_row(table: pd.DataFrame, criterion: str) -> pd.Series:
    """Of penalties that tie, as those of one clustering do under ICL, the smallest."""
    values = table[criterion].to_numpy()
    return table.iloc[np.flatnonzero(values <= values.min() + 1e-8 * (1 + abs(values.min())))[-1]]
