"""The types in which Parquet columns are handed on: ones that Arrow can filter, and that suit all parts alike."""

from collections.abc import Collection

import pyarrow as pa

_PLAIN = {pa.string_view(): pa.string(), pa.binary_view(): pa.binary(), pa.float16(): pa.float64()}


def plain_type(kind: pa.DataType) -> pa.DataType:
    def field(inner: pa.Field) -> pa.Field:
        return inner.with_type(plain_type(inner.type))

    if isinstance(kind, pa.BaseExtensionType):
        storage = plain_type(kind.storage_type)
        return kind if storage == kind.storage_type != pa.string() else storage
    if pa.types.is_dictionary(kind):
        return kind if plain_type(kind.value_type) == kind.value_type else plain_type(kind.value_type)
    if pa.types.is_struct(kind):
        return pa.struct(map(field, kind))
    if pa.types.is_map(kind):
        return pa.map_(field(kind.key_field), field(kind.item_field), kind.keys_sorted)
    if pa.types.is_fixed_size_list(kind):
        return pa.list_(field(kind.value_field), kind.list_size)
    if pa.types.is_large_list(kind) or pa.types.is_large_list_view(kind):
        return pa.large_list(field(kind.value_field))
    if pa.types.is_list(kind) or pa.types.is_list_view(kind):
        return pa.list_(field(kind.value_field))
    if pa.types.is_decimal(kind) and kind.bit_width < 128:
        return pa.decimal128(kind.precision, kind.scale)
    return _PLAIN.get(kind, kind)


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
