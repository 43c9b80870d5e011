"""Single Python values as JSON: labels, levels, and the cells of an object column.

None, bool, int, str and a finite float stand for themselves. Any other is ``[tag, *parts]``.
"""

import datetime as dt
import math
import re
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from pathlib import PosixPath, PurePosixPath, PureWindowsPath, WindowsPath
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from semistat.storage.archive import is_plain
from semistat.storage.codecs import Codec, FormatError, Store, guarded, require, typed

_ZONE_NAME = r"(?!dateutil)[A-Za-z][\w+-]*(/[\w+-]+){0,2}"
_NUMPY_DTYPE = r"[<|](b1|[iu][1248]|f[248]|c8|c16|[mM]8(\[\w{1,2}\])?)"


def write_zone(zone: dt.tzinfo | None) -> str | int | None:
    """Its name in the IANA database, or its fixed offset in seconds."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo's, or pytz's
    name = name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]  # dateutil's
    if re.fullmatch(_ZONE_NAME, name):
        return str(name)
    if (offset := zone.utcoffset(None)) is None:
        raise FormatError(f"has the time zone {zone!r}, which has no name")
    return int(offset.total_seconds())


def read_zone(node: Any) -> dt.tzinfo | None:
    if node is None:
        return None
    if type(node) is int:
        return dt.timezone(dt.timedelta(seconds=node))
    require(re.fullmatch(_ZONE_NAME, typed(node, str)), "has no valid time zone")
    return ZoneInfo(node)


def in_zone(times: Any, node: Any) -> Any:
    """pandas' times, from UTC. Given a name, pandas takes the zone from its own usual library."""
    if (zone := read_zone(node)) is None:
        return times
    return times.tz_localize("UTC").tz_convert(getattr(zone, "key", zone))


def write_frequency(offset: Any) -> list[Any]:
    """By its class, because pandas has changed the short names."""
    options = {name: value for name, value in offset.kwds.items() if name != "calendar"}
    return [type(offset).__name__, offset.n, offset.normalize, write_cell(options)]


def read_frequency(node: Any) -> Any:
    name, n, normalize, options = typed(node, list)
    kind = getattr(pd.offsets, typed(name, str), None)
    require(isinstance(kind, type) and issubclass(kind, pd.offsets.BaseOffset), "has no frequency")
    return kind(typed(n, int), typed(normalize, bool), **read_cell(options))  # type: ignore[misc]


def numpy_dtype(name: Any) -> np.dtype:
    require(re.fullmatch(_NUMPY_DTYPE, typed(name, str)), "has an unknown dtype")
    return np.dtype(name)


def _write_numpy(value: Any) -> list[Any]:
    array = np.asarray(value)
    if not (is_plain(array.dtype) or array.dtype.kind in "mM"):
        return [None, None, write_cell(array.tolist())]
    array = array.astype(array.dtype.newbyteorder("<"))
    return [array.dtype.str, list(array.shape), array.tobytes().hex()]


def _read_numpy(dtype: Any, shape: Any, content: Any) -> np.ndarray:
    if dtype is None:
        return np.array(read_cell(content), dtype=object)
    return np.frombuffer(bytes.fromhex(content), numpy_dtype(dtype)).reshape(shape).copy()


def _read_timestamp(instant: Any, zone: Any) -> Any:
    return in_zone(pd.Timestamp(typed(read_cell(instant), np.datetime64)), zone)


def _clock(kind: Any) -> tuple[Any, ...]:
    return (
        kind,
        lambda v: [v.replace(tzinfo=None).isoformat(), write_zone(v.tzinfo), v.fold],
        lambda text, zone, fold: kind.fromisoformat(text).replace(
            tzinfo=read_zone(zone), fold=fold
        ),
    )


def _collection(kind: Any) -> tuple[Any, ...]:
    return kind, lambda v: list(map(write_cell, v)), lambda *items: kind(map(read_cell, items))


def _spelt(kind: Any) -> tuple[Any, ...]:
    return kind, lambda v: [str(v)], lambda text: kind(typed(text, str))


# By tag: the type, a value's parts, and the value of those parts.
_TAGS: dict[str, tuple[Any, ...]] = {
    "float": _spelt(float),
    "complex": _spelt(complex),
    "decimal": _spelt(Decimal),
    "numpy text": _spelt(np.str_),
    "uuid": _spelt(UUID),
    "posix path": _spelt(PurePosixPath),
    "windows path": _spelt(PureWindowsPath),
    "fraction": (Fraction, lambda v: [v.numerator, v.denominator], lambda a, b: Fraction(a, b)),
    "bytes": (bytes, lambda v: [v.hex()], bytes.fromhex),
    "NA": (type(pd.NA), lambda v: [], lambda: pd.NA),
    "NaT": (type(pd.NaT), lambda v: [], lambda: pd.NaT),
    "date": (dt.date, lambda v: [v.isoformat()], dt.date.fromisoformat),
    "time": _clock(dt.time),
    "datetime": _clock(dt.datetime),
    "timedelta": (dt.timedelta, lambda v: [v.days, v.seconds, v.microseconds], dt.timedelta),
    "timestamp": (
        pd.Timestamp,
        lambda v: [write_cell(v.to_datetime64()), write_zone(v.tzinfo)],
        _read_timestamp,
    ),
    "duration": (
        pd.Timedelta,
        lambda v: [write_cell(v.to_timedelta64())],
        lambda length: pd.Timedelta(typed(read_cell(length), np.timedelta64)),
    ),
    "period": (
        pd.Period,
        lambda v: [v.ordinal, write_frequency(v.freq)],
        lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=read_frequency(frequency)),
    ),
    "interval": (
        pd.Interval,
        lambda v: [write_cell(v.left), write_cell(v.right), v.closed],
        lambda left, right, closed: pd.Interval(read_cell(left), read_cell(right), closed),
    ),
    "array": (np.ndarray, _write_numpy, _read_numpy),
    "numpy": (np.generic, _write_numpy, lambda *parts: _read_numpy(*parts)[()]),
    **{kind.__name__: _collection(kind) for kind in (list, tuple, set, frozenset)},
    "dict": (
        dict,
        lambda v: [[write_cell(key), write_cell(item)] for key, item in v.items()],
        lambda *pairs: {read_cell(key): read_cell(item) for key, item in pairs},
    ),
}
_BY_TYPE: dict[type, tuple[str, Callable[[Any], list[Any]]]] = {
    kind: (tag, parts) for tag, (kind, parts, _) in _TAGS.items()
}
_BY_TYPE |= {PosixPath: _BY_TYPE[PurePosixPath], WindowsPath: _BY_TYPE[PureWindowsPath]}


def write_cell(value: Any) -> Any:
    kind = (
        np.generic if isinstance(value, np.generic) and type(value) is not np.str_ else type(value)
    )
    if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
        return value
    require(kind in _BY_TYPE, f"holds a {kind.__name__}, which is not plain data")
    tag, parts = _BY_TYPE[kind]
    return [tag, *parts(value)]


def read_cell(node: Any) -> Any:
    if not isinstance(node, list | dict):
        return node
    tag, *parts = typed(node, list)
    require(tag in _TAGS, "holds a value of an unknown kind")
    return _TAGS[tag][2](*parts)


class Cell(Codec):
    def __init__(self, *types: type) -> None:
        self.types = types

    def write(self, value: Any, store: Store) -> Any:
        return write_cell(value)

    def read(self, node: Any, store: Store) -> Any:
        with guarded():
            return typed(read_cell(node), *self.types)
