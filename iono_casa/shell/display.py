"""Lay out the text of CASA's `inp` and `help` for a task."""

from __future__ import annotations

import shutil
import textwrap
from collections.abc import Mapping
from typing import Any

from iono_casa.core.errors import IonoError
from iono_casa.interface.spec import Parameter, TaskSpec
from iono_casa.shell.last_files import literal

_VALUE_WIDTH = 23
_BLUE, _RED, _PLAIN = "\x1b[34m", "\x1b[91m", "\x1b[0m"


class BriefResult(dict[str, object]):
    """A result that the shell echoes in a line, so that the summary above it stays in sight."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(f"<a dict of {len(self)} results: dict(_) shows them>")


def inp_text(spec: TaskSpec, values: Mapping[str, object], left_by: Mapping[str, str]) -> str:
    """Return the text of `inp`. As in CASA, a changed value is blue and a wrong one is red."""
    name_width = max(len(parameter.name) for parameter in spec.parameters)
    indent = name_width + 3 + _VALUE_WIDTH
    room = max(shutil.get_terminal_size().columns - indent - 4, 30)
    lines = [f"# {spec.name} -- {spec.summary}"]
    for parameter in spec.parameters:
        value = values[parameter.name]
        shown, about = f"{literal(value)!r:{_VALUE_WIDTH}}", _about(parameter)
        if parameter.name in left_by:
            about = f"(left by {left_by[parameter.name]}) {about}"
        colour = _colour(parameter, value)
        start = f"{parameter.name:{name_width}} = {colour}{shown}{_PLAIN if colour else ''}"
        if len(shown) > _VALUE_WIDTH:
            lines.append(start)
            start = ""
        for words in textwrap.wrap(about, room) or [""]:
            lines.append(f"{start or ' ' * indent} # {words}")
            start = ""
    return "\n".join(lines)


def _colour(parameter: Parameter, value: Any) -> str:
    try:
        parameter.checked(value, "")
    except IonoError:
        return _RED
    return "" if literal(value) == literal(parameter.default) else _BLUE


def _about(parameter: Parameter) -> str:
    text = parameter.description.replace("`", "")
    return f"{text} Options: {'|'.join(parameter.choices)}" if parameter.choices else text


def help_text(spec: TaskSpec) -> str:
    """Return the docstring, laid out as CASA lays out those of its tasks."""
    width = max(len(parameter.name) for parameter in spec.parameters) + 1
    lines = [f"{spec.name} ---- {spec.summary}", "", spec.details, ""]
    lines += ["--------- parameter descriptions ".ljust(78, "-"), ""]
    for parameter in spec.parameters:
        text = f"{parameter.name:{width}}{_about(parameter)}"
        lines += textwrap.wrap(text, 78, subsequent_indent=" " * width)
        lines.append(f"{'':{width}}Default: {parameter.default!r}")
    return "\n".join([*lines, "", "--------- returns ".ljust(78, "-"), "", spec.returns])
