"""Offsets carried from calibrators to a target."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from traced_sky import MJD, MWA, TIME, VLA, saved, skycoord, toward

from iono_casa import IonoError
from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.quantities import format_time
from iono_casa.formats.lists.offsets import read_offsets
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.tasks import ionopredict
from iono_casa.transfer.solution import transfer_solution

CENTRE, BESIDE = toward(VLA, 0, 85), toward(VLA, 180, 75)
TARGET = Observation(74e6, time_mjd=MJD, site=VLA)


def calibrator(folder, hours, shift, mhz=74, centre=BESIDE, **changes):
    seen = replace(Observation(mhz * 1e6, time_mjd=MJD + hours / 24, site=VLA), **changes)
    field = OffsetField.shift(
        Circle(centre, 0.05), *np.multiply(shift, sphere.ARCSEC), sphere.ARCSEC
    )
    return str(saved(SolutionData("infield", seen, field), folder / f"{hours}.fits"))


def table(folder, *rows, header="time,frequency,offset_east,offset_north"):
    lines = [",".join([format_time(MJD + hours / 24), *map(str, rest)]) for hours, *rest in rows]
    (folder / "offsets.csv").write_text("\n".join([header, *lines, ""]))
    return str(folder / "offsets.csv")


def transfer(names, observation=TARGET, **choices):
    return transfer_solution(Circle(CENTRE, 0.04), observation, names, **choices)


def shift(data, time_mjd=None, xyz=CENTRE):
    return data.at(None, time_mjd).offsets(xyz) / sphere.ARCSEC


def test_offsets_are_scaled_and_interpolated(tmp_path):
    names = [calibrator(tmp_path, -0.5, (10, -5), 148), calibrator(tmp_path, 1.5, (320, 240), 37)]
    assert shift(transfer(names)) == pytest.approx([50, 0], abs=0.01)
    assert shift(transfer(names, interpolation="mean")) == pytest.approx([60, 20], abs=0.01)
    same = table(tmp_path, (-0.5, 148, 10, -5), (1.5, 37e6, 320, 240))
    result = ionopredict("", "", skycoord(CENTRE), TIME, "VLA", "74MHz", calibrators=same)
    assert (result["method"], result["offset_east"]) == ("transfer", pytest.approx(50, abs=0.01))


def test_a_mean_needs_no_times(tmp_path):
    calibrator(tmp_path, 1, (10, 0), time_mjd=None)
    calibrator(tmp_path, 2, (30, 8))
    undated = Observation(74e6, duration_s=3600)
    data = transfer([str(tmp_path / "*.fits")], undated, interpolation="mean")
    assert shift(data) == pytest.approx([20, 4], abs=0.01)
    assert not data.epochs
    assert "an hour away" in data.info.warnings[0]


def test_a_long_track_follows_the_calibrators(tmp_path):
    names = [table(tmp_path, (-1, 74, 0, 0), (0, 74, 60, 0), (1, 74, 0, 0))]
    data = transfer(names, replace(TARGET, duration_s=7200))
    assert shift(data) == pytest.approx([30, 0], abs=0.5)
    assert shift(data, MJD + 0.5 / 24) == pytest.approx([30, 0], abs=0.1)
    assert data.info.prediction.smearing_arcsec == pytest.approx(60 / 12**0.5, rel=0.1)


def test_a_solution_of_the_same_field_is_carried_whole(tmp_path):
    field = replace(
        OffsetField.shift(Circle(CENTRE, 0.05)), linear=np.array([0, 0, 0, 2e-3, 0, 1e-3])
    )
    earlier = SolutionData("infield", Observation(37e6, time_mjd=MJD - 0.002, site=VLA), field)
    data, edge = transfer([str(saved(earlier, tmp_path / "a.fits"))]), toward(VLA, 20, 84)
    assert shift(data, xyz=edge) == pytest.approx(shift(earlier, xyz=edge) / 4, abs=0.01)
    assert (
        data.info.uncertainty_arcsec
        < transfer([calibrator(tmp_path, -0.048, (0, 0))]).info.uncertainty_arcsec
    )


def test_the_uncertainty_is_what_erickson_found(tmp_path):
    """At 57.5 MHz, hours between calibrators left 1.0 to 1.5 arcmin on each axis."""
    names = [calibrator(tmp_path, -2, (30, 60), 57.5), calibrator(tmp_path, 2, (-60, 120), 57.5)]
    data = transfer(names, replace(TARGET, frequency_hz=57.5e6, duration_s=3600))
    assert 1.0 < data.info.uncertainty_arcsec / 2**0.5 / 60 < 1.6


def test_calibrators_that_disagree_raise_the_uncertainty(tmp_path):
    calm, wild = (
        transfer(
            [
                table(
                    tmp_path,
                    *((h, 74, size * (-1) ** i, 0) for i, h in enumerate(np.arange(-2.5, 3))),
                )
            ]
        )
        for size in (1, 300)
    )
    assert wild.info.uncertainty_arcsec > max(3 * calm.info.uncertainty_arcsec, 200)


@pytest.mark.parametrize(
    ("hours", "target_hours", "warning"),
    [
        ((-4, 1), 0, "long gap, of 5.0 hours"),
        ((-3, -2), 0, "do not bracket"),
        ((4, 7), 4.2, "near sunrise"),
        ((-0.5, 0.5), 0, None),
    ],
)
def test_warnings(tmp_path, hours, target_hours, warning):
    names = [calibrator(tmp_path, hour, (5, 5)) for hour in hours]
    found = transfer(names, replace(TARGET, time_mjd=MJD + target_hours / 24)).info.warnings
    assert warning in " ".join(found) if warning else not found


@pytest.mark.parametrize(
    ("hours", "changes", "message"),
    [
        (100, {}, "over two days"),
        (1, {"frequency_hz": None}, "no frequency"),
        (1, {"time_mjd": None}, "no time to interpolate by"),
        (1, {"site": MWA}, "another part of the ionosphere"),
    ],
)
def test_refusals(tmp_path, hours, changes, message):
    names = [calibrator(tmp_path, hour, (5, 5), **changes) for hour in (hours, hours + 1)]
    with pytest.raises(IonoError, match=message):
        transfer(names)


@given(
    st.floats(-500, 500),
    st.sampled_from([("offset_east", 1), ("dRA [arcmin]", 60), ("East_deg", 3600)]),
    st.sampled_from(
        [("frequency", "74"), ("freq (GHz)", "0.074"), ("frequency_hz", "74e6"), ("freq", "74 MHz")]
    ),
)
def test_units_in_a_table(tmp_path_factory, arcsec, east, frequency):
    header = f"time,{frequency[0]},{east[0]},offset_north,ra,dec"
    row = (0, frequency[1], arcsec / east[1], 2, "10:00:00", "-00:30:00")
    folder = tmp_path_factory.getbasetemp()
    table(folder, row, header=header)
    found = read_offsets(folder / "offsets.csv")
    assert found.offsets_arcsec[0] == pytest.approx([arcsec, 2])
    assert found.frequency_hz == pytest.approx([74e6])
    assert found.xyz[0] == pytest.approx(sphere.to_xyz(150, -0.5))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("time,frequency,x,y", "has no offsets among its columns"),
        ("time,frequency,dra [s],ddec", "dra is in 's'"),
        ("time,frequency,east [rad],north", "line 2: the offset is over 10 degrees"),
        ("time,east,frequency,north", "line 2: frequency is '1.4'"),
    ],
)
def test_bad_tables(tmp_path, header, message):
    with pytest.raises(IonoError, match=message):
        transfer([table(tmp_path, (0, 74, 1.4, 5), header=header)])
