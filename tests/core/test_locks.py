import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from iono_casa.core.files import locked, replacing
from iono_casa.core.locks import lock_file


def test_runs_in_place_take_turns_under_any_name(tmp_path):
    path, link = tmp_path / "count", tmp_path / "link"
    path.write_text("0")
    link.symlink_to(path)

    def add_one(name):
        with locked(name), locked(path, link):
            count = int(name.read_text())
            time.sleep(0.002)
            with replacing(path, True) as partial:
                partial.write_text(str(count + 1))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_one, [path, link] * 20))
    assert path.read_text() == "40"
    assert sorted(tmp_path.iterdir()) == [path, link]


def test_the_lock_of_a_killed_run_is_free_and_is_cleared(tmp_path):
    code = "import os, pathlib; from iono_casa.core.files import locked\n"
    code += "with locked(pathlib.Path('a')): os._exit(9)"
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 9
    with locked(tmp_path / "a"):
        assert len(list(tmp_path.iterdir())) == 1
    assert list(tmp_path.iterdir()) == []


def test_a_wait_for_a_lock_can_be_limited(tmp_path):
    with lock_file(tmp_path / "a") as first, lock_file(tmp_path / "a", wait_s=0.1) as second:
        assert (first, second) == (True, False)
