"""Reading TOML tables into structs, so that each mistake names its key and what belongs there."""

import difflib
import json
from collections.abc import Callable
from typing import Any

import msgspec
from msgspec import inspect as kinds

from boxnet.errors import BoxnetError
from boxnet.toml_text import same_word

Hook = Callable[[type, Any], Any]


def with_plain_keys(value: Any) -> Any:
    """`Arrive-Within-Seconds` is `arrive_within_seconds`."""
    if isinstance(value, list):
        return [with_plain_keys(each) for each in value]
    if not isinstance(value, dict):
        return value
    plain: dict[str, Any] = {}
    for key, each in value.items():
        if plain_key(key) in plain:
            raise BoxnetError(f"{plain_key(key)} is set twice. Remove one.")
        plain[plain_key(key)] = with_plain_keys(each)
    return plain


def plain_key(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def read_table(table: Any, struct: Any, hook: Hook, path: str = "") -> Any:
    """`hook` makes the types that msgspec does not know, or raises BoxnetError."""
    if not isinstance(table, dict):
        raise BoxnetError(f"{path} must be a table. Put its settings under a line [{path}].")
    fields = {field.name: field for field in msgspec.structs.fields(struct)}
    prefix = path and f"{path}."
    for key in table:
        if key not in fields:
            raise BoxnetError(f"{prefix}{key} is not a setting. {_instead_of(key, struct)}")
    values = {}
    for name, field in fields.items():
        if name in table:
            values[name] = _read(table[name], field.type, hook, prefix + name)
        elif field.required:
            wanted = _describe(kinds.type_info(field.type), prefix + name)
            raise BoxnetError(f"{prefix}{name} is missing. Add it, as {wanted}.")
    try:
        return struct(**values)
    except ValueError as error:
        raise BoxnetError(f"{path and f'{path}: '}{error}.") from None


def _read(value: Any, annotation: Any, hook: Hook, path: str) -> Any:
    kind = _unless_none(kinds.type_info(annotation))
    if isinstance(kind, kinds.StructType):
        return read_table(value, kind.cls, hook, path)
    if (struct := _listed_struct(kind)) and isinstance(value, list):
        value = [read_table(each, struct, hook, f"{path}[{n}]") for n, each in enumerate(value)]
    elif isinstance(kind, kinds.LiteralType) and isinstance(value, str):
        value = same_word(value, kind.values)
    try:
        return msgspec.convert(value, annotation, strict=False, dec_hook=hook)
    except BoxnetError as error:
        raise BoxnetError(f"{path}: {error}") from None
    except msgspec.ValidationError:
        found = "" if struct else f", not {json.dumps(value, default=str, ensure_ascii=False):.60}"
        raise BoxnetError(f"{path} must be {_describe(kind, path)}{found}.") from None


def _instead_of(key: str, struct: Any) -> str:
    for field in msgspec.structs.fields(struct):
        kind = _unless_none(kinds.type_info(field.type))
        listed = _listed_struct(kind)
        if key in getattr(listed or getattr(kind, "cls", None), "__struct_fields__", ()):
            return f"Put it under {f'[[{field.name}]]' if listed else f'[{field.name}]'}."
    if close := difflib.get_close_matches(key, struct.__struct_fields__, 1):
        return f"Did you mean {close[0]}?"
    return f"Those here are {', '.join(struct.__struct_fields__)}."


def _describe(kind: kinds.Type, path: str) -> str:
    match kind := _unless_none(kind):
        case kinds.IntType() | kinds.FloatType():
            bounds = {"from": kind.ge, "above": kind.gt, "up to": kind.le, "below": kind.lt}
            words = [f"{word} {bound:.10g}" for word, bound in bounds.items() if bound is not None]
            whole = isinstance(kind, kinds.IntType)
            return " ".join(["a whole number" if whole else "a number", *words])
        case kinds.BoolType():
            return "true or false"
        case kinds.LiteralType():
            return "one of " + ", ".join(map(json.dumps, kind.values))
        case kinds.StructType():
            return f"a table under a line [{path}]"
        case kinds.VarTupleType() | kinds.ListType() if _listed_struct(kind):
            most = f"up to {kind.max_length} " if kind.max_length else ""
            return f"{most}tables, each under a line [[{path}]]"
        case kinds.VarTupleType() | kinds.ListType():
            return f"a list in brackets, each item {_describe(kind.item_type, path)}"
        case kinds.TupleType(item_types=items):
            return f"a list of {len(items)} in brackets, each {_describe(items[0], path)}"
        case kinds.CustomType():
            return f'a {kind.cls.__name__.lower()} in quotes, such as "5Mbit"'
    return "text in quotes"


def _listed_struct(kind: kinds.Type) -> Any:
    item = getattr(kind, "item_type", None)
    return item.cls if isinstance(item, kinds.StructType) else None


def _unless_none(kind: kinds.Type) -> kinds.Type:
    """TOML has no null, so an optional value is of its other type."""
    if isinstance(kind, kinds.UnionType) and kind.includes_none and len(kind.types) == 2:
        return next(each for each in kind.types if not isinstance(each, kinds.NoneType))
    return kind
