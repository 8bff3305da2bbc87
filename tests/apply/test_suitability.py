from dataclasses import replace

import numpy as np
import pytest

from iono_casa.apply.suitability import mismatch_warnings
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation, Site
from iono_casa.core.sites import site_named
from iono_casa.core.sphere import ARCSEC
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.matches import match_table

MINUTE = 1 / 1440
OWN = Observation(150e6, None, 58000.0, 120, site_named("LOFAR"))
FIELD = OffsetField.shift(Circle(np.array([1.0, 0, 0]), 0.1), 0, 40 * ARCSEC)
DATA = SolutionData("infield", OWN, FIELD)
WORDS = {
    "time": "changes within minutes",
    "site": "Another site",
    "band": "fitting two bands",
    "far": "implausibly far",
}


def kinds(warnings):
    return [kind for kind, words in WORDS.items() if any(words in line for line in warnings)]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, []),
        ({"time_mjd": 58000 + 9 * MINUTE}, []),
        ({"time_mjd": 58000 - 11 * MINUTE}, ["time"]),
        ({"duration_s": 4 * 3600}, ["time"]),
        ({"site": site_named("WSRT")}, []),
        ({"site": Site(9.0, 52.0, name="lofar")}, []),
        ({"site": site_named("NenuFAR")}, ["site"]),
        ({"frequency_hz": 140e6}, []),
        ({"frequency_hz": 170e6}, ["band"]),
        ({"frequency_hz": 50e6}, ["band"]),
        ({"frequency_hz": 10e6}, ["band", "far"]),
        ({"frequency_hz": None, "time_mjd": None, "site": None}, []),
    ],
)
def test_what_is_warned_of(change, expected):
    warnings = mismatch_warnings(DATA, replace(OWN, **change), "mine.fits")
    assert kinds(warnings) == expected
    assert all(line.startswith("mine.fits: ") for line in warnings)


def test_the_scaled_shift_is_stated():
    data = replace(DATA, method="transfer", observation=Observation(1400e6))
    (warning,) = mismatch_warnings(data, Observation(74e6), "a")
    assert "358 times" in warning and "4.0 deg" in warning
    assert not mismatch_warnings(data, Observation(74e6), "a", scaled=False)


def test_a_solution_holds_over_its_own_span():
    track = replace(OWN, time_mjd=58000 + 110 * MINUTE, duration_s=4 * 3600)
    undated = replace(DATA, observation=replace(OWN, duration_s=None))
    series = replace(DATA, epochs=((58000 - 5 * MINUTE, FIELD), (58000 + 225 * MINUTE, FIELD)))
    for data in (undated, series):
        assert not mismatch_warnings(data, track, "a")
        assert kinds(mismatch_warnings(data, replace(track, time_mjd=58001), "a")) == ["time"]


def test_fitted_bands_need_no_warning():
    cube, planes_hz = replace(OWN, bandwidth_hz=120e6), np.linspace(100e6, 200e6, 6)
    itself = replace(DATA, observation=replace(cube, frequency_hz=100e6))
    assert not mismatch_warnings(itself, cube, "a", frequencies_hz=planes_hz)
    assert kinds(mismatch_warnings(DATA, cube, "a", frequencies_hz=planes_hz)) == ["band"]
    assert not mismatch_warnings(DATA, OWN, "a", frequencies_hz=[0, np.nan, 120e6, 168e6])
    two = replace(DATA, matches=match_table(2, frequency=np.array([150e6, 200e6])))
    assert not mismatch_warnings(two, Observation(200e6), "a")
    assert not mismatch_warnings(replace(DATA, fixed=FIELD), Observation(74e6), "a")
