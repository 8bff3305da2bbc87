"""What survives a correction, what is recorded, and what is refused."""

import gzip
import resource
import signal
import subprocess
import sys
import tarfile

import numpy as np
import pytest
import sky_images as sky
from astropy.io import fits
from casacore.images import image as casacore_image
from casacore.tables import table
from hypothesis import given
from hypothesis import strategies as st

from iono_casa import IonoError
from iono_casa.apply import history
from iono_casa.core.observation import Observation
from iono_casa.core.sphere import ARCSEC
from iono_casa.formats.images import open_image
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.file import write_solution
from iono_casa.tasks import ionoapply

MODES = pytest.mark.parametrize("mode", ["header", "warp"])


@MODES
def test_other_units_keywords_and_history_survive(tmp_path, mode):
    image, solution, true = sky.field(tmp_path)
    cards = sky.header(OBJECT="it's 3C 1", DATAMAX=7.0)
    cards.add_history("made by an imager")
    first = fits.BinTableHDU.from_columns([fits.Column("FLUX", "E", array=[1, 2])], name="AIPS CC")
    hdus = [fits.PrimaryHDU(), first, fits.ImageHDU(sky.draw(*sky.spots()), cards, name="SKY")]
    fits.HDUList([*hdus, fits.ImageHDU(np.arange(5.0), name="LAST")]).writeto(
        image, overwrite=True, checksum=True
    )
    with fits.open(ionoapply(image, solution, mode=mode)["outfile"], checksum=True) as new:
        new.verify("exception")
        assert list(new["AIPS CC"].data["FLUX"]) == [1, 2]
        assert list(new["LAST"].data) == [0, 1, 2, 3, 4]
        cards = new["SKY"].header
        assert (cards["OBJECT"], cards["HISTORY"][0]) == ("it's 3C 1", "made by an imager")
        assert f"in {mode} mode" in cards["HISTORY"][1]
        assert cards["DATAMAX"] == (7 if mode == "header" else np.nanmax(new["SKY"].data))
        assert sky.errors_arcsec(new["SKY"].data, cards, true)[0].max() < 0.1


@MODES
@pytest.mark.parametrize("name", ["sky.fits.gz", "sky.fits.fz", "tiled.fits", "scaled.fits"])
def test_packed_and_scaled_images_are_corrected_alike(tmp_path, name, mode):
    image, solution, true = sky.field(tmp_path)
    path, (data, cards) = tmp_path / name, fits.getdata(image, header=True)
    if name.endswith("gz"):
        path.write_bytes(gzip.compress(image.read_bytes()))
    elif name.startswith("scaled"):
        hdu = fits.PrimaryHDU(np.array(data), cards)
        hdu.scale("int16", bscale=1 / 30000, bzero=0.5)
        hdu.writeto(path)
    else:
        hdu = fits.CompImageHDU(data, cards, compression_type="GZIP_1", quantize_level=0)
        fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(path)
    output = ionoapply(path, solution, mode=mode)["outfile"]
    assert sky.errors_in(output, true)[0].max() < 0.1
    with fits.open(output) as hdus:
        hdus.verify("exception")
        assert hdus.fileinfo(0)["file"].compression == ("gzip" if name.endswith("gz") else None)
        assert isinstance(hdus[-1], fits.CompImageHDU) or not name.endswith("fz")
    with pytest.raises(IonoError, match="already been applied"):
        ionoapply(output, solution)


def test_the_sky_need_not_be_the_first_two_axes(tmp_path):
    image, solution, true = sky.field(tmp_path)
    order = {"1": "2", "2": "3", "3": "1"}
    cards = {k[:-1] + order.get(k[-1], k[-1]): v for k, v in sky.header().items()}
    sky.write(image, np.repeat(sky.draw(*sky.spots())[..., None], 2, -1), fits.Header(cards))
    warped = fits.getdata(ionoapply(image, solution, mode="warp")["outfile"])
    assert sky.errors_arcsec(warped[..., 1], sky.header(), true)[0].max() < 0.1


@pytest.mark.parametrize("masked", [True, False])
def test_a_casa_mask_moves_with_the_sky_and_hides_what_it_hid(tmp_path, masked):
    image, solution, _ = sky.field(tmp_path, shift=(2.3 * sky.PIXEL, 0))
    data = np.ones((1, 1, sky.NY, sky.NX), np.float32) * 3
    data[..., 30:40, 50:60] = 1e6 if masked else 3
    path = tmp_path / "sky.image"
    casacore_image(str(sky.write(image, data, sky.header()))).saveas(str(path), copymask=False)
    if masked:
        casacore_image(str(path)).putmask(data > 3)
    ionoapply(path, solution, tmp_path / "new.image", "warp")
    new = casacore_image(str(tmp_path / "new.image"))
    wanted = np.roll(data > 3, 2, axis=-1)
    hidden = new.getdata()[wanted]
    wanted[..., :2] = True
    np.testing.assert_array_equal(new.getmask(), wanted)
    np.testing.assert_allclose(new.getdata()[~wanted], 3, rtol=1e-5)
    assert (hidden == 1e6).all()
    assert new.imageinfo()["restoringbeam"]["major"]["value"] == pytest.approx(sky.BEAM)


@MODES
def test_a_lofar_image_keeps_its_subtables_and_log(real_data, tmp_path, mode):
    with tarfile.open(real_data / "images" / "L55596.image.tgz") as archive:
        archive.extractall(tmp_path, filter="data")
    path = tmp_path / "L55596.image"
    with open_image(path) as old:
        screen = sky.Screen(old.wcs.pixel_to_world(256, 256), radius_deg=4.1)
    ionoapply(path, screen.solution(tmp_path / "s.fits"), mode=mode, inplace=True)
    with open_image(path) as new:
        assert new.history[:2] == old.history
        assert new.observation == old.observation
    with table(f"{path}/LOFAR_ANTENNA", ack=False) as antennas:
        assert antennas.nrows() > 0
    assert "LOFAR_ANTENNA" in casacore_image(str(path)).attrgroupnames()


@pytest.mark.parametrize(("old", "new"), [("sky.fits", "new.image"), ("sky.image", "new.fits")])
def test_the_name_of_the_output_chooses_its_format(tmp_path, old, new, capfd):
    image, solution, true = sky.field(tmp_path, linear=10)
    sky.to_casa(image, tmp_path / "sky.image")
    capfd.readouterr()
    ionoapply(tmp_path / old, solution, tmp_path / new)
    assert capfd.readouterr().out == ""
    path = tmp_path / new
    data, cards = sky.from_casa(path) if new == "new.image" else fits.getdata(path, header=True)
    assert sky.errors_arcsec(data.squeeze(), cards, true)[0].max() < 0.1
    with pytest.raises(IonoError, match="already been applied"):
        ionoapply(path, solution)


@pytest.mark.parametrize("name", ["sky.fits", "sky.image"])
def test_a_header_edit_is_refused_twice_and_can_be_undone(tmp_path, name):
    image, solution, _ = sky.field(tmp_path, cards=sky.header(CROTA2=12.0), linear=15)
    before, path = fits.getheader(image), tmp_path / name
    sky.to_casa(image, tmp_path / "sky.image")
    with open_image(path) as original:
        pass
    ionoapply(path, solution, mode="header", inplace=True)
    with pytest.raises(IonoError, match="already been applied"):
        ionoapply(path, solution, inplace=True)
    ionoapply(path, solution, mode="header", inplace=True, force=True)
    for _ in range(2):
        ionoapply(path, undo=True, inplace=True)
    with open_image(path) as restored:
        assert restored.grid.header() == original.grid.header()
    assert {k: v for k, v in fits.getheader(image).items() if k != "HISTORY"} == dict(before)
    with pytest.raises(IonoError, match="no correction"):
        ionoapply(path, undo=True, inplace=True)
    assert ionoapply(path, solution, inplace=True)["warnings"] == []


def test_an_undo_that_would_misplace_the_sky_is_refused(tmp_path):
    image, solution, _ = sky.field(tmp_path)
    with pytest.raises(IonoError, match="was warped"):
        ionoapply(ionoapply(image, solution, mode="warp")["outfile"], undo=True)
    ionoapply(image, solution, inplace=True)
    fits.setval(image, "CRPIX1", value=3.0)
    with pytest.raises(IonoError, match="have changed"):
        ionoapply(image, undo=True, inplace=True)


@given(
    st.text(), st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), max_size=4)
)
def test_the_record_survives_a_fits_header_whatever_the_file_is_called(name, values):
    old = {f"PC{i}_1": value for i, value in enumerate(values)}
    cards = fits.Header()
    about = f"{name} iono_casa undid {'0' * 16}"
    for line in history.step_lines("ab" * 8, False, "header", about) + history.edit_lines(old, {}):
        cards.add_history(line)
    (step,) = history.steps_in(list(fits.Header.fromstring(cards.tostring())["HISTORY"]))
    assert (step.identity, step.old_values) == ("ab" * 8, old)


def test_the_first_form_of_the_record_is_still_read():
    lines = [
        "iono_casa applied 0123456789abcdef in header mode",
        "iono_casa was CRPIX1 81.0",
        "iono_casa was PC1_2 absent",
        "iono_casa header 0123456789ab",
    ]
    wanted = history.Step("0123456789abcdef", 1, {"CRPIX1": 81.0, "PC1_2": None}, "0123456789ab")
    assert history.steps_in(lines) == [wanted]


def test_refusals_leave_everything_as_it_was(tmp_path):
    image, solution, _ = sky.field(tmp_path)
    elsewhere = sky.Screen.over(sky.header(ra=160)).solution(tmp_path / "elsewhere.fits")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for arguments, cause in [
        ((image, elsewhere), "does not cover"),
        ((image, solution, elsewhere), "already exists"),
        ((image, solution, image, "auto", True), "would replace the input"),
        ((image, solution, solution, "auto", True), "would replace the input"),
        ((tmp_path / "absent.fits", solution), "no such file"),
        ((image,), "give solution"),
        ((image, image), "not a solution"),
    ]:
        with pytest.raises(IonoError, match=cause):
            ionoapply(*arguments)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@MODES
@pytest.mark.parametrize("name", ["sky.fits", "sky.image"])
def test_a_disk_that_fills_up_loses_nothing(tmp_path, name, mode, monkeypatch):
    image, solution, _ = sky.field(tmp_path)
    sky.to_casa(image, tmp_path / "sky.image")
    ionoapply(image, solution, mode=mode)
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    monkeypatch.setattr("sys.dont_write_bytecode", True)  # the limit would cut it short
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (40000, limits[1]))
    try:
        with pytest.raises(IonoError, match="free space"):
            ionoapply(tmp_path / name, solution, mode=mode, inplace=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    after = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    assert {path for path in before | after if before.get(path) != after.get(path)} <= set(
        tmp_path.rglob("table.lock")
    )


def test_a_kill_in_mid_write_leaves_no_partial_output(tmp_path):
    image, solution, true = sky.field(tmp_path)
    before = image.read_bytes()
    script = (
        "import os, signal, sys; from iono_casa.tasks import ionoapply\n"
        "os.pwrite = lambda *_: os.kill(os.getpid(), signal.SIGKILL)\n"
        "ionoapply(*sys.argv[1:], mode='warp')"
    )
    run = subprocess.run([sys.executable, "-c", script, image, solution], check=False)
    assert run.returncode == -signal.SIGKILL
    assert image.read_bytes() == before
    assert not (tmp_path / "sky.iono.fits").exists()
    assert sky.errors_in(ionoapply(image, solution, mode="warp")["outfile"], true)[0].max() < 0.1


def test_maps_show_apparent_minus_true(tmp_path):
    image, solution, _ = sky.field(tmp_path, shift=(40, -25))
    for inputs in ([image], []):
        maps = ionoapply(inputs, solution, maps=tmp_path / "m", overwrite=True)["maps"]
        for name, wanted in {"east": 40, "north": -25, "uncertainty": 0.2}.items():
            data, cards = fits.getdata(maps[name], header=True, memmap=False)
            x, y = sky.wcs_of(cards).world_to_pixel_values(150, 30)
            assert data[int(y), int(x)] == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize(
    "name", ["HydA_VLA74MHz", "WCS_edge", "EXTmrc1127_vlssr", "orca_test_image"]
)
def test_a_real_image_comes_back_from_a_warp_and_its_inverse(real_data, tmp_path, name):
    path = real_data / "images" / f"{name}.fits"
    with open_image(path) as image:
        circle = image.grid.footprint()
        step_rad, old = 0.1 * image.grid.pixel_arcsec * ARCSEC, image.read()
    shift = OffsetField.shift(circle, step_rad, -step_rad)
    write_solution(SolutionData("infield", Observation(), shift), solution := tmp_path / "s.fits")
    there = ionoapply(path, solution, tmp_path / "there.fits", "warp")["outfile"]
    back = ionoapply(there, solution, mode="warp", inverse=True)["outfile"]
    moved, returned = (fits.getdata(one).squeeze() - old for one in (there, back))
    assert np.isnan(returned).sum() <= np.isnan(old).sum() + 0.002 * old.size
    assert np.nanstd(returned) < 0.5 * np.nanstd(moved)
    assert ionoapply(back, solution, mode="warp")["mode"] == "warp"


@pytest.mark.parametrize("east_pixels", [0.2, 2.3])
def test_a_mask_that_is_not_in_use_moves_too_and_stays_out_of_use(tmp_path, east_pixels):
    image, solution, _ = sky.field(tmp_path, shift=(east_pixels * sky.PIXEL, 0))
    masked = fits.getdata(image) > 0.5
    path = sky.to_casa(image, tmp_path / "sky.image", masked)
    with table(str(path), readonly=False, ack=False) as old:
        name = old.getkeyword("Image_defaultmask")
        old.putkeyword("Image_defaultmask", "")
    output = ionoapply(path, solution, mode="warp")["outfile"]
    blanks = np.isnan(casacore_image(output).getdata())
    assert blanks.sum() == round(east_pixels) * sky.NY
    np.testing.assert_array_equal(casacore_image(output).getmask(), blanks)
    with table(f"{output}/{name}", ack=False) as mask:
        good = mask.getcell("PagedArray", 0)
    np.testing.assert_array_equal(~good[..., 2:], np.roll(masked, round(east_pixels), -1)[..., 2:])
