"""List the keys of a task's result from its type, for the task's help and the manual."""

import ast
import functools
import inspect
import itertools
import sys
import textwrap
from collections.abc import Collection
from dataclasses import MISSING, dataclass, is_dataclass, replace
from types import UnionType
from typing import Any, cast, get_args, get_origin

from typing_extensions import NotRequired, TypedDict, get_type_hints, is_typeddict

from iono_casa.solution.records import stored_fields

_UNITS = {"_arcsec": "In arcsec.", "_deg": "In degrees.", "_tecu": "In TECU.", "_mjd": "As MJD."}


@dataclass(frozen=True)
class ResultKey:
    """One key of a result."""

    name: str
    """The key. One inside another is written "quality.activity", or "files[].mode" in a list."""
    is_required: bool
    """False for a key that only some results have."""
    description: str
    """The string that follows the key in its type."""


def result_keys(result_type: Any) -> list[ResultKey]:
    """List the keys of a TypedDict, each followed by any keys of the dicts that it holds."""
    described, found = _descriptions(result_type), []
    for name, hint in get_type_hints(result_type).items():
        is_required = name in result_type.__required_keys__
        found.append(ResultKey(name, is_required, described.get(name, "")))
        found += _inner_keys(hint, name)
    return found


def returns_text(result_type: Any) -> str:
    """Describe a result in plain text, with a paragraph for each key."""
    return "\n".join(
        textwrap.fill(
            f"{key.name}{' (not always)' * (not key.is_required)}: {key.description}",
            width=74,
            subsequent_indent="    ",
        )
        for key in result_keys(result_type)
    )


def json_type(record: Any, always: Collection[str] = (), only: Collection[str] = ()) -> Any:
    """Make the TypedDict of what `to_json` gives for a record, with the record's descriptions.

    The keys in `always` are required, though their fields have defaults. If `only` is given, the
    others are limited to those fields.
    """
    hints: dict[str, Any] = {}
    texts: dict[str, str] = {}
    own = _described_in(record.__module__).get(record.__name__, {})
    for key, item, hint in stored_fields(record):
        if only and key not in (*always, *only):
            continue
        text = own.get(item.name, "")
        if item.default is None and "written_with" not in item.metadata:  # None is left out
            hint = get_args(hint)[0]
        if item.metadata.get("inline"):
            part = json_type(hint)
            hints |= {name: NotRequired[inner] for name, inner in get_type_hints(part).items()}
            for name, inner in part.descriptions.items():
                texts[name] = inner and f"{text.rstrip('.')}: {inner[0].lower()}{inner[1:]}"
        else:
            is_required = item.default is MISSING or key in always
            hints[key] = _as_json(hint) if is_required else NotRequired[_as_json(hint)]
            texts[key] = text and f"{text} {_UNITS.get(item.name.removeprefix(key), '')}".strip()
    made = cast(Any, TypedDict)(record.__name__, hints)
    made.descriptions = texts
    return made


def _as_json(hint: Any) -> Any:
    if get_origin(hint) is UnionType:
        return _as_json(get_args(hint)[0]) | None
    if get_origin(hint) is tuple:
        return list[_as_json(get_args(hint)[0])]  # type: ignore[misc]
    return json_type(hint) if is_dataclass(hint) else hint


def _inner_keys(hint: Any, path: str) -> list[ResultKey]:
    if is_typeddict(hint):
        return [replace(key, name=f"{path}.{key.name}") for key in result_keys(hint)]
    path += "[]" * (get_origin(hint) in (list, dict))
    return [key for inner in get_args(hint) for key in _inner_keys(inner, path)]


def _descriptions(result_type: Any) -> dict[str, str]:
    found: dict[str, str] = getattr(result_type, "descriptions", {})
    for base in filter(is_typeddict, getattr(result_type, "__orig_bases__", ())):
        found = _descriptions(base) | found
    return found | _described_in(result_type.__module__).get(result_type.__name__, {})


@functools.cache
def _described_in(module: str) -> dict[str, dict[str, str]]:
    """Read the string after each key of each class from the source, since Python drops them."""
    try:
        source = inspect.getsource(sys.modules[module])
    except OSError:  # an install of compiled files alone
        return {}
    return {
        node.name: {
            ast.unparse(key.target): " ".join(str(text.value.value).split())
            for key, text in itertools.pairwise(node.body)
            if isinstance(key, ast.AnnAssign)
            and isinstance(text, ast.Expr)
            and isinstance(text.value, ast.Constant)
        }
        for node in ast.parse(source).body
        if isinstance(node, ast.ClassDef)
    }
