"""Write every example with its answers in one environment, and check them in another.

    python -m tests.replication.storage_exchange write FOLDER
    python -m tests.replication.storage_exchange check FOLDER

`write` made tests/storage/format_1, which omits inferences.json because summaries and refits may
improve. It refuses a folder that exists, as those files must stay.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import semistat as ss
from tests.storage import awkward
from tests.storage.examples import CONTEXT, RECIPES, answers, example, inferences, quietly, table

_ALSO_WITHOUT_ROWS = ("mixture", "mixture_regression", "sced", "elliptical", "copula", "strata")


def write(folder):
    folder.mkdir(parents=True)
    table(6, 1).to_csv(folder / "new_rows.csv")
    new, expected, inferred = _new_rows(folder), {}, {}
    fits = {name: example(name) for name in RECIPES}
    fits["dtypes"] = quietly(ss.el_strata, "y ~ g", awkward.frame(), k=2)
    for name, fit in fits.items():
        fit.save(folder / f"{name}.semistat")
        expected[name], inferred[name] = answers(fit, new), inferences(fit)
        if name in _ALSO_WITHOUT_ROWS:
            quietly(fit.save, folder / f"{name}.no_rows.semistat", data=False)
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in expected.items())
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "inferences.json").write_text(json.dumps(inferred))


def check(folder):
    expected = json.loads((folder / "expected.json").read_text())
    inferred = json.loads((folder / "inferences.json").read_text())
    rows = {}
    for path in sorted(folder.glob("*.semistat")):
        name, fit = path.name.split(".")[0], ss.load(path, context=CONTEXT)
        found, wanted = answers(fit, _new_rows(folder)), expected[name]
        if "no_rows" not in path.name:
            found, wanted = found | inferences(fit), wanted | inferred[name]
        rows[path.stem] = {key: _difference(found[key], wanted[key]) for key in wanted}
    differences = pd.DataFrame(rows).T
    print(f"{len(rows)} files opened. The largest differences (for text, 1 if it differs):")
    print(pd.DataFrame({"largest": differences.max(), "in": differences.idxmax()}))
    original = awkward.frame()
    restored = ss.load(folder / "dtypes.semistat").augment()[original.columns]
    pd.testing.assert_frame_equal(restored, original, check_column_type=False)
    print("The table of all dtypes is equal.")


def _new_rows(folder):
    return pd.read_csv(folder / "new_rows.csv", index_col=0, parse_dates=["day"])


def _difference(found, wanted):
    if isinstance(wanted[0], str):
        return float(found != wanted)
    assert np.array_equal(np.isnan(found), np.isnan(wanted))
    return np.nanmax(np.abs(np.subtract(found, wanted)))


if __name__ == "__main__":
    {"write": write, "check": check}[sys.argv[1]](Path(sys.argv[2]))
