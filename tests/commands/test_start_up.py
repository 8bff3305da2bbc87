"""What the command imports, what it compiles, and how it fares without Numba."""

import json
import os
import subprocess
import sys

import pytest

from iono_casa.tasks import ionocorrect, ionosim

HEAVY = {
    *("astropy.coordinates", "astropy.io.ascii", "astropy.table", "astropy.time", "astropy.wcs"),
    *("scipy.integrate", "scipy.interpolate", "scipy.optimize", "scipy.signal", "scipy.stats"),
    *("astropy.units", "numpy.f2py", "scipy.spatial.transform", "scipy.special"),
    *("astroquery", "casacore", "dask", "jinja2", "matplotlib", "numba", "pooch", "PyIRI"),
    *("regions", "requests", "tqdm", "yaml"),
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


def python(folder, program, *words, **settings):
    env = os.environ | {key: str(value) for key, value in settings.items()}
    command = [sys.executable, "-c", program, *words]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_plain_correction_imports_no_heavy_module(tmp_path):
    sky = ionosim(tmp_path, width="3deg", nsources=80)
    ionocorrect(sky["image"], tmp_path / "first.fits", sky["reference"], mode="warp")  # compiles
    words = ["correct", sky["image"], "--reference", sky["reference"], "--mode", "warp"]
    python(tmp_path, COMMAND, *words)
    assert not HEAVY & set(json.loads((tmp_path / "modules.json").read_text()))

    # What is compiled ahead must be what the run then needs, so these find it in the cache.
    examples = """
import sys, iono_casa.apply.images.kernels as warp, iono_casa.infield.gp.kernels as fit
warp.example_warp(), fit.example_gradient()
print("numba" in sys.modules)
"""
    assert python(tmp_path, examples) == "False\n"


def test_a_deferred_module_works_when_it_is_used(tmp_path):
    program = """
from iono_casa.core.deferred import import_lightly
import_lightly("astropy.utils.data", "scipy.ndimage", "scipy.spatial")
import numpy, scipy.ndimage, scipy.spatial
assert scipy.spatial.distance.jensenshannon([1, 0], [0, 1], 2) == 1
assert scipy.ndimage.rotate(numpy.eye(3), 90).shape == (3, 3)
from astropy import constants, units, utils
assert utils.data.get_free_space_in_dir(".", unit=units.kB).unit == units.kB
utils.data.check_free_space_in_dir(".", 1 * units.byte)
assert type(constants.c * 2) is units.Quantity and isinstance(constants.c, utils.data.Quantity)
numpy.testing.assert_equal(1, 1)
from numpy.f2py.auxfuncs import isarray
from scipy.spatial.transform import Rotation
print(scipy.spatial.transform.Rotation is Rotation, Rotation.identity().magnitude())
"""
    assert python(tmp_path, program) == "True 0.0\n"


@pytest.mark.parametrize("package", ["numba", "llvmlite"])
def test_without_numba_only_fitting_and_warping_are_refused(tmp_path, package):
    (tmp_path / f"{package}.py").write_text("raise ImportError('needs NumPy 1.26 or less.')")
    refusals = python(tmp_path, TASKS, NUMBA_CACHE_DIR=tmp_path / "empty").splitlines()
    assert len(refusals) == 2
    for refusal in refusals:
        assert "Numba, which cannot be imported (needs NumPy 1.26 or less)" in refusal
        assert "pip install --upgrade numba numpy==" in refusal
    assert {"header.fits", "list.csv"} <= {path.name for path in tmp_path.iterdir()}
    assert not list(tmp_path.glob("out*"))
