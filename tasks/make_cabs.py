"""Write tasks/iono-casa.yml, the Stimela cabs, from the tasks' signatures and docstrings.

Run ``python tasks/make_cabs.py`` after changing a task. A test fails while the file is out of date.
"""

from pathlib import Path

import yaml

from iono_casa import tasks
from iono_casa.interface.spec import spec_of

CABS = Path(__file__).with_name("iono-casa.yml")
HEADING = (
    "# Stimela cabs for iono_casa. Written by make_cabs.py: change the tasks, not this file.\n"
)

# URI is Stimela's type for a path that may be a file or a folder, as a CASA table is.
DTYPES = {
    "input": "URI",
    "output": "URI",
    "inputs": "List[URI]",
    "names": "Union[str, List[str]]",
    "value": "str",
}


def schema(parameter):
    """Defaults are left to the task, so that an old copy of the cabs does not pin old ones."""
    about = parameter.description.replace("``", "").replace("`", "")
    if parameter.kind != "bool" and parameter.default != "":
        about += f" Default: {parameter.default}."
    entry = {"info": about, "dtype": DTYPES.get(parameter.kind, parameter.kind), "required": False}
    if parameter.choices:
        entry["choices"] = list(parameter.choices)
    if parameter.kind == "inputs":
        entry["must_exist"] = False  # may be a pattern or a prefix
    return entry


def cab(name):
    spec = spec_of(getattr(tasks, name))
    inputs, outputs = {}, {}
    for parameter in spec.parameters:
        key, entry = parameter.name, schema(parameter)
        if parameter.default is True:
            key, entry["info"] = f"no-{key}", f"Turn off {key}: {entry['info']}"
        (outputs if parameter.kind == "output" else inputs)[key] = entry
    # Stimela cannot have a parameter named json.
    inputs["as-json"] = {"info": "Print the result as JSON.", "dtype": "bool", "required": False}
    inputs["as-json"]["nom_de_guerre"] = "json"
    return {
        "info": spec.summary,
        "command": f"iono-casa {name.removeprefix('iono')}",
        "policies": {"prefix": "--", "repeat": "repeat"},
        "inputs": inputs,
        "outputs": outputs,
    }


def cabs_text():
    cabs = {name: cab(name) for name in tasks.__all__}
    return HEADING + yaml.safe_dump({"cabs": cabs}, sort_keys=False, width=90, allow_unicode=True)


if __name__ == "__main__":
    CABS.write_text(cabs_text(), "utf-8")
