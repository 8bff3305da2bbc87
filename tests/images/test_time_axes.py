"""Cubes with a time axis: their planes are dated, fitted, and each corrected at its own time."""

import astropy.units as u
import numpy as np
import pytest
import sky_images as sky
from astropy.io import fits
from astropy.time import Time
from casacore.tables import table

from iono_casa import IonoError, Solution
from iono_casa.core.observation import Observation
from iono_casa.formats.images import open_image
from iono_casa.solution.content import SolutionData
from iono_casa.solution.file import write_solution
from iono_casa.tasks import ionoapply, ionocorrect

START = Time("2020-01-08T08:00:00")
TIMES = START.mjd + np.array([0, 120, 240]) / 86400
SHIFTS = [(40, -25), (10, 30), (-35, 5)]


def cards_of(**changes):
    axis = {"CTYPE5": "TIME", "CRVAL5": 0.0, "CRPIX5": 1.0, "CDELT5": 120.0, "CUNIT5": "s"}
    return sky.header(**axis | changes)


def cube(folder, *others, casa=False, **changes):
    data = np.zeros((3, 1, 1, 8, 8), np.float32)
    path = sky.write(folder / "a.fits", data, cards_of(**changes), *others)
    return sky.to_casa(path, folder / "a.image") if casa else path


def times_in(path):
    with open_image(path) as image:
        return [plane.time_mjd for plane in image.planes]


def same(times_mjd):
    return pytest.approx(times_mjd, abs=0.002 / 86400, rel=0)


LATER = {"DATE__OBS": "2020-01-08T09:00:00"}  # a stated zero outranks it
IN_DAYS = {"CDELT5": 120 / 86400, "CUNIT5": None}
SPELLINGS = {
    "DATE-OBS": {},
    "CRPIX": {"CRPIX5": 3.0, "CRVAL5": 4.0, "CDELT5": 2.0, "CUNIT5": "min"},
    "seconds of MJD": {"CTYPE5": "Time", "CRVAL5": START.mjd * 86400} | LATER,
    "MJD": {"CTYPE5": "MJD", "CRVAL5": START.mjd, "CDELT5": 120 / 86400, "CUNIT5": "d"} | LATER,
}
FITS_SPELLINGS = {
    "MJDREF": {"MJDREF": 58856.0, "CRVAL5": 28800.0} | LATER,
    "DATEREF": {"CTYPE5": "UTC", "DATEREF": "2020-01-08", "CRVAL5": 28800.0} | LATER,
    "wcslib's MJDREF": {"MJDREF": 0.0, "DATEREF": "1858-11-17"},
    "split MJDREF": {"MJDREFI": 58856, "MJDREFF": 1 / 3} | LATER,
    "JDREF": {"JDREF": 2458856.5, "TIMEOFFS": 8.0, "TIMEUNIT": "h"} | LATER,
    "TIMEUNIT": {"TIMEUNIT": "d"} | IN_DAYS,
    "JD": {"CTYPE5": "JD", "CRVAL5": START.jd} | IN_DAYS,
    "TIMESYS": {"TIMESYS": "TT", "DATEREF": START.tt.isot} | LATER,
    "TAI": {"CTYPE5": "TAI", "MJDREF": START.tai.mjd} | LATER,
    "GPS seconds": {"CRVAL5": START.gps},
    "Unix seconds": {"CRVAL5": START.unix, "CUNIT5": "SECONDS"},
    "JEPOCH": {"CTYPE5": "JEPOCH", "CRVAL5": START.tdb.jyear, "CDELT5": 120 / 31557600},
}


@pytest.mark.parametrize(
    ("name", "casa"),
    [(name, False) for name in SPELLINGS | FITS_SPELLINGS] + [(name, True) for name in SPELLINGS],
)
def test_the_planes_are_dated_as_astropy_dates_them(tmp_path, name, casa):
    path = cube(tmp_path, casa=casa, **(SPELLINGS | FITS_SPELLINGS)[name])
    assert times_in(path) == same(TIMES)


def test_uneven_times_in_a_lookup_table(tmp_path):
    seconds = np.array([5.0, 65.0, 900.0])
    column = fits.Column("T", "3D", unit="s", dim="(1,3)", array=[seconds[:, None]])
    lookup = fits.BinTableHDU.from_columns([column], name="WCS-TAB")
    changes = {"CTYPE5": "UTC--TAB", "CRVAL5": 1.0, "CDELT5": 1.0, "PS5_0": "WCS-TAB", "PS5_1": "T"}
    assert times_in(cube(tmp_path, lookup, **changes)) == same(START.mjd + seconds / 86400)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"DATE__OBS": None}, "what the axis counts from"),
        ({"DATE__OBS": "2020-01-08"}, "what the axis counts from"),
        ({"DATE__OBS": None, "CRVAL5": 1.8e9}, "what the axis counts from"),
        ({"CRVAL5": 28830.0}, "DATE-OBS or from midnight"),
        ({"CDELT5": 0.0}, "a value of its own"),
        ({"CUNIT5": "scan"}, "'scan' is no unit of time"),
        ({"CTYPE5": "LST"}, "not named TIME"),
        ({"TIMESYS": "LOCAL"}, "LOCAL gives no dates"),
        ({"DATEREF": "soon"}, "'soon' is no date"),
        ({"CTYPE5": "MJD"}, "no date of observation"),
        ({"CTYPE5": "TIME-TAB"}, "its table"),
    ],
)
def test_times_that_cannot_be_known_are_refused_with_the_cause(tmp_path, changes, cause):
    with pytest.raises(IonoError, match=rf"a\.fits: its time axis .* 3 planes.*{cause}"):
        times_in(cube(tmp_path, **changes))


def test_a_casa_image_that_lost_its_zero_is_refused_until_it_is_put_back(tmp_path):
    path = cube(tmp_path, casa=True, **FITS_SPELLINGS["MJDREF"])
    with table(str(path), readonly=False, ack=False) as image:
        image.putkeyword("miscinfo", {})  # casacore 3.6 keeps the card, and later ones drop it
    with pytest.raises(IonoError, match="CASA drops MJDREF"):
        times_in(path)
    with table(str(path), readonly=False, ack=False) as image:
        image.putkeyword("miscinfo", {"mjdref": 58856.0})
    assert times_in(path) == same(TIMES)


def test_a_plane_cut_from_a_cube_keeps_its_time(tmp_path):
    path = sky.write(tmp_path / "a.fits", np.zeros((1, 1, 1, 8, 8), "f4"), cards_of(CRPIX5=-1.0))
    with open_image(path) as image:
        assert not image.has_times
        assert image.observation.time_mjd == same(TIMES[2])


@pytest.fixture
def moving(tmp_path):
    """A cube of two bands whose time axis runs backward, its solution and the true positions."""
    cards = cards_of(CRVAL5=240.0, CDELT5=-120.0, CDELT3=26e6)
    wcs = sky.wcs_of(cards)
    true = wcs.pixel_to_world(*sky.spots())
    planes = [
        sky.draw(*wcs.world_to_pixel(true.spherical_offsets_by(*shift * scale * u.arcsec)))
        for shift in np.array(SHIFTS[::-1])
        for scale in (1, 0.74**2)
    ]
    path = sky.write(tmp_path / "a.fits", np.reshape(planes, (3, 1, 2, sky.NY, sky.NX)), cards)
    fields = [sky.Screen.over(cards, shift=shift).field() for shift in SHIFTS]
    epochs = tuple(zip(TIMES, fields, strict=True))
    series = SolutionData("infield", Observation(74e6), epochs=epochs)
    write_solution(series, tmp_path / "series.fits", overwrite=False)
    return path, tmp_path / "series.fits", true


def worst_arcsec(path, true):
    with open_image(path) as image:
        planes = [image.read(plane) for plane in image.planes]
    return max(sky.errors_arcsec(plane, cards_of(), true)[0].max() for plane in planes)


@pytest.mark.parametrize("name", ["new.fits", "new.image"])
def test_each_plane_is_corrected_at_its_own_time_and_frequency(tmp_path, moving, name):
    path, solution, true = moving
    result = ionoapply(path, solution, tmp_path / name)
    assert "for each of 3 times" in result["summary"][0]
    assert worst_arcsec(tmp_path / name, true) < 0.25  # north turns by this across the field
    assert times_in(tmp_path / name) == same(times_in(path))


def test_planes_never_share_a_correction_in_silence(tmp_path, moving):
    path, series, true = moving
    static = sky.Screen.over(cards_of()).solution(tmp_path / "static.fits")
    assert "they all get one correction" in ionoapply(path, static)["warnings"][0]
    result = ionoapply(path, series, tmp_path / "b.fits", time=START.isot)
    assert "the one given was not used" in result["warnings"][0]
    assert worst_arcsec(tmp_path / "b.fits", true) < 0.25
    with pytest.raises(IonoError, match="a header holds only one"):
        ionoapply(path, series, tmp_path / "c.fits", mode="header")
    with pytest.raises(IonoError, match="has a time axis"):
        ionoapply(path, series, stack=tmp_path / "c.fits")
    fits.setval(path, "CDELT5", value=600.0)
    with pytest.raises(IonoError, match=r"a\.fits: .*covers .* not 2020-01-08T08:24"):
        ionoapply(path, series, tmp_path / "c.fits")


def test_a_cube_with_a_blank_plane_is_fitted_and_corrected(tmp_path):
    rng, cards = np.random.default_rng(2), cards_of()
    x, y = sky.spots(count=5) + rng.uniform(-3, 3, (2, 25))
    true = sky.wcs_of(cards).pixel_to_world(x, y)
    rows = np.c_[true.ra.deg, true.dec.deg]
    np.savetxt(tmp_path / "ref.csv", rows, delimiter=",", header="ra_deg,dec_deg", comments="")
    planes = np.array([sky.draw(x + 1 + 0.4 * k, y - 0.3 * k) for k in range(4)])
    planes += rng.normal(0, 0.003, planes.shape)
    planes[2] = np.nan
    path = sky.write(tmp_path / "a.fits", planes[:, None, None], cards)
    result = ionocorrect(path, reference=tmp_path / "ref.csv")
    done = fits.getdata(result["outfile"])[[0, 1, 3], 0, 0]
    assert max(np.median(sky.errors_arcsec(plane, cards, true)[0]) for plane in done) < 0.105
    assert any("a.fits at 2020-01-08T08:04:00" in text for text in result["warnings"])


def test_theory_stands_in_for_every_time_of_a_cube(tmp_path):
    path = cube(tmp_path, CDELT5=3600.0)
    result = ionocorrect(path, reference="none", ionosphere="tec=20", relativeto="none")
    assert "for each of 3 times" in " ".join(result["summary"])
    solution, centre = (
        Solution.read(result["solution"]),
        sky.wcs_of(cards_of()).pixel_to_world(4, 4),
    )
    early, late = (solution.correct(centre, time=f"2020-01-08T{h}:00:00") for h in ("08", "10"))
    assert early.separation(late).arcsec > 1
