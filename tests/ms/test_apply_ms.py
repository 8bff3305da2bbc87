"""Removing the bulk shift. The sign itself is proved by real imagers, in tests/external."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ms_samples import CENTRE, NOON_MJD, cells, columns, drifting, flat, point_source_ms, unpack

from iono_casa import IonoError
from iono_casa.apply.ms.correct import apply_to_ms
from iono_casa.apply.ms.shift import BulkShift, antenna_vectors
from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms import rows as ms_rows
from iono_casa.formats.ms.create import Pointing
from iono_casa.formats.ms.info import read_ms
from iono_casa.sim.ms import Sampling
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField

pytest.importorskip("casacore.tables")

DRIFT = drifting()
CALIBRATOR = Pointing("3C286", sphere.to_xyz(170, 40), "CALIBRATE_PHASE#ON_SOURCE")


@pytest.fixture
def ms(tmp_path):
    return point_source_ms(tmp_path / "in.ms", DRIFT)


@pytest.fixture
def mixed(tmp_path):
    """A target and a calibrator in turn, in three windows of two shapes."""
    sampling = Sampling(antennas=5, integrations=6, channels=(3, 3, 5))
    pointings = [Pointing("target", CENTRE), CALIBRATOR]
    return point_source_ms(tmp_path / "mixed.ms", DRIFT, sampling, pointings=pointings)


def test_a_copy_is_corrected_and_the_input_is_not(ms, tmp_path):
    before = flat(ms)
    result = apply_to_ms(ms, DRIFT, tmp_path / "out.ms")
    assert np.abs(before - 1).max() > 1
    assert np.abs(flat(tmp_path / "out.ms") - 1).max() < 1e-5
    assert np.array_equal(flat(ms), before)
    assert sorted(columns(tmp_path / "out.ms")) == sorted(columns(ms))
    assert "one direction only" in " ".join(result["summary"])
    figures = json.loads(json.dumps(result))["fields"][0]
    scale = (74 / figures["frequency_mhz"]) ** 2
    assert figures["shift_east"] == pytest.approx(70 * scale, abs=0.05)
    assert figures["shift_north"] == pytest.approx(5 * scale, abs=0.05)


def test_real_lofar_data_get_the_phase_of_the_closed_form(real_data, tmp_path):
    lofar = unpack(real_data / "ms" / "tNDPPP-generic.MS.tgz", tmp_path)
    info, shift = read_ms(lofar), np.array([30, -20]) * sphere.ARCSEC
    field = OffsetField.shift(Circle(info.fields[0].xyz, 0.05), *shift)
    data = SolutionData("infield", Observation(100e6), field)
    result = apply_to_ms(lofar, data, None, datacolumn="data", column="iono")
    uvw_m, hz = np.array(cells(lofar, "UVW")), info.frequencies_hz
    turns = np.outer(uvw_m[:, :2] @ shift, 100e6**2 / (hz * 299792458))
    expected = np.array(cells(lofar)) * np.exp(-2j * np.pi * turns)[..., None]
    assert result["column"] == "IONO"
    assert np.abs(turns).max() > 0.5
    np.testing.assert_allclose(cells(lofar, "IONO"), expected, rtol=1e-3)


@pytest.mark.parametrize(
    "archive", ["1090008640_birli.ms.tar.gz", "SB39400.RACS_0635-31.beam0.small.ms.zip"]
)
def test_real_files_without_uvw_are_copied_with_a_warning(real_data, tmp_path, archive):
    real = unpack(real_data / "ms" / archive, tmp_path)
    field = OffsetField.shift(Circle(read_ms(real).fields[0].xyz, 0.05), 1e-4)
    result = apply_to_ms(real, SolutionData("infield", Observation(1e8), field), tmp_path / "o.ms")
    assert "Every UVW is zero" in " ".join(result["warnings"])
    np.testing.assert_array_equal(flat(tmp_path / "o.ms"), flat(real))


def test_fields_and_windows_in_any_order_and_any_blocks(mixed, tmp_path, monkeypatch):
    monkeypatch.setattr(ms_rows, "ROWS_AT_ONCE", 47)
    monkeypatch.setattr(ms_rows, "VALUES_AT_ONCE", 30)
    with open_table(mixed) as table, table.sort("ANTENNA1, ANTENNA2, TIME") as by_baseline:
        by_baseline.copy(str(tmp_path / "sorted.ms"), deep=True).close()
    for source in (mixed, tmp_path / "sorted.ms"):
        result = apply_to_ms(source, DRIFT, tmp_path / "out.ms", overwrite=True)
        rows = zip(flat(source, "FIELD_ID"), cells(source), cells(tmp_path / "out.ms"), strict=True)
        for field, before, after in rows:
            np.testing.assert_allclose(after, before if field else 1, atol=1e-5)
        assert "3C286" in result["warnings"][0]


def test_scan_intents_mark_the_calibrator(mixed):
    info = read_ms(mixed)
    assert [field.is_calibrator for field in info.fields] == [False, True]
    assert info.field_near(None).name == "target"
    assert info.field_near(sphere.to_xyz(171, 41)).name == "3C286"
    assert len(info.frequencies_hz) == 11


def test_choosing_fields(mixed):
    with pytest.raises(IonoError, match="lies outside"):
        apply_to_ms(mixed, DRIFT, None, column="X", field="0~1")
    with pytest.raises(IonoError, match=r"no field 'M87'.*0 \(target\)"):
        apply_to_ms(mixed, DRIFT, None, column="X", field="M87")
    assert apply_to_ms(mixed, DRIFT, None, column="X", field="tar*")["fields"][0]["field"] == 0
    again = {"column": "X", "datacolumn": "X", "overwrite": True, "direction": CENTRE}
    assert apply_to_ms(mixed, DRIFT, None, field="1", **again)["fields"][0]["name"] == "3C286"


def test_another_direction_than_the_phase_centre(tmp_path):
    def lens(xyz):
        return 0.004 * sphere.step_between(xyz, CENTRE) + 1e-4 * sphere.east_north(xyz)[:, 0], 0.0

    data = SolutionData(
        "infield", Observation(74e6), OffsetField.sampled(Circle(CENTRE, 0.03), lens)
    )
    aside = [Pointing("aside", sphere.to_xyz(154.5, 30.8))]
    bent = point_source_ms(tmp_path / "bent.ms", data, pointings=aside)
    calm = replace(data, static=OffsetField.shift(Circle(CENTRE, 0.03)))
    truth = flat(point_source_ms(tmp_path / "calm.ms", calm, pointings=aside))
    apply_to_ms(bent, data, None, column="THERE", direction=CENTRE)
    result = apply_to_ms(bent, data, None, column="CENTRE")
    assert np.abs(flat(bent, "THERE") - truth).max() < 1e-4
    assert np.abs(flat(bent, "CENTRE") - truth).max() > 0.1
    assert result["fields"][0]["offset_left"] > 10


def test_an_instrumental_shift_does_not_scale_with_frequency():
    data = replace(DRIFT, fixed=OffsetField.shift(Circle(CENTRE, 0.03), 0, 10 * sphere.ARCSEC))
    shift = BulkShift.of(data, CENTRE, np.array([NOON_MJD]), np.array([37e6, 300e6]))
    assert shift.offsets_arcsec(148e6)[0] == pytest.approx([70 / 4, 5 / 4 + 10], abs=0.01)


def test_data_outside_the_solutions_times_are_refused_unless_flagged(ms):
    with open_table(ms, writable=True) as table:
        table.putcol("TIME", table.getcol("TIME", 0, 15) - 4 * 3600, 0, 15)
    with pytest.raises(IonoError, match="covers 2020-01-08"):
        apply_to_ms(ms, DRIFT, None, column="X")
    with open_table(ms, writable=True) as table:
        table.putcol("FLAG", ~table.getcol("FLAG", 0, 15), 0, 15)
    apply_to_ms(ms, DRIFT, None, column="X")
    assert np.abs(np.array(cells(ms, "X")[15:]) - 1).max() < 1e-5


def test_a_static_solution_from_another_day_gets_a_warning(ms):
    old = SolutionData("infield", Observation(74e6, time_mjd=NOON_MJD - 1), DRIFT.main_field)
    assert "right solution" in apply_to_ms(ms, old, None, column="X")["warnings"][0]


@pytest.mark.parametrize("order", ["TIME", "ANTENNA1, DATA_DESC_ID"])
def test_antenna_gains_undo_the_same_phases(mixed, tmp_path, order):
    source, gains = tmp_path / "sorted.ms", tmp_path / "iono.cal"
    with open_table(mixed) as table, table.sort(order) as rows:
        rows.copy(str(source), deep=True).close()
    result = apply_to_ms(source, DRIFT, None, caltable=gains)
    keys = zip(*(flat(gains, n) for n in ("TIME", "SPECTRAL_WINDOW_ID", "ANTENNA1")), strict=True)
    gain = dict(zip(keys, cells(gains, "CPARAM"), strict=True))
    names = ("TIME", "DATA_DESC_ID", "ANTENNA1", "ANTENNA2", "FIELD_ID", "DATA")
    for time, window, a, b, field, seen in zip(*(cells(source, n) for n in names), strict=True):
        corrected = seen / (gain[time, window, a] * gain[time, window, b].conj())
        np.testing.assert_allclose(corrected, seen if field else 1, atol=1e-5)
    assert result["applycal"]["gaintable"] == [str(gains)]
    assert not any("close" in warning for warning in result["warnings"])


def test_uvw_that_do_not_close_get_a_warning(ms, tmp_path):
    with open_table(ms, writable=True) as table:
        table.putcell("UVW", 1, -table.getcell("UVW", 1))
    result = apply_to_ms(ms, DRIFT, None, caltable=tmp_path / "iono.cal")
    assert "do not close" in result["warnings"][0]


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), max_size=30))
def test_antenna_vectors_give_back_any_set_of_baselines(pairs):
    places = np.random.default_rng(1).normal(size=(8, 3)) * 1e4
    first, second = np.array(pairs, int).reshape(-1, 2).T
    found = antenna_vectors(first, second, places[first] - places[second], 8)
    np.testing.assert_allclose(
        found[first] - found[second], places[first] - places[second], atol=1e-6
    )


def test_a_column_that_dysco_compressed(ms):
    from casacore.tables import makearrcoldesc

    spec = {"dataBitCount": 12, "weightBitCount": 12, "normalization": "AF", "studentTNu": 0.0}
    spec |= {"distribution": "TruncatedGaussian", "distributionTruncation": 2.5}
    column = makearrcoldesc("CORRECTED_DATA", 0j, shape=[4, 2], valuetype="complex", options=5)
    with open_table(ms, writable=True) as table:
        table.addcols(column, {"TYPE": "DyscoStMan", "NAME": "packed", "SPEC": spec})
        table.putcol("CORRECTED_DATA", table.getcol("DATA"))
    assert apply_to_ms(ms, DRIFT, None)["datacolumn"] == "CORRECTED_DATA"
    assert np.abs(flat(ms, "CORRECTED_DATA") - 1).max() < 0.01
