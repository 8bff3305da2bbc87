"""Nothing is overwritten unasked, lost to a kill, or corrected twice."""

import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ms_samples import columns, drifting, flat, point_source_ms

from iono_casa import IonoError
from iono_casa.apply.ms.correct import apply_to_ms
from iono_casa.core import sphere
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms import columns as ms_columns
from iono_casa.formats.ms import rows as ms_rows
from iono_casa.formats.ms.info import read_ms
from iono_casa.sim.ms import Sampling
from iono_casa.solution.file import write_solution

pytest.importorskip("casacore.tables")

DRIFT = drifting()


@pytest.fixture
def ms(tmp_path):
    return point_source_ms(tmp_path / "in.ms", DRIFT)


def test_a_named_column_leaves_data_alone(ms):
    before = flat(ms)
    apply_to_ms(ms, DRIFT, None, column="corrected")
    assert np.array_equal(flat(ms), before)
    assert np.abs(flat(ms, "CORRECTED_DATA") - 1).max() < 1e-5


def test_an_existing_column_is_replaced_only_when_asked(ms):
    with pytest.raises(IonoError, match="already has a column DATA"):
        apply_to_ms(ms, DRIFT, None, column="data")
    apply_to_ms(ms, DRIFT, None, column="DATA", overwrite=True)
    assert np.abs(flat(ms) - 1).max() < 1e-5


@pytest.mark.parametrize("column", ["FLAG", "uvw", "two words", "a;b", "2X"])
def test_columns_that_cannot_hold_visibilities(ms, column):
    with pytest.raises(IonoError, match="cannot hold visibilities"):
        apply_to_ms(ms, DRIFT, None, column=column, overwrite=True)


def test_the_same_solution_is_not_applied_twice(ms, tmp_path):
    once = tmp_path / "once.ms"
    apply_to_ms(ms, DRIFT, once)
    for options in ({}, {"column": "X"}, {"caltable": tmp_path / "iono.cal"}):
        with pytest.raises(IonoError, match="already corrected"):
            apply_to_ms(once, DRIFT, None, **options)
    assert "forced" in apply_to_ms(once, DRIFT, None, force=True)["warnings"][0]
    assert "adds to it" in apply_to_ms(once, drifting(end=(0, 0)), None)["warnings"][0]


def test_the_history_tells_when_the_labels_are_gone(ms):
    apply_to_ms(ms, DRIFT, None)
    with open_table(ms, writable=True) as table:
        table.removecolkeyword("DATA", "IONO_CASA_CORRECTIONS")
    with pytest.raises(IonoError, match="its history says"):
        apply_to_ms(ms, DRIFT, None)


def test_starting_again_from_data_is_allowed(ms):
    apply_to_ms(ms, DRIFT, None, column="CORRECTED_DATA")
    again = {"column": "CORRECTED_DATA", "overwrite": True}
    with pytest.raises(IonoError, match="already corrected"):
        apply_to_ms(ms, DRIFT, None, **again)
    apply_to_ms(ms, DRIFT, None, datacolumn="DATA", **again)
    assert np.abs(flat(ms, "CORRECTED_DATA") - 1).max() < 1e-5


KILLED = """
import os, pathlib, signal, sys
from casacore.tables import table
from ms_samples import drifting
from iono_casa.apply.ms.correct import apply_to_ms
from iono_casa.formats.ms import rows as ms_rows

path, method, calls = pathlib.Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])
real, ms_rows.ROWS_AT_ONCE = getattr(table, method), 20

def dying(*args):
    global calls
    calls -= 1
    if calls == 0:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*args)

setattr(table, method, dying)
apply_to_ms(path, drifting(), None)
"""


@pytest.mark.parametrize(
    ("method", "calls", "is_done"),
    [("putcol", 3, False), ("renamecol", 2, False), ("removecols", 1, True)],
)
def test_a_kill_leaves_the_old_column_or_the_new(ms, method, calls, is_done):
    before, names = flat(ms), columns(ms)
    command = [sys.executable, "-c", KILLED, ms, method, str(calls)]
    assert subprocess.run(command, cwd=Path(__file__).parents[1]).returncode == -signal.SIGKILL
    if is_done:
        with pytest.raises(IonoError, match="already corrected"):
            apply_to_ms(ms, DRIFT, None)
    else:
        assert np.array_equal(flat(ms), before)
        apply_to_ms(ms, DRIFT, None)
        assert sorted(columns(ms)) == sorted(names)
    assert np.abs(flat(ms) - 1).max() < 1e-5


@pytest.mark.parametrize(("method", "calls"), [("putcol", 2), ("renamecol", 2)])
@pytest.mark.parametrize("name", [None, "out.ms"])
def test_an_interrupt_changes_nothing(ms, tmp_path, monkeypatch, method, calls, name):
    from casacore.tables import table

    before, real, seen = flat(ms), getattr(table, method), []

    def interrupted(*args):
        seen.append(args)
        if len(seen) == calls:
            raise KeyboardInterrupt
        return real(*args)

    monkeypatch.setattr(ms_rows, "ROWS_AT_ONCE", 20)
    monkeypatch.setattr(table, method, interrupted)
    with pytest.raises(KeyboardInterrupt):
        apply_to_ms(ms, DRIFT, name and tmp_path / name)
    assert np.array_equal(flat(ms), before)
    assert list(tmp_path.iterdir()) == [ms]


def test_a_selection_is_copied_and_its_parent_is_safe(ms, tmp_path):
    before, view = flat(ms), tmp_path / "view.ms"
    with open_table(ms) as table:
        table.query("ANTENNA1 == 0", name=str(view)).close()
    with pytest.raises(IonoError, match="Give an outfile"):
        apply_to_ms(view, DRIFT, None, column="X")
    with pytest.raises(IonoError, match="holds the rows"):
        apply_to_ms(view, DRIFT, ms, overwrite=True)
    apply_to_ms(view, DRIFT, tmp_path / "out.ms")
    assert np.abs(flat(tmp_path / "out.ms") - 1).max() < 1e-5
    assert np.array_equal(flat(ms), before)
    assert ms_columns.read_history(ms) == []


def test_refusals(ms, tmp_path):
    other = point_source_ms(tmp_path / "other.ms", DRIFT)
    elsewhere = drifting(centre=sphere.to_xyz(10, 10))
    cases = [
        ("already exists", DRIFT, other, {}),
        ("would replace the input", DRIFT, ms, {"overwrite": True}),
        ("inside the measurement set", DRIFT, ms / "FIELD", {"overwrite": True}),
        ("is a measurement set", DRIFT, None, {"caltable": other, "overwrite": True}),
        ("one or the other", DRIFT, None, {"caltable": tmp_path / "a.cal", "column": "X"}),
        ("column MODEL_DATA", DRIFT, None, {"datacolumn": "model"}),
        ("lies outside", elsewhere, None, {}),
        ("without a frequency", drifting(frequency_hz=None), None, {}),
    ]
    before = flat(ms)
    for message, data, target, options in cases:
        with pytest.raises(IonoError, match=message):
            apply_to_ms(ms, data, target, **options)
    assert np.array_equal(flat(ms), before)


def test_names_are_taken_as_they_are(tmp_path):
    folder = tmp_path / "night 1 (é)"
    folder.mkdir()
    ms = point_source_ms(folder / "a'b.ms", DRIFT)
    apply_to_ms(ms, DRIFT, folder / "out put.ms")
    assert np.abs(flat(folder / "out put.ms") - 1).max() < 1e-5
    apply_to_ms(ms, DRIFT, None, caltable=folder / "it's.cal")
    assert len(flat(folder / "it's.cal", "TIME")) == 36
    with pytest.raises(IonoError, match="for a variable"):
        apply_to_ms(ms, DRIFT, folder / "$PATH.ms")


def test_a_copy_of_linked_files_does_not_write_through_the_links(ms, tmp_path):
    linked, before = tmp_path / "linked.ms", flat(ms)
    shutil.copytree(ms, linked, copy_function=os.symlink)
    apply_to_ms(linked, DRIFT, tmp_path / "out.ms")
    assert np.array_equal(flat(ms), before)
    assert ms_columns.read_history(ms) == []


def test_tables_are_whole_without_their_lock_files(ms, tmp_path):
    apply_to_ms(ms, DRIFT, None, caltable=tmp_path / "iono.cal")
    apply_to_ms(ms, DRIFT, None)
    for lock in tmp_path.rglob("table.lock"):
        lock.unlink()
    assert read_ms(ms).fields[0].name == "target"
    assert len(ms_columns.read_history(ms)) == 1
    assert len(flat(tmp_path / "iono.cal", "TIME")) == 36
    assert len(flat(tmp_path / "iono.cal" / "ANTENNA", "NAME")) == 6


@pytest.mark.parametrize("output", ["--inplace", "--outfile=out.ms", "--caltable=iono.cal"])
def test_a_full_disk_gets_a_message_and_changes_nothing(tmp_path, output):
    ms = point_source_ms(tmp_path / "in.ms", DRIFT, Sampling(30, 12, (16,)))
    write_solution(DRIFT, tmp_path / "drift.fits")
    before, files = flat(ms), sorted(tmp_path.rglob("*"))
    done = subprocess.run(
        [sys.executable, "-B", "-m", "iono_casa", "apply", "in.ms", "drift.fits", output],
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert "free space" in done.stderr or "disk is not full" in done.stderr
    assert np.array_equal(flat(ms), before)
    assert sorted(tmp_path.rglob("*")) == files
