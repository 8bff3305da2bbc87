"""Clean single intervals as they were seen, find their sources, and so choose their length."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import bdtrc

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.constants import DAY_S
from iono_casa.core.observation import Observation
from iono_casa.imaging.canvas import Canvas, CleanComponents
from iono_casa.imaging.clean import CleanLimits, Deconvolution
from iono_casa.imaging.gridding import Piece, grid_residuals
from iono_casa.imaging.intervals import LONGEST_S, SHORTEST_S, Interval, still_for_s
from iono_casa.imaging.observed import Observed
from iono_casa.infield.finder.find import find_sources
from iono_casa.infield.snapshot import Snapshot

_log = logging.getLogger(__name__)

# A snapshot only starts the fit, so it is cleaned in few cycles. More would show fainter sources.
_LIMITS = CleanLimits(nsigma=3.5, iterations=20_000, major_cycles=3)
_DETECTION_SIGMAS = 5.0
# Shorter intervals cost more time, and only a disturbed ionosphere repays it.
_FIRST_TRY_S = 30.0
# An interval is lengthened until it shows this many sources: twice what a full field needs.
_ENOUGH_SOURCES = 24
# Twice the length must show this many times the sources. Thermal noise alone would give 1.4.
_WORTHWHILE = 1.15
# Three trials may miss a disturbance, so no interval is longer than this many of them.
_MOST_TRIALS = 4
# The motion is measured over this time: long enough to show, and too short to turn back.
_LAG_S = 120.0
_PLACES = (0.5, 0.15, 0.85)
# A source is found again if its flux is within this factor, and its step is one of so many so
# small that unrelated peaks have no more than this chance of giving them.
_FLUX_RATIO, _FALSE_ALARM = 2.0, 1e-4
# A step of this many times the median is taken for a false pair. One Gaussian step in 500 is.
_OUTLIER_STEPS = 3.0
# Motion must exceed the noise by this many standard deviations to be believed.
_MOTION_SIGMAS = 4.0


def take_snapshots(observed: Observed, intervals: list[Interval]) -> list[Snapshot]:
    """Give the sources of each interval."""
    threads = observed.workers.threads_for(len(intervals))
    job = partial(_snapshot, observed.name, observed.canvas, observed.observation, threads)
    return list(observed.workers.map(job, intervals, "Imaging intervals"))


def _snapshot(
    name: str, canvas: Canvas, whole: Observation, threads: int, interval: Interval
) -> Snapshot:
    pieces = [Piece(interval.store)]

    def residual_of(model: CleanComponents) -> Floats:
        return grid_residuals(pieces, canvas, model, threads).planes()

    clean = Deconvolution(canvas, grid_residuals(pieces, canvas, None, threads), threads)
    clean.run(residual_of, _LIMITS, exact=False)
    found = find_sources(canvas.picture(clean.restored()), clean.beam, _DETECTION_SIGMAS)
    known = replace(
        whole, time_mjd=interval.time_mjd, duration_s=interval.length_s, beam=clean.beam
    )
    return Snapshot(interval.label(name), canvas.circle, known, found.sources, found.reasons)


def choose_interval(observed: Observed) -> float:
    """Find the longest interval in which the sources stand still, if that shows enough of them.

    Pairs of trial snapshots, at three places along the track, show how fast the sources move.
    """
    length_s = max(_FIRST_TRY_S, observed.integration_s)
    length_s, count = _long_enough(observed, length_s)
    pairs = _trial_pairs(observed, length_s)
    if not pairs:
        return length_s
    trials = take_snapshots(observed, [interval for pair in pairs for interval in pair])
    speeds = [speed_between(*pair) for pair in zip(trials[::2], trials[1::2], strict=True)]
    if all(speed is None for speed in speeds):
        _log.info("The trial intervals share too few sources to show how fast they move.")
        return length_s
    speed = max(speed for speed in speeds if speed is not None)
    still_s = still_for_s(speed, observed.beam_arcsec)
    motion = f'Sources move about {60 * speed:.1f}" a minute' if speed else "No motion shows"
    _log.info("%s, and a trial interval has %d sources.", motion, count)
    # The sources that a snapshot shows grow about as the root of its length.
    least_s = max(length_s * min(_ENOUGH_SOURCES / max(count, 1), 1) ** 2, SHORTEST_S)
    # Unless they are all so bright that a shorter one shows them too.
    while max(still_s, SHORTEST_S, observed.integration_s) <= 0.75 * least_s:
        if _count(observed, least_s / 2) * _WORTHWHILE < min(count, _ENOUGH_SOURCES):
            break
        least_s = max(least_s / 2, SHORTEST_S)
    return float(np.clip(still_s, least_s, _MOST_TRIALS * length_s))


def _count(observed: Observed, length_s: float) -> int:
    """Count the sources that an interval of this length shows, in the middle of the track."""
    intervals = observed.cut(length_s)
    return len(take_snapshots(observed, [intervals[len(intervals) // 2]])[0].usable)


def _trial_pairs(observed: Observed, length_s: float) -> list[tuple[Interval, Interval]]:
    """Choose pairs of intervals along the track, each within one scan however short that is."""
    for trial_s in (length_s, length_s / 2):
        intervals = observed.cut(trial_s)
        times_s = np.array([one.time_mjd for one in intervals]) * DAY_S
        is_gap = np.diff(times_s) > max(2 * max(one.length_s for one in intervals), _LAG_S)
        scans = np.r_[0, np.cumsum(is_gap)]
        longest = int(np.bincount(scans).max())
        if lag := min(max(round(_LAG_S / trial_s), 1), longest - 1):
            firsts = np.flatnonzero(scans[:-lag] == scans[lag:])
            chosen = sorted({firsts[round(place * (len(firsts) - 1))] for place in _PLACES})
            return [(intervals[k], intervals[k + lag]) for k in chosen]
    return []


def _long_enough(observed: Observed, length_s: float) -> tuple[float, int]:
    """Double the length while that brings needed sources. Give it, and their count."""
    best = length_s, -1
    while True:
        intervals, count = observed.cut(length_s), _count(observed, length_s)
        if count > _WORTHWHILE * best[1]:
            best = length_s, count
        elif count >= 3:
            return best
        if count >= _ENOUGH_SOURCES or len(intervals) == 1 or 2 * length_s > LONGEST_S:
            return best if best[1] else (length_s, 0)
        length_s *= 2


def speed_between(early: Snapshot, late: Snapshot) -> float | None:
    """Give the rms speed in arcsec a second, from the brighter sources that both snapshots show.

    It is 0 if their steps are within the noise, and None if too few are found again. Snapshots
    differ in their faint sources and sidelobes, so the nearest peak is often another one.
    """
    before, after = early.usable[:_ENOUGH_SOURCES], late.usable[:_ENOUGH_SOURCES]
    if min(len(before), len(after)) < 3:
        return None
    tree = cKDTree(after.xyz)
    steps, nearest = tree.query(before.xyz)
    is_alike = np.abs(np.log(before.flux_jy / after.flux_jy[nearest])) < np.log(_FLUX_RATIO)
    rows = np.flatnonzero(is_alike)[np.argsort(steps[is_alike])]
    # Half of all places lie within the median distance between neighbours of some peak.
    spacing = np.median(tree.query(after.xyz, 2)[0][:, 1])
    chances = bdtrc(np.arange(len(rows)), len(before), 1 - 0.5 ** ((steps[rows] / spacing) ** 2))
    if len(rows) < 3 or not chances[2:].min() < _FALSE_ALARM:
        return None
    rows = rows[: len(rows) - chances[:1:-1].argmin()]
    rows = rows[steps[rows] <= _OUTLIER_STEPS * np.median(steps[rows])]
    pairs, squares = (before[rows], after[nearest[rows]]), (steps[rows] / sphere.ARCSEC) ** 2
    noise = sum(one.east_error_arcsec**2 + one.north_error_arcsec**2 for one in pairs)
    # With no motion, a squared step over its noise has a mean and a standard deviation of 1.
    if not np.mean(squares / noise) > 1 + _MOTION_SIGMAS / len(squares) ** 0.5:
        return 0.0
    moved = np.sqrt(np.average(squares - noise, weights=1 / noise))
    lag_days = (late.observation.time_mjd or 0) - (early.observation.time_mjd or 0)
    return float(moved / (lag_days * DAY_S))
