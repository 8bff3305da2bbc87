"""List the keys of a task's result from its type, for the task's help and the manual."""

import ast
import functools
import inspect
import itertools
import sys
import textwrap
from dataclasses import dataclass, replace
from typing import Any, get_args, get_origin

from typing_extensions import get_type_hints, is_typeddict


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


def _inner_keys(hint: Any, path: str) -> list[ResultKey]:
    if is_typeddict(hint):
        return [replace(key, name=f"{path}.{key.name}") for key in result_keys(hint)]
    path += "[]" * (get_origin(hint) in (list, dict))
    return [key for inner in get_args(hint) for key in _inner_keys(inner, path)]


def _descriptions(result_type: Any) -> dict[str, str]:
    found: dict[str, str] = {}
    for base in filter(is_typeddict, result_type.__orig_bases__):
        found |= _descriptions(base)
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
