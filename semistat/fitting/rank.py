"""Whether a design's columns can be told apart."""

import numpy as np

from semistat._errors import DataError, counted, listing
from semistat._types import FloatArray, IntArray
from semistat.inputs.formula.design import Design
from semistat.numerics.columns.scaling import collinear_columns


def dependent_columns(matrix: FloatArray, intercept: bool) -> IntArray:
    """The columns of a design that take part in an exact linear relation."""
    if len(matrix) < matrix.shape[1]:
        return np.arange(matrix.shape[1])
    if (
        intercept and matrix.shape[1] > 1
    ):  # Centred, so that a large offset such as a date's hides nothing.
        return 1 + collinear_columns(matrix[:, 1:])
    lengths = np.linalg.norm(matrix, axis=0)
    triangle = np.linalg.qr(matrix / np.where(lengths > 0, lengths, 1), mode="r")
    _, singular, directions = np.linalg.svd(triangle)
    return np.flatnonzero(np.abs(directions[singular < 1e-11]).max(axis=0, initial=0) > 1e-3)


def require_independent(design: Design, matrix: FloatArray, role: str) -> None:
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
