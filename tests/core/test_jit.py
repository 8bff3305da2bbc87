import os
import subprocess
import sys

import numpy as np
import pytest

from iono_casa.core import jit, machine_code

MODULE = """
from iono_casa.core.jit import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def fill(out, x):
    out[0] = double(x)
"""
PROGRAM = """
import logging, sys, numpy, installed
logging.basicConfig(format="%(message)s")
for kind in sys.argv[1:] or ["f8"]:
    installed.fill(out := numpy.zeros(1, kind), 21)
print(int(out[0]), "numba" in sys.modules)
"""


def run_kernel(folder, *kinds, module=MODULE, **settings):
    (folder / "site").mkdir(exist_ok=True)
    (folder / "site" / "installed.py").write_text(module)
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env |= {key: str(value) for key, value in settings.items()}
    command = [sys.executable, "-B", "-c", PROGRAM, *kinds]
    done = subprocess.run(command, cwd=folder / "site", env=env, capture_output=True, text=True)
    assert [path.name for path in (folder / "site").iterdir()] == ["installed.py"]
    return done.stdout.strip(), done.stderr


def test_a_kernel_is_compiled_once_and_again_if_it_is_damaged_or_edited(tmp_path):
    home = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": tmp_path / "home"}
    printed, said = run_kernel(tmp_path, **home)
    assert printed == "42 True"
    assert "Compiling" in said
    assert run_kernel(tmp_path, **home) == ("42 False", "")
    (kept,) = (tmp_path / "home").rglob("fill-*.kernel")
    kept.write_bytes(kept.read_bytes()[:-100])
    assert run_kernel(tmp_path, **home)[0] == "42 True"
    assert run_kernel(tmp_path, module=MODULE.replace("2 *", "3 *"), **home)[0] == "63 True"


def test_kernels_run_where_no_cache_can_be_written_and_say_so_once(tmp_path):
    (blocked := tmp_path / "a file").touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "IONO_CASA_CACHE"], blocked)
    printed, said = run_kernel(tmp_path, "f8", "f4", **places)
    assert printed == "42 True"
    assert said.count("No cache folder can be written") == len(said.splitlines()) == 1


def add(out, pair, scale):
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = scale * pair[0][i, j] + pair[1]


def checked(out):
    if out[0] < 0:
        raise ValueError("negative")
    out[0] += 1


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "kernel_folder", lambda: tmp_path)
    return tmp_path


def test_arrays_of_any_layout_give_what_numpy_gives(own_cache):
    compiled, whole = jit.kernel(add), np.random.default_rng(0).integers(99, size=(6, 8)) * 1.0
    for values in (whole, whole.T, whole[::-2, 1::3], whole.astype("f4")):
        compiled(out := np.zeros(values.shape), (values, -3), 0.5)
        assert np.array_equal(out, 0.5 * values - 3)
    assert len(list(own_cache.iterdir())) == 4


def test_a_kernel_that_cannot_be_exported_runs_through_numba(own_cache, monkeypatch):
    monkeypatch.setattr(machine_code, "export", lambda *_: None)
    jit.kernel(checked)(out := np.ones(1))
    assert out[0] == 2
    assert not list(own_cache.iterdir())


def test_a_kernel_that_fails_raises(own_cache):
    with pytest.raises(RuntimeError, match="kernel failed"):
        jit.kernel(checked)(-np.ones(1))


def test_code_with_other_arguments_or_that_needs_a_runtime_is_declined():
    plain = "define i32 @f(i64 %r, i64 %e, double %x) {\n ret i32 0\n}"
    assert machine_code.stands_alone(plain, "f", [1.0])
    assert not machine_code.stands_alone(plain, "f", [1])
    assert not machine_code.stands_alone(plain + "\ndeclare void @NRT_Free()", "f", [1.0])


def test_a_child_compiles_what_is_needed_later(tmp_path):
    later = """
@kernel
def later(out):
    out[0] += 1

def example():
    import numpy
    later(numpy.zeros(1))
"""
    (tmp_path / "installed.py").write_text(MODULE + later)
    program = """
import numpy, installed
from iono_casa.core import jit, precompile
with precompile.needing(installed.example):
    installed.fill(out := numpy.zeros(1), 21)
    jit._Kernel._compile = None
    installed.later(out)
print(out[0])
"""
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "IONO_CASA_THREADS": "2"}
    command = [sys.executable, "-B", "-c", program]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.stdout == "43.0\n", done.stderr
