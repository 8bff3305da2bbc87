"""Write the task reference from the tasks themselves: python docs/make_tasks.py"""

from pathlib import Path

from iono_casa import tasks
from iono_casa.interface.results.base import TaskResult
from iono_casa.interface.results.keys import result_keys
from iono_casa.interface.spec import spec_of

PAGE = Path(__file__).parent / "reference" / "tasks.md"
INTRODUCTION = """\
# Task reference

<!-- Made by docs/make_tasks.py from the docstrings. Edit those, and run it. -->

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


def section(name):
    spec = spec_of(getattr(tasks, name))
    usage = " ".join([f"iono-casa {name.removeprefix('iono')}", *map(str.upper, spec.positional)])
    lines = [f"## {name}", "", f"`{usage}`: {spec.summary}", "", spec.details, ""]
    lines += ["| parameter | default | meaning |", "| --- | --- | --- |"]
    for parameter in spec.parameters:
        default = "" if parameter.default == "" else f"`{parameter.default}`"
        choices = ", ".join(f"`{choice}`" for choice in parameter.choices)
        meaning = cell(parameter.description) + f" One of {choices}." * bool(choices)
        lines.append(f"| `{parameter.name}` | {default} | {meaning} |")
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


def page():
    index = ", ".join(f"[{name}](#{name})" for name in tasks.__all__)
    return "\n".join([INTRODUCTION, index, "", *map(section, tasks.__all__)])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
