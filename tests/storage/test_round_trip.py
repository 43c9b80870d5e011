import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import semistat as ss
from semistat.storage import saving
from tests.storage import awkward
from tests.storage.examples import CONTEXT, RECIPES, answers, example, inferences, quietly, table

NEW = table(12, 1)


@pytest.mark.parametrize("name", RECIPES)
def test_nothing_changes(name, tmp_path):
    fit = example(name)
    path = fit.save(tmp_path / "fit")
    loaded = ss.load(path, context=CONTEXT)
    assert type(loaded) is type(fit)
    assert repr(answers(loaded, NEW)) == repr(answers(fit, NEW))
    assert (str(loaded._call), loaded._call.warnings) == (str(fit._call), fit._call.warnings)
    pd.testing.assert_frame_equal(loaded.augment(), fit.augment(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.selection, fit.selection, check_exact=True)
    assert loaded.save(tmp_path / "again").read_bytes() == path.read_bytes()


def test_a_new_process_gives_the_same_bits(tmp_path):
    names = ["mixture_rows", "sced", "elliptical", "copula", "strata"]
    paths = [str(example(name).save(tmp_path / name)) for name in names]
    program = (
        "import json, sys; from tests.storage.examples import *\n"
        "fits = map(ss.load, sys.argv[1:])\n"
        "print(json.dumps([answers(fit, table(12, 1)) | inferences(fit) for fit in fits]))"
    )
    root = Path(__file__).parents[2]
    there = subprocess.check_output([sys.executable, "-c", program, *paths], text=True, cwd=root)
    here = [answers(example(name), NEW) | inferences(example(name)) for name in names]
    assert there.strip() == json.dumps(here)


@pytest.mark.parametrize("index", awkward.indexes())
def test_the_table_keeps_its_index_and_dtypes(index, tmp_path):
    data = awkward.frame(index)
    fit = quietly(ss.el_strata, "y ~ g", data, k=2)
    restored = ss.load(fit.save(tmp_path / "fit")).augment()
    pd.testing.assert_frame_equal(restored, fit.augment(), check_exact=True, check_index_type=True)
    assert restored.attrs == data.attrs
    for name in data.columns[data.dtypes == np.dtype(object)]:
        assert list(map(type, restored[name])) == list(map(type, data[name]))
    assert restored["times"].iloc[2].utcoffset() == data["times"].iloc[2].utcoffset()


def test_labels_of_columns_need_not_be_text(tmp_path):
    fit = ss.sced("~ .", pd.DataFrame(table()[["a", "b"]].to_numpy()), 2, n_init=1)
    pd.testing.assert_frame_equal(ss.load(fit.save(tmp_path / "fit")).centers, fit.centers)


def test_an_object_that_is_not_data_is_refused_by_name(tmp_path):
    fit = ss.el_strata("a ~ plot", table().assign(shape=object()), k=2)
    with pytest.raises(ss.DataError, match=r"'shape' holds a object.*data=False"):
        fit.save(tmp_path / "fit")
    assert not os.listdir(tmp_path)
    assert ss.load(fit.save(tmp_path / "fit", data=False)).k == 2


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(file, *_):
        file.write(b"half")
        raise OSError("No space left")

    old = example("strata").save(tmp_path / "fit").read_bytes()
    monkeypatch.setattr(saving, "write_archive", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        example("sced").save(tmp_path / "fit")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [old]


def test_bad_arguments(tmp_path):
    with pytest.raises(ValueError, match="True or False"):
        example("strata").save(tmp_path / "fit", data=table())
    with pytest.raises(IsADirectoryError):
        example("strata").save(tmp_path)
    with pytest.raises(FileNotFoundError):
        ss.load(tmp_path / "none")
    with pytest.raises(ValueError, match="context must"):
        ss.load(tmp_path / "none", context=[np.log])
