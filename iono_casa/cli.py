"""The ``iono-casa`` command, derived from the tasks' signatures and docstrings."""

from __future__ import annotations

import atexit
import gc
import json
import logging
import signal
import sys
from collections.abc import Callable
from typing import Any

import click

from iono_casa import IonoError, __version__, tasks
from iono_casa.core.log import logging_to
from iono_casa.interface.spec import Parameter, Result, TaskSpec, spec_of

_TYPES = {"int": int, "float": float}
# The headings of `--help`, with the parameters that come under each in any task.
_HEADINGS = {
    "The observation": "vis direction frequency beam time duration site field spw datacolumn",
    "Sources and references": "sourcelist matches columns region reference refcolumns "
    "referror check checkcolumns maxoffset",
    "The fit": "model prior facets night window",
    "Transfer and theory": "fallback calibrators interpolation ionosphere relativeto f107",
    "Imaging": "imsize cell weighting robust interval niter nsigma multiscale correct",
    "The correction": "mode scale pixels inplace force undo inverse",
}
_USUAL, _OUTPUTS, _OTHER = "Usual options", "Outputs", "Other options"


class _TaskCommand(click.Command):
    """A command whose help has its options under headings, and ends with an example."""

    spec: TaskSpec

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {
            heading: list[tuple[str, str]]() for heading in (_USUAL, *_HEADINGS, _OUTPUTS, _OTHER)
        }
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (row := option.get_help_record(ctx)):
                rows[self._heading(option.name)].append(row)
        for heading in filter(rows.get, rows):
            with formatter.section(heading):
                formatter.write_dl(rows[heading], col_max=22)
        formatter.write(f"\nExample:\n  {self.spec.example}\n")

    def _heading(self, name: str | None) -> str:
        if name in (*self.spec.positional, "overwrite") or f"--{name}" in self.spec.example.split():
            return _USUAL
        if any(one.name == name and one.kind == "output" for one in self.spec.parameters):
            return _OUTPUTS
        return next((key for key, names in _HEADINGS.items() if name in names.split()), _OTHER)


def _option(parameter: Parameter) -> click.Option:
    flag, text = f"--{parameter.name}", parameter.description
    if parameter.kind == "bool":
        flags = f"{flag}/--no-{parameter.name}" if parameter.default else flag
        return click.Option([flags], is_flag=True, default=parameter.default, help=text)
    if parameter.default != "":
        text += f" [default: {parameter.default}]"
    kind: Any = _TYPES.get(parameter.kind, str)
    if parameter.choices:
        kind = click.Choice(parameter.choices, case_sensitive=False)
    metavar = "FILE" if parameter.kind in ("input", "inputs", "output") else None
    return click.Option(
        [flag], type=kind, multiple=parameter.takes_many, metavar=metavar, help=text
    )


def _command(name: str, function: Callable[..., Result]) -> click.Command:
    spec = spec_of(function)
    takes_many = {parameter.name for parameter in spec.parameters if parameter.takes_many}

    def run(words: tuple[str, ...], as_json: bool, verbose: bool, **flags: Any) -> None:
        given = {key: value for key, value in flags.items() if value not in (None, ())}
        for key, value in _assign(words, spec.positional, takes_many).items():
            if key in given:
                raise click.UsageError(f"{key} is given twice: with --{key} and without.")
            given[key] = value
        with logging_to(logging.StreamHandler(), logging.INFO if verbose else logging.WARNING):
            _run_and_print(function, given, as_json)

    usage = " ".join(f"[{key.upper()}]" for key in spec.positional)
    parameters: list[click.Parameter] = [
        click.Argument(["words"], nargs=-1, metavar=usage or " "),
        *map(_option, spec.parameters),
        click.Option(["--json", "as_json"], is_flag=True, help="Print the result as JSON."),
        click.Option(["--verbose"], is_flag=True, help="Print each step of the run on stderr."),
    ]
    about = f"{spec.summary}\n\n{spec.details}"
    made = _TaskCommand(name, callback=run, params=parameters, help=about, short_help=spec.summary)
    made.spec = spec
    return made


def _assign(words: tuple[str, ...], names: tuple[str, ...], many: set[str]) -> dict[str, Any]:
    """Bare words by parameter. One that takes a list gets every word that the others leave."""
    left, assigned = list(words), dict[str, Any]()
    for place, name in enumerate(names):
        if left and name in many and place == len(names) - 1:
            assigned[name], left = left, []
        elif left:
            assigned[name] = left.pop(0)
    if left:
        raise click.UsageError(f"{left[0]!r} needs a flag before it.")
    return assigned


def _run_and_print(function: Callable[..., Result], given: dict[str, Any], as_json: bool) -> None:
    try:
        result = function(**given)
    except IonoError as error:
        if as_json:
            click.echo(json.dumps({"error": str(error)}))
        raise click.ClickException(str(error)) from error
    if as_json:
        click.echo(json.dumps(result, indent=1))
    else:
        click.echo("\n".join(result["summary"]))
        for warning in result["warnings"]:
            click.echo(f"Warning: {warning}", err=True)
    if result.get("n_failed"):
        sys.exit(1)


class _Commands(click.Group):
    """Loads only the task that is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(["demo", *(name.removeprefix("iono") for name in tasks.__all__)])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name == "demo":
            from iono_casa.tasks._demo import demo

            return _command(cmd_name, demo)
        if cmd_name in self.list_commands(ctx):
            return _command(cmd_name, getattr(tasks, f"iono{cmd_name}"))
        return None


@click.command(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="iono-casa")
def command() -> None:
    """Take ionospheric position errors out of low-frequency radio images."""


def main() -> None:
    """Run the command line."""
    # Collections during the imports and at exit would take a fifth of a short command's time.
    gc.set_threshold(1_000_000, 50, 1000)
    atexit.register(gc.freeze)
    # A scheduler's polite kill unwinds the stack, so that half-written files are removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    command(prog_name="iono-casa")
