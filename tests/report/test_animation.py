"""The animation of a series, and the drift on its page."""

import base64
import json
import re
from dataclasses import replace

import numpy as np
import pytest
import report_samples as samples
from outside_programs import in_chromium, program

from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.sphere import ARCSEC
from iono_casa.report import style
from iono_casa.report.night import drift_figures, motion_tables, series_animation
from iono_casa.solution.field import OffsetField
from iono_casa.solution.file import write_solution
from iono_casa.solution.info import Motion, TravellingWave
from iono_casa.solution.matches import match_table
from iono_casa.tasks import ionoreport

CENTRE = sphere.to_xyz(150.0, 0.0)
WAVE = TravellingWave(840.0, 9.0, 120.0, 20.0)
MOTION = Motion(-13, -26, 0.8, 0.06, 350, 51.2, 3.4, 206, 4.2, "ground", 1200, 0.5, (WAVE,))


def series_of(fields, matches):
    epochs = tuple((samples.MJD + k / 1440, field) for k, field in enumerate(fields))
    return replace(samples.infield(20), static=None, epochs=epochs, matches=matches)


def frames_of(data):
    with style.drawing():
        return series_animation(data)


def unpacked(text, kind):
    return np.frombuffer(base64.b64decode(text), kind)


def test_frames_against_a_closed_form():
    """Sources are drawn toward a place north-east of the centre, and then twice as far."""
    goal = sphere.to_xyz(151.0, 2.0)

    def pull(size):
        def steps(xyz):
            toward = sphere.step_between(xyz, goal)
            near = np.exp(-0.5 * (sphere.norm(toward) / np.radians(1.5)) ** 2)
            return size * toward * near[..., None] / 100, np.array(ARCSEC)

        return OffsetField.sampled(Circle.of_degrees(CENTRE, 5), steps, 65)

    source = {"ra": 151.0, "dec": 2.0, "offset_east": 8.0, "offset_north": 6.0, "used": True}
    matches = match_table(1, time=samples.MJD + 1 / 1440, **source)
    frames = frames_of(series_of([pull(1), pull(2)], matches)).frames
    place = 0.5 - np.array([1, 2]) / 10.3  # from the left and from the top: east is left
    cells = unpacked(frames["cells"], "u1").reshape(2, frames["side"], -1).astype(int)
    x, y = (place * frames["side"]).astype(int)
    assert cells[0, 0, 0] == 255  # outside the field
    assert cells[1, y, x] == 254
    assert frames["palette"][254][0] > frames["palette"][254][2]  # red
    assert cells[1, y + 5, x] - 127 == pytest.approx(2 * (cells[0, y + 5, x] - 127), abs=2)
    arrows = unpacked(frames["arrows"], "<i2").reshape(2, 15, 15, 2)
    assert np.abs(arrows[1] - 2 * arrows[0]).max() <= 1  # one scale for both frames
    toward = place - (np.array([7, 7]) + 0.5) / 15
    assert sphere.unit(arrows[1, 7, 7] / 1.0) == pytest.approx(sphere.unit(toward), abs=0.01)
    assert frames["counts"] == [0, 1]
    measured = unpacked(frames["sources"], "<i2") / frames["units"]
    assert measured[:2] == pytest.approx(place, abs=0.001)
    at_centre_arcsec = 2 * 36 * 5**0.5 * np.exp(-0.5 * 5 / 1.5**2)
    an_arcsec = np.hypot(*arrows[1, 7, 7]) / frames["units"] / at_centre_arcsec
    assert measured[2:] / an_arcsec == pytest.approx([-8, -6], rel=0.04)


def test_the_frames_of_a_long_night_have_a_bounded_size():
    count, rng = 1500, np.random.default_rng(0)
    ra, dec = rng.uniform(-3, 3, (2, 100 * count))
    times = samples.MJD + np.arange(100 * count) // 100 / 1440
    offsets = {"offset_east": 5.0, "offset_north": 1.0}
    matches = match_table(len(ra), ra=150 + ra, dec=dec, time=times, used=True, **offsets)
    field = OffsetField.shift(Circle.of_degrees(CENTRE, 5))
    animation = frames_of(series_of([field] * count, matches))
    assert len(json.dumps(animation.frames)) < 3.2e6
    assert "1,000 of the 1,500 times" in animation.caption


def test_the_drift_comes_with_its_error_and_its_height():
    assert drift_figures(MOTION) == [
        ("Drift", "51 ± 3 m/s", "at 350 km, toward position angle 206 ± 4°")
    ]
    assert "not significant" in drift_figures(replace(MOTION, speed_error_m_per_s=40))[0][2]
    rows = dict(motion_tables(MOTION)[0].rows)
    assert rows["Past the sources"].startswith("-13.0 ± 0.8 east and -26.00 ± 0.06 north")
    assert "period of 14.0 min" in rows["Wave 1"]


DRIVER = """<script>
const [button, slider, canvas] = ["button", "input", "canvas"].map(t => document.querySelector(t));
const pictures = [], say = () => {
  pictures.push(canvas.toDataURL());
  console.log(`state ${button.textContent} ${slider.value} ${pictures.indexOf(pictures.at(-1))}`);
};
say(); button.click(); tick(); say(); button.click(); say();
slider.value = 4; slider.dispatchEvent(new Event("input")); say();
button.click(); tick(); say();
</script>"""


@pytest.mark.external
def test_chromium_plays_pauses_and_follows_the_slider(tmp_path):
    program("chromium")
    write_solution(samples.series(), tmp_path / "a.fits")
    page, driven = tmp_path / "a.html", tmp_path / "driven.html"
    ionoreport(tmp_path / "a.fits", page)
    console, pixels = in_chromium(page)
    assert console == []  # the page's policy lets the script run, and nothing is fetched
    assert (np.abs(pixels[:, :680] - [213, 94, 0]).max(axis=-1) < 25).sum() > 200
    # A copy without the policy takes a script that works the controls, on a clock of its own.
    text = re.sub(
        "<meta http-equiv.*", "<script>setInterval = f => tick = f</script>", page.read_text()
    )
    driven.write_text(text + DRIVER)
    states = re.findall(r"state (\w+ \d \d)", "".join(in_chromium(driven)[0]))
    assert states == ["Play 0 0", "Pause 1 1", "Play 1 1", "Play 4 3", "Pause 0 0"]
