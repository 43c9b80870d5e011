"""Format 1: the parts that all models have. The names in the file never change.

A keyword is a name in the file. In a pair, the first part is the attribute that holds the value
here, and is free to change. A later field must be a `Field` with `absent`.
"""

from semistat.inputs.options import MAX_REPEATS
from semistat.results.saving.cells import Cell
from semistat.results.saving.codecs import (
    COUNT,
    POSITIVE,
    TEXT,
    Codec,
    Field,
    Record,
    Scalar,
    Several,
    flags,
)
from semistat.results.saving.tables import Frame

SENTENCES = Several(TEXT)
REPEATS = Scalar(int, lambda count: 1 <= count <= MAX_REPEATS)
SEARCH = {"n_init": REPEATS, "max_iter": COUNT, "tol": POSITIVE}

CALL = Record(
    "Call",
    function=TEXT,
    formula=TEXT,
    arguments=Several(Several(TEXT, "name and value")),
    seed=Scalar(int, lambda seed: seed >= 0),
    progress=("runner.progress", Cell(str, bool)),
    warnings=SENTENCES,
)


def rows(codec: Codec, attribute: str | None = None) -> Field:
    return Field(codec, attribute, rows=True)


INPUT = {"table": rows(Frame("input rows"), "frame"), "used": rows(flags("input rows"), "kept")}
