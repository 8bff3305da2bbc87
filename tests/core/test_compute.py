import os
import subprocess
import sys

MODULE = """
from iono_casa.core.compute import kernel

@kernel
def double(x):
    return 2 * x
"""
PROGRAM = "import numba, installed; print(installed.double(21), repr(numba.config.CACHE_DIR))"


def run_kernel(folder, **settings):
    (folder / "site").mkdir()
    (folder / "site" / "installed.py").write_text(MODULE)
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env |= {key: str(value) for key, value in settings.items()}
    command = [sys.executable, "-B", "-c", PROGRAM]
    done = subprocess.run(command, cwd=folder / "site", env=env, capture_output=True, text=True)
    assert done.stdout == "42 ''\n", done.stderr
    assert [path.name for path in (folder / "site").iterdir()] == ["installed.py"]
    return done.stderr


def test_kernels_are_kept_in_the_users_cache_and_never_in_the_install(tmp_path):
    run_kernel(tmp_path, HOME=tmp_path / "home", XDG_CACHE_HOME=tmp_path / "home")
    assert len(list((tmp_path / "home").rglob("installed.double*.nbi"))) == 1


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (blocked := tmp_path / "a file").touch()
    run_kernel(tmp_path, HOME=blocked, XDG_CACHE_HOME=blocked, IONO_CASA_CACHE=blocked)
