"""Read a task's parameters and result from its signature and docstring, for every front end.

A task module must not postpone its annotations, because they are read as objects.
"""

import functools
import inspect
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, Literal, ParamSpec, TypeAlias, TypeVar, get_args, get_origin

from iono_casa.core.errors import IonoError
from iono_casa.core.file_kinds import FileKind, file_kind
from iono_casa.core.files import check_kind
from iono_casa.core.paths import as_list as as_list
from iono_casa.core.resources import naming_failures
from iono_casa.interface.results.keys import returns_text

P = ParamSpec("P")
R = TypeVar("R", bound=Mapping[str, object])
Result: TypeAlias = Mapping[str, Any]
"""The result of any task, for a front end that treats them all alike."""
Task: TypeAlias = Callable[..., Result]

_Path: TypeAlias = str | os.PathLike[str]
InFile: TypeAlias = Annotated[_Path, "input"]
InFiles: TypeAlias = Annotated[_Path | Sequence[_Path], "inputs"]
OutFile: TypeAlias = Annotated[_Path, "output"]
Names: TypeAlias = Annotated[_Path | Sequence[_Path], "names"]
"""One or several words, each of which may also be a file."""
Value: TypeAlias = Annotated[Any, "value"]
"""Text such as ``"74MHz"``, or the astropy object that it stands for."""

_ACCEPTS: dict[str, tuple[tuple[type, ...], str]] = {
    "bool": ((bool,), "True or False"),
    "int": ((Integral,), "a whole number"),
    "float": ((Real,), "a number"),
    "str": ((str,), "text"),
    "input": ((str, os.PathLike), "a file name"),
    "output": ((str, os.PathLike), "a file name"),
    "inputs": ((str, os.PathLike), "a file name or a list of them"),
    "names": ((str, os.PathLike), "a name or a list of names"),
    "value": ((object,), "a value"),
}

# What an output holds, by the parameter's name, where the inputs have no say in that.
_OUTPUT_KINDS = {
    "solution": FileKind.SOLUTION,
    "report": FileKind.REPORT,
    "regionout": FileKind.LIST,
    "plotfile": FileKind.FIGURE,
    "stack": FileKind.IMAGE,
    "vis": FileKind.MEASUREMENT_SET,
    "ionobatch.table": FileKind.REPORT,
    "ionocorrect.outfile": FileKind.IMAGE,
    "ionoimage.outfile": FileKind.IMAGE,
    "ionomosaic.outfile": FileKind.IMAGE,
}


@dataclass(frozen=True)
class Parameter:
    """One parameter of a task.

    Its `kind` is bool, int, float, str, input, inputs, output, names or value.
    """

    name: str
    kind: str
    default: Any
    choices: tuple[str, ...] = ()
    description: str = ""

    @property
    def takes_many(self) -> bool:
        """True if a list may be given."""
        return self.kind in ("inputs", "names")

    def checked(self, value: Any, task_name: str) -> Any:
        """Give the value in its plain form, or refuse one that is not of this parameter's kind."""
        if value is None:
            return self.default
        if self.kind == "names" and isinstance(value, dict) and value.get(self.name):
            value = value[self.name]  # another task's result, as ionosound's for `ionosphere`
        if self.choices:
            if isinstance(value, str) and value.strip().lower() in self.choices:
                return value.strip().lower()
            wanted = "one of " + ", ".join(map(repr, self.choices))
        else:
            types, wanted = _ACCEPTS[self.kind]
            items = value if self.takes_many and isinstance(value, list | tuple) else [value]
            if all(isinstance(item, types) for item in items):
                return value
        raise IonoError(f"{task_name}: {self.name}={value!r} must be {wanted}.")


@dataclass(frozen=True)
class TaskSpec:
    """The description of a task, from which each front end is built.

    `returns` describes the keys of `result_type` in plain text. `positional` names the parameters
    that the command line also takes without a flag. `example` is a whole command line.
    """

    name: str
    summary: str
    details: str
    returns: str
    result_type: type
    parameters: tuple[Parameter, ...]
    positional: tuple[str, ...]
    example: str


def task(
    *positional: str, described_by: Sequence[Task] = (), example: str = ""
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function a task, whose arguments are checked against its signature.

    Every parameter has a default. One that the docstring leaves out is described by the first
    task in `described_by` that has it. The return annotation is a TypedDict, or is annotated with
    one, whose keys are added to the docstring. `positional` names the parameters that the command
    takes without a flag. `example` is what follows the command's name in a usual run: `--help`
    lists its options first.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        signature, known = inspect.signature(function), _parameters(function)

        @functools.wraps(function)
        def checked(*args: P.args, **kwargs: P.kwargs) -> R:
            name = function.__name__
            try:
                given = signature.bind(*args, **kwargs).arguments
            except TypeError as error:
                raise IonoError(f"{name}: {error}. See help({name}).") from None
            run: Callable[..., R] = function
            given = {key: known[key].checked(value, name) for key, value in given.items()}
            with naming_failures(_subject(name, known, given)):
                _check_kinds(name, known, given)
                return run(**given)

        keys = textwrap.indent(returns_text(_result_type(function)), " " * 4)
        checked.__doc__ = f"{inspect.getdoc(function)}\n\nReturns\n-------\ndict\n{keys}"
        vars(checked).update(positional=positional, described_by=described_by, example=example)
        return checked

    return decorate


def _result_type(function: Task) -> Any:
    note = inspect.signature(function).return_annotation
    return get_args(note)[1] if get_origin(note) is Annotated else note


def _subject(task_name: str, known: dict[str, Parameter], given: dict[str, Any]) -> str:
    """Name the first file that a task was given, or else the task."""
    files = (given[key] for key in given if known[key].kind in ("input", "inputs", "output"))
    first = next(filter(None, files), task_name)
    return str(first[0] if isinstance(first, list | tuple) else first)


def _check_kinds(task_name: str, known: dict[str, Parameter], given: dict[str, Any]) -> None:
    """Refuse an output that would replace another kind of thing, before any other is written."""
    for key, value in given.items():
        kind = _OUTPUT_KINDS.get(f"{task_name}.{key}") or _OUTPUT_KINDS.get(key)
        if kind and value and known[key].kind == "output" and given.get("overwrite"):
            path = Path(value).expanduser()
            if key == "report" and path.suffix.lower() in (".png", ".pdf"):
                kind = FileKind.FIGURE
            # Some tasks write into a folder, and all have a better message for a name used twice.
            is_repeated = [str(other) for other in given.values()].count(str(value)) > 1
            if file_kind(path) is not FileKind.FOLDER and not is_repeated:
                check_kind(path, kind)


def _parameters(function: Task) -> dict[str, Parameter]:
    found = {}
    for name, parameter in inspect.signature(function).parameters.items():
        note = parameter.annotation
        if get_origin(note) is Literal:
            found[name] = Parameter(name, "str", parameter.default, get_args(note))
        else:
            kind = get_args(note)[1] if get_origin(note) is Annotated else note.__name__
            found[name] = Parameter(name, kind, parameter.default)
    return found


@functools.cache
def spec_of(function: Task) -> TaskSpec:
    """Describe a task for the command line, CASA, the Stimela cabs and the manual."""
    from docstring_parser.numpydoc import parse

    doc = parse(inspect.getdoc(function) or "")
    described = {
        parameter.name: parameter.description
        for other in reversed(vars(function)["described_by"])
        for parameter in spec_of(other).parameters
    }
    described |= {item.arg_name: " ".join((item.description or "").split()) for item in doc.params}
    parameters = tuple(
        Parameter(name, item.kind, item.default, item.choices, described[name])
        for name, item in _parameters(function).items()
    )
    positional = vars(function)["positional"]
    example = vars(function)["example"] or " ".join(positional).upper()
    return TaskSpec(
        name=function.__name__,
        summary=doc.short_description or "",
        details=doc.long_description or "",
        returns=(doc.returns and doc.returns.description) or "",
        result_type=_result_type(function),
        parameters=parameters,
        positional=positional,
        example=f"iono-casa {function.__name__.removeprefix('iono')} {example}",
    )
