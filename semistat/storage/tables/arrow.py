"""Arrow's types as JSON, so that no reader of Arrow's own formats ever sees the file."""

from typing import Any

from semistat.storage.codecs import FormatError, require, typed


def write_arrow_type(kind: Any) -> list[Any]:
    import pyarrow as pa

    if pa.types.is_timestamp(kind):
        return ["timestamp", kind.unit, kind.tz]
    if pa.types.is_decimal128(kind):
        return ["decimal", kind.precision, kind.scale]
    if pa.types.is_dictionary(kind):
        parts = map(write_arrow_type, (kind.index_type, kind.value_type))
        return ["dictionary", *parts, kind.ordered]
    if pa.types.is_list(kind):
        return ["list", write_arrow_type(kind.value_type)]
    if pa.types.is_large_list(kind):
        return ["large list", write_arrow_type(kind.value_type)]
    if pa.types.is_struct(kind):
        return ["struct", [[part.name, write_arrow_type(part.type)] for part in kind]]
    try:
        known = not pa.types.is_interval(kind) and pa.type_for_alias(str(kind)) is not None
    except ValueError:
        known = False
    require(known, f"has the Arrow type {kind}, which the format lacks")
    return ["simple", str(kind)]


def read_arrow_type(node: Any) -> Any:
    import pyarrow as pa

    match node:
        case ["simple", str(name)]:
            return pa.type_for_alias(name)
        case ["timestamp", str(unit), str() | None as zone]:
            return pa.timestamp(unit, zone)
        case ["decimal", int(precision), int(scale)] if abs(scale) <= 38:
            return pa.decimal128(precision, scale)
        case ["dictionary", codes, values, bool(ordered)]:
            return pa.dictionary(read_arrow_type(codes), read_arrow_type(values), ordered)
        case ["list", values]:
            return pa.list_(read_arrow_type(values))
        case ["large list", values]:
            return pa.large_list(read_arrow_type(values))
        case ["struct", list(parts)]:
            return pa.struct([(typed(name, str), read_arrow_type(part)) for name, part in parts])
    raise FormatError("has an unknown Arrow type")
