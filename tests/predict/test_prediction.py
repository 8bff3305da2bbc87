"""Predicted solutions, against traced rays and real files."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import sky_images
from astropy.io import fits
from ms_samples import unpack
from traced_sky import (
    MJD,
    MWA,
    TIME,
    VLA,
    arcsec_between,
    chapman,
    ionex_text,
    skycoord,
    tilted,
    toward,
    traced_apparent,
    traced_true,
)

from iono_casa import IonoError, Solution
from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.horizon import horizon_axes
from iono_casa.core.observation import Observation
from iono_casa.core.quantities import format_time, parse_time
from iono_casa.core.sites import site_named
from iono_casa.formats.ms.info import MsField, MsInfo
from iono_casa.ionosphere.first_order import shell_offsets
from iono_casa.ionosphere.iri import iri_forecast
from iono_casa.ionosphere.sun import near_sunrise
from iono_casa.predict.theory import theory_solution
from iono_casa.tasks import ionobudget, ionocorrect, ionopredict

TYPED = ["tec=20", "dtec_dlon=0.3", "dtec_dlat=-0.8", "height=345", "thickness=250"]
CENTRE = toward(VLA, 120, 55)
SNAPSHOT = Observation(74e6, time_mjd=MJD, site=VLA)
WHERE = {"direction": skycoord(CENTRE), "time": TIME, "site": "VLA", "frequency": "74MHz"}


def predicted(centre=CENTRE, observation=SNAPSHOT, radius_deg=4, **choices):
    choices = {"ionosphere": TYPED, "relativeto": "none"} | choices
    return theory_solution(Circle(centre, np.radians(radius_deg)), observation, **choices)


def offsets(data, xyz, time_mjd=None):
    return data.at(None, time_mjd).offsets(xyz) / sphere.ARCSEC


def traced(xyz, time_mjd=MJD, frequency_hz=74e6):
    return arcsec_between(xyz, traced_true(chapman(tilted(VLA)), VLA, xyz, frequency_hz, time_mjd))


def measurement_set(*fields):
    """Each field is a name, a direction, and its integrations in hours after TIME."""
    band = np.array([74e6])
    rest = {"is_flagged": False, "interval_s": 10, "frequencies_hz": band, "bandwidth_hz": 1e6}
    made = tuple(
        MsField(i, name, xyz, np.eye(3)[:2], name != "target", times_mjd=MJD + hours / 24, **rest)
        for i, (name, xyz, hours) in enumerate(fields)
    )
    return MsInfo(Path("a.ms"), VLA, made, band, 1e4)


def tec_map(folder, column, **grid):
    path = folder / "map.inx"
    text = ionex_text(lambda lon, lat, _: column(lon, lat), [MJD, MJD + 1 / 12], **grid)
    path.write_text(text)
    return path


@pytest.mark.parametrize(("site", "azimuth", "elevation"), [(VLA, 140, 50), (MWA, 300, 40)])
def test_the_fallback_removes_nine_tenths_of_a_traced_offset(tmp_path, site, azimuth, elevation):
    def column(lon, lat):
        return (
            22
            + 9 * np.sin(np.radians(2 * (lon - site.longitude_deg)))
            + 12 * np.cos(np.radians(2.5 * lat))
        )

    ra, dec = sphere.to_radec(toward(site, azimuth, elevation))
    cards = sky_images.header(float(ra), float(dec), **{"DATE-OBS": TIME, "TELESCOP": site.name})
    wcs = sky_images.wcs_of(cards)
    true = wcs.pixel_to_world(*sky_images.spots())
    seen = skycoord(traced_apparent(chapman(column), site, sky_images.xyz(true), 74e6))
    image = sky_images.write(
        tmp_path / "a.fits", sky_images.draw(*wcs.world_to_pixel(seen))[None, None], cards
    )
    result = ionocorrect(
        image, tmp_path / "b.fits", "none", ionosphere=tec_map(tmp_path, column), relativeto="none"
    )
    before, after = seen.separation(true).arcsec, sky_images.errors_in(tmp_path / "b.fits", true)[0]
    assert result["method"] == "theory"
    assert before.min() > 40
    assert (after < 0.1 * before).all()


def test_low_frequencies_are_traced():
    low = Observation(19.7e6, time_mjd=MJD, site=VLA)
    data, truth = predicted(observation=low, radius_deg=2), traced(CENTRE, frequency_hz=19.7e6)
    assert (data.info.model, predicted().info.model) == ("ray trace", "first order")
    assert sphere.norm(offsets(data, CENTRE) - truth) < 0.02 * sphere.norm(truth)
    assert sphere.norm(truth) > 1.05 * sphere.norm(traced(CENTRE)) * (74 / 19.7) ** 2


@pytest.mark.parametrize("relativeto", ["none", "centre"])
def test_the_whole_sky_can_be_corrected_and_put_back(relativeto):
    data = predicted(toward(VLA, 0, 90), radius_deg=90, relativeto=relativeto)
    xyz = toward(VLA, np.arange(0, 360, 40)[:, None], np.array([1, 12, 30, 70])).reshape(-1, 3)
    assert np.abs(data.at().distort(data.at().correct(xyz)) - xyz).max() < 1e-9
    if relativeto == "none":
        high = xyz[np.arange(len(xyz)) % 4 > 1]
        assert (
            np.abs(offsets(data, high) - traced(high)).max()
            < 0.03 * sphere.norm(traced(high)).max()
        )


def level_shift(xyz, time_mjd):
    """The change of direction cosines that the traced ionosphere gives."""
    true = traced_true(chapman(tilted(VLA)), VLA, xyz, 74e6, time_mjd)
    return (horizon_axes(VLA, time_mjd) @ (xyz - true))[:2] / sphere.ARCSEC


def test_calibration_takes_one_phase_slope_from_the_whole_sky():
    calibrator, flux = toward(VLA, 200, 70), toward(VLA, 120, 56)
    ms = measurement_set(
        ("3C286", flux, np.array([-2.0])),
        ("0831+557", calibrator, np.array([-0.25, 0.75])),
        ("target", CENTRE, np.array([0.0])),
    )
    data = predicted(relativeto="auto", ms=ms)
    gains = 0.75 * level_shift(calibrator, MJD - 0.25 / 24) + 0.25 * level_shift(
        calibrator, MJD + 0.75 / 24
    )
    left = (horizon_axes(VLA, MJD) @ data.static.offsets(CENTRE))[:2] / sphere.ARCSEC
    assert left == pytest.approx(level_shift(CENTRE, MJD) - gains, abs=1.5)
    assert data.info.theory.relativeto == "calibrator"
    assert "0831+557" in " ".join(data.info.summary)


def test_relative_to_the_centre():
    edge = toward(VLA, 120, 52)
    guessed, known = predicted(relativeto="auto"), predicted(relativeto="centre")
    left = (horizon_axes(VLA, MJD) @ known.static.offsets(edge))[:2] / sphere.ARCSEC
    assert left == pytest.approx(level_shift(edge, MJD) - level_shift(CENTRE, MJD), abs=0.3)
    assert sphere.norm(offsets(guessed, CENTRE)) < 0.01
    assert "relative to the field centre, as no calibrator scans" in " ".join(guessed.info.summary)
    # Only a calibration that the user vouches for earns a smaller error.
    assert 10 < known.info.uncertainty_arcsec < 60 < 99 < guessed.info.uncertainty_arcsec
    with pytest.raises(IonoError, match=r"a\.ms: has no calibrator scans"):
        predicted(relativeto="calibrator", ms=measurement_set(("target", CENTRE, np.zeros(1))))


def test_a_long_track_is_averaged_over_its_unflagged_times():
    hours = np.r_[np.arange(-1, 0, 1 / 60), np.arange(3, 5.5, 1 / 60)]
    data = predicted(observation=Observation(), ms=measurement_set(("target", CENTRE, hours)))
    times = MJD + hours[2::5] / 24
    truth = traced(np.tile(CENTRE, (len(times), 1)), times)
    assert offsets(data, CENTRE) == pytest.approx(truth.mean(axis=0), abs=2.5)
    assert offsets(data, CENTRE, times[-3]) == pytest.approx(truth[-3], abs=3)
    assert data.info.prediction.smearing_arcsec == pytest.approx(
        np.hypot(*truth.std(axis=0)), rel=0.1
    )
    assert not [time for time, _ in data.epochs if 0 < (time - MJD) * 24 < 2.99]
    assert data.at().uncertainty(CENTRE) < data.at(None, times[20]).uncertainty(CENTRE)


def test_the_uncertainty_is_never_less_than_the_irregular_part(tmp_path):
    result = ionopredict(
        **WHERE, ionosphere="fof2=3", relativeto="none", solution=tmp_path / "s.fits"
    )
    solution, erickson = Solution.read(tmp_path / "s.fits"), 60 * (80 / 74) ** 2 * 2**0.5
    assert erickson < solution.uncertainty(WHERE["direction"]).arcsec < 1.5 * erickson
    assert result["offset_before"] < 10 < 80 < result["offset_after"]
    assert "regular refraction only" in " ".join(json.loads(json.dumps(result))["summary"])


@pytest.mark.parametrize(
    ("name", "mhz"), [("1203196832", 216), ("1203196952", 88), ("1203197192", 154)]
)
def test_the_uncertainty_covers_real_mwa_offsets(real_data, name, mhz):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = fits.getdata(real_data / "offsets" / f"{name}_MFS_fits_warp_xm.fits")
    apparent, true = (
        sphere.to_xyz(rows[a], rows[d]) for a, d in (("ra", "dec"), ("RAJ2000", "DEJ2000"))
    )
    time_mjd = parse_time("1980-01-06T00:00") + (int(name) - 18 + 60) / 86400
    circle = Circle.enclosing(apparent)
    seen = Observation(mhz * 1e6, time_mjd=time_mjd, site=MWA)
    mapping = theory_solution(circle, seen, ionosphere=["iri"], relativeto="centre").at()
    ratio = sphere.separation(mapping.correct(apparent), true) / mapping.uncertainty(apparent)
    assert 0.2 < np.median(ratio) < 1.2


def test_iri_at_culgoora():
    """The offsets that a thin shell of PyIRI gives on nights of 1970, at transit, in arcmin."""
    site = site_named("Culgoora")
    days = [parse_time(f"1970-{month}-15") for month in (3, 6, 9, 12)]
    times = np.add.outer(days, (np.array([17, 20, 24, 28, 31]) - site.longitude_deg / 15) / 24)
    local = sphere.to_xyz(90.0, 90 - np.array([-5, 15, 35, 50]))
    shell = np.array([350.0]), np.ones(1)
    snapshots = iri_forecast(site, times.ravel(), 150).snapshots
    shifts = (
        np.array([np.add(*shell_offsets(one.tec, shell, site, local, 80e6)) for one in snapshots])
        / sphere.ARCSEC
        / 60
    )
    north = shifts[..., 1].mean(axis=0) / local[:, 2]
    west = -shifts[..., 0].reshape(4, 5, 4).mean(axis=(0, 2))
    # An independent run of PyIRI, with its own dates and grid.
    assert north == pytest.approx([0.60, 0.53, 0.74, 0.84], rel=0.3)
    assert west[[0, -1]] == pytest.approx([0.7, -1.6], rel=0.5)
    # Slee & Lee measured the same signs, and the same sizes near the zenith only.
    assert north[:2] == pytest.approx([0.58, 0.52], abs=0.1)
    assert (north[2:] > np.array([0.40, 0.13]) + 0.15).all()
    assert west[[0, -1]] == pytest.approx([0.3, -0.8], abs=0.4)


def test_every_real_measurement_set_gives_a_prediction(real_data, tmp_path):
    archives = sorted((real_data / "ms").iterdir())
    for archive in archives:
        (tmp_path / archive.name).mkdir()
        result = ionopredict(vis=unpack(archive, tmp_path / archive.name), relativeto="none")
        assert 0 < result["offset_before"] < 60
        assert Solution.read(result["solution"]).method == "theory"
    assert len(archives) >= 4


@pytest.mark.parametrize(
    ("names", "time"),
    [
        (["casg0010.99i.Z"], "1999-01-01T08:00"),
        (["codg0080.20i.Z", "codg0090.20i.Z"], "2020-01-09T00:00"),
        (["esag0080.20i.Z"], "2020-01-08T20:00"),
        (["IGS0OPSFIN_20243490000_01D_02H_GIM.INX.gz"], "2024-12-14T17:00"),
        (["giro_MHJ45_2019.txt"], "2019-01-01T17:00"),
    ],
)
def test_every_real_ionosphere_gives_a_prediction(real_data, names, time):
    result = ionopredict(
        direction=skycoord(toward(VLA, 0, 90, parse_time(time))), time=time, duration="20min",
        site="-80deg,38deg", frequency="74MHz", radius="2deg", relativeto="none",
        ionosphere=[real_data / "ionosphere" / name for name in names],
    )  # fmt: skip
    assert 2 < result["vtec"] < 70
    assert 2 < result["offset_before"] < 400


def test_a_real_image_with_no_calibrators_goes_down_the_ladder(real_data, tmp_path):
    (image,) = (real_data / "images").glob("GRB201006A*")
    catalogue = real_data / "catalogues" / "vlssr_names.fits.gz"
    result = ionocorrect(image, tmp_path / "b.fits", catalogue)
    assert result["method"] == "theory"
    assert 10 < result["offset_after"] < 60


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": ""}, "needs the time of"),
        ({"site": "", "frequency": ""}, "the site and the frequency"),
        ({"direction": ""}, "needs imagename, vis, or a direction"),
        ({"time": format_time(MJD + 0.5)}, "below the horizon at VLA"),
        ({"frequency": "9MHz"}, r"turns back rays .* below 9\.\d MHz"),
        ({"f107": 3}, "solar flux units"),
        ({"relativeto": "calibrator"}, "No measurement set"),
    ],
)
def test_refusals(tmp_path, changes, message):
    with pytest.raises(IonoError, match=message):
        ionopredict(**WHERE | changes, ionosphere=TYPED, solution=tmp_path / "s.fits")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("column", "grid"),
    [
        (lambda lon, lat: np.where((lat == 32.5) & (lon == -105), np.nan, 20), {"lats": (45, 20)}),
        (lambda lon, lat: 20 + 0 * lon, {"lats": (60, 30), "lons": (-10, 30)}),
    ],
)
def test_a_hole_in_the_map_is_refused(tmp_path, column, grid):
    with pytest.raises(IonoError, match=r"gap in the TEC map map\.inx"):
        ionopredict(**WHERE, ionosphere=tec_map(tmp_path, column, **grid))


def test_sunrise():
    # On that day the Sun rose at the VLA at 14:16 UTC, and set at 00:17.
    hours = np.array([8, 12.5, 13.1, 14.3, 15.6, 16.1, 23.9])
    assert near_sunrise(VLA, int(MJD) + hours / 24).tolist() == [0, 0, 1, 1, 1, 0, 0]


def test_budget():
    overhead = ionobudget("80MHz", elevation="90deg", baseline="3km", gradient=0.5)
    assert overhead["scatter"] == pytest.approx(60 * 2**0.5)
    assert overhead["beam"] == pytest.approx(257.7, abs=0.1)
    assert overhead["wedge"] == pytest.approx(103.5 / 0.8 * 0.5 * (74 / 80) ** 2, rel=0.02)
    low = ionobudget("80MHz", elevation="30deg", baseline="3km", duration="4h", fieldsize="20deg")
    assert low["shift"] == pytest.approx(low["wedge"] + low["spherical"])
    assert all(
        low[name] > 2 * overhead[name] for name in ("shift", "scatter", "smearing", "distortion")
    )
    assert [low["advice"], overhead["advice"], ionobudget("5GHz")["advice"]] == [
        "warp",
        "header",
        "none",
    ]
    with pytest.raises(IonoError, match="cannot get through"):
        ionobudget("8MHz")
    with pytest.raises(IonoError, match="elevation"):
        ionobudget("74MHz", elevation="-5deg")
