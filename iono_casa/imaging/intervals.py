"""Cut a track into intervals of time and sub-bands, within each of which the sky stands still."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.constants import DAY_S
from iono_casa.core.quantities import format_time
from iono_casa.imaging.gridding import Piece
from iono_casa.imaging.spectra import equal_steps
from iono_casa.imaging.store import VisibilityStore
from iono_casa.imaging.weighting import Coverage
from iono_casa.solution.content import SolutionData

if TYPE_CHECKING:
    from iono_casa.imaging.observed import Observed

STILL_BEAMS = 0.1
"""A source may move this far within an interval or a sub-band. That lowers its peak by 0.2%."""
SHORTEST_S = 8.0
"""No interval is made shorter than this, unless the user asks."""
LONGEST_S = 600.0
"""No interval is made longer than this, however quiet the ionosphere seems."""
# More pieces of the band would take longer, and gain only where offsets are many beams.
_MOST_PIECES = 32
# Intervals of whole integrations differ in length by up to twice, so a longer step spans a gap.
_GAP_STEPS = 2.1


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


def speed_of(
    data: SolutionData, circle: Circle, frequency_hz: float | None, faster: bool = True
) -> float:
    """Give the rms speed of sources in arcsec a second, in the solution's `faster` parts or in all.

    Steps between scans are left out if there are others, since a source turns back within a gap.
    """
    if len(data.epochs) < 2:
        return 0.0
    scale = data.at(frequency_hz, data.epochs[0][0]).scale
    probes = _inner_probes(circle)
    offsets = np.array([field.offsets(probes) for _, field in data.epochs])
    steps = np.sqrt(np.mean(sphere.norm(np.diff(offsets, axis=0)) ** 2, axis=1))
    seconds = np.diff([time for time, _ in data.epochs]) * DAY_S
    is_short = seconds < _GAP_STEPS * np.percentile(seconds, 25)
    speeds = (steps / seconds)[is_short] * scale / sphere.ARCSEC
    return float(np.percentile(speeds, 75) if faster else np.sqrt(np.mean(speeds**2)))


def _inner_probes(circle: Circle) -> Floats:
    """Give a few directions that keep away from the rim, where offsets are extrapolated."""
    return circle.with_radius(circle.radius_rad * 0.8).probes[::8]


def still_for_s(speed_arcsec_s: float, beam_arcsec: float) -> float:
    """Give the time for which sources at that speed may be taken to stand still."""
    return min(STILL_BEAMS * beam_arcsec / max(speed_arcsec_s, 1e-9), LONGEST_S)


def pieces_of(
    intervals: list[Interval], data: SolutionData | None, observed: Observed, finer: int = 1
) -> list[list[Piece]]:
    """Split each interval in frequency, into pieces with the solution at their time and frequency.

    Each sub-band of the clean is split until sources stand still, and then `finer` times more.
    """
    frequencies, weights = observed.coverage.frequencies_hz, observed.coverage.channel_weights
    data = None if data is None or data.method == "none" else data
    own_hz = data.observation.frequency_hz if data else None
    scales, pieces = ((own_hz or 1.0) / frequencies) ** 2, []
    edges = np.r_[0.0, (frequencies[1:] + frequencies[:-1]) / 2, np.inf]
    bands = np.split(np.arange(len(frequencies)), observed.bands_cleaned.first[1:])
    for interval in intervals:
        beams, some = 0.0, []
        if data and own_hz:
            field = data.at(None, interval.time_mjd).blend[0][1]
            offsets = sphere.norm(field.offsets(_inner_probes(data.main_field.circle)))
            beams = float(np.sqrt(np.mean(offsets**2))) / sphere.ARCSEC / observed.beam_arcsec
        beams = min(beams, _MOST_PIECES * STILL_BEAMS / (np.ptp(scales) or 1))
        for band, channels in enumerate(bands):
            count = max(int(np.ceil(beams * np.ptp(scales[channels]) / STILL_BEAMS)), 1) * finer
            for own in np.split(channels, equal_steps(scales[channels], count)[1:]):
                mean_hz = float(np.average(frequencies[own] ** -2.0, weights=weights[own]) ** -0.5)
                mapping = data.at(mean_hz if own_hz else None, interval.time_mjd) if data else None
                store = interval.store.within(edges[own[0]], edges[own[-1] + 1])
                some.append(Piece(store, mapping, band))
        pieces.append(some)
    return pieces
