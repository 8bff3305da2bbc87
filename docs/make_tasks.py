"""Write the public interface's reference from its docstrings: python docs/make_tasks.py"""

import inspect
from pathlib import Path

from docstring_parser.numpydoc import parse

from iono_casa import Solution, tasks, theory
from iono_casa.interface.results.base import TaskResult
from iono_casa.interface.results.keys import result_keys
from iono_casa.interface.spec import spec_of

FOLDER = Path(__file__).parent / "reference"
MADE = "<!-- Made by docs/make_tasks.py from the docstrings. Edit those, and run it. -->"
INTRODUCTION = f"""\
# Task reference

{MADE}

Each task is a function in `iono_casa.tasks`, a task in [CASA](../tutorials/casa.md) and a
command. A flag has its parameter's name:
`iono-casa correct a.fits --reference nvss --overwrite`.

| value | how to write it |
| --- | --- |
| not given | `""` |
| quantity | `"74MHz"`, `"90arcsec"`, or an astropy Quantity. A bare number is refused |
| direction | `"J2000 10h15m03s +18d47m30s"`, `"J2000 153.8deg 18.8deg"`, or a SkyCoord |
| time | UTC, as `"2020-01-08T08:00:00"` or `"2020/01/08/08:00:00"`, or an astropy Time |
| site | an observatory's name, `"-107.62deg,34.08deg,2124m"`, or an EarthLocation |
| several files or names | a list, one string with commas, or a repeated flag |

A task returns a dict that `json.dumps` accepts, which `--json` prints. It always has `summary`,
the lines that the command shows, and `warnings`. In the tables of results, `a.b` is the key `b` of
the dict `a`, and `a[].b` is that key in each item of `a`. A refusal is an `iono_casa.IonoError`.
"""


def cell(text):
    return text.replace("|", r"\|").replace("*", r"\*").replace("<", "&lt;")


def home_of(name, parameter):
    """Name the task under which a parameter is described, which may be one that lent it."""
    lenders = vars(getattr(tasks, name))["described_by"]
    lender = next((one for one in lenders if parameter in spec_of(one).parameters), None)
    return home_of(lender.__name__, parameter) if lender else name


def section(name):
    spec = spec_of(getattr(tasks, name))
    usage = " ".join([f"iono-casa {name.removeprefix('iono')}", *map(str.upper, spec.positional)])
    lines = [f"## {name}", "", f"`{usage}`: {spec.summary}", "", spec.details, ""]
    lines += ["| parameter | default | meaning |", "| --- | --- | --- |"]
    homes = {name: []}
    for parameter in spec.parameters:
        homes.setdefault(home_of(name, parameter), []).append(parameter)
    for parameter in homes.pop(name):
        default = "" if parameter.default == "" else f"`{parameter.default}`"
        choices = ", ".join(f"`{choice}`" for choice in parameter.choices)
        meaning = cell(parameter.description) + f" One of {choices}." * bool(choices)
        lines.append(f"| `{parameter.name}` | {default} | {meaning} |")
    for home, shared in homes.items():
        names = ", ".join(f"`{one.name}`" for one in shared)
        lines += ["", f"As in [{home}](#{home}): {names}."]
    return "\n".join([*lines, "", *result_table(spec), ""])


def result_table(spec):
    """List a task's result keys, without those of another task whose result it extends."""
    tasks_by_type = {spec_of(getattr(tasks, name)).result_type: name for name in tasks.__all__}
    base = next((one for one in spec.result_type.__orig_bases__ if one in tasks_by_type), None)
    told = {key.name for key in result_keys(base or TaskResult)}
    known = "`summary` and `warnings`"
    if base:
        known = "the keys of [{0}](#{0})".format(tasks_by_type[base])
    lines = [f"The result has {known}, and these:", "", "| key | always | meaning |"]
    return [*lines, "| --- | --- | --- |"] + [
        f"| `{key.name}` | {'yes' if key.is_required else 'no'} | {cell(key.description)} |"
        for key in result_keys(spec.result_type)
        if key.name not in told
    ]


def written(value):
    """Write a default as Python does, but a quantity in the same way with every astropy."""
    if hasattr(value, "unit"):
        return f"{value.value:g} {value.unit}" if value.value else "0"
    return "..." if type(value).__module__ == "dataclasses" else repr(value)


def call(name, thing):
    """Write how a function or class is called, without the annotations."""
    words = []
    for one in inspect.signature(thing).parameters.values():
        words += ["*"] * (one.kind is one.KEYWORD_ONLY and "*" not in words)
        words.append(one.name if one.default is one.empty else f"{one.name}={written(one.default)}")
    return f"```text\n{name}({', '.join(word for word in words if word != 'self')})\n```\n"


def described(thing):
    """Turn a docstring into paragraphs, and a table of its parameters."""
    doc = parse(inspect.getdoc(thing).replace("``", "`"))
    lines = [f"{text}\n" for text in (doc.short_description, doc.long_description) if text]
    rows = [
        f"| `{one.arg_name}` | {cell(' '.join(one.description.split()))} |" for one in doc.params
    ]
    lines += ["| parameter | meaning |", "| --- | --- |", *rows, ""] * bool(rows)
    return lines + [f"Returns: {one.description}\n" for one in doc.many_returns]


def entry(heading, name, thing):
    """Describe a function, a property or a class."""
    if isinstance(thing, property):
        return [f"{heading} {name}\n", *described(thing)]
    lines = [f"{heading} {name}\n", call(name, thing), *described(thing)]
    return lines + (members(f"{heading}#", thing) if inspect.isclass(thing) else [])


def members(heading, owner):
    public = {name: getattr(owner, name) for name in vars(owner) if not name.startswith("_")}
    return [
        line
        for name, thing in public.items()
        if callable(thing) or isinstance(thing, property)
        for line in entry(heading, f"{owner.__name__}.{name}", thing)
    ]


def pages():
    """Return the text of each page, by its path."""
    index = ", ".join(f"[{name}](#{name})" for name in tasks.__all__)
    formulas = [name for name in theory.__all__ if callable(getattr(theory, name))]
    texts = {
        "tasks.md": [INTRODUCTION, index, "", *map(section, tasks.__all__)],
        "solution.md": [
            f"# Solution\n\n{MADE}\n",
            "`from iono_casa import Solution`. See also [its file](solution-file.md).\n",
            *described(Solution),
            *members("##", Solution),
        ],
        "theory.md": [
            f"# iono_casa.theory\n\n{MADE}\n",
            *described(theory),
            "[Theory](../method/theory.md) has examples, and compares the formulas.\n",
            *(line for name in formulas for line in entry("##", name, getattr(theory, name))),
        ],
    }
    return {FOLDER / name: "\n".join(lines) for name, lines in texts.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
