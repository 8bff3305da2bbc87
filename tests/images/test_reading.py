"""Each spelling of an image reads as the clean file does, and bad files are refused by cause."""

import bz2
import gzip
import re
import tarfile

import numpy as np
import pytest
import sky_images as sky
from astropy.coordinates import EarthLocation
from astropy.io import fits
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from iono_casa import IonoError
from iono_casa.core import sphere
from iono_casa.formats.images import PixelGrid, is_image, open_image

PIXELS = np.random.default_rng(0).normal(size=(sky.NY, sky.NX)).astype(np.float32)
NO_AXIS = {"CTYPE3": None, "CRVAL3": None}
NO_BEAM = {"BMAJ": None, "BMIN": None, "BPA": None}
STEP = sky.PIXEL / 3600
COS, SIN = np.cos(np.radians(20)), np.sin(np.radians(20))


def observed(folder, *others, history=(), shape=(1, 1), **changes):
    cards = sky.header(**changes)
    for line in history:
        cards.add_history(line)
    path = sky.write(folder / "a.fits", np.zeros((*shape, 8, 8), np.float32), cards, *others)
    with open_image(path) as image:
        return image


@pytest.mark.parametrize(
    "changes",
    [
        {"CROTA2": 20.0},
        {"PC1_1": COS, "PC1_2": 2 * SIN, "PC2_1": -SIN / 2, "PC2_2": COS},
        {"PC01_01": COS, "PC01_02": 2 * SIN, "PC02_01": -SIN / 2, "PC02_02": COS},
        {"PC001001": COS, "PC001002": 2 * SIN, "PC002001": -SIN / 2, "PC002002": COS},
        {"CD1_1": -STEP * COS, "CD1_2": -2 * STEP * SIN, "CD2_1": -STEP * SIN}
        | {"CD2_2": 2 * STEP * COS, "CDELT1": 1.0, "CDELT2": None},
        {"CROTA2": 20.0, "CRVAL1": -210.0, "CUNIT1": "DEGREES", "CTYPE1": "ra---sin"},
        {"CROTA2": "20.0", "CRVAL2": 30 * 3600.0, "CDELT2": 40.0, "CUNIT2": "arcsec"},
        {"CROTA2": 20.0, "A_ORDER": 2, "B_ORDER": 2, "A_2_0": 1e-3, "B_0_2": 1e-3},
        {"CROTA2": 20.0, "PV2_1": 0.0, "PV2_2": 0.0},
    ],
)
def test_spellings_of_one_rotated_grid(tmp_path, changes):
    clean = sky.wcs_of(sky.header(CDELT2=2 * STEP, CROTA2=20.0)).pixel_to_world(*sky.spots())
    grid = observed(tmp_path, **{"CDELT2": 2 * STEP} | changes).grid
    assert sphere.separation(grid.to_xyz(*sky.spots()), sky.xyz(clean)).max() < 1e-11


@pytest.mark.parametrize(
    ("changes", "clean"),
    [
        ({"RADESYS": None, "EPOCH": 1950.0}, {"RADESYS": "FK4", "EQUINOX": 1950.0}),
        ({"RADESYS": None, "EQUINOX": "B1950"}, {"RADESYS": "FK4", "EQUINOX": 1950.0}),
        ({"RADESYS": None, "EQUINOX": 2000, "EPOCH": 1950.0}, {"RADESYS": "FK5"}),
        (
            {"RADESYS": None, "RADECSYS": "FK5", "EQUINOX": 2010},
            {"RADESYS": "FK5", "EQUINOX": 2010},
        ),
        ({"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN", "RADESYS": None},) * 2,
        ({"CTYPE1": "RA---NCP", "CTYPE2": "DEC--NCP"}, {"PV2_1": 0.0, "PV2_2": 3**0.5}),
        ({"PROJP1": 0.1, "PROJP2": 0.4}, {"PV2_1": 0.1, "PV2_2": 0.4}),
    ],
)
def test_frames_and_projections_agree_with_astropy(tmp_path, changes, clean):
    wanted = sky.xyz(sky.wcs_of(sky.header(**clean)).pixel_to_world(*sky.spots()))
    grid = observed(tmp_path, **changes).grid
    assert sphere.separation(grid.to_xyz(*sky.spots()), wanted).max() < 2e-3 * sphere.ARCSEC
    np.testing.assert_allclose(grid.to_pixel(wanted), sky.spots(), atol=2e-4)


@given(st.floats(-360, 360), st.floats(-90, 90), st.sampled_from(["SIN", "TAN", "ZEA"]))
def test_pixels_come_back_from_the_sky(ra, dec, code):
    types, matrix = (f"RA---{code}", f"DEC--{code}"), np.diag([-0.1, 0.1])
    grid = PixelGrid((99, 99), types, np.array([ra, dec]), np.array([40.3, -7.0]), matrix)
    np.testing.assert_allclose(
        grid.to_pixel(grid.to_xyz(*grid.lattice(4))), grid.lattice(4), atol=1e-4
    )


@pytest.mark.parametrize(
    ("changes", "megahertz"),
    [
        ({"CRVAL3": 74.0, "CDELT3": 0.001, "CUNIT3": "MHZ", "CTYPE3": "FREQ-LSR"}, 74),
        ({"CRVAL3": 70e6, "CRPIX3": -3999.0}, 74),
        (NO_AXIS | {"RESTFRQ": 74e6}, 74),
        (NO_AXIS | {"RESTFREQ": 74e6}, 74),
        (NO_AXIS | {"FREQ": 74e6}, 74),
        ({"CRVAL3": 1.0, "FREQ": 74e6}, 74),
        ({"CTYPE3": "VRAD", "CRVAL3": 2997.92458, "CUNIT3": "km/s", "RESTFRQ": 100e6}, 99),
        ({"CTYPE3": "WAVE", "CRVAL3": 2.99792458}, 100),
        ({"CDELT3": 3e8}, 74),
        (NO_AXIS, None),
        ({"CRVAL3": 23.5, "RESTFRQ": 23.5}, None),
    ],
)
def test_frequency(tmp_path, changes, megahertz):
    found = observed(tmp_path, **changes).observation.frequency_hz
    assert found == (megahertz and pytest.approx(megahertz * 1e6))


def test_a_wide_band_has_the_frequency_of_its_mean_offset(tmp_path):
    channels_hz = np.linspace(30e6, 90e6, 60001)
    found = observed(tmp_path, CRVAL3=60e6, CDELT3=60e6).planes[0].frequency_hz
    assert found**-2 == pytest.approx(np.mean(channels_hz**-2), rel=1e-4, abs=0)


@pytest.mark.parametrize("shape", [(), (1,), (1, 1), (1, 1, 1)])
def test_axes_past_naxis_still_count(tmp_path, shape):
    swapped = {"CTYPE3": "STOKES", "CRVAL3": -5.0, "CTYPE4": "FREQ", "CRVAL4": 74e6}
    (plane,) = observed(tmp_path, shape=shape, **swapped).planes
    assert (plane.frequency_hz, plane.stokes) == (pytest.approx(74e6), "XX")


def test_the_last_clean_beam_in_an_aips_history_counts(tmp_path):
    lines = [
        "AIPS   CLEAN BMAJ=  1.0000E-02 BMIN=  1.0000E-02 BPA=   0.00",
        "AIPS   CLEAN BMAJ=  2.5000E-02 BMIN=  2.0000E-02 BPA= -30.00",
        "IMAGR BMAJ = 3.19000E+01 BMIN = 2.0",
    ]
    beam = observed(tmp_path, history=lines, **NO_BEAM).observation.beam
    assert (beam.major_arcsec, beam.minor_arcsec, beam.angle_deg) == pytest.approx((90, 72, -30))
    assert observed(tmp_path, BMAJ=0.0, BMIN=0.0).observation.beam is None


def test_a_beams_table_gives_each_plane_its_own(tmp_path):
    columns = {"BMAJ": [90, 80, 91, 81], "BMIN": [60] * 4, "BPA": [5] * 4}
    columns |= {"CHAN": [0, 1, 0, 1], "POL": [0, 0, 1, 1]}
    table = fits.BinTableHDU.from_columns(
        [fits.Column(name, "E", array=values) for name, values in columns.items()], name="BEAMS"
    )
    planes = observed(tmp_path, table, shape=(2, 2), CDELT3=14e6, **NO_BEAM).planes
    assert [(p.stokes, p.frequency_hz, p.beam.major_arcsec) for p in planes] == [
        ("I", 74e6, 90),
        ("I", 88e6, 80),
        ("Q", 74e6, 91),
        ("Q", 88e6, 81),
    ]


@pytest.mark.parametrize(
    ("changes", "wanted"),
    [
        ({}, "2020-01-08T08:00:00"),
        ({"DATE__END": "2020-01-08T10:00:00"}, "2020-01-08T09:00:00"),
        ({"EXPTIME": 120.0}, "2020-01-08T08:01:00"),
        ({"DATE__OBS": "25/12/96", "TIME__OBS": "03:04:05"}, "1996-12-25T03:04:05"),
        ({"DATE__OBS": None, "MJD__OBS": 58856.25}, "2020-01-08T06:00:00"),
        ({"DATE__OBS": "2002-04-29"}, None),
        ({"DATE__OBS": "soon: very"}, None),
    ],
)
def test_time(tmp_path, changes, wanted):
    found = observed(tmp_path, **changes).observation.time_mjd
    assert found == (wanted and pytest.approx(Time(wanted).mjd, abs=1e-7))


def test_a_stated_position_outranks_the_name_of_the_telescope(tmp_path):
    place = EarthLocation.from_geodetic(74.05, 19.09, 650).geocentric
    cards = {f"OBSGEO__{axis}": part.value for axis, part in zip("XYZ", place, strict=True)}
    site = observed(tmp_path, **cards).observation.site
    assert (site.longitude_deg, site.latitude_deg, site.height_m) == pytest.approx(
        (74.05, 19.09, 650)
    )
    assert observed(tmp_path, **dict.fromkeys(cards, 0.0)).observation.site.name == "VLA"


@pytest.mark.parametrize("storage", ["gzip", "bzip2", "tiles", "scaled", "scaled tiles", "double"])
def test_storage_does_not_change_the_pixels(tmp_path, storage):
    pixels = np.rint(PIXELS * 64)[None, None] / 64 + 3
    pixels[..., 5, 7] = np.nan
    path, cards = tmp_path / "a.fits", sky.header()
    stored = pixels.astype(float) if storage == "double" else pixels
    if "scaled" in storage:
        stored = np.nan_to_num((pixels - 3) * 64, nan=-999).astype(np.int16)
    if "tiles" in storage:
        hdu = fits.CompImageHDU(stored, cards, compression_type="GZIP_2", quantize_level=0)
        fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(path)
    else:
        sky.write(path, stored, cards)
    if "scaled" in storage:
        with fits.open(path, "update", disable_image_compression=True) as hdus:
            hdus[-1].header.update(BSCALE=1 / 64, BZERO=3.0)
            hdus[-1].header["ZBLANK" if "tiles" in storage else "BLANK"] = -999
    if "zip" in storage:
        path.write_bytes((gzip if storage == "gzip" else bz2).compress(path.read_bytes()))
    assert is_image(path)
    with open_image(path) as image:
        np.testing.assert_array_equal(image.read(0), pixels[0, 0])
        np.testing.assert_array_equal(image.read(0, slice(3, 9)), pixels[0, 0, 3:9])


def test_a_casa_cube_reads_as_its_fits_original(tmp_path):
    cube = PIXELS * np.arange(1, 7, dtype=np.float32).reshape(2, 3, 1, 1)
    cards = sky.header(CDELT3=14e6, CROTA2=20.0, PV2_1=0.1, PV2_2=0.3)
    original = sky.write(tmp_path / "a.fits", cube, cards)
    copy = sky.to_casa(original, tmp_path / "a.image", masked=cube > 2)
    with open_image(original) as one, open_image(copy) as other:
        assert one.grid.matches(other.grid)
        assert [(p.frequency_hz, p.stokes) for p in one.planes] == [
            (p.frequency_hz, p.stokes) for p in other.planes
        ]
        assert other.observation.beam.major_arcsec == pytest.approx(sky.BEAM)
        assert other.observation.time_mjd == pytest.approx(one.observation.time_mjd, abs=1e-7)
        np.testing.assert_array_equal(other.read(4), np.where(cube > 2, np.nan, cube)[1, 1])


def test_the_real_images(real_data, tmp_path):
    with tarfile.open(real_data / "images" / "L55596.image.tgz") as archive:
        archive.extractall(tmp_path, filter="data")
    with open_image(tmp_path / "L55596.image") as image:
        # Its stated position is a placeholder in Chile, 4.8 km from the centre of the Earth.
        assert image.observation.site.latitude_deg == pytest.approx(52.9, abs=0.1)
    with open_image(real_data / "images" / "orca_test_image.fits") as image:
        assert np.degrees(image.grid.footprint().radius_rad) == pytest.approx(90, abs=0.1)
    for path in (real_data / "images").glob("*.fits"):
        with open_image(path) as image:
            np.testing.assert_array_equal(image.read(), fits.getdata(path).squeeze().astype("f4"))
    assert not is_image(real_data / "catalogues" / "NVSS_SUMSS_psfcal.fits")


def _claiming(whole, side):
    return re.sub(rb"(NAXIS1 += )%20d" % sky.NX, rb"\g<1>%20d" % side, whole)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda whole: b"", "is empty"),
        (lambda whole: b"ra dec\n1 2\n", "not a FITS file"),
        (lambda whole: whole[:1000], "truncated"),
        (lambda whole: whole[:-9000], "truncated"),
        (lambda whole: gzip.compress(whole)[:-9000], "truncated"),
        (lambda whole: _claiming(whole, 10**15), "wrong size"),
        (lambda whole: gzip.compress(_claiming(whole, 10**9)), "wrong size"),
        (lambda whole: _claiming(whole, -4), "damaged"),
        (lambda whole: whole.replace(b"RA---SIN", b"UU      "), "no celestial axes"),
        (lambda whole: whole.replace(b"-SIN", b"-XYZ"), "unusable"),
        (lambda whole: whole.replace(b"CDELT1", b"NOTHIN"), "no pixel size"),
        (lambda whole: whole.replace(b"CRVAL2", b"NOTHIN"), "CRVAL2"),
    ],
)
def test_bad_files_are_refused_by_cause(tmp_path, spoil, cause):
    path = sky.write(tmp_path / "bad.fits", PIXELS, sky.header())
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(IonoError, match=f"bad.fits: .*{cause}"), open_image(path):
        pass


def test_a_compressed_image_that_claims_more_tiles_than_it_has_is_refused(tmp_path):
    path = tmp_path / "a.fits.fz"
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(PIXELS, sky.header())]).writeto(path)
    path.write_bytes(_claiming(path.read_bytes(), 200000))
    with pytest.raises(IonoError, match="wrong size"), open_image(path):
        pass


def test_a_truncated_casa_image_and_a_plain_folder_are_refused(tmp_path):
    path = sky.to_casa(sky.write(tmp_path / "a.fits", PIXELS, sky.header()), tmp_path / "a.image")
    (path / "table.f0_TSM0").write_bytes(b"\0" * 100)
    for bad, cause in ((path, "truncated"), (tmp_path, "not a CASA image")):
        with pytest.raises(IonoError, match=cause), open_image(bad):
            pass
