"""Wrap a task as an object that casashell's `inp`, `go`, `default`, `tget` and `tput` can drive."""

from __future__ import annotations

import functools
import inspect
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from iono_casa.core.errors import IonoError
from iono_casa.interface.spec import Parameter, Result, spec_of
from iono_casa.shell import casa_log, display, last_files

# Files are stamped by a clock that can lag the one read here by a tick.
_CLOCK_TICK_S = 0.02
_NEVER_INHERITED = ("inplace", "force")


def shell_variables() -> dict[str, object] | None:
    """Return the globals of the CASA shell that this call came from, if it came from one."""
    frame = inspect.currentframe()
    while frame is not None and "__casashell_state__" not in frame.f_globals:
        frame = frame.f_back
    return None if frame is None else frame.f_globals


def _is_code(value: Any) -> bool:
    """Say whether a variable is a module or function, as `time` is after ``import time``."""
    return inspect.ismodule(value) or callable(value)


def _coerced(parameter: Parameter, value: Any) -> Any:
    """Convert the forms that CASA's own tasks accept: ``field=0``, quantity records and arrays."""
    if isinstance(value, dict) and value.keys() == {"value", "unit"}:
        return f"{value['value']}{value['unit']}"
    if parameter.kind != "value" and hasattr(value, "tolist"):
        value = value.tolist()
    if parameter.kind == "str" and not parameter.choices and type(value) is int:
        return str(value)
    return value


class CasaTask:
    """A task in CASA's style. With no arguments in a shell, it reads the shell's variables."""

    _info_group_ = "ionosphere"
    __signature__: inspect.Signature

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function, self._spec = function, spec_of(function)
        self._defaults = {item.name: item.default for item in self._spec.parameters}
        self._fresh_since_s = 0.0
        self._info_desc_ = self._spec.summary
        self.__name__ = self._spec.name

    def __repr__(self) -> str:
        return f"<CASA task {self.__name__}>"

    def set_global_defaults(self) -> None:
        """Forget the shell's values of this task's parameters, as `default` asks."""
        variables = shell_variables() or {}
        for name in self._set_in(variables):
            del variables[name]
        self._mark_fresh()

    def inp(self) -> None:
        """Show each parameter with its value and description."""
        values = self._values()
        print(display.inp_text(self._spec, values, self._left_by_others(values)))

    def tput(self, outfile: str | None = None) -> None:
        """Save the shell's values, by default in the task's .last file."""
        path = Path(outfile or f"{self.__name__}.last").expanduser()
        last_files.write_last(path, self.__name__, self._values())

    def tget(self, savefile: str | None = None) -> None:
        """Restore the values of the last run, or those that `tput` saved."""
        names = [savefile] if savefile else [f"{self.__name__}.{end}" for end in ("last", "saved")]
        found = [path for name in names if (path := Path(name).expanduser()).is_file()]
        saved = last_files.read_last(found[0]) if found else {}
        if not found:
            print(f"{names[0]} was not found, so the defaults are set instead.")
        self.set_global_defaults()
        variables = shell_variables() or {}
        for name, default in self._defaults.items():
            if name in saved and (name not in variables or saved[name] != default):
                variables[name] = saved[name]

    def __call__(self, *args: Any, **kwargs: Any) -> Result:
        name, in_shell = self.__name__, shell_variables() is not None
        casa_log.post(name, ["#" * 42, f"##### Begin Task: {name:18} #####"])
        try:
            if args or kwargs or not in_shell:
                result = self._run(self._bound(args, kwargs), in_shell)
            else:
                result = self._go()
            self._report(result, in_shell)
        except IonoError as error:
            casa_log.post(name, [str(error)], "SEVERE")
            # IPython prints this in place of a traceback through code that is not at fault.
            vars(error)["_render_traceback_"] = functools.partial(list, [f"IonoError: {error}"])
            raise
        finally:
            casa_log.post(name, [f"##### End Task: {name:20} #####", "#" * 42])
        return display.BriefResult(result) if in_shell else result

    def _bound(self, args: tuple[Any, ...], kwargs: dict[str, object]) -> dict[str, object]:
        try:
            given = self.__signature__.bind(*args, **kwargs).arguments
        except TypeError as error:
            raise IonoError(f"{self.__name__}: {error}. See help({self.__name__}).") from None
        return self._completed(given)

    def _go(self) -> Result:
        name, values = self.__name__, self._values()
        left_by = self._left_by_others(values)
        reset = f"Run default({name}) and set the parameters again."
        for item in self._spec.parameters:
            origin = left_by.get(item.name)
            try:
                item.checked(values[item.name], name)
            except IonoError as error:
                raise IonoError(
                    f"{error} Tasks share the shell's variables, so it may have been left by "
                    f"{origin or 'another task'}. {reset}"
                ) from None
            if origin and (item.kind == "output" or item.name in _NEVER_INHERITED):
                raise IonoError(
                    f"{name}: {item.name}={values[item.name]!r} was left by {origin}, and could "
                    f"spoil a file. Change it or, if it is meant, run default({name}) and set the "
                    "parameters again."
                )
        notes = [f"{key}={values[key]!r} was left by {other}." for key, other in left_by.items()]
        casa_log.post(name, notes)
        for note in notes:
            print(f"Note: {note}")
        try:
            return self._run(values, in_shell=True)
        except IonoError as error:
            if not notes:
                raise
            raise IonoError(f"{error} Note that {' '.join(notes)} If unwanted: {reset}") from None

    def _run(self, values: dict[str, object], in_shell: bool) -> Result:
        casa_log.post(self.__name__, [last_files.call_text(self.__name__, values)])
        if in_shell:
            with suppress(IonoError):  # a folder that cannot be written stops none of CASA's tasks
                last_files.write_last(Path(f"{self.__name__}.last"), self.__name__, values)
        with casa_log.forwarding(self.__name__):
            return self._function(**values)

    def _report(self, result: Result, in_shell: bool) -> None:
        casa_log.post(self.__name__, result["summary"])
        casa_log.post(self.__name__, result["warnings"], "WARN")
        if in_shell or not casa_log.has_log():
            print("\n".join(result["summary"]))
        if not casa_log.has_log():
            for warning in result["warnings"]:
                print(f"Warning: {warning}", file=sys.stderr)

    def _set_in(self, variables: Mapping[str, object]) -> dict[str, object]:
        present = {name: variables[name] for name in self._defaults if name in variables}
        return {name: value for name, value in present.items() if not _is_code(value)}

    def _values(self) -> dict[str, object]:
        return self._completed(self._set_in(shell_variables() or {}))

    def _completed(self, given: Mapping[str, object]) -> dict[str, object]:
        return {
            item.name: _coerced(item, given.get(item.name, item.default))
            for item in self._spec.parameters
        }

    def _left_by_others(self, values: Mapping[str, object]) -> dict[str, str]:
        changed = {
            name: value
            for name, value in values.items()
            if last_files.literal(value) not in (last_files.literal(self._defaults[name]), "")
        }
        return last_files.left_by_others(self.__name__, changed, self._fresh_since_s)

    def _mark_fresh(self) -> None:
        self._fresh_since_s = time.time()
        time.sleep(_CLOCK_TICK_S)


def _bare_signature(function: Callable[..., Result]) -> inspect.Signature:
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([item.replace(annotation=item.empty) for item in parameters])


@functools.cache
def casa_task(function: Callable[..., Result]) -> CasaTask:
    """Wrap a task in a class of its own, because `help` shows an object's class."""
    spec = spec_of(function)
    members = {
        "__doc__": display.help_text(spec),
        "__module__": "iono_casa.casa",
        "__signature__": _bare_signature(function),
    }
    made: CasaTask = type(spec.name, (CasaTask,), members)(function)
    return made
