import json
import os
import stat
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import semistat as ss
from semistat.models.copula.methods import METHODS
from semistat.numerics.copulas import COPULAS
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


def _arrow(array):
    return pd.arrays.ArrowExtensionArray(array)


def _restored(data, folder):
    fit = quietly(ss.el_strata, "y ~ g", data, k=2)
    return ss.load(fit.save(folder / "fit")).augment()[data.columns]


PLAIN = awkward.frame("range")[["y", "g"]]
DAYS = pd.date_range("2020-01-31", periods=12, freq=pd.DateOffset(months=1))


@pytest.mark.parametrize("index", [DAYS[::2], DAYS[::-1][:6], DAYS[::-2], DAYS[:6]])
def test_a_sliced_index_comes_back(index, tmp_path):
    assert _restored(PLAIN.set_axis(index), tmp_path).index.equals(index)


@pytest.mark.parametrize("levels", [["z", "unused", "a"], DAYS[:3], [3, 1, 2], [0.5, 0.1, 0.2]])
@pytest.mark.parametrize("ordered", [True, False])
def test_an_arrow_dictionary_keeps_its_levels_in_order(levels, ordered, tmp_path):
    codes = pa.array([2, 0, None, 2, 0, 0], pa.int8())
    column = pa.DictionaryArray.from_arrays(codes, pa.array(levels), ordered=ordered)
    data = PLAIN.assign(c=_arrow(pa.chunked_array([column[:2], column[2:]])))
    assert pa.array(_restored(data, tmp_path)["c"].array).equals(column)


@pytest.mark.parametrize(("values", "kind"), [([2**62 + 1, np.nan], int), ([True, np.nan], bool)])
def test_a_sparse_column_with_gaps_comes_back(values, kind, tmp_path):
    column = pd.arrays.SparseArray(np.array(values * 3, object), dtype=pd.SparseDtype(kind, np.nan))
    restored = _restored(PLAIN.assign(c=column), tmp_path)["c"]
    assert restored.dtype == column.dtype
    assert restored.array.sp_values.tolist() == values[:1] * 3
    assert restored.isna().tolist() == [False, True] * 3


@pytest.mark.parametrize(
    "column",
    [
        pa.array([(1, 2, 3)] * 6, pa.month_day_nano_interval()),
        pa.array([[1001]] * 6, pa.list_(pa.time64("ns"))),
        pa.ListArray.from_arrays(list(range(7)), pa.array(DAYS[:6]).dictionary_encode()),
    ],
    ids=["interval", "nanoseconds", "nested dictionary"],
)
def test_a_column_that_cannot_be_kept_is_refused_by_name(column, tmp_path):
    with pytest.raises(ss.DataError, match=r"cannot be saved.*'odd'.*data=False"):
        _restored(PLAIN.assign(odd=_arrow(column)), tmp_path)


def test_a_file_that_cannot_be_read_back_replaces_nothing(tmp_path, monkeypatch):
    old, write = example("strata").save(tmp_path / "fit").read_bytes(), saving.write_archive
    monkeypatch.setattr(
        saving, "write_archive", lambda file, manifest, _: write(file, manifest, {})
    )
    with pytest.raises(ss.DataError, match="could not be read back"):
        example("sced").save(tmp_path / "fit")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [old]


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() != 0, reason="needs root")
@pytest.mark.parametrize("may_chown", [True, False])
def test_overwriting_keeps_the_owner_group_and_mode(may_chown, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    (path := tmp_path / "fit").write_text("old")
    os.chown(path, 1234, 4321)
    path.chmod(0o640)
    if not may_chown:
        monkeypatch.setattr(os, "chown", refuse)
    after = example("sced").save(path).stat()
    assert (after.st_uid, after.st_gid, stat.S_IMODE(after.st_mode)) == (1234, 4321, 0o640)
    assert (ss.load(path).k, os.listdir(tmp_path)) == (2, ["fit"])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(pipe.read_bytes()), daemon=True)
    reader.start()
    example("sced").save(pipe)
    reader.join(10)
    assert pipe.is_fifo()
    assert received == [example("sced").save(tmp_path / "fit").read_bytes()]


@pytest.mark.parametrize(
    ("model", "option", "value"),
    [
        (model, option, value)
        for model, options in {
            "mixture": {
                "scatter": ["auto", "shared", "own", "diagonal"],
                "tails": ["gaussian", "t", "kernel"],
                "warp": ["none"],
                "slopes": ["shared"],
                "criterion": ["cv", "bic", "icl"],
                "tol": [1e-3],
                "max_iter": [77],
            },
            "sced": {"method": ["pml", "separation"], "bandwidth": ["cv", "silverman", 0.5]},
            "elliptical_mixture": {
                "method": ["paper"],
                "solver": ["cvxpy"],
                "standardize": [True],
                "criterion": ["gap-lse", "gap-max"],
            },
            "copula_mixture": {
                "copula": list(COPULAS),
                "method": list(METHODS),
                "solver": ["osqp", "cvxpy"],
                "criterion": ["icl"],
            },
        }.items()
        for option, values in options.items()
        for value in values
    ],
)
def test_each_option_is_saved(model, option, value, tmp_path):
    options = {"n_init": 1, "max_iter": 5, option: value}
    fit = quietly(getattr(ss, model), "~ a + b", table(), 2, **options)
    loaded = ss.load(fit.save(tmp_path / "fit"))
    assert loaded._estimator == fit._estimator
    assert (loaded._criterion, loaded._fit.rule) == (fit._criterion, fit._fit.rule)
    assert repr(answers(loaded, NEW)) == repr(answers(fit, NEW))
