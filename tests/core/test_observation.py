from dataclasses import replace

import pytest

from iono_casa.core.observation import Beam, Observation, Site, resolve
from iono_casa.core.quantities import parse_site
from iono_casa.core.sites import site_named

HOUR = 1 / 24
ANTENNAS = Site(-107.6, 34.1, 2120, "EVLA")
TRACK = Observation(74e6, 4e6, 58000.5, 4 * 3600, ANTENNAS)
HEADER = Observation(73e6, None, 58000.5 - 2 * HOUR, None, site_named("VLA"), Beam(90, 80))


def test_each_source_has_its_say():
    assert resolve(Observation(), HEADER) == HEADER
    assert resolve(Observation(), Observation(), TRACK) == TRACK
    expected = Observation(73e6, None, 58000.5, 4 * 3600, ANTENNAS, Beam(90, 80))
    assert resolve(Observation(), HEADER, TRACK) == expected
    typed = Observation(60e6, 1e6, 57000.0, 30, site_named("MWA"), Beam(10, 10))
    assert resolve(typed, HEADER, TRACK) == typed


def test_a_typed_time_does_not_take_the_length_of_the_track():
    known = resolve(Observation(time_mjd=58000.52), HEADER, TRACK)
    assert (known.time_mjd, known.duration_s) == (58000.52, 0)


@pytest.mark.parametrize(
    ("hours", "duration_s", "is_own"),
    [
        (-2, None, False),
        (0, None, False),
        (-0.7, 2.6 * 3600, False),
        (-500, None, False),
        (1, None, True),
        (0, 120, True),
        (1, 7200, True),
    ],
)
def test_a_snapshot_inside_the_track_keeps_its_time(hours, duration_s, is_own):
    header = replace(HEADER, time_mjd=58000.5 + hours * HOUR, duration_s=duration_s)
    known = resolve(Observation(), header, TRACK)
    expected = (header.time_mjd, duration_s or 0) if is_own else (58000.5, 4 * 3600)
    assert (known.time_mjd, known.duration_s) == expected


def test_one_of_several_files_keeps_its_time():
    known = resolve(Observation(), HEADER, TRACK, one_of_several=True)
    assert (known.time_mjd, known.duration_s) == (HEADER.time_mjd, None)


def test_eda2_stands_beside_the_mwa():
    site, mwa = parse_site("eda-2"), site_named("MWA")
    assert site.name == "EDA2"
    assert (site.longitude_deg, site.latitude_deg) == pytest.approx(
        (mwa.longitude_deg, mwa.latitude_deg), abs=0.003
    )
