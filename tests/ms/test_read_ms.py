"""Real measurement sets, against what their observatories and headers say."""

import shutil
import subprocess
import sys
import types

import numpy as np
import pytest
from ms_samples import unpack

from iono_casa import IonoError
from iono_casa.core import sphere
from iono_casa.core.quantities import format_time
from iono_casa.core.sites import site_named
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms.info import read_ms

pytest.importorskip("casacore.tables")

# archive: telescope, field, RA, Dec, day, channels, MHz, every flag set
REAL = {
    "1090008640_birli.ms.tar.gz": ("MWA", "high_season2", 0, -27, "2014-07-21", 768, 182, True),
    "SB39400.RACS_0635-31.beam0.small.ms.zip": (
        *("ASKAP", "RACS_0635-31", 98.212, -30.861, "2022-04-14", 288, 876, True),
    ),
    "spinifex_test.ms.zip": ("LOFAR", "BEAM_0", 350.858, 58.815, "2020-01-08", 1, 110.5, False),
    "tNDPPP-generic.MS.tgz": ("LOFAR", "BEAM_0", 24.422, 33.160, "2013-03-29", 8, 134.4, False),
}


@pytest.fixture
def lofar(real_data, tmp_path):
    return unpack(real_data / "ms" / "tNDPPP-generic.MS.tgz", tmp_path)


@pytest.mark.parametrize("archive", REAL)
def test_real_measurement_sets(real_data, tmp_path, archive):
    telescope, name, ra, dec, day, channels, mhz, is_flagged = REAL[archive]
    info = read_ms(unpack(real_data / "ms" / archive, tmp_path))
    field, observation, site = info.field_near(None), info.observation(None), site_named(telescope)
    assert (field.name, field.is_calibrator, field.is_flagged) == (name, False, is_flagged)
    assert np.degrees(sphere.separation(field.xyz, sphere.to_xyz(ra, dec))) < 0.001
    assert info.site.name == telescope
    assert info.site.longitude_deg == pytest.approx(site.longitude_deg, abs=0.02)
    assert info.site.latitude_deg == pytest.approx(site.latitude_deg, abs=0.02)
    assert format_time(observation.time_mjd).startswith(day)
    assert len(info.frequencies_hz) == channels
    assert observation.frequency_hz / 1e6 == pytest.approx(mhz, rel=0.003)
    assert 100 < info.max_baseline_m < 121e3  # the Dutch LOFAR stations span 120 km


def test_flagged_integrations_do_not_count_though_flag_row_is_clear(lofar):
    before = read_ms(lofar).observation()
    with open_table(lofar, writable=True) as table:
        times, flags = table.getcol("TIME"), table.getcol("FLAG")
        flags[times < times.min() + 15] = True
        flags[times == times.max()] = True
        flags[-1, 0, 0] = False
        table.putcol("FLAG", flags)
    after = read_ms(lofar).observation()
    assert after.duration_s == pytest.approx(before.duration_s - 20.03, abs=0.01)
    assert (after.time_mjd - before.time_mjd) * 86400 == pytest.approx(10.01, abs=0.01)


def test_visibilities_are_not_read(lofar):
    with open_table(lofar, writable=True) as table:
        table.removecols(["DATA", "CORRECTED_DATA"])
    assert len(read_ms(lofar).fields[0].times_mjd) == 6


def set_frame(ms, frame, direction_deg):
    with open_table(ms / "FIELD", writable=True) as table:
        table.putcolkeyword("PHASE_DIR", "MEASINFO", {"type": "direction", "Ref": frame})
        table.putcell("PHASE_DIR", 0, np.radians([direction_deg]))


def test_b1950_field(lofar):
    set_frame(lofar, "B1950", [23.70763, 32.90569])  # 3C 48
    field = read_ms(lofar).field_near()
    assert sphere.separation(field.xyz, sphere.to_xyz(24.42208, 33.15976)) < sphere.ARCSEC
    # Precession turns north by n sin(RA) / cos(Dec) over 50 years, with n = 20.04 arcsec a year.
    turn = field.axes[1] @ sphere.east_north(field.xyz)[0]
    assert abs(turn) / sphere.ARCSEC == pytest.approx(487, abs=3)


def test_a_field_that_drifts_is_refused(lofar):
    set_frame(lofar, "AZEL", [0, 90])
    with pytest.raises(IonoError, match="fixed on the sky"):
        read_ms(lofar).observation()


def test_bad_input(lofar, tmp_path):
    with pytest.raises(IonoError, match="no such file"):
        read_ms(tmp_path / "absent.ms")
    with pytest.raises(IonoError, match="not a measurement set"):
        read_ms(lofar / "ANTENNA")
    shutil.rmtree(lofar / "FIELD")
    with pytest.raises(IonoError, match="FIELD table is missing"):
        read_ms(lofar)
    (lofar / "table.dat").write_bytes((lofar / "table.dat").read_bytes()[:900])
    with pytest.raises(IonoError, match="cannot be read"):
        read_ms(lofar)


def test_without_casacore(lofar, monkeypatch):
    monkeypatch.setitem(sys.modules, "casacore", None)
    with pytest.raises(IonoError, match="pip install python-casacore"):
        read_ms(lofar)


def test_a_subtable_that_casa_holds_is_refused(lofar, monkeypatch):
    tool = types.SimpleNamespace(showcache=lambda verbose: [str(lofar / "ANTENNA")])
    monkeypatch.setitem(sys.modules, "casatools", types.SimpleNamespace(table=lambda: tool))
    with pytest.raises(IonoError, match="open in CASA"):
        read_ms(lofar)


def test_a_table_that_another_process_has_locked_is_refused(lofar):
    hold = (
        "import sys; from casacore.tables import table\n"
        "t = table(sys.argv[1], readonly=False, ack=False, lockoptions='permanent')\n"
        "print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, lofar], **pipes) as other:
        other.stdout.readline()
        try:
            with pytest.raises(IonoError, match="locked by another program"):
                read_ms(lofar)
        finally:
            other.communicate(b"\n")
