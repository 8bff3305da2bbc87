"""A change in place keeps all else, through other runs, kills and full disks."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from ms_samples import CENTRE, columns, drifting, flat, point_source_ms

from iono_casa import IonoError
from iono_casa.apply.ms.correct import apply_to_ms
from iono_casa.core import sphere
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms import columns as ms_columns
from iono_casa.formats.ms.create import Pointing

tables = pytest.importorskip("casacore.tables")

DRIFT = drifting()


@pytest.fixture
def ms(tmp_path):
    return point_source_ms(tmp_path / "in.ms", DRIFT)


def test_other_fields_and_the_description_of_a_replaced_column_are_kept(tmp_path):
    pointings = [Pointing("target", CENTRE), Pointing("other", sphere.to_xyz(140, 20))]
    ms = point_source_ms(tmp_path / "in.ms", DRIFT, pointings=pointings)
    with open_table(ms, writable=True) as table:
        data, fields = table.getcol("DATA"), table.getcol("FIELD_ID")
        own = {"shape": data.shape[1:], "comment": "mine", "keywords": {"UNIT": "Jy"}}
        table.addcols(tables.makearrcoldesc("CORRECTED_DATA", 0j, valuetype="complex", **own))
        table.putcol("CORRECTED_DATA", np.full_like(data, 7))
    apply_to_ms(ms, DRIFT, None, datacolumn="DATA", column="CORRECTED_DATA", overwrite=True)
    with open_table(ms) as table:
        values, after = table.getcol("CORRECTED_DATA"), table.getcoldesc("CORRECTED_DATA")
    assert np.abs(values[fields == 0] - 1).max() < 1e-5
    assert (values[fields == 1] == 7).all()
    assert (after["comment"], after["keywords"]["UNIT"]) == ("mine", "Jy")
    assert tuple(after["shape"]) == data.shape[1:]


def test_permissions_and_links_are_kept(ms, tmp_path):
    for path in (ms, *ms.rglob("*")):
        path.chmod(0o770 if path.is_dir() else 0o660)
    (tmp_path / "link.ms").symlink_to(ms)
    apply_to_ms(tmp_path / "link.ms", DRIFT, None)
    assert np.abs(flat(ms) - 1).max() < 1e-5
    assert {path.stat().st_mode & 0o777 for path in ms.rglob("*")} == {0o770, 0o660}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.ms", "link.ms"]


def test_two_runs_at_once_are_both_in_the_set(ms):
    parts = [drifting((40, -25), (0, 0)), drifting((0, 0), (100, 35))]  # they add up to DRIFT
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda part: apply_to_ms(ms, part, None), parts))
    assert np.abs(flat(ms) - 1).max() < 1e-3
    assert len(ms_columns.read_history(ms)) == 2


def test_a_kill_between_the_description_and_the_lock_file(ms):
    old = (ms / "table.lock").read_bytes()
    with open_table(ms, writable=True) as table:
        ms_columns.add_tiled_column(table, "IONO_SCRATCH_0", "complex", (4, 2))
    (ms / "table.lock").write_bytes(old)
    apply_to_ms(ms, DRIFT, None)
    assert np.abs(flat(ms) - 1).max() < 1e-5
    assert "IONO_SCRATCH_0" not in columns(ms)


def snapshot_after(monkeypatch, method, ms, copy):
    """The files as a kill just after this call would leave them."""
    real = getattr(tables.table, method)

    def copying(*args):
        real(*args)
        shutil.copytree(ms, copy)

    with monkeypatch.context() as patch:
        patch.setattr(tables.table, method, copying)
        apply_to_ms(ms, DRIFT, None)
    return copy


def test_a_kill_while_the_old_column_is_deleted(ms, tmp_path, monkeypatch):
    killed = snapshot_after(monkeypatch, "removecols", ms, tmp_path / "killed.ms")
    with pytest.raises(IonoError, match="already corrected"):
        apply_to_ms(killed, DRIFT, None)
    assert np.abs(flat(killed) - 1).max() < 1e-5


def test_a_kill_while_the_header_of_the_new_column_is_written(ms, tmp_path, monkeypatch):
    old = {path.name for path in ms.iterdir()}
    killed = snapshot_after(monkeypatch, "putcol", ms, tmp_path / "killed.ms")
    (header,) = (path for path in killed.glob("table.f?") if path.name not in old)
    header.write_bytes(b"")
    apply_to_ms(killed, DRIFT, None)
    assert np.abs(flat(killed) - 1).max() < 1e-5
    assert not list(killed.glob(".*"))


FILLING = """
import json, pathlib, shutil, sys
import numpy as np
from ms_samples import drifting, flat, point_source_ms
from iono_casa import IonoError
from iono_casa.apply.ms.correct import apply_to_ms

clean, disk = map(pathlib.Path, sys.argv[1:])
ms, out, data = disk / "a.ms", disk / "out", drifting()
runs = {
    "inplace": lambda: apply_to_ms(ms, data, None),
    "copy": lambda: apply_to_ms(ms, data, out),
    "caltable": lambda: apply_to_ms(ms, data, None, caltable=out),
    "simulation": lambda: point_source_ms(out, data),
}
for name, run in runs.items():
    for free in (0, 4096, 100_000, 1_060_000, 1_200_000, 2_500_000):
        shutil.copytree(clean, ms)
        (disk / "fill").write_bytes(bytes(shutil.disk_usage(disk).free - free))
        try:
            run()
            said = ""
        except IonoError as error:
            said = str(error)
            assert np.array_equal(flat(ms), flat(clean))
            assert sorted(path.name for path in disk.iterdir()) == ["a.ms", "fill"]
        print(json.dumps([name, free, said]))
        for path in disk.iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
"""


def test_a_disk_with_any_little_room_gives_an_error_and_no_abort(ms, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    script = 'mount -t tmpfs -o size=6m tmpfs "$0" && exec "$@"'
    mounted = ["unshare", "-rm", "sh", "-c", script, disk]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"]).returncode:
        pytest.skip("cannot mount a small disk here")
    command = [*mounted, sys.executable, "-c", FILLING, ms, disk]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(rows) == 24
    for _, free, said in rows:
        assert "No space left" in said or (not said and free > 1e6)
        assert ".iono-partial" not in said
        assert not said or free < 2e6
