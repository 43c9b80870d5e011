"""The parts from which the format is declared. Each writes one kind of value, and reads it back.

Reading trusts nothing: compiled code does not check its indices, so every type, shape and range
is checked here. A dimension is a name, and must have one length throughout the file. One that
begins with a dot holds only within its record.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np

from semistat._errors import DataError, FormulaError, listing
from semistat.storage.archive import MAX_BYTES, newer


class FormatError(Exception):
    """A value that the format does not admit. `path` says where it stands."""

    def __init__(self, problem: str) -> None:
        super().__init__(problem)
        self.path: list[str] = []

    def __str__(self) -> str:
        return f"{'/'.join(self.path)[:200] or 'the fit'} {self.args[0]}"


def require(holds: Any, problem: str) -> None:
    if not holds:
        raise FormatError(problem)


@contextmanager
def within(name: Any) -> Iterator[None]:
    try:
        yield
    except FormatError as error:
        error.path.insert(0, str(name))
        raise


def typed(node: Any, *types: type) -> Any:
    require(type(node) in types, f"is not of the type {types[0].__name__}")
    return node


@dataclass
class Store:
    """What one writing or reading shares."""

    has_rows: bool
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=lambda: {"one": 1, "name and value": 2})
    # The rest is for reading.
    context: Mapping[str, Any] = field(default_factory=dict)  # The user's functions.
    max_bytes: int = MAX_BYTES
    release: str = ""  # That which wrote the file.

    def put(self, array: np.ndarray) -> str:
        self.arrays[name := f"arrays/{len(self.arrays)}.npy"] = array
        return name

    def take(self, name: Any) -> np.ndarray:
        """Each array serves once, so a small file cannot stand for a huge fit."""
        require(typed(name, str) in self.arrays, "names no array")
        return self.arrays.pop(name)

    def measure(self, dimension: str | None, size: int) -> None:
        if dimension is not None:
            expected = self.sizes.setdefault(dimension, size)
            require(size == expected, f"has {size} for {dimension.strip('.')!r}, not {expected}")


class Codec(ABC):
    @abstractmethod
    def write(self, value: Any, store: Store) -> Any:
        """The value as JSON."""

    @abstractmethod
    def read(self, node: Any, store: Store) -> Any: ...


@dataclass(frozen=True)
class Scalar(Codec):
    """A str, bool, int or float. JSON has no infinity or NaN, so those are written as text."""

    kind: type
    admits: Callable[[Any], Any] = lambda value: True
    dimension: str | None = None  # The dimension whose length it is.

    def write(self, value: Any, store: Store) -> Any:
        value = self.kind(value)
        node = str(value) if self.kind is float and not math.isfinite(value) else value
        self.read(node, store)
        return node

    def read(self, node: Any, store: Store) -> Any:
        if self.kind is float and node in ("nan", "inf", "-inf"):
            node = float(node)
        require(self.admits(typed(node, self.kind)), f"cannot be {node!r:.60}")
        store.measure(self.dimension, node)
        return node


def choice(*options: str) -> Scalar:
    return Scalar(str, options.__contains__)


TEXT, FLAG, NUMBER = Scalar(str), Scalar(bool), Scalar(float)
FINITE = Scalar(float, math.isfinite)
POSITIVE = Scalar(float, lambda value: 0 < value < math.inf)
COUNT = Scalar(int, lambda value: 0 <= value < 2**63)


@dataclass(frozen=True)
class Array(Codec):
    dtype: type
    dimensions: tuple[str | None, ...]
    admits: Callable[[np.ndarray], Any] | None = None

    def write(self, value: Any, store: Store) -> Any:
        return store.put(self._checked(np.asarray(value, self.dtype), store))

    def read(self, node: Any, store: Store) -> Any:
        return self._checked(store.take(node), store)

    def _checked(self, array: np.ndarray, store: Store) -> np.ndarray:
        require(array.dtype == self.dtype, f"has the dtype {array.dtype}")
        require(array.ndim == len(self.dimensions), f"has {array.ndim} dimensions")
        for dimension, size in zip(self.dimensions, array.shape, strict=True):
            store.measure(dimension, size)
        require(self.admits is None or np.all(self.admits(array)), "holds an impossible value")
        return array


def floats(*dimensions: str | None, admits: Any = np.isfinite) -> Array:
    return Array(np.float64, dimensions, admits)


def positives(*dimensions: str | None) -> Array:
    return floats(*dimensions, admits=lambda values: (values > 0) & (values < np.inf))


def integers(*dimensions: str | None, least: int = 0) -> Array:
    return Array(np.int64, dimensions, lambda values: values >= least)


def flags(*dimensions: str | None) -> Array:
    return Array(np.bool_, dimensions)


@dataclass(frozen=True)
class Maybe(Codec):
    codec: Codec

    def write(self, value: Any, store: Store) -> Any:
        return None if value is None else self.codec.write(value, store)

    def read(self, node: Any, store: Store) -> Any:
        return None if node is None else self.codec.read(node, store)


@dataclass(frozen=True)
class NumberOr(Codec):
    """A number, or else what `other` stores as text: a rule's name, or an array."""

    other: Codec

    def write(self, value: Any, store: Store) -> Any:
        is_number = np.ndim(value) == 0 and not isinstance(value, str)
        return (FINITE if is_number else self.other).write(value, store)

    def read(self, node: Any, store: Store) -> Any:
        return (self.other if type(node) is str else FINITE).read(node, store)


@dataclass(frozen=True)
class Several(Codec):
    codec: Codec
    dimension: str | None = None
    container: Callable[[Any], Any] = tuple

    def write(self, value: Any, store: Store) -> Any:
        return self._each(self.codec.write, value, store)

    def read(self, node: Any, store: Store) -> Any:
        return self.container(self._each(self.codec.read, typed(node, list), store))

    def _each(self, convert: Callable[[Any, Store], Any], items: Any, store: Store) -> list[Any]:
        store.measure(self.dimension, len(items))
        converted = []
        for position, item in enumerate(items):
            with within(position):
                converted.append(convert(item, store))
        return converted


@dataclass(frozen=True)
class Field:
    codec: Codec
    attribute: str
    rows: bool = False  # It tells of single rows, so `data=False` leaves it out; it reads as None.
    # For a field that came after the format: the JSON that its absence stands for. That value is
    # never written, so an older release opens every file that does not need the field.
    absent: Any = ...

    @property
    def keyword(self) -> str:
        return self.attribute.rpartition(".")[2]


class Record(Codec):
    """A JSON object, with the keywords as its names.

    Reading calls `make` with each value, under the last part of its dotted attribute. It then
    gives the result to `validate`, before any compiled code can see it.
    """

    def __init__(
        self,
        make: Callable[..., Any],
        validate: Callable[[Any], None] = lambda value: None,
        /,
        **fields: Codec | Field | tuple[str, Codec],
    ) -> None:
        self.make, self.validate = make, validate
        self.fields = {name: _field(name, given) for name, given in fields.items()}

    def write(self, value: Any, store: Store) -> Any:
        node = {}
        with self._own_dimensions(store):
            for name, each in self._present(store).items():
                with within(name):
                    written = each.codec.write(attrgetter(each.attribute)(value), store)
                if written != each.absent:
                    node[name] = written
        return node

    def read(self, node: Any, store: Store) -> Any:
        present = self._present(store)
        if unknown := typed(node, dict).keys() - self.fields.keys():
            raise newer(f"it has the unknown field {listing(name[:40] for name in unknown)}")
        require(node.keys() <= present.keys(), "holds rows, in a file that is said to have none")
        values = {each.keyword: None for each in self.fields.values()}
        with self._own_dimensions(store):
            for name, each in present.items():
                with within(name):
                    require((given := node.get(name, each.absent)) is not ..., "is missing")
                    values[each.keyword] = each.codec.read(given, store)
        with guarded():
            self.validate(value := self.make(**values))
        return value

    def _present(self, store: Store) -> dict[str, Field]:
        return {name: each for name, each in self.fields.items() if store.has_rows or not each.rows}

    @contextmanager
    def _own_dimensions(self, store: Store) -> Iterator[None]:
        outer = {name: store.sizes.pop(name) for name in list(store.sizes) if name[0] == "."}
        yield
        store.sizes = {name: size for name, size in store.sizes.items() if name[0] != "."} | outer


def _field(name: str, given: Codec | Field | tuple[str, Codec]) -> Field:
    if isinstance(given, Field):
        return given
    return Field(given[1], given[0]) if isinstance(given, tuple) else Field(given, name)


class OneOf(Codec):
    """A record, with the keyword of its kind under "kind"."""

    def __init__(self, **kinds: Record) -> None:
        self.kinds = kinds

    def write(self, value: Any, store: Store) -> Any:
        for kind, record in self.kinds.items():
            if record.make is type(value):
                return {"kind": kind, **record.write(value, store)}
        raise FormatError(f"is a {type(value).__name__}, which the format lacks")

    def read(self, node: Any, store: Store) -> Any:
        kind = _known_kind(node, self.kinds)
        return kind.read({name: part for name, part in node.items() if name != "kind"}, store)


def _known_kind(node: Any, kinds: Mapping[str, Any]) -> Any:
    if (kind := typed(typed(node, dict).get("kind"), str)) not in kinds:
        raise newer(f"it has a part of the unknown kind {kind[:40]!r}")
    return kinds[kind]


class Named(Codec):
    """One of a few functions of ours, by its keyword."""

    def __init__(self, **objects: Any) -> None:
        self.objects = objects

    def write(self, value: Any, store: Store) -> Any:
        return next(name for name, ours in self.objects.items() if ours is value)

    def read(self, node: Any, store: Store) -> Any:
        return self.objects[choice(*self.objects).read(node, store)]


class NamedKind(Named):
    """One of a few objects without fields, as a record that has only a "kind"."""

    def write(self, value: Any, store: Store) -> Any:
        return {"kind": {type(ours): name for name, ours in self.objects.items()}[type(value)]}

    def read(self, node: Any, store: Store) -> Any:
        found = _known_kind(node, self.objects)
        return Record(lambda kind: found, kind=TEXT).read(node, store)


@contextmanager
def guarded() -> Iterator[None]:
    """Whatever a library says against values from a file is a fault of the file."""
    try:
        yield
    except (FormatError, DataError, FormulaError):
        raise
    except Exception as error:
        raise FormatError(f"is not valid ({type(error).__name__}: {error!s:.200})") from error
