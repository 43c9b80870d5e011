"""The format is a promise. The files of format_1 are never written again."""

import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import semistat as ss
from semistat.fitting.selection import MixtureFit
from semistat.models.copula.methods import METHODS
from semistat.models.mixture.estimator import SCATTERS, TAILS
from semistat.models.sced import stages
from semistat.models.strata import rules
from semistat.models.strata.weights import Weights
from semistat.numerics.copulas import COPULAS
from semistat.numerics.density.moment_weights import WEIGHT_SOLVERS
from semistat.results.saving import codecs, mixture_format, strata_format, terms, writing
from semistat.storage.makers import HOLDERS, MAKERS
from tests.storage import awkward
from tests.storage.examples import CONTEXT, answers

FOLDER = Path(__file__).with_name("format_1")
NOT_STORED = {"StrataEstimator": {"solver"}}  # A result's is always None.


def records(codec):
    if isinstance(codec, codecs.Record):
        yield codec
        inner = codec.fields.values()
    elif isinstance(codec, codecs.OneOf):
        inner = codec.kinds.values()
    else:
        inner = [codec.codec] if hasattr(codec, "codec") else []
    for each in inner:
        yield from records(each)


TOPS = [*writing.MODELS.values(), strata_format.STRATA_TABLES, terms.STORED_TERM]
RECORDS = {record.holder: record for top in TOPS for record in records(top)}


def field_names(holder):
    return set(getattr(holder, "_fields", ()) or (f.name for f in dataclasses.fields(holder)))


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.semistat")), ids=lambda path: path.stem)
def test_files_of_format_1_give_their_answers(path):
    expected = json.loads((FOLDER / "expected.json").read_text())[path.name.split(".")[0]]
    new = pd.read_csv(FOLDER / "new_rows.csv", index_col=0, parse_dates=["day"])
    found = answers(ss.load(path, context=CONTEXT), new)
    assert found.pop("names") == expected.pop("names")
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-7, atol=1e-9, err_msg=name)


def test_the_files_are_all_there():
    names = {path.name.split(".")[0] for path in FOLDER.glob("*.semistat")}
    assert names == set(json.loads((FOLDER / "expected.json").read_text()))


def test_a_table_of_format_1_keeps_its_dtypes():
    original = awkward.frame()
    restored = ss.load(FOLDER / "dtypes.semistat").augment()[original.columns]
    pd.testing.assert_frame_equal(restored, original, check_column_type=False)


@pytest.mark.parametrize("holder", HOLDERS, ids=lambda holder: holder.__name__)
def test_every_field_is_stored(holder):
    """To add one, see "Changing the format" in docs/storage.md."""
    fields = RECORDS[holder.__name__].fields.values()
    stored = {field.attribute.split(".")[0] for field in fields}
    assert stored | NOT_STORED.get(holder.__name__, set()) == field_names(holder)


def test_every_record_has_a_maker_and_every_part_of_a_fit_a_record():
    assert set(RECORDS) <= set(MAKERS)
    assert field_names(MixtureFit) <= {f.attribute for f in mixture_format.SCED.fields.values()}


def test_every_option_is_stored():
    kinds = [*COPULAS.values(), *METHODS.values()]
    classes = [*map(type, kinds), *Weights.__subclasses__()]
    classes += [c for c in vars(rules).values() if hasattr(c, "choose") or hasattr(c, "group")]
    ours = {c.__name__ for c in classes if isinstance(c, type)} - {"Rule", "DirectRule"}
    assert ours <= set(RECORDS)
    for holder, name, options in [
        ("AdaptiveEstimator", "scatter", SCATTERS),
        ("AdaptiveEstimator", "tails", TAILS),
        ("SCEDEstimator", "method", stages.METHODS),
    ]:
        assert all(map(RECORDS[holder].fields[name].codec.admits, options))
    for holder, solvers in [
        ("CopulaEstimator", WEIGHT_SOLVERS),
        ("PaperEstimator", MAKERS["glasso solvers"]),
    ]:
        codec, store = (
            RECORDS[holder].fields["solver"].codec,
            writing.new_store(True, makers=MAKERS),
        )
        assert all(codec.read(codec.write(s, store), store) is s for s in solvers.values())


def test_a_later_field_needs_no_new_format():
    old = codecs.Record("Tail", df=codecs.NUMBER)
    new = codecs.Record("Tail", df=codecs.NUMBER, skew=codecs.Field(codecs.NUMBER, absent=0.0))
    tail = dataclasses.make_dataclass("Tail", ["df", ("skew", float, 0.0)])
    store = writing.new_store(True, makers={"Tail": tail})
    assert new.read(old.write(tail(4.0), store), store) == tail(4.0, 0.0)
    assert old.read(new.write(tail(4.0, 0.0), store), store) == tail(4.0)
    assert new.read(new.write(tail(4.0, 1.0), store), store) == tail(4.0, 1.0)
    with pytest.raises(ss.DataError, match=r"newer.*'skew'"):
        old.read(new.write(tail(4.0, 1.0), store), store)


def test_the_page_names_every_field():
    page = (Path(__file__).parents[2] / "docs/storage.md").read_text(encoding="utf-8")
    names = {name for record in RECORDS.values() for name in record.fields}
    assert names - set(re.findall(r"`(\w+)`", page)) == set()
