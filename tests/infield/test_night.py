"""The fit of a night, on skies that share no code with it. benchmarks/night.py has more seeds."""

from dataclasses import replace

import night_sky
import numpy as np
import pytest
from night_sky import ARCSEC
from night_trials import (
    OPTIONS,
    drift_miss,
    fitted,
    inside,
    night_misses,
    rms,
    separate_misses,
    snapshots_of,
    solution_of,
    wander_left,
)

from iono_casa.core.sources import CorrelatedError
from iono_casa.infield import solve
from iono_casa.infield.fit import fit_sightings
from iono_casa.infield.gp import smoother
from iono_casa.infield.gp.tiles import TileSizes
from iono_casa.infield.series import windows
from iono_casa.infield.sightings import sightings_of

ROWS = ("source", "epoch", "apparent", "error_arcsec")
BROAD = {"wavelengths_deg": (5, 30), "waves": (), "decay_min": 60}


def chosen(seen, rows):
    return replace(seen, **{name: getattr(seen, name)[rows] for name in ROWS})


def night_of(sky, *arguments, **options):
    return snapshots_of(sky, night_sky.observe(sky, *arguments, **options))


def displaced(xyz, rows, arcsec):
    moved = xyz.copy()
    moved[rows, 2] += arcsec * ARCSEC
    return moved / np.linalg.norm(moved, axis=-1, keepdims=True)


def test_an_untidy_night():
    """It has a gap, a blank, outliers, and sources with a wrong counterpart or none."""
    sky, minutes = night_sky.night_sky(1, **BROAD), [0, 1, 2, 2.6, 4, 8, 9, 10]
    seen = night_sky.observe(sky, 1, 30, minutes)
    seen = chosen(seen, seen.epoch != 2)
    wrong = (np.arange(len(seen.source)) % 50 == 7)[::-1]
    reference = displaced(seen.reference, 0, 200)
    reference[22:] = np.nan
    apparent = displaced(seen.apparent, wrong, 150)
    fit = fitted(snapshots_of(sky, replace(seen, apparent=apparent, reference=reference)))
    assert ((fit.table["reason"] == "outlier") == wrong | (seen.source == 0)).all()
    found = night_misses(sky, solution_of(fit), [0.5, 2, 5, 6.3, 9])
    assert rms(found[0]) < 6.6
    assert 0.5 < inside(found) < 0.85


def test_one_source_cannot_vouch_for_the_field():
    sky = night_sky.night_sky(1)
    fit = fitted(night_of(sky, 1, 1, range(5)))
    assert fit.motion is None
    assert inside(night_misses(sky, solution_of(fit), range(5))) > 0.5


def test_nothing_is_known_better_than_the_reference():
    sky = night_sky.night_sky(1, turbulence_arcsec=0.1, waves=())
    snapshots = night_of(sky, 1, 10, range(6), noise_arcsec=0.3)
    fit = fitted(snapshots, replace(OPTIONS, reference_error=CorrelatedError(4.0)))
    assert night_misses(sky, solution_of(fit), [2])[1].min() > 0.999 * 4 * 2**0.5


def test_a_model_that_is_named_is_kept_to_even_in_a_blank_snapshot():
    sky = night_sky.night_sky(1, **BROAD)
    seen = night_sky.observe(sky, 1, 8, range(3))
    fit = fitted(snapshots_of(sky, chosen(seen, seen.epoch != 1)), replace(OPTIONS, model="shift"))
    assert fit.model == "shift"
    assert all(abs(field.linear[2:]).max() < 1e-6 for field in fit.fields)
    assert not any(field.remainder.any() for field in fit.fields)


def test_a_pattern_that_stands_still_on_the_sky_shows_no_drift():
    sky = night_sky.night_sky(2, speed_m_per_s=0, waves=(), decay_min=1e3)
    fit = fitted(night_of(sky, 2, 25, range(8)))
    assert fit.windows.runs[0].related
    assert fit.motion is None


@pytest.mark.slow
def test_the_two_solvers_leave_the_same_error(monkeypatch):
    sky, found = night_sky.night_sky(4), []
    for most in (400, 0):
        monkeypatch.setattr(solve, "DIRECT_SIGHTINGS", most)
        found.append(night_misses(sky, solution_of(fitted(night_of(sky, 4, 50, range(6)))), [0, 3]))
    assert list(map(rms, found[1])) == pytest.approx(list(map(rms, found[0])), rel=0.04)


@pytest.mark.slow
def test_a_night_beats_separate_fits_though_sources_have_fixed_offsets():
    sky, epochs = night_sky.night_sky(1), [0, 10, 20]
    snapshots = night_of(sky, 1, 40, fixed_arcsec=5)
    fit = fitted(snapshots)
    found = night_misses(sky, solution_of(fit), epochs)
    ratio = rms(found[0]) / rms(separate_misses(sky, snapshots[::10])[0])
    speed, heading, _ = drift_miss(sky, fit.motion)
    assert ratio < 0.53
    assert 0.5 < inside(found) < 0.85
    assert abs(speed) < 0.05
    assert abs(heading) < 3
    assert fit.motion.speed_m_per_s == pytest.approx(50, rel=0.05)
    assert fit.motion.source_offset_arcsec == pytest.approx(5, rel=0.25)
    assert [one.period_s / 60 for one in fit.motion.waves[:2]] == pytest.approx([14, 8], rel=0.05)


def test_unrelated_snapshots_do_as_well_as_separate_fits_and_are_honest_between():
    sky = night_sky.night_sky(3, unrelated=True)
    snapshots = night_of(sky, 3, 40, range(6))
    fit = fitted(snapshots)
    assert fit.motion is None
    found = night_misses(sky, solution_of(fit), [1, 4])
    assert rms(found[0]) < 1.05 * rms(separate_misses(sky, snapshots[1::3])[0])
    assert 0.55 < inside(night_misses(sky, solution_of(fit), [0.5, 1.25, 2.5, 3.7, 4.5])) < 0.8


@pytest.mark.parametrize("unrelated", [True, False])
@pytest.mark.slow
def test_a_storm_among_calm_snapshots_gets_a_model_of_its_own(unrelated):
    calm = night_sky.night_sky(3, turbulence_arcsec=3, waves=(), unrelated=unrelated)
    storm, snapshots = night_sky.night_sky(4, turbulence_arcsec=40), night_of(calm, 3, 60, range(5))
    snapshots[2] = night_of(storm, 3, 60, range(5))[2]
    solution = solution_of(fitted(snapshots))
    for sky, minute in ((calm, 1), (storm, 2)):
        found = night_misses(sky, solution, [minute])
        assert rms(found[0]) < 1.1 * rms(separate_misses(sky, snapshots[minute : minute + 1])[0])
        assert 0.5 < inside(found) < 0.85


@pytest.mark.slow
def test_windows_and_tiles_share_one_relative_frame(monkeypatch):
    monkeypatch.setattr(windows, "_WINDOW_TIMES", 8)
    monkeypatch.setattr(smoother, "_TILES", TileSizes(50, 40, 25, 3))
    sky = night_sky.night_sky(2, **BROAD)
    fit = fitted(night_of(sky, 2, 80, range(16)), relative=True)
    left, found = wander_left(sky, solution_of(fit), range(16))
    assert len(fit.windows.each) == 2
    assert left < 0.072
    assert 0.5 < inside(found) < 0.85


@pytest.mark.slow
def test_a_double_that_a_storm_hides_is_one_outlier_at_every_time():
    """Judged apart in each window, it would make the direct solve's matrix indefinite."""
    calm = night_sky.night_sky(3, turbulence_arcsec=3, waves=())
    epochs = []
    for minute, sky in enumerate([calm, night_sky.night_sky(4, turbulence_arcsec=60), calm]):
        bands = [night_sky.observe(sky, 3, 50, range(3), mhz=mhz) for mhz in (80, 120)]
        bands = [replace(one, reference=displaced(one.reference, [0, 1], 60)) for one in bands]
        epochs.append([snapshots_of(sky, one)[minute] for one in bands])
    fit = fit_sightings(sightings_of(epochs), OPTIONS)
    assert len(fit.windows.each) > 1
    matrix = fit.windows.overall.full.data_covariance(fit.windows.data)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-6)
    assert rms(night_misses(calm, solution_of(fit), [0, 2])[0]) < 3.8
