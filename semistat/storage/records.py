"""Format 1: the parts that all models have. The names in the file never change.

A keyword of a `Record` is a name in the file. In a pair, the first part is the attribute that holds
the value here, and is free to change. A later field must be a `Field` with `absent`.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import pandas as pd

from semistat._errors import DataWarning, listing, warn
from semistat.fitting.call import Call
from semistat.inference.parallel import Runner
from semistat.inputs.options import MAX_REPEATS, check_running
from semistat.storage import codecs
from semistat.storage.codecs import TEXT, Field, Record, Scalar, Several, require
from semistat.storage.tables.frames import Frame
from semistat.storage.tables.values import Cell

FEWEST_ROWS = 3  # Two values follow from their mean and spread.
_BY_ROW = ("init", "weights", "known")  # The arguments that can spell out a value for each row.


def rows(codec: codecs.Codec, attribute: str) -> Field:
    return Field(codec, attribute, rows=True)


def check_selection(selection: pd.DataFrame, criterion: str) -> None:
    chosen = selection["selected"]
    require(chosen.dtype == bool and chosen.sum() == 1, "has not one selected candidate")
    require(criterion in selection, "lacks the criterion that chose it")


def without_row_values(call: Call) -> Call:
    arguments = tuple(
        (name, "<withheld>" if name in _BY_ROW and not text.startswith("'") else text)
        for name, text in call.arguments
    )
    return replace(call, arguments=arguments)


def warn_of_few_rows(groups: str, labels: Collection[Any]) -> None:
    if len(labels):
        warn(
            f"The {groups} {listing(labels)} have fewer than {FEWEST_ROWS} rows, so their "
            "estimates give those rows away even with data=False.",
            DataWarning,
        )


def _call(progress: Any, **parts: Any) -> Call:
    """`n_jobs` belongs to a machine and changes no result, so it is not stored."""
    return Call(runner=Runner(*check_running(None, progress)), **parts)


SENTENCES = Several(TEXT)
REPEATS = Scalar(int, lambda count: 1 <= count <= MAX_REPEATS)
SEARCH = {"n_init": REPEATS, "max_iter": codecs.COUNT, "tol": codecs.POSITIVE}
SELECTION = Frame(needs=("k", "selected"))
INPUT = {
    "table": rows(Frame("input rows"), "frame"),
    "used": rows(codecs.flags("input rows"), "kept"),
}
CALL = Record(
    _call,
    function=TEXT,
    formula=TEXT,
    arguments=Several(Several(TEXT, "name and value")),
    seed=Scalar(int, lambda seed: seed >= 0),
    progress=("runner.progress", Cell(str, bool)),
    warnings=SENTENCES,
)
