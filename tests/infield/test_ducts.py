"""Ducts that meet at the magnetic zenith, on skies that share no code with the fit."""

import numpy as np
import pytest
import synthetic
from astropy import units as u
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from hard_fields import converging_ducts, peeled_pairs
from synthetic import Sky, at, saved, survey

from iono_casa import Solution
from iono_casa.core import sphere
from iono_casa.core.observation import Site
from iono_casa.ionosphere.magnetic import magnetic_zenith
from iono_casa.tasks import ionofit


def fit(folder, tables, **given):
    names = [saved(table, folder / f"{k}.fits") for k, table in enumerate(tables)]
    result = ionofit(matches=names, **{"frequency": "74MHz", "overwrite": True} | given)
    return result, Solution.read(result["solution"])


def test_the_point_is_found_and_the_errors_lie_across_the_lines(tmp_path):
    rng = np.random.default_rng(100)
    field, point = converging_ducts(rng, 20, 50, apart_deg=30)
    sky = Sky(field, shift=(30, -20))
    result, solution = fit(tmp_path, [survey(rng, sky, 400).pairs()])
    point, lines = sky.coords(point[None])[0], result["field_lines"]
    assert at(lines).separation(point).deg < 0.3
    assert lines["igrf_ra"] is None
    assert np.median(sky.errors(solution)[0]) < 3.0
    places = sky.coords(sky.places(rng, 50, 0.8))
    major, minor, angle = solution.ellipse(places)
    assert np.median(major / minor) > 2
    assert np.median(abs(np.cos(angle - places.position_angle(point)))) < 0.1


def test_ducts_may_meet_inside_the_field(tmp_path):
    def fan(xy):
        x, y = (xy - [3, -2]).T
        turn, distance = np.arctan2(y, x), np.hypot(x, y)
        size = sum(np.cos(k * turn + k * k) for k in (5, 9, 14, 23)) * np.tanh(distance / 2)
        return 25 * size[:, None] * np.c_[-y, x] / distance[:, None]

    rng, sky = np.random.default_rng(1), Sky(fan)
    result, solution = fit(tmp_path, [survey(rng, sky, 400).pairs()])
    assert at(result["field_lines"]).separation(sky.coords(np.array([[3.0, -2]]))[0]).deg < 0.1
    assert np.median(sky.errors(solution)[0]) < 3.0


@pytest.mark.slow
def test_ducts_drift_through_a_series_in_two_bands(tmp_path):
    rng, tables = np.random.default_rng(3), []
    field, point = converging_ducts(rng, 20, 50, apart_deg=35, count=15)
    across, xy = np.array([point[1], -point[0]]) / np.hypot(*point), Sky().places(rng, 60)

    def sky_at(minute):
        """The ducts slide past the centre by 0.15 degrees a minute, and keep their point."""
        return Sky(
            lambda p: field(p - np.outer(1 - p @ point / (point @ point), across) * 0.15 * minute)
        )

    for minute in range(8):
        scale = 0.25 if minute % 2 else 1
        tables.append(
            survey(rng, sky_at(minute), 60, orphans=0, doubles=0, scale=scale, xy=xy).pairs()
        )
    times = [f"2020-01-08T08:0{minute}:00" for minute in range(8)]
    result, solution = fit(tmp_path, tables, frequency=["74MHz", "148MHz"] * 4, time=times)
    errors, stated = sky_at(4).errors(solution, time=times[4])
    assert at(result["field_lines"]).separation(Sky().coords(point[None])[0]).deg < 1
    assert np.median(errors) < 5
    assert 0.5 < np.mean(errors < stated) < 0.9


def test_turbulence_has_no_ducts(tmp_path):
    for rng in map(np.random.default_rng, range(3)):
        sky = Sky(synthetic.turbulence(rng, 20, 50))
        assert "field_lines" not in fit(tmp_path, [survey(rng, sky, 120).pairs()])[0]


def test_the_magnetic_zenith_of_the_mwa():
    """Loi et al. (2015) give a dip of 60 degrees there, and the field points nearly north."""
    where, when = EarthLocation(116.67 * u.deg, -26.7 * u.deg), Time("2014-11-08T13:15:00")
    with iers.conf.set_temp("auto_download", False):
        frame = AltAz(obstime=when, location=where)
        up = SkyCoord(0 * u.deg, 90 * u.deg, frame=frame).icrs
        found = magnetic_zenith(Site(116.67, -26.7), when.mjd, sphere.to_xyz(up.ra.deg, up.dec.deg))
        local = SkyCoord(*sphere.to_radec(found), unit="deg").transform_to(frame)
    assert local.alt.deg == pytest.approx(60, abs=1)
    assert local.az.wrap_at("180d").deg == pytest.approx(0, abs=1.5)


@pytest.mark.slow
def test_the_real_ducts_meet_near_igrfs_point(real_data, tmp_path):
    pairs = peeled_pairs(real_data / "offsets" / "hyperdrive_1099487728_iono.json", 154)
    when = Time(1099487728, format="gps").utc.isot
    result, _ = fit(tmp_path, [pairs], frequency="154MHz", site="MWA", time=when)
    lines = result["field_lines"]
    assert at(lines).separation(SkyCoord(lines["igrf_ra"], lines["igrf_dec"], unit="deg")).deg < 8
    assert result["offset_after"] < 9.4
    assert "IGRF's magnetic zenith is" in " ".join(result["summary"])
