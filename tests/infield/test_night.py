"""The fit of a night, on skies that share no code with it. benchmarks/night.py has more seeds."""

from dataclasses import replace

import night_sky
import numpy as np
import pytest
from night_sky import ARCSEC
from night_trials import (
    KNOWN,
    OPTIONS,
    drift_miss,
    fitted,
    inside,
    night_misses,
    rms,
    separate_misses,
    sightings_of,
    wander_left,
)

from iono_casa.core.sources import CorrelatedError
from iono_casa.infield.night import prepare, stored

ROWS = ("source", "epoch", "apparent", "error_arcsec", "scale")
BROAD = {"wavelengths_deg": (5, 30), "waves": (), "decay_min": 60}


def chosen(sightings, rows):
    return replace(sightings, **{name: getattr(sightings, name)[rows] for name in ROWS})


def displaced(xyz, rows, arcsec):
    moved = xyz.copy()
    moved[rows, 2] += arcsec * ARCSEC
    return moved / np.linalg.norm(moved, axis=-1, keepdims=True)


def test_an_untidy_night():
    """It has a gap, a blank, outliers, sources with no counterpart, and rows in no order."""
    sky, minutes = night_sky.night_sky(1, **BROAD), [0, 1, 2, 2.6, 4, 8, 9, 10]
    seen = night_sky.observe(sky, 1, 30, minutes)
    sightings = chosen(sightings_of(seen), np.flatnonzero(seen.epoch != 2)[::-1])
    wrong = np.arange(len(sightings)) % 50 == 7
    reference = displaced(seen.reference, 0, 200)
    reference[22:] = np.nan
    apparent = displaced(sightings.apparent, wrong, 150)
    fit = fitted(sky, replace(sightings, apparent=apparent, reference=reference))
    assert (fit.outliers == wrong | (sightings.source == 0)).all()
    misplaced = rms(np.linalg.norm(fit.positions - seen.reference, axis=1)[22:]) / ARCSEC
    found = night_misses(sky, fit.solution(KNOWN), [0.5, 2, 5, 6.3, 9])
    assert misplaced < 3.1
    assert rms(found[0]) < 6.6
    assert 0.5 < inside(found) < 0.85


def test_one_source_cannot_vouch_for_the_field():
    sky = night_sky.night_sky(1)
    fit = fitted(sky, sightings_of(night_sky.observe(sky, 1, 1, range(5))))
    assert fit.motion is None
    assert inside(night_misses(sky, fit.solution(KNOWN), range(5))) > 0.5


def test_nothing_is_known_better_than_the_reference():
    sky = night_sky.night_sky(1, turbulence_arcsec=0.1, waves=())
    sightings = sightings_of(night_sky.observe(sky, 1, 10, range(6), noise_arcsec=0.3))
    fit = fitted(sky, sightings, replace(OPTIONS, reference_error=CorrelatedError(4.0)))
    assert night_misses(sky, fit.solution(KNOWN), [2])[1].min() > 0.999 * 4 * 2**0.5


def test_a_model_that_is_named_is_kept_to_even_in_a_blank_snapshot():
    sky = night_sky.night_sky(1, **BROAD)
    seen = night_sky.observe(sky, 1, 8, range(3))
    fit = fitted(sky, chosen(sightings_of(seen), seen.epoch != 1), replace(OPTIONS, model="shift"))
    assert fit.model == "shift"
    assert all(abs(field.linear[2:]).max() < 1e-6 for field in fit.fields)
    assert not any(field.remainder.any() for field in fit.fields)


@pytest.mark.slow
def test_a_night_beats_separate_fits_though_sources_have_fixed_offsets():
    sky, epochs = night_sky.night_sky(1), [0, 10, 20]
    sightings = sightings_of(night_sky.observe(sky, 1, 40, fixed_arcsec=5))
    fit = fitted(sky, sightings)
    found = night_misses(sky, fit.solution(KNOWN), epochs)
    ratio = rms(found[0]) / rms(separate_misses(sky, sightings, epochs)[0])
    speed, heading, _ = drift_miss(sky, fit.motion)
    assert ratio < 0.53
    assert 0.5 < inside(found) < 0.85
    assert abs(speed) < 0.05
    assert abs(heading) < 3
    assert fit.motion.speed_m_per_s == pytest.approx(50, rel=0.05)
    assert fit.motion.source_offset_arcsec == pytest.approx(5, rel=0.25)
    assert [one.period_s / 60 for one in fit.motion.waves[:2]] == pytest.approx([14, 8], rel=0.05)


@pytest.mark.slow
def test_unrelated_snapshots_are_fitted_separately():
    sky = night_sky.night_sky(3, unrelated=True)
    sightings = sightings_of(night_sky.observe(sky, 3, 40, range(6)))
    fit = fitted(sky, sightings)
    assert fit.motion is None
    found = night_misses(sky, fit.solution(KNOWN), [1, 4])
    assert found == pytest.approx(separate_misses(sky, sightings, [1, 4]))


@pytest.mark.slow
def test_windows_and_tiles_share_one_relative_frame(monkeypatch):
    monkeypatch.setattr(prepare, "_WINDOW_EPOCHS", 8)
    for name, value in (("_WHOLE", 50), ("_CORE", 40), ("_NEAR", 25)):
        monkeypatch.setattr(stored, name, value)
    sky = night_sky.night_sky(2, **BROAD)
    sightings = sightings_of(night_sky.observe(sky, 2, 80, range(16)))
    fit = fitted(sky, replace(sightings, reference=sightings.reference * np.nan))
    left, found = wander_left(sky, fit.solution(KNOWN), range(16))
    assert len(fit.learned.windows) == 2
    assert left < 0.072
    assert 0.5 < inside(found) < 0.85
