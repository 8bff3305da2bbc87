"""Turn the names that a user types, with their commas and patterns, into files.

A name is taken as it is spelt before it is taken as a list or as a pattern, so commas, brackets
and spaces in real names need no quoting.
"""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path

from iono_casa.core.files import PARTIAL_PREFIX, existing, tagged

_WILDCARD = re.compile(r"[*?]|\[.+\]")
# The most commas in one name that is also an item of a list. Each costs a look at the disk.
_MOST_COMMAS = 8
# Each bracket that may be read in two ways doubles the searches of a folder.
_MOST_BRACKETS = 4


def as_list(value: str | os.PathLike[str] | Sequence[str | os.PathLike[str]]) -> list[str]:
    """Return one name or several as a list. Commas part names, except within a file's name."""
    names: list[str] = []
    for item in [value] if isinstance(value, str | os.PathLike) else value:
        names += _split(item) if isinstance(item, str) else [os.fspath(item)]
    return names


def _split(text: str) -> list[str]:
    if os.path.lexists(os.path.expanduser(text)):  # noqa: PTH111
        return [text]
    parts, names = text.split(","), []
    if len(parts) > 1 and _names_files(text):
        return [text]
    while parts:
        count = _parts_in_first_name(parts[: _MOST_COMMAS + 1])
        names.append(",".join(parts[:count]).strip())
        parts = parts[count:]
    return [name for name in names if name]


def _parts_in_first_name(parts: list[str]) -> int:
    if len(parts) == 1 or os.path.isfile(parts[0].strip()):  # noqa: PTH113
        return 1
    runs = {count: ",".join(parts[:count]).strip() for count in range(len(parts), 1, -1)}
    if found := next((count for count, run in runs.items() if _names_files(run)), None):
        return found
    # A missing file in a folder with a comma is still one name, and is reported as one.
    for count, run in runs.items():
        folder = run.rpartition(os.sep)[0]
        if folder.count(",") == count - 1 and os.path.isdir(os.path.expanduser(folder)):  # noqa: PTH111, PTH112
            return count
    return 1


def _names_files(name: str) -> bool:
    """Say whether a name is a file, a pattern that matches, or the prefix of an imager's files."""
    return bool(_found(name) or with_prefix(Path(os.path.expanduser(name))))  # noqa: PTH111


def with_prefix(prefix: Path) -> list[Path]:
    """Return the files whose names continue this one with a dot or a hyphen."""
    starts = (f"{prefix.name}.", f"{prefix.name}-")
    return [prefix.parent / name for name in _listing(prefix.parent) if name.startswith(starts)]


def matching(pattern: str) -> list[Path]:
    """Return the file of this name, or else those that it matches as a pattern, sorted by name.

    A pattern leaves out corrected copies that lie beside their originals.
    """
    return without_copies(_found(pattern))


def without_copies(paths: Iterable[Path]) -> list[Path]:
    """Return the paths in order, less each that is the default output of another."""
    found = set(paths)
    return sorted(found - {tagged(path) for path in found if path.name})


def expanded(names: Iterable[str]) -> list[str]:
    """Return the names once each, with every pattern that matches files replaced by them."""
    found: list[str] = []
    for name in names:
        found += [*map(str, matching(name) if _WILDCARD.search(name) else [])] or [name]
    return list(dict.fromkeys(found))


def input_files(names: Iterable[str]) -> list[Path]:
    """Return the files that names and patterns stand for, and refuse a name that finds none."""
    return [path for name in names for path in matching(name) or [existing(name)]]


def possible_files(words: Iterable[str]) -> list[Path]:
    """Return words as paths, less long lists of numbers, which the system refuses as names."""
    return [Path(word).expanduser() for word in words if len(word) < 250]


def _found(pattern: str) -> list[Path]:
    path = Path(os.path.expanduser(pattern))  # noqa: PTH111 (Path's raises for an unknown ~user)
    if os.path.lexists(path):
        return [path] if pattern else []
    if not _WILDCARD.search(pattern):
        return []
    found = [Path()]
    for number, part in enumerate(path.parts, 1):
        is_last = number == len(path.parts)
        found = [one for folder in found for one in _in_folder(folder, part, is_last)]
    return [one for one in found if PARTIAL_PREFIX not in str(one)]


def _in_folder(folder: Path, part: str, is_last: bool) -> list[Path]:
    """Match one step of a pattern, with brackets as themselves and then as sets of characters."""
    if os.path.lexists(folder / part):
        return [folder / part]
    if not _WILDCARD.search(part):
        return []
    for spelling in _spellings(part):
        pattern = glob.escape(str(folder)) + os.sep + spelling + ("" if is_last else os.sep)
        if names := glob.glob(pattern, recursive=True):  # noqa: PTH207
            return [Path(name) for name in names]
    return []


def _spellings(part: str) -> list[str]:
    """Give each reading of a pattern's brackets, from all as themselves to all as sets."""
    first, *rest = part.split("[")
    if len(rest) > _MOST_BRACKETS:
        return ["[[]".join([first, *rest]), part]
    choices = product(("[[]", "["), repeat=len(rest))
    return [first + "".join(map(str.__add__, brackets, rest)) for brackets in choices]


def _listing(folder: Path) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir())
    except (OSError, ValueError):
        return []
