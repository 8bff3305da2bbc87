"""Fit one ionosphere to the sightings of a night.

`prepare` puts them on a plane, `learn` finds a model for each window of time, `stored` and `solve`
condition it on the sightings, and `separate` takes over where snapshots do better alone.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.compute import single_threaded_blas
from iono_casa.core.observation import Observation
from iono_casa.core.progress import progress
from iono_casa.core.sources import NO_CORRELATED_ERROR
from iono_casa.core.sphere import ARCSEC, Chart
from iono_casa.infield.fit import OUTLIER_INFLATION, FieldFitOptions
from iono_casa.infield.night import prepare
from iono_casa.infield.night.learn import UsualNight, learn_night
from iono_casa.infield.night.model import NightData, NightModel
from iono_casa.infield.night.motion import HEIGHT_KM, motion_of, wander_arcsec
from iono_casa.infield.night.result import LearnedWindows, NightFit
from iono_casa.infield.night.separate import with_separate_fits
from iono_casa.infield.night.sightings import Sightings
from iono_casa.infield.night.solve import Window
from iono_casa.infield.night.stored import SolvedNight, by_apparent, solve_night, storage_errors
from iono_casa.infield.pairs import dense_core, usual_structure_arcsec
from iono_casa.solution.drift import Interval, random_walk
from iono_casa.solution.field import OffsetField

__all__ = ["NightFit", "fit_night"]

# The speed that sets the width of the drift's prior, which is three times this.
_USUAL_WIND_M_PER_S = 100.0
# Past this spread of `scale`, the sources have no one mean position, and the band sets the frame.
_ONE_BAND = 1.2


def fit_night(
    sightings: Sightings,
    circle: Circle,
    observation: Observation,
    options: FieldFitOptions,
    start: NightFit | None = None,
) -> NightFit:
    """Fit a field for each time of the sightings, of which there must be at least one.

    Parameters
    ----------
    sightings
        The measured positions.
    circle
        The sky that the fields cover.
    observation
        Its site gives the drift over the ground, and its beam the noise of separate fits.
    options
        The choices of the fit. `prior` and `facets` are not used.
    start
        An earlier fit of the same times, whose models are refined and not learned afresh.
    """
    options = replace(options, prior=None, facets=None)
    relative, times = sightings.is_relative, sightings.times_mjd
    shared = NO_CORRELATED_ERROR if relative else options.reference_error
    step_s = float(np.median(np.diff(times))) * 86400 if len(times) > 1 else 60.0
    earlier = start.learned if start and np.array_equal(start.times_mjd, times) else None
    seen = np.unique(sightings.source)
    plane = earlier.plane if earlier else dense_core(circle, sightings.first_positions()[seen])
    anchors = prepare.anchors_of(sightings, plane)
    data = prepare.on_plane(sightings, anchors, plane, step_s, shared)
    expected = usual_structure_arcsec(plane, Observation(options.frequency_hz)) or 0.0
    speed = _USUAL_WIND_M_PER_S * step_s / (HEIGHT_KM * 1e3) / data.places.radius
    with single_threaded_blas():
        windows = _learn(
            data, UsualNight(speed, (options.expected_arcsec or expected) ** 2), earlier
        )
        about_mean = relative and data.scale.max() < _ONE_BAND * data.scale.min()
        solved = solve_night(data, windows, circle, plane, about_mean)
        # Nothing is known better than the reference, though the learned variances may say so.
        sigmas = np.maximum(solved.sigma, 2**0.5 * shared.sigma_arcsec)
        fields = [
            by_apparent(circle, plane, *one) for one in zip(solved.on_grid, sigmas, strict=True)
        ]
        fit = _assembled(sightings, data, anchors, LearnedWindows(plane, windows), solved, fields)
        fit = with_separate_fits(fit, sightings, observation, options)
    middles = [(times[one.epochs].mean(), one.learned) for one in fit.learned.windows]
    return replace(fit, motion=motion_of(middles, plane, step_s, observation.site))


def _learn(data: NightData, usual: UsualNight, earlier: LearnedWindows | None) -> list[Window]:
    """Learn a model for each window of time."""
    runs, windows = prepare.windows_of(data), []
    starts: list[NightModel | None] = [None] * len(runs)
    if earlier and len(earlier.windows) == len(runs):
        starts = [window.learned.model for window in earlier.windows]
    for epochs, start in progress(zip(runs, starts, strict=True), "learning the drift", len(runs)):
        part = data[data.rows_in(epochs)]
        learned = learn_night(part, usual, start)
        times = data.times[epochs.start : epochs.stop + 1]
        noise_arcsec = float(np.median(learned.model.errors.noise(part))) ** 0.5
        counts = prepare.extra_counts(np.diff(times), learned, noise_arcsec)
        extra = [np.linspace(times[k], times[k + 1], n + 2)[1:-1] for k, n in enumerate(counts)]
        windows.append(Window(epochs, learned, np.concatenate([[], *extra])))
    return windows


def _assembled(
    sightings: Sightings,
    data: NightData,
    anchors: Floats,
    learned: LearnedWindows,
    solved: SolvedNight,
    fields: list[OffsetField],
) -> NightFit:
    """Gather the fit from what was solved. `fields` includes those at the extra times."""
    plane, extra = learned.plane, np.concatenate([one.extra_times for one in learned.windows])
    slots = np.arange(len(data.times)) + np.searchsorted(extra, data.times)
    errors = np.zeros((len(data), 2))
    for epoch, slot in enumerate(slots):
        rows = data.rows_in(range(epoch, epoch + 1))
        errors[data.row[rows]] = storage_errors(
            fields[slot], plane, anchors, solved.at_sources[slot], data.source[rows]
        )
    residuals = solved.held_out + errors * sightings.scale[:, None]
    vectors = sphere.combine(residuals, plane.chart.axes(sightings.apparent))

    left = data.offsets - data.scale[:, None] * solved.at_sources[slots[data.epoch], data.source]
    weights = 1 / (solved.noise * solved.inflation)[data.row]
    sums = [np.bincount(data.source, weights * one, len(anchors)) for one in (*left.T, 1.0)]
    means = np.array(sums[:2]).T / np.maximum(sums[2], 1e-300)[:, None]
    moved = sphere.move(anchors, sphere.combine(means * ARCSEC, plane.chart.axes(anchors)))

    legs = []
    for window in learned.windows:
        model = window.learned.model
        for epoch in range(window.epochs.start, min(window.epochs.stop, len(slots) - 1)):
            between = tuple(fields[slots[epoch] + 1 : slots[epoch + 1]])
            interval = data.times[epoch + 1] - data.times[epoch]
            drift = _drift_rad(model, plane, fields[0].circle) * interval * window.learned.moving
            # Over a longer way the two fields share no sky, so each is better left in place.
            drift *= np.hypot(*drift) < (len(between) + 1) * plane.radius_rad
            wander = wander_arcsec(model, interval / (len(between) + 1), drift.any()) * ARCSEC
            start_mjd, end_mjd = sightings.times_mjd[epoch : epoch + 2].tolist()
            legs.append(Interval(start_mjd, end_mjd, drift, random_walk(wander), between))
    return NightFit(
        times_mjd=sightings.times_mjd,
        fields=[fields[slot] for slot in slots],
        positions=np.where(data.catalogued[:, None], anchors, moved),
        residuals_arcsec=sphere.components(vectors, sphere.east_north(sightings.apparent)),
        noise_arcsec=np.sqrt(solved.noise),
        outliers=solved.inflation > OUTLIER_INFLATION,
        learned=learned,
        legs=tuple(legs),
        storage_error_arcsec=float(np.sqrt(np.mean(sphere.dot(errors, errors)))),
    )


def _drift_rad(model: NightModel, plane: Circle, circle: Circle) -> Floats:
    """Give the drift in one step, on the chart of the circle that the fields cover."""
    vector = sphere.combine(model.screen.velocity, plane.chart.axes(plane.centre))
    length = Chart.plane_radius(plane.radius_rad) * circle.chart.stretch(plane.centre)
    return np.asarray(sphere.components(vector, circle.chart.axes(plane.centre)) * length)
