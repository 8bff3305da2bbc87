"""Every axis besides the sky is understood or refused by name, and dates are read in UTC."""

import astropy.units as u
import numpy as np
import pytest
import sky_images as sky
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS
from casacore.tables import table

from iono_casa import IonoError
from iono_casa.formats.images import open_image
from iono_casa.tasks import ionoapply

LIGHT = 299792458.0
EVEN_HZ = np.array([60e6, 74e6, 88e6])
FORMATS = pytest.mark.parametrize("casa", [False, True], ids=["FITS", "CASA"])
OBIT = {"CTYPE3": "SPECLNMF", "NTERM": 2, "NSPEC": 2, "FREQ0001": 60e6, "FREQ0002": 90e6}


def cube(folder, *others, casa=False, planes=3, **changes):
    data = np.zeros((1, planes, 8, 8), np.float32)
    path = sky.write(folder / "a.fits", data, sky.header(**changes), *others)
    return sky.to_casa(path, folder / "a.image") if casa else path


def opened(path):
    with open_image(path) as image:
        return image


def frequencies(path):
    return [plane.frequency_hz for plane in opened(path).planes]


@pytest.mark.parametrize(
    "name",
    [
        "AFRQ",
        "ENER",
        "WAVN",
        "VRAD",
        "WAVE-F2W",
        "VOPT-F2W",
        "ZOPT-F2W",
        "AWAV-F2A",
        "VELO-F2V",
        "BETA-F2V",
    ],
)
def test_even_frequencies_that_wcslib_has_rewritten_come_back(tmp_path, name):
    cards = {"CTYPE1": "FREQ", "CRVAL1": 60e6, "CDELT1": 14e6, "CRPIX1": 1, "RESTFRQ": 80e6}
    axis = WCS(fits.Header(cards)).wcs
    axis.sptr(name)
    changes = {"CTYPE3": name, "CRVAL3": axis.crval[0], "CDELT3": axis.cdelt[0]}
    assert frequencies(cube(tmp_path, RESTFRQ=80e6, **changes)) == pytest.approx(EVEN_HZ, rel=1e-6)


SPELLINGS = {
    "log": ({"CTYPE3": "FREQ-LOG", "CDELT3": 74e6 * np.log(2)}, [74e6, 148e6, 296e6]),
    "wavelength": (
        {"CTYPE3": "WAVE", "CRVAL3": 300.0, "CDELT3": 100.0, "CUNIT3": "cm"},
        LIGHT / np.array([3, 4, 5]),
    ),
    "GHz": ({"CRVAL3": 0.06, "CDELT3": 0.014, "CUNIT3": "GHz"}, EVEN_HZ),
    "optical": (
        {"CTYPE3": "VOPT", "CRVAL3": 0.0, "CDELT3": LIGHT / 4, "RESTFRQ": 90e6},
        [90e6, 72e6, 60e6],
    ),
}
FITS_SPELLINGS = {
    # Even in frequency, with an optical velocity at the reference pixel.
    "AIPS": (
        {"CTYPE3": "FELO-HEL", "CRVAL3": 0.0, "CDELT3": LIGHT / 10, "RESTFREQ": 90e6},
        [90e6, 81e6, 72e6],
    ),
    "AIPS radio": (
        {"CTYPE3": "VELO-LSR", "CRVAL3": 0.0, "CDELT3": LIGHT / 1e4, "CUNIT3": "KM/S"}
        | {"VELREF": 257, "RESTWAV": LIGHT / 90e6},
        [90e6, 81e6, 72e6],
    ),
    "spelt out": ({"CTYPE3": "Frequency", "CRVAL3": 60.0, "CDELT3": 14, "CUNIT3": "mhz"}, EVEN_HZ),
}


@pytest.mark.parametrize(
    ("name", "casa"),
    [(name, False) for name in SPELLINGS | FITS_SPELLINGS] + [(name, True) for name in SPELLINGS],
)
def test_spectral_axes_against_closed_forms(tmp_path, name, casa):
    changes, wanted = (SPELLINGS | FITS_SPELLINGS)[name]
    assert frequencies(cube(tmp_path, casa=casa, **changes)) == pytest.approx(wanted)


@pytest.mark.parametrize(("unit", "size"), [("Hz", 1), ("MHz", 1e6)])
def test_frequencies_in_a_lookup_table(tmp_path, unit, size):
    wanted = np.array([50e6, 57e6, 140e6])
    column = fits.Column("NU", "3D", unit=unit, dim="(1,3)", array=[wanted[:, None] / size])
    lookup = fits.BinTableHDU.from_columns([column], name="WCS-TAB")
    changes = {"CTYPE3": "FREQ-TAB", "CRVAL3": 1.0, "CDELT3": 1.0, "CUNIT3": unit}
    changes |= {"PS3_0": "WCS-TAB", "PS3_1": "NU"}
    assert frequencies(cube(tmp_path, lookup, **changes)) == pytest.approx(wanted)
    with pytest.raises(IonoError, match=r"a\.fits: .*FREQ-TAB.*its table"):
        opened(cube(tmp_path, **changes))
    with pytest.raises(IonoError, match=r"a\.fits: .*FREQ-TAB"):
        opened(cube(tmp_path, lookup, **changes | {"PS3_1": "ABSENT"}))


@FORMATS
def test_obit_has_fitted_terms_and_then_sub_bands(tmp_path, casa):
    planes = opened(cube(tmp_path, casa=casa, planes=4, **OBIT)).planes
    assert [plane.frequency_hz for plane in planes] == [74e6, 74e6, 60e6, 90e6]
    assert [plane.is_brightness for plane in planes] == [True, False, True, True]


@pytest.mark.parametrize(
    "changes",
    [{"CTYPE3": "SPECLOGF"}, {"CTYPE3": "STOKES", "CRVAL3": 4.0, "CDELT3": 2.0, "FREQ": 74e6}],
)
def test_other_planes_that_are_not_brightness(tmp_path, changes):
    planes = opened(cube(tmp_path, **changes)).planes
    assert [plane.is_brightness for plane in planes] == [True, False, False]
    assert {plane.frequency_hz for plane in planes} == {74e6}


def test_blank_and_index_planes_are_warped_with_the_rest(tmp_path):
    image, solution, true = sky.field(tmp_path, wave=9)
    bright, cards = sky.draw(*sky.spots()), sky.header(**OBIT | {"FREQ0002": 74e6})
    index = np.where(bright > 0.5, -0.8, np.where(bright > 0.1, 0.3, np.nan))
    sky.write(image, np.array([[bright, index, bright * np.nan, bright]], np.float32), cards)
    ((first, index, blank, last),) = fits.getdata(ionoapply(image, solution)["outfile"])
    assert max(sky.errors_arcsec(plane, cards, true)[0].max() for plane in (first, last)) < 0.15
    assert (np.nanmin(index), np.nanmax(index)) == pytest.approx((-0.8, 0.3))
    assert np.isnan(blank).all()


@FORMATS
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"CTYPE3": "TIME"}, "time axis 'TIME' has 3 planes.*too far"),
        ({"CTYPE3": "UTC"}, "time axis 'UTC'"),
        ({"CTYPE3": "SCAN", "CUNIT3": "s"}, "time axis 'SCAN'"),
        ({"CTYPE3": "BEAM"}, "axis 'BEAM' has 3 planes"),
        ({"CRVAL3": 1.0, "CDELT3": 1.0}, "'FREQ'.*1 Hz is no radio frequency"),
    ],
)
def test_planes_that_may_need_different_corrections_are_refused(tmp_path, changes, cause, casa):
    with pytest.raises(IonoError, match=rf"a\.(fits|image): .*{cause}"):
        opened(cube(tmp_path, casa=casa, **changes))
    assert len(opened(cube(tmp_path, planes=1, **changes)).planes) == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"CTYPE3": None}, "no name"),
        ({"CTYPE3": "VRAD", "CRVAL3": 0.0, "CDELT3": 1e7}, "'VRAD'.*no rest frequency"),
        ({"PC1_3": 0.5}, "PC1_3 makes RA---SIN change along the axis FREQ"),
        (OBIT | {"FREQ0001": None}, "FREQ0001 is missing"),
    ],
)
def test_other_refusals_name_the_axis(tmp_path, changes, cause):
    with pytest.raises(IonoError, match=cause):
        opened(cube(tmp_path, **changes))


@pytest.mark.parametrize("changes", [{"CTYPE3": "FDEP"}, {"CTYPE3": "VRAD", "CRVAL3": 0.0}])
def test_faraday_depths_and_a_narrow_line_share_one_frequency(tmp_path, changes):
    assert frequencies(cube(tmp_path, FREQ=74e6, **changes)) == [74e6] * 3


@pytest.mark.parametrize("name", ["UTC", "TAI", "tt", "TT(TAI)", "TDB", "TCB", "TCG", "IAT", "GPS"])
def test_time_scales_agree_with_astropy(tmp_path, name):
    moment = Time("2020-01-08T08:00:00")
    scale = {"TT(TAI)": "tt", "IAT": "tai", "GPS": "tai"}.get(name, name.lower())
    date = (getattr(moment, scale) - (19 if name == "GPS" else 0) * u.s).isot
    found = opened(cube(tmp_path, DATE__OBS=date, TIMESYS=name)).observation.time_mjd
    assert abs(found - moment.mjd) * 86400 < (1 if name == "TCG" else 0.002)


@pytest.mark.parametrize(("scale", "early_s"), [("TAI", 37), ("TDT", 69.184), ("LAST", None)])
def test_the_time_scale_of_a_casa_image(tmp_path, scale, early_s):
    path = cube(tmp_path, casa=True)
    with table(str(path), readonly=False, ack=False) as image:
        image.putkeyword("coords.obsdate.refer", scale)
    wanted = early_s and pytest.approx(58856 + 8 / 24 - early_s / 86400, abs=1e-8)
    assert opened(path).observation.time_mjd == wanted


def test_a_conversion_keeps_the_time(tmp_path):
    cards = sky.header(TIMESYS="TAI", DATE__OBS="2020-01-08T08:00:37", EXPTIME=7200.0)
    image, solution, _ = sky.field(tmp_path, cards=cards)
    ionoapply(image, solution, tmp_path / "new.image")
    found = opened(tmp_path / "new.image").observation.time_mjd
    assert found == pytest.approx(58856 + 9 / 24, abs=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        {"CTYPE3": "TIME", "CRVAL3": 600.0, "CUNIT3": "min", "MJDREF": 58856.0},
        {"CTYPE3": "TAI", "CRVAL3": 37.0, "DATEREF": "2020-01-08T10:00:00"},
        {"CTYPE3": "MJD", "CRVAL3": 58856 + 10 / 24},
        {"TELAPSE": 4.0, "TIMEUNIT": "h"},
    ],
)
def test_a_lone_plane_in_time_and_the_unit_of_time(tmp_path, changes):
    found = opened(cube(tmp_path, planes=1, **changes)).observation.time_mjd
    assert found == pytest.approx(58856 + 10 / 24, abs=1e-8)
