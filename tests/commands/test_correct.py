"""Images through ionocorrect, measured again without any of its code."""

import json
import tarfile

import numpy as np
import pytest
import synthetic
from astropy.coordinates import SkyCoord
from astropy.io import fits
from synthetic import Sky, image_of, remeasure, saved, table_of

from iono_casa import IonoError, Solution
from iono_casa.solution.file import read_solution
from iono_casa.tasks import ionoapply, ionocorrect, ionofit, ionosim


def observe(folder, sky, count, seed=0, unlisted=0):
    """An image and its catalogue; and the true and apparent places of bright unlisted sources."""
    rng = np.random.default_rng(seed)
    extra = sky.places(rng, unlisted, 0.9)
    xy = sky.places(rng, count, 0.97)
    if unlisted:
        xy = xy[np.linalg.norm(xy[:, None] - extra, axis=-1).min(axis=1) > 0.1]
    peaks = 7 * rng.uniform(0.005, 1, len(xy)) ** -0.9
    size = round(sky.width * 160)
    hdu = image_of(
        rng, sky.seen(np.r_[xy, extra]), np.r_[peaks, [3000] * unlisted], sky.centre, size
    )
    hdu.writeto(folder / "image.fits")
    saved(table_of(sky.coords(xy), flux=peaks), folder / "reference.fits")
    files = {"imagename": folder / "image.fits", "reference": folder / "reference.fits"}
    return files, xy, extra


@pytest.fixture
def small(tmp_path):
    return observe(tmp_path, Sky(width=2, shift=(40, -25)), 30)[0]


def test_sources_outside_the_catalogue_end_where_they_belong(tmp_path):
    sky = Sky(synthetic.waves(np.random.default_rng(40), 7, 35), 7, (25, -25))
    files, _, extra = observe(tmp_path, sky, 300, unlisted=20)
    before = files["imagename"].read_bytes()
    result = ionocorrect(**files, maps=tmp_path / "maps", regionout=tmp_path / "used.reg")
    assert (result["method"], result["mode"]) == ("infield", "warp")
    assert json.loads(json.dumps(result)) == result
    found, peaks = remeasure(result["outfile"], sky.coords(extra))
    assert np.sqrt(np.mean(found.separation(sky.coords(extra)).arcsec ** 2)) < 2
    assert peaks == pytest.approx(remeasure(files["imagename"], sky.seen(extra))[1], rel=0.005)
    assert files["imagename"].read_bytes() == before
    assert np.median(fits.getdata(result["maps"]["uncertainty"])) == pytest.approx(
        result["uncertainty"], rel=0.3
    )
    with pytest.raises(IonoError, match="already been applied"):
        ionoapply(result["outfile"], result["solution"], tmp_path / "twice.fits")


@pytest.mark.parametrize("centre", [(0.0, 30.0), (200.0, 87.0), (90.0, 0.0)])
def test_a_header_holds_a_linear_distortion(tmp_path, centre):
    sky = Sky(lambda xy: xy @ [[9.0, 14], [-6, -8]], 4, (60, -45), centre)
    files, _, extra = observe(tmp_path, sky, 150, unlisted=10)
    result = ionocorrect(**files, mode="header")
    assert "square" in " ".join(result["warnings"])
    assert np.array_equal(fits.getdata(result["outfile"]), fits.getdata(files["imagename"]))
    found = remeasure(result["outfile"], sky.coords(extra))[0]
    assert found.separation(sky.coords(extra)).arcsec.max() < 2


def test_a_wide_cube_is_fitted_band_by_band(tmp_path):
    rng, mhz = np.random.default_rng(41), np.array([60.0, 74, 88])
    sky = Sky(synthetic.waves(rng, 3, 20, 1), 3, (50, 30))
    xy = sky.places(rng, 50, 0.85)
    planes = [
        image_of(rng, sky.seen(xy, scale=(74 / f) ** 2), [80] * 50, sky.centre, 480) for f in mhz
    ]
    header = planes[0].header
    header.update(WCSAXES=3, CTYPE3="FREQ", CRVAL3=60e6, CDELT3=14e6, CRPIX3=1, CUNIT3="Hz")
    fits.writeto(tmp_path / "cube.fits", np.array([p.data for p in planes]), header)
    result = ionocorrect(
        tmp_path / "cube.fits", "", saved(table_of(sky.coords(xy)), tmp_path / "r.fits")
    )
    for plane in fits.getdata(result["outfile"]):
        fits.writeto(tmp_path / "plane.fits", plane[None], header, overwrite=True)
        found = remeasure(tmp_path / "plane.fits", sky.coords(xy))[0]
        assert np.median(found.separation(sky.coords(xy)).arcsec) < 1.5


def test_a_source_list_and_a_region_choose_the_calibrators(small, tmp_path):
    first = Solution.read(ionofit(**small)["solution"]).matches
    listed = saved(first[first["used"]]["ra", "dec"][:20], tmp_path / "list.csv")
    (tmp_path / "hole.reg").write_text("icrs\n-circle(150,30,0.6)\n")
    result = ionocorrect(**small, sourcelist=listed, region=tmp_path / "hole.reg")
    table = Solution.read(result["solution"]).matches
    inside = SkyCoord(table["ra"], table["dec"]).separation(SkyCoord(150, 30, unit="deg")).deg < 0.6
    assert len(table) == 20 and inside.any()
    assert (table["reason"] == "excluded by region").tolist() == inside.tolist()
    assert result["offset_before"] == pytest.approx(47, abs=3)


def test_the_image_tells_degrees_from_hours_in_its_source_list(tmp_path):
    sky = Sky(width=2, shift=(40, -25), centre=(3.0, 0.0))
    files, xy, _ = observe(tmp_path, sky, 30)
    lines = [f"{one.ra.deg:.6f},{one.dec.deg:.6f}" for one in sky.seen(xy)]
    (tmp_path / "bare.csv").write_text("\n".join(["ra,dec", *lines]))
    result = ionocorrect(**files, sourcelist=tmp_path / "bare.csv")
    assert result["offset_before"] == pytest.approx(47, abs=1)


def test_the_ladder_says_which_rung_and_why(small, tmp_path):
    when = {"time": "2020-01-08T10:00:00", "site": "VLA", "overwrite": True}
    calibrator = ionofit(**small, **when)["solution"]
    small["reference"] = saved(
        table_of(Sky(width=2).coords(np.random.default_rng(9).uniform(-1, 1, (30, 2)))),
        tmp_path / "other.fits",
    )
    for method, options in [
        ("transfer", {"calibrators": calibrator}),
        ("theory", {"ionosphere": "tec=20"}),
    ]:
        result = ionocorrect(**small, **when, **options)
        assert (result["method"], result["n_matched"]) == (method, 0)
        assert "no better than chance" in result["reason"] in result["warnings"][0]
        history = " ".join(fits.getheader(result["outfile"])["HISTORY"])
        assert method in history and "chance" in history
    with pytest.raises(IonoError, match="no better than chance"):
        ionocorrect(**small, **when, fallback="none")
    with pytest.raises(IonoError, match="needs the time and site"):
        ionocorrect(**small, overwrite=True)


def test_bad_input_is_named_and_nothing_is_written(small, tmp_path):
    elsewhere = saved(table_of(SkyCoord([10, 11], [-40, -41], unit="deg")), tmp_path / "far.fits")
    (tmp_path / "cut.fits").write_bytes(small["imagename"].read_bytes()[:100_000])
    with fits.open(small["imagename"]) as hdus:
        del hdus[0].header["BM??"]
        hdus[0].data = np.random.default_rng(0).normal(size=hdus[0].shape).astype("f4")
        hdus.writeto(tmp_path / "beamless.fits")
    present = set(tmp_path.iterdir())
    for change, cause in [
        ({"imagename": tmp_path / "missing.fits"}, "missing.fits"),
        ({"imagename": tmp_path / "cut.fits"}, "cut.fits"),
        ({"imagename": elsewhere}, "far.fits"),
        ({"imagename": tmp_path / "beamless.fits"}, "beamless.fits.*beam.*too few compact sources"),
        ({"reference": elsewhere, "time": "2020-01-08", "site": "VLA"}, "far.fits"),
        ({"reference": "nvss", "time": "2020-01-08", "site": "VLA"}, "iono-casa catalog"),
        ({"outfile": tmp_path / "cut.fits"}, "already exists"),
        ({"outfile": small["reference"], "overwrite": True}, "replace the input"),
        ({"outfile": tmp_path / "a.fits", "solution": tmp_path / "a.fits"}, "two outputs"),
        ({"regionout": tmp_path / "regions.txt"}, "regions.txt"),
        ({"mode": "fast"}, "mode"),
        ({"frequency": "74"}, "unit"),
        ({"beam": "90deg"}, "pixels wide"),
    ]:
        with pytest.raises(IonoError, match=cause):
            ionocorrect(**small | change)
    assert set(tmp_path.iterdir()) == present


@pytest.mark.slow
def test_the_all_sky_image(real_data, tmp_path):
    image, vlssr = (
        real_data / "images" / "orca_test_image.fits",
        real_data / "catalogues" / "vlssr_names.fits.gz",
    )
    result = ionocorrect(image, tmp_path / "out.fits", vlssr)
    before, after = (
        synthetic.median_offset_from_vlssr(path, vlssr) for path in (image, result["outfile"])
    )
    assert before > 450 and after < 160
    assert result["method"] == "infield" and result["n_matched"] >= 550


def test_the_lofar_casa_image(real_data, tmp_path):
    images = pytest.importorskip("casacore.images")
    with tarfile.open(real_data / "images" / "L55596.image.tgz") as archive:
        archive.extractall(tmp_path, filter="data")
    result = ionocorrect(
        tmp_path / "L55596.image", "", real_data / "catalogues" / "vlssr_names.fits.gz"
    )
    assert result["method"] == "infield" and result["n_matched"] >= 8
    assert result["offset_after"] < 42
    assert result["model"] in ("shift", "affine")
    warned = "may gain nothing" in " ".join(result["warnings"])
    assert warned == (result["offset_after"] > result["offset_before"])
    assert images.image(result["outfile"]).imageinfo()["restoringbeam"]["major"]["value"] > 200


@pytest.mark.parametrize("has_beam", [True, False])
def test_the_coma_image_stays_on_nvss(real_data, tmp_path, has_beam):
    image = real_data / "images" / "Coma_VLA327MHz.fits.gz"
    if not has_beam:
        with fits.open(image) as hdus:
            hdus[0].header.remove("HISTORY", remove_all=True)
            del hdus[0].header["BM??"]
            hdus[0].writeto(image := tmp_path / "bare.fits", output_verify="ignore")
    result = ionocorrect(image, tmp_path / "out.fits", real_data / "catalogues" / "NVSSVZ.FIT.gz")
    assert result["method"] == "infield" and result["n_matched"] >= 57
    assert result["offset_after"] < 9 and result["shift"] < 2
    assert ("was estimated" in " ".join(result["warnings"])) != has_beam
    beam = read_solution(result["solution"]).observation.beam
    assert beam.mean_arcsec == pytest.approx(180, rel=0.02)


def test_a_field_without_references_goes_down_the_ladder(real_data, tmp_path):
    image = next((real_data / "images").glob("GRB201006A*"))
    result = ionocorrect(
        image, tmp_path / "out.fits", real_data / "catalogues" / "vlssr_names.fits.gz"
    )
    assert result["method"] == "theory" and result["uncertainty"] > 5


def test_snapshots_dated_by_their_start_are_centred_by_the_measurement_set(tmp_path):
    pytest.importorskip("casacore.tables")
    made = ionosim(tmp_path, width="1deg", nsources=5, vis=tmp_path / "track.ms", duration="48min")
    rng, images = np.random.default_rng(42), [tmp_path / f"{k}.fits" for k in range(2)]
    xy = Sky(width=1).places(rng, 15, 0.9)
    for image, start, east in zip(images, ("09:37", "10:01"), (20, 80), strict=True):
        sky = Sky(width=1, shift=(east, 0), centre=(153.75, 20.0))
        hdu = image_of(rng, sky.seen(xy), [200] * 15, sky.centre, 160)
        hdu.header["DATE-OBS"] = f"2020-01-08T{start}:00"
        hdu.writeto(image)
    reference = saved(table_of(sky.coords(xy)), tmp_path / "true.fits")
    solution = ionofit(images, reference=reference, vis=made["vis"])["solution"]
    here = sky.coords(np.zeros((1, 2)))
    halfway = Solution.read(solution).correct(here, time="2020-01-08T10:00:00")
    assert halfway.separation(here).arcsec == pytest.approx(50, abs=1)
    assert ionoapply(images[1], solution)["shift"] == pytest.approx(80, abs=1)
    ionofit(images, reference=reference, overwrite=True)
    assert "half a snapshot" in " ".join(ionoapply(made["vis"], solution)["warnings"])
