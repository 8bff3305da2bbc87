"""Average a solution's offsets over each facet, and give the antenna phases that they cause.

A source at s that is seen at a has its visibility multiplied by g(1) conj(g(2)), with

    g(k) = exp(2 pi i (nu / c) x(k) . (a - s)),

if x(1) - x(2) is the stored UVW. These are the gains that corrupt the data, as an h5parm holds.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.apply.ms.shift import at_frequency, band_ends_hz
from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.constants import LIGHT_M_S
from iono_casa.core.facets import Facets
from iono_casa.core.progress import progress
from iono_casa.solution.content import SolutionData

# Channels share a phase as long as none is wrong by more than this, on the longest baseline and in
# the facet that moves most. Such a visibility loses 0.1% (1 - cos 0.05).
_CHANNEL_ERROR_RAD = 0.05
# The solution is evaluated this often between two of its times, and linear in between.
_STEPS_AN_EPOCH = 3


@dataclass(frozen=True, eq=False)
class FacetShifts:
    """Each facet's mean of apparent minus true unit vectors, shape (time, 2, facet, 3).

    The second axis is the two frequencies `ends_hz`, between which a shift is linear in
    1/frequency^2. `before_rad` and `left_rad` are the rms over the field and the times of the
    offsets, and of their departure from their facet's mean, at the first of those frequencies.
    """

    times_mjd: Floats
    ends_hz: tuple[float, float]
    shifts: Floats
    before_rad: float
    left_rad: float

    def phases(self, antennas_m: Floats, time_mjd: float, frequencies_hz: Floats) -> Floats:
        """Give radians [channel, antenna, facet], for ICRS positions of shape (antenna, 3)."""
        place = float(np.interp(time_mjd, self.times_mjd, np.arange(len(self.times_mjd))))
        early, late = self.shifts[int(place)], self.shifts[int(np.ceil(place))]
        paths_m = antennas_m @ (early + place % 1 * (late - early)).transpose(0, 2, 1)
        hz = frequencies_hz[:, None, None]
        path_m = at_frequency(paths_m, self.ends_hz, hz)
        return np.asarray(2 * np.pi * hz / LIGHT_M_S * path_m)

    def channels_needed(self, frequencies_hz: Floats, baseline_m: float) -> Floats:
        """Choose as few of the rising frequencies as let the nearest stand for each of the rest."""
        low_rad, high_rad = sphere.norm(self.shifts).max(axis=(0, 2))
        # The phase of the ionospheric part goes as 1/nu and that of a fixed part as nu.
        cycles_hz = max(low_rad * self.ends_hz[0], high_rad * self.ends_hz[1])
        phase_rad = 2 * np.pi * baseline_m * cycles_hz / LIGHT_M_S
        step = _CHANNEL_ERROR_RAD / max(phase_rad, 1.0)
        return np.asarray(frequencies_hz[_thinned(np.log(frequencies_hz), step)])

    def channel_error_rad(
        self, channels_hz: Floats, axis_hz: Floats, power: int, baseline_m: float
    ) -> float:
        """Give the most by which a channel's phase is wrong, if it is taken from another frequency.

        That is the nearest of `axis_hz`. Its phase is scaled as frequency to the given `power`,
        which is 0 for a table of phases and -1 for one of TEC.
        """

        def cycles_hz(hz: float) -> Floats:
            return hz * at_frequency(self.shifts.swapaxes(0, 1), self.ends_hz, hz)

        taken_hz = axis_hz[np.abs(channels_hz[:, None] - axis_hz).argmin(axis=1)]
        worst_hz = max(
            sphere.norm(cycles_hz(own) - cycles_hz(taken) * (own / taken) ** power).max()
            for own, taken in zip(channels_hz, taken_hz, strict=True)
        )
        return float(2 * np.pi * baseline_m * worst_hz / LIGHT_M_S)


def sample_times(data: SolutionData, times_mjd: Floats) -> Floats:
    """Choose those of the rising times at which the solution must be evaluated."""
    if len(data.epochs) < 2:
        return times_mjd[:1]
    step = float(np.median(np.diff([time for time, _ in data.epochs]))) / _STEPS_AN_EPOCH
    return np.asarray(times_mjd[_thinned(times_mjd, step)])


def _thinned(rising: Floats, step: float) -> Ints:
    """Index about one value a step, and those at the ends and on both sides of every gap."""
    is_first = np.diff(np.floor((rising - rising[0]) / step), prepend=-1) > 0
    return np.flatnonzero(is_first | (np.diff(rising, append=np.inf) > step))


def displacements(data: SolutionData, true: Floats, frequency_hz: float, time_mjd: float) -> Floats:
    """Give apparent minus true unit vectors."""
    return data.at(frequency_hz, time_mjd).distort(true) - true


def facet_shifts(
    data: SolutionData, facets: Facets, probes: Floats, times_mjd: Floats, frequencies_hz: Floats
) -> FacetShifts:
    """Average the solution over the `probes` in each facet, or take it at the centre if none are.

    `probes` are directions spread evenly over the field, of which at least one is in a facet.
    `times_mjd` come from `sample_times`, and `frequencies_hz` are the rising channels.
    """
    index = facets.index_of(probes)
    probes, index = probes[index >= 0], index[index >= 0]
    empty = np.setdiff1d(np.arange(len(facets)), index)
    true, owner = np.vstack([probes, facets.centres[empty]]), np.concatenate([index, empty])
    counts = np.bincount(owner)

    ends_hz = band_ends_hz(frequencies_hz)
    shifts = np.zeros((len(times_mjd), 2, len(facets), 3))
    before = left = 0.0
    for row in progress(range(len(times_mjd)), "Averaging over facets"):
        moved = [displacements(data, true, hz, float(times_mjd[row])) for hz in ends_hz]
        for end, steps in enumerate(moved):
            np.add.at(shifts[row, end], owner, steps / counts[owner, None])
        inside = moved[0][: len(probes)]
        before += float(np.sum(inside**2))
        left += float(np.sum((inside - shifts[row, 0, index]) ** 2))
    count = len(probes) * len(times_mjd)
    return FacetShifts(times_mjd, ends_hz, shifts, (before / count) ** 0.5, (left / count) ** 0.5)
