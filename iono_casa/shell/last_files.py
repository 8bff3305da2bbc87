"""Read and write CASA's ``task.last`` files, with one line ``name = value`` per parameter.

CASA runs these files as Python. Here they are only parsed, and only literals are taken.
"""

from __future__ import annotations

import ast
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from iono_casa.core.errors import IonoError
from iono_casa.core.files import replacing

_MAX_BYTES = 1 << 22


def literal(value: Any) -> Any:
    """Return a value as plain text, numbers and lists that the tasks read the same way."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [literal(item) for item in value]
    if hasattr(value, "geodetic"):
        place = value.geodetic
        return f"{place.lon.deg}deg,{place.lat.deg}deg,{place.height.to_value('m')}m"
    if hasattr(value, "icrs"):
        return f"J2000 {value.icrs.ra.deg}deg {value.icrs.dec.deg}deg"
    if hasattr(value, "utc"):
        return str(value.utc.isot)
    if hasattr(value, "unit"):
        return f"{value.value}{value.unit}" if value.isscalar else [literal(one) for one in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    return value if isinstance(value, str | int | float | dict | None) else str(value)


def call_text(task_name: str, values: Mapping[str, object]) -> str:
    """Return the call with these values, as the CASA log shows calls."""
    arguments = ", ".join(f"{name}={literal(value)!r}" for name, value in values.items())
    return f"{task_name}( {arguments} )"


def write_last(path: Path, task_name: str, values: Mapping[str, object]) -> None:
    """Save parameters in the form that CASA's own tasks use."""
    width = max(map(len, values), default=0)
    lines = [f"{name:{width}} = {literal(value)!r}" for name, value in values.items()]
    with replacing(path, overwrite=True) as partial:
        partial.write_text("\n".join([*lines, "#" + call_text(task_name, values), ""]), "utf-8")


def read_last(path: Path, lenient: bool = False) -> dict[str, object]:
    """Return the saved values. `lenient` passes over those that are not literals."""
    advice = "Give a file that tput wrote."
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise IonoError(f"{path}: is over 4 MB, too large for saved parameters. {advice}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of stray backslashes
            statements = ast.parse(path.read_bytes()).body
    except (OSError, SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise IonoError(f"{path}: cannot be read as saved parameters ({error}). {advice}") from None
    values = {}
    for statement in statements:
        try:
            match statement:
                case ast.Assign(targets=[ast.Name(id=name)], value=value):
                    values[name] = ast.literal_eval(value)
                case _:
                    raise ValueError(statement)
        except (ValueError, TypeError):
            if not lenient:
                raise IonoError(
                    f"{path}: line {statement.lineno} is not a name and a plain value. {advice}"
                ) from None
    return values


def left_by_others(task_name: str, values: Mapping[str, object], since_s: float) -> dict[str, str]:
    """Return, for each value that another task has run with since then, the last such task."""
    saved = []
    for path in Path().glob("*.last"):
        try:
            if path.stem != task_name and (written_s := path.stat().st_mtime) > since_s:
                saved.append((written_s, path.stem, read_last(path, lenient=True)))
        except (OSError, IonoError):
            continue  # not a file of CASA's
    return {
        name: other
        for _, other, theirs in sorted(saved, key=lambda item: item[:2])
        for name, value in values.items()
        if name in theirs and theirs[name] == literal(value)
    }
