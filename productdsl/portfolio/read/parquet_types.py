"""The types in which Parquet columns are handed on: ones that Arrow can filter, and that suit all parts alike."""

import json
from collections.abc import Collection

import pyarrow as pa

from productdsl.portfolio.read.arrow_columns import from_texts, with_members

_PLAIN = {pa.string_view(): pa.string(), pa.binary_view(): pa.binary(), pa.float16(): pa.float64()}


def plain_type(kind: pa.DataType) -> pa.DataType:
    if isinstance(kind, pa.BaseExtensionType):
        storage = plain_type(kind.storage_type)
        return kind if storage == kind.storage_type != pa.string() else storage
    if pa.types.is_dictionary(kind):
        return kind if plain_type(kind.value_type) == kind.value_type else plain_type(kind.value_type)
    if pa.types.is_nested(kind):
        return with_members(kind, plain_type)
    if pa.types.is_decimal(kind) and kind.bit_width < 128:
        return pa.decimal128(kind.precision, kind.scale)
    return _PLAIN.get(kind, kind)


def period_frequency(field: pa.Field) -> str | None:
    """For a column of pandas periods, such as months. Arrow knows the type only once pandas is loaded."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def period_names(column: pa.Array, frequency: str) -> pa.Array:
    """`2020-01` for the month that is stored as 600."""
    from pandas import Period

    counts = converted(column, pa.int64()).dictionary_encode()
    names = [str(Period(ordinal=count, freq=frequency)) for count in counts.dictionary.to_pylist()]
    return from_texts(names).take(counts.indices)


def common_type(kinds: Collection[pa.DataType]) -> pa.DataType | None:
    """None where the difference may be one of meaning, as between text and numbers."""
    if len(set(map(str, kinds))) == 1:
        return next(iter(kinds))
    kinds = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in kinds]
    # Arrow would settle on single precision for some of these, or on too few digits.
    if any(map(pa.types.is_floating, kinds)):
        kinds = [*kinds, pa.float64()]
    elif any(map(pa.types.is_decimal, kinds)):
        kinds = [pa.decimal128(20) if pa.types.is_integer(kind) else kind for kind in kinds]
    try:
        schemas = [pa.schema([("", kind)]) for kind in kinds]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return None


def converted(column: pa.Array, kind: pa.DataType) -> pa.Array:
    if column.type == kind:
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), kind)
    if isinstance(column, pa.ExtensionArray):
        return converted(column.storage, kind)
    if pa.types.is_dictionary(column.type):
        return converted(column.dictionary, kind).take(column.indices)
    if pa.types.is_nested(kind) and "list_view" in str(column.type):
        return pa.array(column.to_pylist(), kind)  # Arrow's cast of these is not sound.
    if kind == pa.float64() and (column.type == pa.float32() or pa.types.is_decimal(column.type)):
        column = column.cast(pa.string())  # By way of their digits, so that 0.05 stays 0.05.
    return column.cast(kind)
