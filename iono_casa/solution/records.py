"""Convert frozen dataclasses to JSON objects and back, checking each value against its type.

A field's key is its name without the unit, so `uncertainty_arcsec` is stored as "uncertainty".
A field that holds its default is left out, so adding one changes no file that does not use it.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import MISSING, Field, dataclass, field, fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, TypeAlias, TypeVar, cast, get_args, get_origin, get_type_hints

Json: TypeAlias = "bool | int | float | str | list[Json] | dict[str, Json] | None"
T = TypeVar("T")

_UNIT = re.compile(r"_(arcsec|deg|tecu|mjd)$")
_SCALARS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class Record:
    """The base of the records that a solution file stores as JSON."""

    extra: Mapping[str, Json] = field(default_factory=dict, kw_only=True, repr=False, compare=False)
    """Keys that a file had and the fields would not write again, such as a later version's."""


INLINE = {"inline": True}
"""The metadata of an optional sub-record whose keys are stored among those of its parent."""


def written_with(other: str) -> dict[str, str]:
    """Give the metadata of a field that is stored even at its default, if `other` is set."""
    return {"written_with": other}


def to_json(record: Record) -> dict[str, Json]:
    """Give the record as a dict that `json.dumps` accepts."""
    found: dict[str, Json] = {}
    for key, item, _ in stored_fields(type(record)):
        value, other = getattr(record, item.name), item.metadata.get("written_with")
        if value == item.default and not (other and getattr(record, other) is not None):
            continue
        found |= to_json(value) if item.metadata.get("inline") else {key: _plain(value)}
    return found | {key: value for key, value in record.extra.items() if key not in found}


def from_json(kind: type[T], value: object, where: str) -> T:
    """Build a dataclass from parsed JSON, or raise a ValueError that names the faulty key.

    `where` names the value in that message.
    """
    if not isinstance(value, dict):
        raise ValueError(f"{where} must be a JSON object")
    rest = dict(value)
    arguments = _take_arguments(kind, rest, where)
    if issubclass(kind, Record):
        arguments["extra"] = rest
    elif unknown := set(rest) - {key for key, _, _ in stored_fields(kind)}:
        raise ValueError(f"{where} has the unknown key {min(unknown)!r}")
    return kind(**arguments)


def _take_arguments(kind: Any, rest: dict[str, object], where: str) -> dict[str, object]:
    """Read the fields of `kind`, and remove from `rest` each key that they will write again."""
    arguments: dict[str, object] = {}
    for key, item, hint in stored_fields(kind):
        if item.metadata.get("inline"):
            part = get_args(hint)[0]
            needed = (name for name, one, _ in stored_fields(part) if one.default is MISSING)
            if all(name in rest for name in needed):
                arguments[item.name] = part(**_take_arguments(part, rest, where))
        elif key in rest or item.default is MISSING:
            arguments[item.name] = _typed(hint, rest.get(key), f"{where}.{key}")
            if arguments[item.name] != item.default:
                rest.pop(key, None)
    return arguments


def _typed(hint: Any, value: object, where: str) -> object:
    if get_origin(hint) is UnionType:
        (kind,) = set(get_args(hint)) - {NoneType}
        return None if value is None else _typed(kind, value, where)
    if isinstance(hint, type) and is_dataclass(hint):
        return from_json(hint, value, where)
    if get_origin(hint) is tuple:
        if not isinstance(value, list):
            raise ValueError(f"{where} must be a list")
        kinds = get_args(hint)
        kinds = kinds[:1] * len(value) if kinds[-1] is ... else kinds
        if len(kinds) != len(value):
            raise ValueError(f"{where} must be a list of {len(kinds)}")
        return tuple(_typed(kind, value[k], f"{where}[{k}]") for k, kind in enumerate(kinds))
    if type(value) is hint or (hint is float and type(value) is int):
        return float(cast(float, value)) if hint is float else value
    raise ValueError(f"{where} must be {_SCALARS[hint]}")


def _plain(value: Any) -> Json:
    if isinstance(value, Record):
        return to_json(value)
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value


def stored_fields(kind: Any) -> list[tuple[str, Field[Any], Any]]:
    """List the key, the declaration and the type of each stored field."""
    hints, is_record = get_type_hints(kind), issubclass(kind, Record)
    return [
        (_UNIT.sub("", item.name) if is_record else item.name, item, hints[item.name])
        for item in fields(kind)
        if item.name != "extra"
    ]
