from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

from iono_casa import IonoError, Solution
from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.sphere import ARCSEC
from iono_casa.sim.screens import random_screen
from iono_casa.sim.truth import solution_of
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.file import FORMAT_VERSION, read_solution
from iono_casa.solution.refine import with_detail

SAMPLES = Path(__file__).parent / "samples"
HERE = SkyCoord(0, 40, unit="deg")


def shift(east, north=0.0, sigma=0.0):
    return OffsetField.shift(
        Circle(sphere.to_xyz(0, 40), 0.1), east * ARCSEC, north * ARCSEC, sigma * ARCSEC
    )


def moved(solution, **when):
    return [a.arcsec for a in HERE.spherical_offsets_to(solution.correct(HERE, **when))]


def test_the_offset_is_taken_away_and_scales_but_the_fixed_part_does_not():
    solution = Solution(
        SolutionData("infield", Observation(80e6), shift(40, 0, 2), fixed=shift(0, 7))
    )
    assert moved(solution) == pytest.approx([-40, -7], abs=0.01)
    assert moved(solution, frequency="160MHz") == pytest.approx([-10, -7], abs=0.01)
    assert solution.uncertainty(HERE, 40 * u.MHz).arcsec == pytest.approx(8)


def test_a_series_is_interpolated_and_not_extrapolated():
    epochs = ((58856.0, shift(10)), (58856 + 1 / 24, shift(30)))
    solution = Solution(SolutionData("infield", Observation(80e6), epochs=epochs))
    assert moved(solution, time="2020-01-08T00:15:00") == pytest.approx([-15, 0], abs=0.01)
    assert solution.uncertainty(HERE, time="2020-01-08T00:30:00").arcsec == pytest.approx(10)
    with pytest.raises(IonoError, match="Give a time"):
        solution.correct(HERE)
    with pytest.raises(IonoError, match="covers 2020-01-08T00:00:00 to"):
        solution.correct(HERE, time="2020-01-08T05:00:00")


def test_frames_shapes_and_blanks_are_kept():
    solution = Solution(SolutionData("infield", Observation(), shift(0, 60, 1)))
    coords = SkyCoord([[0, 1], [np.nan, 90]], [[40, 41], [40, 0]], unit="deg")
    corrected = solution.correct(coords.galactic)
    assert corrected.frame.name == "galactic"
    assert corrected.icrs.dec.deg[0, 0] == pytest.approx(40 - 1 / 60)
    assert np.isnan(solution.uncertainty(coords)).tolist() == [[False, False], [True, False]]
    assert solution.covers(coords).tolist() == [[True, True], [False, False]]
    with pytest.raises(IonoError, match="without a frequency"):
        solution.correct(HERE, "74MHz")


@given(st.integers(0, 99), st.sampled_from([-90.0, 0.0, 87.0]), st.floats(45, 300))
def test_distort_undoes_correct_and_follows_the_true_screen(seed, dec, mhz):
    rng, centre = np.random.default_rng(seed), sphere.to_xyz(0, dec)
    screen = random_screen(rng, "waves", centre, 0.3, rms_arcsec=100, shift_arcsec=200)
    data = solution_of(screen, 0.2, Observation(74e6))
    true = sphere.Chart(centre).deproject(rng.uniform(-0.13, 0.13, (30, 2)))
    apparent = data.at(mhz * 1e6).distort(true)
    assert sphere.separation(data.at(mhz * 1e6).correct(apparent), true).max() < 1e-3 * ARCSEC
    expected = sphere.move(true, sphere.step_between(true, screen.distort(true)) * (74 / mhz) ** 2)
    assert sphere.separation(apparent, expected).max() < 0.5 * ARCSEC


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_released_format_opens_whole(version, tmp_path):
    path = SAMPLES / f"format-{version}.fits"
    Solution.read(path).write(tmp_path / "again.fits")
    for file in (path, tmp_path / "again.fits"):
        solution, data = Solution.read(file), read_solution(file)
        # The sample holds 40" east and 7" north that does not scale, at 80 MHz, with a ripple.
        assert moved(solution, frequency="160MHz") == pytest.approx([-10, -7], abs=0.05)
        assert moved(solution, time="2020-01-08T00:30:00") == pytest.approx([-20, -7], abs=0.01)
        assert solution.correct(SkyCoord(0, 42, unit="deg")).dec.deg == pytest.approx(
            42 - 12 / 3600, abs=2e-5
        )
        assert solution.uncertainty(HERE).arcsec == pytest.approx(2)
        assert solution.matches["reason"].tolist() == ["", "blend"]
        assert (data.observation.site.name, data.observation.beam.minor_arcsec) == ("VLA", 60)
        assert (list(data.parts), data.info.warnings) == (["wedge"], ("à la carte",))
        assert data.identity == fits.getval(path, "IONOID")
        assert Table.read(file, hdu=1)["ra"].unit == "deg"


def test_format_1_gives_the_positions_of_its_release():
    coords = SkyCoord([0.3, 358, 5], [40.2, 43, 37], unit="deg")
    found = Solution.read(SAMPLES / "format-1.fits").correct(coords, "60MHz")
    released = [
        [0.27413049062, 40.19767304283],
        [357.97305562782, 42.99630669064],
        [4.97513906567, 36.99980690165],
    ]
    assert np.c_[found.ra.deg, found.dec.deg] == pytest.approx(np.array(released), abs=1e-10)


def test_format_2_keeps_its_fine_samples():
    # One coefficient of 9" at a node: a cubic B-spline is 4/6 there along each axis.
    field = read_solution(SAMPLES / "format-2.fits").static
    node, plain = field.directions(np.full((2, 1), 0.25)), replace(field, details=())
    assert sphere.norm(field.offsets(node) - plain.offsets(node)) / ARCSEC == pytest.approx(4)
    assert field.uncertainty(node) / ARCSEC == pytest.approx(0.5)


@given(st.integers(0, 999))
def test_detail_is_added_only_where_the_model_has_it(seed):
    rng, centre = np.random.default_rng(seed), sphere.to_xyz(0, 40)
    chart, peak = sphere.Chart(centre), rng.uniform(-0.2, 0.2, 2)

    def bump(xyz):
        height = 50 * np.exp(-np.square((chart.project(xyz) - peak) / 0.003).sum(axis=-1))
        return height[:, None] * ARCSEC * chart.axes(xyz)[:, 0]

    coarse = OffsetField.sampled(Circle(centre, 0.3), lambda xyz: (bump(xyz), ARCSEC))
    fine = with_detail(
        coarse, lambda f, xyz: bump(xyz) - f.offsets(xyz), chart.deproject(peak[None]), [ARCSEC]
    )
    xyz = chart.deproject(peak + rng.normal(0, 0.005, (300, 2)))
    assert sphere.norm(fine.offsets(xyz) - bump(xyz)).max() < 0.5 * ARCSEC
    assert sum(len(detail.nodes) for detail in fine.details) < 12_000


def test_bad_files_are_refused(tmp_path):
    good = (SAMPLES / "format-1.fits").read_bytes()
    at = fits.open(SAMPLES / "format-1.fits")
    start = at["FIELDS"].fileinfo()["datLoc"]
    at.close()
    for content, cause in [
        (b"", "not a solution"),
        (b"ra,dec\n1,2\n", "not a solution"),
        (good[: len(good) // 2], "cut short"),
        (good[:-2880], "cut short"),
        (good[: start + 60] + b"\x7f" + good[start + 61 :], "damaged"),
        (
            good.replace(b"IONOFMT =                    1", b"IONOFMT =                   99"),
            "Upgrade",
        ),
    ]:
        (tmp_path / "bad.fits").write_bytes(content)
        with pytest.raises(IonoError, match=rf"bad\.fits.*{cause}"):
            Solution.read(tmp_path / "bad.fits")
