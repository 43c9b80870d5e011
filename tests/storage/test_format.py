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
from semistat.inputs.mixtures.cases import Cases
from semistat.models.copula.methods import METHODS
from semistat.models.mixture.estimator import AdaptiveEstimator
from semistat.models.strata import rules
from semistat.models.strata.experiment import Experiment
from semistat.models.strata.split_plot import SplitPlotExperiment
from semistat.models.strata.weights import Weights
from semistat.storage import codecs
from semistat.storage.formats import MODULES, format_of
from semistat.storage.terms.record import STORED_TERM
from tests.storage import awkward
from tests.storage.examples import CONTEXT, answers

FOLDER = Path(__file__).with_name("format_1")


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


TOPS = [format_of(name).record(has_rows) for name in MODULES for has_rows in (True, False)]
EVERY_RECORD = [record for top in [*TOPS, STORED_TERM] for record in records(top)]
# The others are made by a function, which the round trips test.
RECORDS = {record.make: record for record in EVERY_RECORD if isinstance(record.make, type)}
del RECORDS[dict]
DERIVED = {AdaptiveEstimator: {"family", "measurements", "unwarped"}, Cases: {"subjects"}}


def field_names(kind):
    return set(getattr(kind, "_fields", ()) or (f.name for f in dataclasses.fields(kind)))


@pytest.mark.parametrize("path", sorted(FOLDER.rglob("*.semistat")), ids=lambda path: path.stem)
def test_files_of_format_1_give_their_answers(path):
    expected = json.loads(path.with_name("expected.json").read_text())[path.name.split(".")[0]]
    new = pd.read_csv(path.with_name("new_rows.csv"), index_col=0, parse_dates=["day"])
    found = answers(ss.load(path, context=CONTEXT), new)
    assert found.pop("names") == expected.pop("names")
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-7, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("folder", [FOLDER, FOLDER / "components"])
def test_the_files_are_all_there(folder):
    names = {path.name.split(".")[0] for path in folder.glob("*.semistat")}
    assert names == set(json.loads((folder / "expected.json").read_text()))


def test_a_table_of_format_1_keeps_its_dtypes():
    original = awkward.frame()
    restored = ss.load(FOLDER / "dtypes.semistat").augment()[original.columns]
    pd.testing.assert_frame_equal(restored, original, check_column_type=False)


@pytest.mark.parametrize("kind", RECORDS, ids=lambda kind: kind.__name__)
def test_every_field_is_stored(kind):
    """To add one, see "Changing the format" in docs/reference/file_format.md."""
    stored = {field.keyword for field in RECORDS[kind].fields.values()}
    assert stored == field_names(kind) - DERIVED.get(kind, set())


def test_every_part_of_a_fit_is_stored():
    fields = format_of("elliptical_mixture").record(True).fields.values()
    assert {field.attribute.split(".")[0] for field in fields} == field_names(MixtureFit)


def test_every_field_of_an_experiment_is_stored():
    layout = format_of("el_strata").record(True).fields["data"].codec
    stored = {field.keyword for field in layout.fields["adjusted"].codec.fields.values()}
    assert stored == field_names(Experiment) == field_names(SplitPlotExperiment) - {"components"}


def test_every_kind_of_option_has_a_record():
    classes = [*map(type, METHODS.values()), *Weights.__subclasses__()]
    classes += [c for c in vars(rules).values() if hasattr(c, "choose") or hasattr(c, "group")]
    assert {c for c in classes if isinstance(c, type)} - {rules.Rule, rules.DirectRule} <= {
        *RECORDS
    }


def test_a_later_field_needs_no_new_format():
    tail = dataclasses.make_dataclass("Tail", ["df", ("skew", float, 0.0)])
    old = codecs.Record(tail, df=codecs.NUMBER)
    new = codecs.Record(
        tail, df=codecs.NUMBER, skew=codecs.Field(codecs.NUMBER, "skew", absent=0.0)
    )
    store = codecs.Store(True)
    assert new.read(old.write(tail(4.0), store), store) == tail(4.0, 0.0)
    assert old.read(new.write(tail(4.0, 0.0), store), store) == tail(4.0)
    assert new.read(new.write(tail(4.0, 1.0), store), store) == tail(4.0, 1.0)
    with pytest.raises(ss.DataError, match=r"newer.*'skew'"):
        old.read(new.write(tail(4.0, 1.0), store), store)


def test_the_page_names_every_field():
    page = (Path(__file__).parents[2] / "docs/reference/file_format.md").read_text(encoding="utf-8")
    names = {name for record in EVERY_RECORD for name in record.fields}
    assert names - set(re.findall(r"`(\w+)`", page)) == set()
