"""Cut a track into intervals of time and sub-bands, within each of which the sky stands still."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.constants import DAY_S
from iono_casa.core.quantities import format_time
from iono_casa.imaging.gridding import Piece
from iono_casa.imaging.store import VisibilityStore
from iono_casa.imaging.weighting import Coverage
from iono_casa.solution.content import SolutionData

STILL_BEAMS = 0.1
"""A source may move this far within an interval or a sub-band. That lowers its peak by 0.2%."""
LONGEST_S = 600.0
"""No interval is made longer than this, however quiet the ionosphere seems."""
# More sub-bands would take longer, and gain only where offsets are many beams.
_MOST_SUB_BANDS = 32


@dataclass(frozen=True, eq=False)
class Interval:
    """A part of the track. `time_mjd` is the mean of its times, by weight."""

    store: VisibilityStore
    time_mjd: float
    length_s: float

    def label(self, name: str) -> str:
        """Name this interval of a measurement set, for messages."""
        return f"{name} at {format_time(self.time_mjd)}"


def cut_track(
    store: VisibilityStore, coverage: Coverage, length_s: float, integration_s: float
) -> list[Interval]:
    """Cut each scan into nearly equal intervals, of whole integrations and about that length.

    Every moment belongs to one of them, so that flagged integrations have an interval too.

    Parameters
    ----------
    store, coverage
        The samples, and the times at which they have weight.
    length_s, integration_s
        The wanted length of an interval, and that of one integration.
    """
    times, groups = coverage.times_s, []
    length_s = max(length_s, integration_s)
    gaps = np.flatnonzero(np.diff(times) > max(length_s / 2, 1.5 * integration_s)) + 1
    for scan in np.split(np.arange(len(times)), gaps):
        middles_s = times[scan] - times[scan[0]] + integration_s / 2
        span_s = middles_s[-1] + integration_s / 2
        number = (middles_s / span_s * max(round(span_s / length_s), 1)).astype(int)
        groups += np.split(scan, np.flatnonzero(np.diff(number)) + 1)
    edges = [-np.inf, *((times[g[0] - 1] + times[g[0]]) / 2 for g in groups[1:]), np.inf]
    return [
        Interval(
            store.during(edges[number], edges[number + 1]),
            float(np.average(times[group], weights=coverage.time_weights[group])) / DAY_S,
            float(np.ptp(times[group])) + integration_s,
        )
        for number, group in enumerate(groups)
    ]


def speed_of(data: SolutionData, circle: Circle, frequency_hz: float | None) -> float:
    """Give the rms speed of sources, in arcsec a second, in the solution's faster parts."""
    if len(data.epochs) < 2:
        return 0.0
    scale = data.at(frequency_hz, data.epochs[0][0]).scale
    probes = _inner_probes(circle)
    offsets = np.array([field.offsets(probes) for _, field in data.epochs])
    steps = np.sqrt(np.mean(sphere.norm(np.diff(offsets, axis=0)) ** 2, axis=1))
    seconds = np.diff([time for time, _ in data.epochs]) * DAY_S
    return float(np.percentile(steps / seconds, 75) * scale / sphere.ARCSEC)


def _inner_probes(circle: Circle) -> Floats:
    """Give a few directions that keep away from the rim, where offsets are extrapolated."""
    return circle.with_radius(circle.radius_rad * 0.8).probes[::8]


def still_for_s(speed_arcsec_s: float, beam_arcsec: float) -> float:
    """Give the time for which sources at that speed may be taken to stand still."""
    return min(STILL_BEAMS * beam_arcsec / max(speed_arcsec_s, 1e-9), LONGEST_S)


def pieces_of(
    intervals: list[Interval], data: SolutionData | None, coverage: Coverage, beam_arcsec: float
) -> list[list[Piece]]:
    """Split each interval into sub-bands, each with the solution at its time and frequency."""
    if data is None or data.method == "none":
        return [[Piece(interval.store)] for interval in intervals]
    if data.observation.frequency_hz is None:
        return [[Piece(one.store, data.at(None, one.time_mjd))] for one in intervals]
    scales = (data.observation.frequency_hz / coverage.frequencies_hz) ** 2
    probes, pieces = _inner_probes(data.main_field.circle), []
    for interval in intervals:
        field = data.at(None, interval.time_mjd).blend[0][1]
        beams = (
            np.sqrt(np.mean(sphere.norm(field.offsets(probes)) ** 2)) / sphere.ARCSEC / beam_arcsec
        )
        count = int(np.clip(np.ceil(beams * np.ptp(scales) / STILL_BEAMS), 1, _MOST_SUB_BANDS))
        pieces.append(
            [
                Piece(interval.store.within(low, high), data.at(mean, interval.time_mjd))
                for low, high, mean in _sub_bands(coverage, scales, count)
            ]
        )
    return pieces


def _sub_bands(coverage: Coverage, scales: Floats, count: int) -> list[tuple[float, float, float]]:
    """Give the ends and the mean frequency of bands over which `scales` changes equally.

    `scales` has the factor on the offsets in each channel of `coverage`. There are at most `count`.
    """
    frequencies, weights = coverage.frequencies_hz, coverage.channel_weights
    number = ((scales[0] - scales) / (np.ptp(scales) * (1 + 1e-9) or 1) * count).astype(int)
    groups = np.split(np.arange(len(scales)), np.flatnonzero(np.diff(number)) + 1)
    edges = [0.0, *(float(frequencies[group[0]]) for group in groups[1:]), np.inf]
    return [
        (
            edges[k],
            edges[k + 1],
            float(np.average(frequencies[g] ** -2.0, weights=weights[g]) ** -0.5),
        )
        for k, g in enumerate(groups)
    ]
