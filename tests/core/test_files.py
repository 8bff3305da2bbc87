import errno
import gzip
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from iono_casa import IonoError, tasks
from iono_casa.core.file_kinds import FileKind, file_kind
from iono_casa.core.files import check_output, replacing, tagged


def table(path, text):
    path.mkdir()
    (path / "table.dat").write_text(text)


def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "out.fits"
    target.write_text("old")
    with pytest.raises(IonoError, match=r"out\.fits.*No space"), replacing(target, True) as path:
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_a_table_replaces_a_table(tmp_path):
    table(tmp_path / "a.image", "old")
    with replacing(tmp_path / "a.image", True) as path:
        table(path, "new")
    assert [(p / "table.dat").read_text() for p in tmp_path.iterdir()] == ["new"]


def test_outputs_that_would_destroy_something(tmp_path):
    source, link = tmp_path / "in.fits", tmp_path / "link.fits"
    source.touch()
    link.symlink_to(source)
    for target, overwrite, inputs, cause in [
        (source, False, [], "already exists"),
        (link, True, [source], "replace the input"),
        (tmp_path, True, [], "not a CASA table"),
        (tmp_path / "no" / "a.fits", True, [], "does not exist"),
    ]:
        with pytest.raises(IonoError, match=cause):
            check_output(target, overwrite, inputs)


def test_default_names():
    assert tagged(Path("d/a.fits.gz")) == Path("d/a.iono.fits.gz")
    assert tagged(Path("a.image"), "sol", ".fits") == Path("a.sol.fits")
    assert tagged(Path("a.fits.gz"), "sol", ".fits") == Path("a.sol.fits")
    assert tagged(Path("a.image.tt0")) != tagged(Path("a.image.tt1"))


@pytest.fixture
def samples(tmp_path):
    """Things of every kind, under names that do not tell it."""
    pixels = np.ones((4, 4), "f4")
    rows = fits.BinTableHDU.from_columns([fits.Column("RA", "D", array=np.arange(900.0))])
    solution = fits.PrimaryHDU(header=fits.Header({"IONOFMT": 1}))
    for name, hdus in {
        "IMAGE-0": [fits.PrimaryHDU(pixels), rows],
        "IMAGE-1": [fits.PrimaryHDU(), rows, fits.CompImageHDU(pixels)],
        "LIST-0": [fits.PrimaryHDU(np.zeros(9, "u1")), rows],
        "SOLUTION-0": [solution, fits.ImageHDU(pixels)],
    }.items():
        fits.HDUList(hdus).writeto(tmp_path / name)
    (tmp_path / "IMAGE-2").write_bytes(gzip.compress((tmp_path / "IMAGE-0").read_bytes()))
    (tmp_path / "LIST-1").write_text("ra,dec\n1,2\n", "utf-16")
    (tmp_path / "REPORT-0").write_text("<!DOCTYPE html>")
    (tmp_path / "FIGURE-0").write_bytes(b"\x89PNG\r\n")
    for name, word in {
        "IMAGE-3": "Image",
        "MEASUREMENT_SET-0": "Measurement Set",
        "CALTABLE-0": "Calibration",
        "COMPONENT_LIST-0": "Component List",
    }.items():
        table(tmp_path / name, "")
        (tmp_path / name / "table.info").write_text(f"Type = {word}\n")
    return {path: FileKind[path.name[:-2]] for path in tmp_path.iterdir()}


def test_only_a_thing_of_the_same_kind_is_replaced(samples):
    for old, old_kind in samples.items():
        for new, new_kind in samples.items():
            try:
                with replacing(old, True) as partial:
                    (shutil.copytree if new.is_dir() else shutil.copyfile)(new, partial)
            except IonoError as error:
                assert new_kind != old_kind
                assert f"{old}: is {old_kind.value}" in str(error)
            else:
                assert new_kind == old_kind
            assert file_kind(old) == old_kind
    assert set(old.parent.iterdir()) == set(samples)


def test_a_text_list_does_not_replace_an_image_whose_name_it_is_given(tmp_path):
    fits.writeto(image := tmp_path / "sky.fits", np.ones((4, 4)))
    with pytest.raises(IonoError, match="is an image"), replacing(image, True) as partial:
        partial.write_text("ra,dec\n1,2\n")
    assert fits.getdata(image).sum() == 16


def test_a_task_refuses_the_wrong_kind_before_it_writes_anything(samples, tmp_path):
    image, other = tmp_path / "IMAGE-0", tmp_path / "MEASUREMENT_SET-0"
    for key in ("outfile", "solution", "report"):
        with pytest.raises(IonoError, match="is a measurement set"):
            tasks.ionocorrect(image, overwrite=True, **{key: other})
    with pytest.raises(IonoError, match="a part of the table"):
        check_output(other / "table.dat", True)
    assert set(tmp_path.iterdir()) == set(samples)


def test_a_replacement_keeps_permissions(tmp_path):
    old = tmp_path / "a.image"
    table(old, "old")
    old.chmod(0o2770)
    (old / "table.dat").chmod(0o660)
    group = 4321 if os.geteuid() == 0 else max([os.getegid(), *os.getgroups()])
    os.chown(old / "table.dat", -1, group)
    with replacing(old, True) as partial:
        table(partial, "new")
        (partial / "table.f1").touch()
    assert old.stat().st_mode & 0o7777 == 0o2770
    assert {(p.stat().st_mode & 0o777, p.stat().st_gid) for p in old.iterdir()} == {(0o660, group)}


def test_a_replacement_keeps_extended_attributes_but_not_old_notes(tmp_path):
    old = tmp_path / "a.csv"
    old.write_text("old")
    try:
        os.setxattr(old, "user.project", b"deep field")
        os.setxattr(old, "user.iono_casa.history", b"stale")
    except (OSError, AttributeError):
        pytest.skip("no extended attributes here")
    with replacing(old, True) as partial:
        partial.write_text("new")
    assert os.getxattr(old, "user.project") == b"deep field"
    assert "user.iono_casa.history" not in os.listxattr(old)


def test_the_next_run_clears_what_a_killed_one_left_but_not_what_a_live_one_has(tmp_path):
    code = "import os, pathlib; from iono_casa.core.files import replacing\n"
    code += "with replacing(pathlib.Path('a'), True) as p: p.mkdir(); os._exit(9)"
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 9
    with replacing(tmp_path / "a", True) as first:
        first.write_text("first")
        with replacing(tmp_path / "a", True) as second:
            second.write_text("second")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]
