"""A mosaic's inputs and outputs: grids, formats, cubes, beams by name, refusals and reruns."""

import os
import signal
import subprocess
import sys
import time

import mosaic_sky as sky
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from iono_casa import IonoError
from iono_casa.apply.images.sum_kernels import blank_padding
from iono_casa.formats.images import open_image
from iono_casa.formats.products import primary_beam_of, without_beam_correction
from iono_casa.tasks import ionoapply, ionomosaic

SIDE = 128
HERE = SkyCoord(150, 20, unit="deg")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IONO_CASA_THREADS", "1")


def picture(header, noise=0.002, seed=0, at=HERE):
    pixels = gaussian_filter(np.random.default_rng(seed).normal(size=(SIDE, SIDE)), 1.3)
    pixels *= noise / pixels.std()
    place = WCS(header, fix=False).celestial.world_to_pixel(at)
    sky.draw(pixels, [np.ravel(place)], [1.0], (header["BMAJ"] * 3600,) * 2 + (0,), 1)
    return pixels.astype("f4")


def write(name, east_deg=0.0, change=lambda pixels: pixels[None, None], noise=0.002, **cards):
    header = sky.header_at(SkyCoord(150 + east_deg, 20, unit="deg"), SIDE)
    header.update(cards)
    fits.writeto(name, change(picture(header, noise, sum(name.encode()))), header)
    return name


def plain(images, outfile="m.fits", **arguments):
    return ionomosaic(images, outfile, "none", **arguments)


def at(path, where=HERE, plane=0):
    """The largest value within a pixel or two of a direction."""
    with open_image(path) as image:
        x, y = np.rint(image.wcs.world_to_pixel(where)).astype(int)
        return image.read(plane)[y - 1 : y + 2, x - 1 : x + 2].max()


def test_one_image_comes_back_as_it_was():
    result = plain(write("a.fits"))
    assert fits.getdata("m.fits") == pytest.approx(fits.getdata("a.fits"), abs=1e-6)
    with open_image("a.fits") as before, open_image("m.fits") as after:
        assert after.grid.matches(before.grid)
        assert after.observation.frequency_hz == pytest.approx(before.observation.frequency_hz)
        assert after.observation.beam.mean_arcsec == pytest.approx(sky.BEAM, rel=1e-3)
    assert fits.getdata(result["weight"]) ** -0.5 == pytest.approx(0.002, rel=0.05)


def test_blanks_and_zero_padding_have_no_weight():
    def padded(pixels):
        pixels[:, :30], pixels[55:75, 55:75], pixels[100:] = 0, 0, np.nan
        return pixels[None, None]

    plain(write("a.fits"), "one.fits")
    result = plain(["a.fits", write("b.fits", change=padded)])
    pixels, weights = (fits.getdata(result[key])[0, 0] for key in ("outfile", "weight"))
    alone = np.nan_to_num(fits.getdata("b.fits")[0, 0]) == 0
    assert pixels[alone] == pytest.approx(fits.getdata("a.fits")[0, 0][alone], abs=1e-6)
    ratio = weights / fits.getdata("one.weight.fits")[0, 0]
    assert (ratio[alone], np.median(ratio[~alone])) == (
        pytest.approx(1),
        pytest.approx(2, rel=0.15),
    )


@given(st.lists(st.sampled_from([0.0, 0.0, 1.0, -2.0, np.nan]), min_size=1, max_size=30))
def test_only_zeros_are_taken_for_padding(values):
    row = np.array([[1, 0, 1, *values]], "f4")
    blank_padding(after := row.copy())
    assert after[0, 1] == 0
    assert after[0, -1] != 0
    assert np.array_equal(after[row != 0], row[row != 0], equal_nan=True)


def test_the_grid_holds_far_pointings_other_frames_and_other_pixel_sizes():
    galactic = HERE.galactic
    turned = {"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN", "CRVAL1": galactic.l.deg}
    turned |= {"CRVAL2": galactic.b.deg, "CRPIX1": 50.3}
    images = [write("a.fits", 0.2), write("b.fits", **turned), write("c.fits", 12.0)]
    result = plain(images)
    assert (result["n_used"], fits.getval("m.fits", "CTYPE1")) == (3, "RA---ZEA")
    assert at("m.fits") == pytest.approx(0.97, abs=0.04)
    assert at(result["weight"], SkyCoord(162.35, 20.33, unit="deg")) > 0
    assert np.isnan(at("m.fits", SkyCoord(156, 20.1, unit="deg")))


def test_the_psf_map_holds_the_projection():
    """In an all-sky image a beam is 1/cos wider along the radius than in the header."""
    wide = {"CDELT1": -1.0, "CDELT2": 1.0, "BMAJ": 4.0, "BMIN": 4.0}
    header = sky.header_at(HERE, SIDE)
    header.update(wide)
    fits.writeto("a.fits", np.random.default_rng(0).normal(size=(1, 1, SIDE, SIDE)), header)
    result = plain("a.fits")
    with open_image(result["psf"].replace(".psf", "")) as image:
        assert np.isfinite(image.read()).sum() == pytest.approx(np.pi * 57.3**2, rel=0.02)
    planes, own = fits.getdata(result["psf"], header=True)
    x, y = np.rint(WCS(own, naxis=2).all_world2pix(150, 65, 0)).astype(int)
    assert planes[:2, y, x] == pytest.approx([4 * 2**0.5, 4], rel=0.02)
    assert abs(planes[2, y, x]) < 2


@pytest.mark.parametrize("name", ["grid.fits", "grid.head"])
def test_a_template_gives_the_grid(name):
    write("grid.fits", 0.1, CTYPE1="RA---TAN", CTYPE2="DEC--TAN", CDELT1=-0.003, CDELT2=0.003)
    fits.getheader("grid.fits").totextfile("grid.head")
    result = plain([write("a.fits"), write("far.fits", 5.0)], template=name)
    with open_image("grid.fits") as template, open_image("m.fits") as made:
        assert made.grid.matches(template.grid)
    assert at("m.fits") == pytest.approx(1, abs=0.015)
    assert [one["reason"] for one in result["rejected"]] == ["it lies outside the template"]


def test_a_cube_is_summed_plane_by_plane_with_its_own_beams_and_noise():
    gains = np.array([[1, 2, 3], [0.1, 0.2, np.nan]], "f4")[..., None, None]
    for name in ("a.fits", "b.fits"):
        write(name, change=lambda pixels: pixels * gains, CDELT3=2e6)
        columns = {"BMAJ": [100, 90, 80] * 2, "BMIN": [100, 90, 80] * 2, "BPA": [0.0] * 6}
        columns |= {"CHAN": [0, 1, 2] * 2, "POL": [0, 0, 0, 1, 1, 1]}
        table = fits.BinTableHDU(
            np.rec.fromarrays(columns.values(), names=list(columns)), name="BEAMS"
        )
        fits.append(name, table.data, table.header)
    result = plain("?.fits")
    with open_image("a.fits") as before, open_image("m.fits") as after:
        for old, new in zip(before.planes, after.planes, strict=True):
            assert (new.index, new.stokes, new.frequency_hz) == (
                old.index,
                old.stokes,
                old.frequency_hz,
            )
            assert new.beam.mean_arcsec == pytest.approx(old.beam.mean_arcsec, rel=2e-3)
    assert fits.getdata("m.fits")[..., 64, 64] == pytest.approx(
        gains[..., 0, 0], rel=0.01, nan_ok=True
    )
    expected = np.nan_to_num(2 / (0.002 * gains[..., 0, 0]) ** 2)
    assert fits.getdata(result["weight"])[..., 20, 20] == pytest.approx(expected, rel=0.15)


def test_casa_images_with_tclean_beams_make_a_casa_mosaic():
    casa = pytest.importorskip("casacore.images")
    beam = sky.primary_beam(*np.indices((SIDE, SIDE)), SIDE).astype("f4")
    beam[beam < 0.4] = np.nan
    for name, east in (("a", 0.1), ("b", -0.15)):
        header = sky.header_at(SkyCoord(150 + east, 20, unit="deg"), SIDE)
        pixels = picture(header, 1e-9) * beam + picture(header, at=SkyCoord(152, 20, unit="deg"))
        for ending, values in (("image", pixels), ("pb", beam), ("image.pbcor", pixels / beam)):
            fits.writeto("x.fits", values[None, None], header, overwrite=True)
            casa.image("x.fits").saveas(f"{name}.{ending}", copymask=True)
    casa.image("x.fits").saveas("a.residual")
    both = plain("[ab].*", "both.fits")
    assert both["n_used"] == sum("the same snapshot" in text for text in both["warnings"]) == 2
    result = plain("[ab].image", "m.image")
    assert [os.path.basename(one["pb"]) for one in result["snapshots"]] == ["a.pb", "b.pb"]  # noqa: PTH119
    with open_image("m.image") as made, open_image(both["outfile"]) as same:
        assert made.format == "CASA"
        assert made.read() == pytest.approx(same.read(), abs=1e-3, nan_ok=True)
    assert at("m.image") == pytest.approx(0.97, abs=0.04)


@pytest.mark.parametrize(
    ("image", "beam", "is_corrected"),
    [
        ("x-t0003-MFS-image-pb.fits", "x-t0003-MFS-beam.fits", True),
        ("x-0001-Q-image.fits.gz", "x-0001-beam-I.fits", False),
        ("x.image.tt0.pbcor", "x.pb.tt0", True),
        ("x.y.image.fits", "x.y.pb.fits", False),
        ("x.fits", "x-beam.fits", False),
        ("x.pbcor.fits", "x.pb.fits", True),
    ],
)
def test_beams_are_found_by_name(tmp_path, image, beam, is_corrected):
    assert primary_beam_of(tmp_path / image) is None
    (tmp_path / beam).touch()
    assert primary_beam_of(tmp_path / image) == tmp_path / beam
    assert (without_beam_correction(tmp_path / image).name != image) == is_corrected


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        ({"BUNIT": "K"}, "unit: it has 'K'"),
        ({"CRVAL3": 170e6}, "frequency is 169.999 MHz"),
        ({"CRVAL4": 4.0}, "Stokes V"),
    ],
)
def test_unlike_images_are_refused_by_name(tmp_path, odd, words):
    images = [write("a.fits", **odd), write("b.fits"), write("c.fits", BUNIT="Jy/beam")]
    with pytest.raises(IonoError, match=f"a.fits: .*{words}"):
        plain(images)
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"outfile": "a.fits", "overwrite": True}, "would replace the input"),
        ({"outfile": "b.fits"}, "already exists"),
        ({"pb": ["a.fits"] * 3}, "3 files for 1 images"),
        ({"fluxscale": "missing.csv"}, "missing.csv: no such file"),
        ({"template": "huge.head"}, "the limit is 100000"),
        ({"report": "m.png"}, "html"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(tmp_path, arguments, words):
    header = fits.getheader(write("b.fits"))
    header["NAXIS1"] = 200_000
    header.totextfile("huge.head")
    with pytest.raises(IonoError, match=words):
        plain(write("a.fits"), **arguments)
    assert len(list(tmp_path.iterdir())) == 3


def test_a_stack_weights_by_local_noise_and_drops_a_collapsed_image():
    rising = np.geomspace(1, 10, SIDE).astype("f4")
    images = [
        write("a.fits", change=lambda pixels: pixels * rising),
        write("b.fits", change=lambda pixels: pixels * rising[::-1]),
        write("c.fits", change=lambda pixels: pixels / 1000),
    ]
    result = ionoapply(images, stack="stack.fits")
    assert result["weights"]["c.fits"] == 0
    assert any("c.fits: has 0.00" in text for text in result["warnings"])
    best = 0.002 * (rising**-2 + rising[::-1] ** -2) ** -0.5
    assert (fits.getdata("stack.fits") / best)[:50].std() == pytest.approx(1, abs=0.08)


@pytest.mark.slow
def test_a_killed_run_resumes_without_fitting_again_and_dask_gives_the_same(tmp_path):
    distributed = pytest.importorskip("distributed")
    survey = sky.simulate(tmp_path, side=256, layout=(3, 2), per_image=80, ruined=None)
    words = ["mosaic", "snap*.fits", "--outfile", "m.fits", "--reference", "reference.csv"]
    two = os.environ | {"IONO_CASA_THREADS": "2"}
    with subprocess.Popen([sys.executable, "-m", "iono_casa", *words], env=two) as run:
        while sum('"result": {' in p.read_text() for p in tmp_path.glob("m.work/*fit.json")) < 2:
            assert run.poll() is None
            time.sleep(0.02)
        run.send_signal(signal.SIGKILL)
    done = [p for p in tmp_path.glob("m.work/*fit.json") if '"result": {' in p.read_text()]
    before = [path.stat().st_mtime_ns for path in done]
    assert not (tmp_path / "m.fits").exists()
    ionomosaic("snap*.fits", "m.fits", survey.reference)
    assert [path.stat().st_mtime_ns for path in done] == before
    assert not list(tmp_path.rglob(".iono-partial*"))
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        ionomosaic("snap*.fits", "d.fits", survey.reference, scheduler=cluster.scheduler_address)
    assert fits.getdata("d.fits") == pytest.approx(fits.getdata("m.fits"), abs=1e-4, nan_ok=True)
