import os
import subprocess
import sys

MODULE = """
import numba
from iono_casa.core.jit import compiled

@compiled(fastmath=False)
def double(x):
    return 2 * x

@compiled
def twice(x):
    return double(x)
"""
# The module is named as one of the package's, whose compilation is announced.
PROGRAM = """
import importlib.util, logging, sys
logging.basicConfig(format="%(message)s")
spec = importlib.util.spec_from_file_location("iono_casa.installed", "installed.py")
module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(module)
print(module.twice(21), repr(module.numba.config.CACHE_DIR))
"""


def run_loop(folder, module=MODULE, processes=1, **settings):
    """Return what each process printed and said, having checked that none wrote in the package."""
    (site := folder / "site").mkdir(exist_ok=True)
    source = site / "installed.py"
    if not source.exists() or source.read_text() != module:  # older Numba goes by the file's date
        source.write_text(module)
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env |= {key: str(value) for key, value in settings.items()}
    command, pipes = [sys.executable, "-B", "-c", PROGRAM], {"stdout": -1, "stderr": -1}
    started = [
        subprocess.Popen(command, cwd=site, env=env, text=True, **pipes) for _ in range(processes)
    ]
    results = [process.communicate() for process in started]
    assert [path.name for path in site.iterdir()] == ["installed.py"]
    return results


def test_a_loop_is_compiled_once_and_again_if_it_is_damaged_or_edited(tmp_path):
    home = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": tmp_path / "home"}
    printed, said = zip(*run_loop(tmp_path, processes=2, **home), strict=True)
    assert printed == ("42 ''\n", "42 ''\n")  # Numba's setting is left as it was
    assert "Compiling" in "".join(said)
    assert run_loop(tmp_path, **home) == [("42 ''\n", "")]
    for kept in (tmp_path / "home").rglob("*.nb?"):
        kept.write_bytes(kept.read_bytes()[:100])
    assert run_loop(tmp_path, **home)[0][0] == "42 ''\n"
    assert run_loop(tmp_path, MODULE.replace("2 *", "30 *"), **home)[0][0] == "630 ''\n"


def test_loops_run_where_no_cache_can_be_written_and_say_so_once(tmp_path):
    (blocked := tmp_path / "a file").touch()
    names = ["HOME", "XDG_CACHE_HOME", "IONO_CASA_CACHE", "NUMBA_CACHE_DIR"]
    ((printed, said),) = run_loop(tmp_path, **dict.fromkeys(names, blocked))
    assert printed == f"42 '{blocked}'\n"
    assert said.count("No cache folder can be written") == len(said.splitlines()) == 1
