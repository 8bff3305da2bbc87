"""Put a night's sightings on the plane, and cut the night into windows of time."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.sources import CorrelatedError
from iono_casa.infield.night.learn import LearnedNight
from iono_casa.infield.night.model import NightData
from iono_casa.infield.night.motion import wander_arcsec
from iono_casa.infield.night.sightings import Sightings
from iono_casa.infield.pairs import points_on

# The most epochs with one model. Fewer follow a changing wind, but learn each model less well.
# The smoother's memory grows with this too.
_WINDOW_EPOCHS = 80
# The most extra times in one gap, and in one window. Each costs as much as a snapshot.
_MOST_IN_A_GAP, _MOST_IN_A_WINDOW = 7, 40


def anchors_of(sightings: Sightings, plane: Circle) -> Floats:
    """Give each source's reference, or else a guess at its true direction.

    The guess takes the mean offset of its catalogued neighbours from its own mean position.
    """
    anchors, count = sightings.first_positions(), len(sightings.reference)
    counts = np.bincount(sightings.source, minlength=count)
    known, lacking = (counts > 0) & sightings.has_counterpart, ~sightings.has_counterpart
    if known.any() and (lacking := lacking & (counts > 0)).any():
        steps = plane.chart.steps_arcsec(anchors[sightings.source], sightings.apparent)
        sums = np.array([np.bincount(sightings.source, one, count) for one in steps.T]).T
        nearest = list(range(1, min(known.sum(), 5) + 1))
        neighbours = cKDTree(anchors[known]).query(anchors[lacking], nearest)[1]
        usual = np.median((sums[known] / counts[known, None])[neighbours], axis=1)
        vectors = sphere.combine(usual * sphere.ARCSEC, plane.chart.axes(anchors[lacking]))
        anchors[lacking] = sphere.move(anchors[lacking], -vectors)
    return anchors


def on_plane(
    sightings: Sightings, anchors: Floats, plane: Circle, step_s: float, shared: CorrelatedError
) -> NightData:
    """Give the sightings as offsets from their sources' anchors, with times in steps.

    Sources that were never seen keep their numbers, and are put at the centre.
    """
    order = np.argsort(sightings.epoch, kind="stable")
    source = sightings.source[order]
    offsets = plane.chart.steps_arcsec(anchors[source], sightings.apparent[order])
    places = points_on(plane, np.where(np.isfinite(anchors), anchors, plane.centre))
    # Ten times the offsets is as good as unbounded, and keeps the matrices well conditioned.
    unbounded = 100 * np.percentile(sphere.dot(offsets, offsets), 90) + 1
    stated = _variances(sightings.reference_error_arcsec)
    return NightData(
        places=places,
        reference_variance=np.where(sightings.has_counterpart, stated, unbounded),
        catalogued=sightings.has_counterpart,
        times=(sightings.times_mjd - sightings.times_mjd[0]) * 86400 / step_s,
        source=source,
        epoch=sightings.epoch[order],
        scale=sightings.scale[order],
        offsets=offsets,
        stated_variance=_variances(sightings.error_arcsec[order]),
        row=order,
        shared=(shared.sigma_arcsec, np.radians(shared.length_deg) / places.radius),
    )


def _variances(errors: Floats) -> Floats:
    """Square stated errors. One that is missing is taken to be poor, or zero if all are."""
    known = np.isfinite(errors) & (errors > 0)
    return np.where(known, errors, np.percentile(errors[known], 90) if known.any() else 0) ** 2


def windows_of(data: NightData) -> list[range]:
    """Cut the epochs into runs that have about equal numbers of epochs with sightings."""
    seen = np.unique(data.epoch)
    starts = [int(run[0]) for run in np.array_split(seen, -(-len(seen) // _WINDOW_EPOCHS))]
    return list(map(range, [0, *starts[1:]], [*starts[1:], len(data.times)]))


def extra_counts(intervals: Floats, learned: LearnedNight, noise_arcsec: float) -> list[int]:
    """Choose how many extra fields to store in each interval, for a solution to follow it.

    An interval is divided while that makes the wander from the drift much smaller, which it does
    for waves, or while the pattern moves by over a quarter of the field's radius.
    """
    model, counts = learned.model, []
    for interval in intervals:
        pieces = 1
        while learned.related and pieces <= _MOST_IN_A_GAP and interval / pieces < 200:
            whole, half = (wander_arcsec(model, interval / pieces / k) for k in (1, 2))
            moves_far = learned.moving and np.hypot(*model.screen.velocity) * interval > pieces / 4
            # Halving an interval takes a random walk's wander to 0.71, and a wave's to 0.25.
            if not (interval / pieces > 1.6 or moves_far or noise_arcsec < whole > 1.9 * half):
                break
            pieces *= 2
        counts.append(pieces - 1)
    while sum(counts) > _MOST_IN_A_WINDOW:
        counts = [count // 2 if count == max(counts) else count for count in counts]
    return counts
