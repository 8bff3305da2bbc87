"""Times, directions and units mean what their columns declare, with astropy as the judge."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import FK5, TETE, SkyCoord
from astropy.time import Time
from ms_samples import CENTRE, CENTRE_DEG, NOON_MJD, drifting, flat, point_source_ms

from iono_casa import IonoError
from iono_casa.apply.ms.correct import apply_to_ms
from iono_casa.core import sphere
from iono_casa.core.observation import Observation
from iono_casa.core.sites import site_named
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms.info import read_ms

pytest.importorskip("casacore.tables")

DRIFT = drifting()
NOON = Time(NOON_MJD, format="mjd")


@pytest.fixture
def ms(tmp_path):
    return point_source_ms(tmp_path / "in.ms", DRIFT)


def declare(path, column, values=None, units=None, **measure):
    with open_table(path, writable=True) as table:
        if values is not None:
            table.putcol(column, np.reshape(values, table.getcol(column).shape))
        if units:
            table.putcolkeyword(column, "QuantumUnits", units)
        if measure:
            old = table.getcolkeyword(column, "MEASINFO")
            table.putcolkeyword(column, "MEASINFO", {"type": old["type"], **measure})


@pytest.mark.parametrize(
    ("name", "scale", "unit"), [("TAI", "tai", "s"), ("TDT", "tt", "d"), ("TCB", "tcb", "s")]
)
def test_times_in_another_scale(ms, tmp_path, name, scale, unit):
    utc_mjd = flat(ms, "TIME") / 86400
    stored = getattr(Time(utc_mjd, format="mjd"), scale).mjd * {"s": 86400, "d": 1}[unit]
    apply_to_ms(ms, DRIFT, None, caltable=tmp_path / "utc.cal")
    declare(ms, "TIME", stored, [unit], Ref=name)
    assert np.abs(read_ms(ms).fields[0].times_mjd - np.unique(utc_mjd)).max() * 86400 < 0.01
    apply_to_ms(ms, DRIFT, None, caltable=tmp_path / "own.cal")
    gains = [flat(tmp_path / one, "CPARAM") for one in ("utc.cal", "own.cal")]
    np.testing.assert_allclose(*gains, atol=1e-5)
    assert set(flat(tmp_path / "own.cal", "TIME")) == set(stored)
    with open_table(tmp_path / "own.cal") as table:
        assert table.getcolkeyword("TIME", "MEASINFO")["Ref"] == name
    apply_to_ms(ms, DRIFT, None)
    assert np.abs(flat(ms) - 1).max() < 1e-5


def test_times_counted_from_an_offset(ms):
    zero = {"type": "epoch", "refer": "UTC", "m0": {"value": 58000.0, "unit": "d"}}
    declare(ms, "TIME", flat(ms, "TIME") - 58000 * 86400, Ref="UTC", RefOffMsr=zero)
    assert read_ms(ms).observation().time_mjd == pytest.approx(NOON_MJD, abs=1e-8)


def test_history_is_dated_in_its_own_scale(ms):
    declare(ms / "HISTORY", "TIME", units=["d"], Ref="TAI")
    start = Time.now().mjd
    apply_to_ms(ms, DRIFT, None)
    assert start < flat(ms / "HISTORY", "TIME")[0] - 37 / 86400 < Time.now().mjd


def test_sidereal_time_is_refused(ms):
    declare(ms, "TIME", Ref="LAST")
    with pytest.raises(IonoError, match=r"in\.ms: its TIME column \(LAST\)"):
        read_ms(ms)


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        ("J2000", "icrs"),
        ("SUPERGAL", "supergalactic"),
        ("ECLIPTIC", "barycentricmeanecliptic"),
        ("JMEAN", FK5(equinox=NOON)),
        ("APP", TETE(obstime=NOON)),
    ],
)
def test_fields_in_other_frames_and_in_degrees(ms, name, frame):
    there = SkyCoord(*CENTRE_DEG, unit="deg").transform_to(frame).spherical
    declare(ms / "FIELD", "PHASE_DIR", [there.lon.deg, there.lat.deg], ["deg", "deg"], Ref=name)
    assert sphere.separation(read_ms(ms).fields[0].xyz, CENTRE) / sphere.ARCSEC < 0.05


def test_other_units(ms):
    site = read_ms(ms).site
    declare(ms, "UVW", flat(ms, "UVW") / 1e3, ["km"] * 3)
    declare(ms / "ANTENNA", "POSITION", flat(ms / "ANTENNA", "POSITION") / 1e3, ["km"] * 3)
    windows = ms / "SPECTRAL_WINDOW"
    declare(windows, "CHAN_FREQ", flat(windows, "CHAN_FREQ") / 1e6, ["MHz"])
    assert read_ms(ms).site.height_m == pytest.approx(site.height_m)
    apply_to_ms(ms, DRIFT, None)
    assert np.abs(flat(ms) - 1).max() < 1e-5


def test_a_field_with_a_rate_is_not_fixed(ms):
    with open_table(ms / "FIELD", writable=True) as table:
        table.putcell("PHASE_DIR", 0, np.array([np.radians(CENTRE_DEG), [1e-6, 0]]))
        table.putcell("NUM_POLY", 0, 1)
    with pytest.raises(IonoError, match="no field that is fixed"):
        read_ms(ms).observation()


@pytest.mark.parametrize(
    ("own", "words"),
    [
        (Observation(74e6, site=site_named("LOFAR")), "Another site"),
        (Observation(150e6), "fitted at 150 MHz"),
    ],
)
def test_a_solution_from_another_site_or_band_gets_a_warning(ms, own, words):
    (warning,) = apply_to_ms(ms, replace(DRIFT, observation=own), None)["warnings"]
    assert warning.startswith(str(ms)) and words in warning
