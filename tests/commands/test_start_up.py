"""What the command imports, and how it fares without Numba."""

import json
import subprocess
import sys

import pytest

from iono_casa.tasks import ionosim

HEAVY = {
    *("astropy.coordinates", "astropy.io.ascii", "astropy.table", "astropy.time", "astropy.wcs"),
    *("scipy.integrate", "scipy.interpolate", "scipy.optimize", "scipy.signal", "scipy.stats"),
    *("astroquery", "casacore", "dask", "jinja2", "matplotlib", "pooch", "PyIRI"),
    *("regions", "requests", "tqdm"),
}
COMMAND = """
import atexit, json, sys
from iono_casa.cli import main
atexit.register(lambda: json.dump(list(sys.modules), open("modules.json", "w")))
main()
"""
TASKS = """
from iono_casa import IonoError
from iono_casa.tasks import *
sky = ionosim("sky", width="2deg", nsources=40)
ionoapply(sky["image"], sky["solution"], "header.fits", mode="header")
ionoapply(sky["reference"], sky["solution"], "list.csv", force=True)
for call in (
    lambda: ionocorrect(sky["image"], "out.fits", sky["reference"]),
    lambda: ionoapply(sky["image"], sky["solution"], "out.fits", mode="warp"),
):
    try:
        call()
    except IonoError as error:
        print(error)
"""


def python(folder, program, *words):
    command = [sys.executable, "-c", program, *words]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_plain_correction_imports_no_heavy_module(tmp_path):
    sky = ionosim(tmp_path, width="3deg", nsources=80)
    words = ["correct", sky["image"], "--reference", sky["reference"], "--mode", "warp"]
    python(tmp_path, COMMAND, *words)
    assert not HEAVY & set(json.loads((tmp_path / "modules.json").read_text()))


def test_help_header_mode_and_reports_do_not_wait_for_numba(tmp_path):
    sky = ionosim(tmp_path, width="2deg", nsources=40)
    header = ["apply", sky["image"], "--solution", sky["solution"], "--mode", "header"]
    for words in (["--help"], header):
        python(tmp_path, COMMAND, *words)
        assert "numba" not in json.loads((tmp_path / "modules.json").read_text())
    program = (
        "import sys, iono_casa.report.build, iono_casa.batch.run\nprint('numba' in sys.modules)"
    )
    assert python(tmp_path, program) == "False\n"


@pytest.mark.parametrize("package", ["numba", "llvmlite"])
def test_without_numba_only_fitting_and_warping_are_refused(tmp_path, package):
    (tmp_path / f"{package}.py").write_text("raise ImportError('needs NumPy 1.26 or less.')")
    refusals = python(tmp_path, TASKS).splitlines()
    assert len(refusals) == 2
    for refusal in refusals:
        assert "Numba, which cannot be imported (needs NumPy 1.26 or less)" in refusal
        assert "pip install --upgrade numba numpy==" in refusal
    assert {"header.fits", "list.csv"} <= {path.name for path in tmp_path.iterdir()}
    assert not list(tmp_path.glob("out*"))
