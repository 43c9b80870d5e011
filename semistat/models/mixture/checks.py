"""What `mixture` asks of its covariates and variables, before the first start."""

from dataclasses import replace

import numpy as np

from semistat._errors import DataError, DataWarning, counted, listing
from semistat._types import FloatArray, IntArray
from semistat.fitting.problem import MixtureProblem
from semistat.inputs.design import Design
from semistat.numerics.columns.scaling import collinear_columns


def checked(problem: MixtureProblem, slopes: str) -> MixtureProblem:
    """The problem, with only the k that its rows can carry."""
    data, cases = problem.data, problem.cases
    ks = _supported_ks(problem, slopes)
    for design, matrix, role in (
        (data.design, cases.design, "covariates"),
        (data.membership, cases.membership, "membership covariates"),
    ):
        if design is not None and matrix is not None:
            _require_full_rank(design, matrix, role)
    if data.design is not None and cases.design is not None:
        for name, gaps in zip(data.names, np.isnan(cases.x).T, strict=True):
            if gaps.any():
                role = f"covariates, in the rows where {name!r} is observed,"
                _require_full_rank(data.design, cases.design[~gaps], role)
    return replace(problem, ks=ks, call=problem.call.warned(_redundancy(problem), DataWarning))


def dependent_columns(matrix: FloatArray, intercept: bool) -> IntArray:
    """The columns of a design that take part in an exact linear relation."""
    if len(matrix) < matrix.shape[1]:
        return np.arange(matrix.shape[1])
    if intercept:  # Centred, so that a large offset such as a date's hides nothing.
        return 1 + collinear_columns(matrix[:, 1:])
    lengths = np.linalg.norm(matrix, axis=0)
    triangle = np.linalg.qr(matrix / np.where(lengths > 0, lengths, 1), mode="r")
    _, singular, directions = np.linalg.svd(triangle)
    return np.flatnonzero(np.abs(directions[singular < 1e-11]).max(axis=0, initial=0) > 1e-3)


def _require_full_rank(design: Design, matrix: FloatArray, role: str) -> None:
    if len(matrix) < len(design.names):
        raise DataError(
            f"The {role} have {len(design.names)} coefficients, and there are only "
            f"{counted(len(matrix), 'distinct row')}. Use fewer covariates."
        )
    columns = dependent_columns(matrix, design.intercept)
    if not columns.size:
        return
    if constant := [design.names[j] for j in columns if np.ptp(matrix[:, j]) == 0]:
        raise DataError(
            f"Among the {role} these columns are constant, and so collinear with the intercept: "
            f"{listing(constant)}. Leave them out. In an interaction, this means a combination of "
            "levels that no row has."
        )
    raise DataError(
        f"The {role} {listing((design.names[j] for j in columns), 20)} are collinear: one is a "
        "linear function of the others, so their coefficients cannot be told apart. Leave one out."
    )


def _supported_ks(problem: MixtureProblem, slopes: str) -> list[int]:
    """Each cluster needs a row for each coefficient of its own, and one more for its spread."""
    cases = problem.cases
    if cases.design is None:
        return problem.ks
    d, rows = cases.design.shape[1], round(cases.total)
    needed = {k: k * (d + 1) if slopes == "own" else d - 1 + 2 * k for k in problem.ks}
    least = problem.ks[0]
    if needed[least] > rows:
        raise DataError(
            f"With {counted(rows, 'row')}, a cluster would be too small for its coefficients: "
            f"{counted(least, 'cluster')} with {counted(d, 'coefficient')} need at least "
            f"{needed[least]} rows. Lower k, use fewer covariates, or try slopes='shared'."
        )
    return [k for k in problem.ks if needed[k] <= rows or not problem.default_range]


def _redundancy(problem: MixtureProblem) -> list[str]:
    x = problem.x[~np.isnan(problem.x).any(axis=1)]
    varying = np.flatnonzero((x != x[:1]).any(axis=0))
    if len(varying) < 2 or len(x) <= len(varying) + 2:  # So few rows lie in a plane by accident.
        return []
    columns = varying[collinear_columns(x[:, varying])]
    if not columns.size:
        return []
    return [
        f"The variables {listing((problem.data.names[j] for j in columns), 20)} are collinear: "
        "some are linear functions of the others, and so redundant. All were kept, which makes "
        "the log-likelihood depend on a floor under the scatter. Consider leaving those out."
    ]
