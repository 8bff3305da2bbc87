"""Between its times a series follows the drift, and one of the first release is still a blend."""

from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits

from iono_casa import IonoError, Solution
from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.sphere import ARCSEC
from iono_casa.solution.content import SolutionData
from iono_casa.solution.drift import DriftInterval, random_walk
from iono_casa.solution.field import OffsetField
from iono_casa.solution.file import read_solution, write_solution

CIRCLE = Circle.of_degrees(sphere.to_xyz(40, 60), 5)
PLACES = CIRCLE.with_radius(np.radians(3)).probes
START, MINUTE = 60000.0, 1 / 1440
DRIFT_A_MINUTE = np.radians([0.8, -0.6])
# Right ascension, declination and uncertainty, as release 0.1.0 gave them for its own file.
RELEASED = {
    "07:12:00": [[147.99535876, 22.99643164, 1.60930], [151.51136298, 27.00847271, 2.70432]],
    "07:12:18": [[147.99580542, 22.99658307, 3.08124], [151.51335491, 27.00900456, 10.63984]],
    "07:14:12": [[147.99743848, 22.99920878, 7.29980], [151.51286725, 27.01278135, 15.79379]],
    "07:15:30": [[147.99783237, 23.00072370, 2.35777], [151.50944341, 27.01447186, 3.40137]],
}


def ripple(xyz, minute):
    """A ripple of 30 arcsec that moves a quarter of its length in a minute."""
    along = (CIRCLE.chart.project(xyz) - minute * DRIFT_A_MINUTE) @ [0.8, -0.6]
    sizes = 30 * ARCSEC * np.sin(2 * np.pi * along / np.radians(4))
    return sphere.combine(np.outer(sizes, [0.8, -0.6]), CIRCLE.chart.axes(xyz))


def series():
    fields = [
        OffsetField.sampled(CIRCLE, lambda x, t=t: (ripple(x, t), ARCSEC), 41) for t in range(4)
    ]
    times = START + MINUTE * np.arange(4)
    intervals = (
        DriftInterval(times[0], times[1], DRIFT_A_MINUTE, random_walk(2 * ARCSEC)),
        DriftInterval(
            times[1], times[3], 2 * DRIFT_A_MINUTE, random_walk(2 * ARCSEC), (fields[2],)
        ),
    )
    epochs = tuple((times[k], fields[k]) for k in (0, 1, 3))
    return SolutionData("infield", Observation(80e6), epochs=epochs, intervals=intervals)


@pytest.mark.parametrize("minute", [0.25, 0.5, 1.5, 2.0, 2.9])
def test_a_stored_series_carries_a_ripple_along(minute, tmp_path):
    write_solution(series(), tmp_path / "night.fits")
    data = read_solution(tmp_path / "night.fits")
    assert data.identity == series().identity
    mapping = data.at(None, START + minute * MINUTE)
    # A straight blend would miss by 9 arcsec midway.
    error = mapping.correct(PLACES) - sphere.move(PLACES, -ripple(PLACES, minute))
    assert sphere.norm(error).max() < 0.02 * ARCSEC
    share = minute % 1
    expected = np.sqrt(1 + 16 * share * (1 - share))
    assert mapping.uncertainty(PLACES) / ARCSEC == pytest.approx(expected, rel=1e-3)


def test_a_file_that_has_lost_its_drift_is_refused(tmp_path):
    write_solution(series(), tmp_path / "night.fits")
    with fits.open(tmp_path / "night.fits") as hdus:
        fits.HDUList(hdus[:-1]).writeto(tmp_path / "short.fits")
    with pytest.raises(IonoError, match="cut short"):
        read_solution(tmp_path / "short.fits")


@pytest.mark.parametrize("clock", RELEASED)
def test_a_series_of_the_first_release_gives_the_same_positions(clock):
    solution = Solution.read(Path(__file__).with_name("samples") / "format-1-series.fits")
    seen, time = SkyCoord([148, 151.5], [23, 27], unit="deg"), f"2020-01-08T{clock}"
    true, expected = solution.correct(seen, time=time), np.array(RELEASED[clock])
    assert np.c_[true.ra.deg, true.dec.deg] == pytest.approx(expected[:, :2], abs=1e-8)
    assert solution.uncertainty(seen, time=time).arcsec == pytest.approx(expected[:, 2], abs=1e-4)


# The same for the second release, whose series follow the drift.
DRIFTING = {
    "00:00:06": [41.00638171, 60.99760494, 1.56205],
    "00:01:30": [41.00584170, 60.99780763, 3.16228],
    "00:02:54": [40.98670687, 61.00498679, 2.05913],
}


@pytest.mark.parametrize("clock", DRIFTING)
def test_a_series_of_the_second_release_gives_the_same_positions_and_circles(clock):
    solution = Solution.read(Path(__file__).with_name("samples") / "format-2-series.fits")
    seen, time = SkyCoord(41, 61, unit="deg"), f"2023-02-25T{clock}"
    true, (*position, stated) = solution.correct(seen, time=time), DRIFTING[clock]
    assert [true.ra.deg, true.dec.deg] == pytest.approx(position, abs=1e-8)
    covariance = solution.covariance(seen, time=time).to_value("arcsec2")
    assert covariance == pytest.approx(stated**2 / 2 * np.eye(2), abs=1e-4)
