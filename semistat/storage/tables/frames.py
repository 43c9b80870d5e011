"""Columns, indexes and tables, with their dtypes, in a form that no release of pandas owns."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError
from semistat.inputs.options import MAX_ROWS
from semistat.storage.archive import is_plain
from semistat.storage.codecs import Codec, FormatError, Store, guarded, require, typed, within
from semistat.storage.tables import values as cells
from semistat.storage.tables.arrow import read_arrow_type, write_arrow_type

_MASKED = {
    "b": pd.arrays.BooleanArray,
    "i": pd.arrays.IntegerArray,
    "u": pd.arrays.IntegerArray,
    "f": pd.arrays.FloatingArray,
}
_GAPS = (None, np.nan, pd.NA, pd.NaT)  # In a column of text, -1 stands for the first, and so on.


@dataclass(frozen=True)
class Labels(Codec):
    """An index."""

    dimension: str | None = None

    def write(self, value: Any, store: Store) -> Any:
        store.measure(self.dimension, len(value))
        return _write_index(value, store)

    def read(self, node: Any, store: Store) -> Any:
        with guarded():
            index = _read_index(node, store)
        store.measure(self.dimension, len(index))
        return index


@dataclass(frozen=True)
class Frame(Codec):
    dimension: str | None = None
    needs: tuple[str, ...] = ()  # Columns that it must have.

    def write(self, value: Any, store: Store) -> Any:
        columns = []
        for label, column in value.items():
            with within(repr(label)), guarded():
                columns.append(_write_column(column, store))
        with within("index"), guarded():
            index = Labels(self.dimension).write(value.index, store)
        with within("attrs"):
            attrs = cells.write_cell(dict(value.attrs) if store.has_rows else {})
        labels = _write_index(value.columns, store)
        return {"index": index, "labels": labels, "columns": columns, "attrs": attrs}

    def read(self, node: Any, store: Store) -> Any:
        with guarded():
            index = Labels(self.dimension).read(node["index"], store)
            columns = [_read_column(column, store) for column in typed(node["columns"], list)]
            require(all(len(column) == len(index) for column in columns), "has uneven columns")
            frame = pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(len(index)))
            frame.index, frame.columns = index, _read_index(node["labels"], store)
            frame.attrs = typed(cells.read_cell(node["attrs"]), dict)
            require(all(name in frame.columns for name in self.needs), "lacks a column")
        return frame


def _write_index(index: pd.Index, store: Store) -> dict[str, Any]:
    names = [cells.write_cell(name) for name in index.names]
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.MultiIndex):
        levels = [_write_index(level, store) for level in index.levels]
        return {"names": names, "levels": levels, "codes": [store.put(c) for c in index.codes]}
    regular = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None
    frequency = cells.write_frequency(index.freq) if regular else None
    return {"names": names, "values": _write_column(index, store), "frequency": frequency}


def _read_index(node: Any, store: Store) -> pd.Index:
    names = [cells.read_cell(name) for name in typed(node["names"], list)]
    if "range" in node:
        start, stop, step = (typed(number, int) for number in node["range"])
        require(len(range(start, stop, step)) <= MAX_ROWS, "has too many rows")
        return pd.RangeIndex(start, stop, step).set_names(names)
    if "levels" in node:
        levels = [_read_listed_index(level, store) for level in node["levels"]]
        return pd.MultiIndex(levels, [_vector(c, store, "i") for c in node["codes"]], names=names)
    column = _read_column(node["values"], store)
    index = pd.Index(column, dtype=column.dtype, tupleize_cols=False)
    if node["frequency"] is not None:
        frequency = cells.read_frequency(node["frequency"])
        with suppress(ValueError):  # Slicing can leave a frequency that the values do not have.
            index = type(index)(index, freq=frequency)
    return index.set_names(names)


def _read_listed_index(node: Any, store: Store) -> pd.Index:
    """Levels or categories. pandas spells out their ranges, which cost the file nothing."""
    index = _read_index(node, store)
    if isinstance(index, pd.RangeIndex):
        store.sizes["ranges"] = store.sizes.get("ranges", 0) + len(index)
        require(store.sizes["ranges"] <= MAX_ROWS, "has too many levels")
    return index


def _write_column(column: pd.Series | pd.Index, store: Store) -> dict[str, Any]:
    dtype, array = column.dtype, column.array
    if is_plain(dtype):
        return {"kind": "numbers", "values": store.put(column.to_numpy())}
    if isinstance(dtype, pd.CategoricalDtype):
        parts = {
            "categories": _write_index(dtype.categories, store),
            "ordered": bool(dtype.ordered),
        }
        return {"kind": "category", "codes": store.put(array.codes), **parts}
    if type(array) in _MASKED.values():
        values = array.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        return {"kind": "nullable", "values": store.put(values), "gaps": store.put(array.isna())}
    if isinstance(dtype, pd.StringDtype):
        storage = "python" if dtype.storage == "python" else "pyarrow"
        options = {"storage": storage, "gap": "NA" if dtype.na_value is pd.NA else "nan"}
        return {"kind": "string", "values": _write_objects(list(array), store), **options}
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow as pa

        return _write_arrow(pa.array(array), store)
    if isinstance(array, pd.arrays.DatetimeArray | pd.arrays.TimedeltaArray):
        parts = {"unit": array.unit, "values": store.put(array.asi8)}
        if dtype.kind == "m":
            return {"kind": "duration", **parts}
        return {"kind": "datetime", "zone": cells.write_zone(array.tz), **parts}
    if isinstance(dtype, pd.PeriodDtype):
        frequency = cells.write_frequency(dtype.freq)
        return {"kind": "period", "frequency": frequency, "values": store.put(array.asi8)}
    if isinstance(dtype, pd.IntervalDtype):
        ends = {side: _write_column(getattr(array, side), store) for side in ("left", "right")}
        return {"kind": "interval", "closed": array.closed, **ends}
    if isinstance(dtype, pd.SparseDtype):
        node = {"kind": "sparse", "fill": cells.write_cell(dtype.fill_value)}
        if dtype.subtype.kind in "biu" and pd.isna(dtype.fill_value):
            dense = np.zeros(len(array), dtype.subtype)  # It cannot hold the gaps.
            dense[array.sp_index.to_int_index().indices] = array.sp_values
            node["gaps"] = store.put(np.asarray(array.isna()))
        else:
            dense = np.asarray(array)
        return node | {"values": _write_column(pd.Series(dense, dtype=dtype.subtype), store)}
    require(dtype == np.dtype(object), f"has the dtype {dtype}, which is not plain data")
    return _write_objects(list(array), store)


def _read_column(node: Any, store: Store) -> pd.Series:
    values = _read_values(node, store)
    return pd.Series(values, dtype=values.dtype)


def _read_values(node: Any, store: Store) -> Any:
    match node["kind"]:
        case "numbers":
            return _vector(node["values"], store, "biufc")
        case "category":
            categories = _read_listed_index(node["categories"], store)
            codes, ordered = _vector(node["codes"], store, "i"), typed(node["ordered"], bool)
            return pd.Categorical.from_codes(codes, categories, ordered)
        case "nullable":
            values = _vector(node["values"], store, "biuf")
            return _MASKED[values.dtype.kind](values, _vector(node["gaps"], store, "b"))
        case "string":
            dtype = _string_dtype(node["storage"], {"NA": pd.NA, "nan": np.nan}[node["gap"]])
            return pd.Series(_read_objects(node["values"], store), dtype=dtype)
        case "arrow":
            return pd.arrays.ArrowExtensionArray(_read_arrow(node, store))
        case "duration":
            return _times(node, store, "m")
        case "datetime":
            return cells.in_zone(pd.DatetimeIndex(_times(node, store, "M")), node["zone"])
        case "period":
            dtype = pd.PeriodDtype(cells.read_frequency(node["frequency"]))
            return pd.arrays.PeriodArray(_vector(node["values"], store, "i"), dtype=dtype)
        case "interval":
            left, right = (_read_column(node[side], store) for side in ("left", "right"))
            return pd.arrays.IntervalArray.from_arrays(left, right, typed(node["closed"], str))
        case "sparse":
            dense = _read_column(node["values"], store)
            dtype = pd.SparseDtype(dense.dtype, cells.read_cell(node["fill"]))
            if "gaps" in node:
                dense = dense.astype(object).mask(_vector(node["gaps"], store, "b"))
            return pd.arrays.SparseArray(dense, dtype=dtype)
    return _read_objects(node, store)


def _vector(name: Any, store: Store, kinds: str) -> np.ndarray:
    array = store.take(name)
    require(array.ndim == 1 and array.dtype.kind in kinds, "has an array of the wrong kind")
    return array


def _times(node: Any, store: Store, kind: str) -> np.ndarray:
    dtype = cells.numpy_dtype(f"<{kind}8[{node['unit']}]")
    return _vector(node["values"], store, "i").astype(np.int64).view(dtype)


def _string_dtype(storage: Any, gap: Any) -> Any:
    """The nearest that this pandas has. Before 2.3, text with NaN for a gap was of dtype object."""
    require(storage in ("python", "pyarrow"), "has an unknown storage")
    options = {} if gap is pd.NA else {"na_value": gap}
    try:
        return pd.StringDtype(storage, **options)
    except ImportError:
        return pd.StringDtype("python", **options)
    except TypeError:
        return object


def _write_objects(values: list[Any], store: Store) -> dict[str, Any]:
    """Text goes into arrays, as it can be long. Anything else stays in the manifest."""
    gaps = {type(gap): -1 - position for position, gap in enumerate(_GAPS)}
    if not all(type(v) is str or (type(v) in gaps and pd.isna(v)) for v in values):
        return {"kind": "objects", "values": [cells.write_cell(value) for value in values]}
    lengths = np.array([len(v) if type(v) is str else gaps[type(v)] for v in values], np.int64)
    joined = "".join(v for v in values if type(v) is str).encode("utf-8", "surrogatepass")
    characters = store.put(np.frombuffer(joined, np.uint8))
    return {"kind": "text", "lengths": store.put(lengths), "utf8": characters}


def _read_objects(node: Any, store: Store) -> np.ndarray:
    if node["kind"] == "objects":
        values = [cells.read_cell(value) for value in typed(node["values"], list)]
    elif node["kind"] == "text":
        lengths = _vector(node["lengths"], store, "i")
        require(lengths.dtype == np.int64, "has an array of the wrong kind")
        joined = _vector(node["utf8"], store, "u").tobytes().decode("utf-8", "surrogatepass")
        ends = np.append(0, np.cumsum(np.maximum(lengths, 0)))
        require(ends[-1] == len(joined), "has text of the wrong length")
        spans = zip(lengths, pairwise(ends), strict=True)
        values = [joined[a:b] if length >= 0 else _GAPS[-1 - length] for length, (a, b) in spans]
    else:
        raise FormatError("has a column of an unknown kind")
    return np.fromiter(values, object, len(values))


def _counterpart(kind: Any) -> Any:
    """The Arrow type in which numbers or times are stored as a plain array; None for the rest."""
    import pyarrow as pa

    if pa.types.is_temporal(kind):
        return pa.int32() if kind.bit_width == 32 else pa.int64()
    return kind if pa.types.is_primitive(kind) and not pa.types.is_null(kind) else None


def _write_arrow(array: Any, store: Store) -> dict[str, Any]:
    import pyarrow as pa

    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    node = {"kind": "arrow", "type": write_arrow_type(kind := array.type)}
    if pa.types.is_dictionary(kind):
        parts = {"codes": array.indices, "levels": array.dictionary}
        return node | {name: _write_arrow(part, store) for name, part in parts.items()}
    if (plain := _counterpart(kind)) is None:
        listed, stored = array.to_pylist(), read_arrow_type(node["type"])
        # NaN equals nothing, and the levels of an unordered dictionary may come in any order.
        comparable = not any(word in str(kind) for word in ("float", "double", "ordered=0"))
        same = pa.array(listed, stored).equals(array.cast(stored)) or not comparable
        require(same, f"has the Arrow type {kind}, whose values the format would change")
        return node | {"values": _write_objects(listed, store)}
    gaps = np.asarray(array.is_null())
    values = np.zeros(len(gaps), plain.to_pandas_dtype())
    values[~gaps] = np.asarray(array.cast(plain).drop_null())
    return node | {"values": store.put(values), "gaps": store.put(gaps)}


def _read_arrow(node: Any, store: Store) -> Any:
    try:
        import pyarrow as pa
    except ImportError:
        raise DataError("The file holds Arrow columns. Install pyarrow to open it.") from None

    kind = read_arrow_type(node["type"])
    if "levels" in node:
        codes, levels = (_read_arrow(node[name], store) for name in ("codes", "levels"))
        return pa.DictionaryArray.from_arrays(codes, levels, ordered=kind.ordered)
    if (plain := _counterpart(kind)) is not None:
        values, gaps = _vector(node["values"], store, "biuf"), _vector(node["gaps"], store, "b")
        return pa.array(values, plain, mask=gaps).cast(kind)
    listed = list(_read_objects(node["values"], store))
    if pa.types.is_dictionary(kind):  # Stored by its values alone.
        return pa.array(listed, kind.value_type).dictionary_encode().cast(kind)
    return pa.array(listed, kind)
