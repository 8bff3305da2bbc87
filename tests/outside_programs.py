"""Run CASA, WSClean and the other outside programs that `.ci/install-external` installs."""

import functools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent

_CASA_CONFIG = """\
import casadata
measurespath = casadata.datapath
datapath = [casadata.datapath]
measures_auto_update = data_auto_update = False
telemetry_enabled = crashreporter_enabled = False
skipnetworkcheck = nologger = nogui = agg = True
startupfile = {folder!r} + "/.casa/startup.py"
cachedir = {folder!r} + "/.casa"
logfile = {folder!r} + "/casa.log"
"""


def program(name):
    """The path in IONO_CASA_TEST_<NAME>, or the program of that name. Skips without either."""
    found = os.environ.get(f"IONO_CASA_TEST_{name.upper()}")
    if name not in ("casa", "finder", "lsmtool"):  # these name a Python interpreter
        found = found or shutil.which(name)
    if not found or not Path(found).exists():
        pytest.skip(f"no {name}: run .ci/install-external and source its env.sh")
    return found


@functools.cache
def _without_network():
    """casatools listens on a port, so it gets a network of its own where that is allowed."""
    own = ["--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    for prefix in (["unshare", *own], ["unshare", "--map-root-user", *own]):
        trial = shutil.which("unshare") and subprocess.run([*prefix, "true"], capture_output=True)
        if trial and trial.returncode == 0:
            return prefix
    return []


def run(command, folder, text="", **variables):
    """What a command prints. It sees this checkout's package and this Python's `iono-casa`."""
    environment = {
        **os.environ,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT),
        "HOME": str(folder),
        "PYTHONDONTWRITEBYTECODE": "",  # compiling CASA takes longer than most tests
        "IONO_CASA_OFFLINE": "1",
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "COLUMNS": "100",
        "PAGER": "cat",
        **variables,
    }
    done = subprocess.run(
        [*_without_network(), *map(str, command)],
        cwd=folder,
        env=environment,
        input=text,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stdout[-6000:]
    return done.stdout


def casa_variables(folder):
    """The environment in which CASA stays offline and logs to casa.log in that folder."""
    config = Path(folder) / "casa_site_config.py"
    config.write_text(_CASA_CONFIG.format(folder=str(folder)))
    return {"CASASITECONFIG": str(config)}


def run_casa(code, folder):
    """Run a script beside casatasks. Gives its variable `result`, which must suit JSON."""
    script, answer = Path(folder) / "casa_script.py", Path(folder) / "casa_result.json"
    save = f"import json, pathlib\npathlib.Path({str(answer)!r}).write_text(json.dumps(result))"
    script.write_text(f"result = None\n{code}\n{save}\n")
    run([program("casa"), script], folder, **casa_variables(folder))
    return json.loads(answer.read_text())


def in_chromium(page):
    """What the page wrote to the console, and how it looks."""
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update --window-size=1360,1200"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    command = [program("chromium"), *flags.split(), "--host-resolver-rules=MAP * ~NOTFOUND"]
    command += [f"--user-data-dir={page}.profile", "--enable-logging=stderr"]
    output = run([*command, f"--screenshot={page}.png", page.as_uri()], page.parent)
    with Image.open(f"{page}.png") as shot:
        pixels = np.asarray(shot.convert("RGB"), int)
    return [line for line in output.splitlines() if ":CONSOLE" in line], pixels
