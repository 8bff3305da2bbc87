"""Evaluate the shift in one direction by time and frequency, and the phases that it causes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.constants import LIGHT_M_S
from iono_casa.formats.ms.columns import Complexes
from iono_casa.solution.content import SolutionData

CLOSURE_LIMIT_RAD = 0.05
"""A larger error of antenna phases is warned of. At this a visibility loses 0.1% (1 - cos 0.05)."""


@dataclass(frozen=True, eq=False)
class BulkShift:
    """The offset, apparent minus true, of a source that truly lies at `direction`.

    `steps`, shape (time, 2, 3), holds tangent vectors at the two frequencies `ends_hz`. A shift is
    linear in 1/frequency^2, instrumental part included, so two give it in every channel.
    """

    direction: Floats
    times_mjd: Floats
    ends_hz: tuple[float, float]
    steps: Floats

    @classmethod
    def of(
        cls, data: SolutionData, direction: Floats, times_mjd: Floats, frequencies_hz: Floats
    ) -> BulkShift:
        """Evaluate the solution `data` toward `direction`, for a band and for increasing times."""
        ends_hz = band_ends_hz(frequencies_hz)
        times_mjd = times_mjd if data.epochs else times_mjd[:1]
        apparent = np.empty((len(times_mjd), 2, 3))
        for row, time_mjd in enumerate(times_mjd):
            apparent[row] = [data.at(hz, float(time_mjd)).distort(direction) for hz in ends_hz]
        return cls(direction, times_mjd, ends_hz, sphere.step_between(direction, apparent))

    @property
    def is_present(self) -> bool:
        """False if the shift is no more than the rounding of unit vectors."""
        return bool(np.abs(self.steps).max() > 100 * np.finfo(float).eps)

    def offsets_arcsec(self, frequency_hz: float) -> Floats:
        """Return the shift east and north at each time."""
        steps = at_frequency(self.steps.swapaxes(0, 1), self.ends_hz, frequency_hz)
        return sphere.components(steps, sphere.east_north(self.direction)) / sphere.ARCSEC

    def phases(self, vectors_m: Floats, time_mjd: float, frequencies_hz: Floats) -> Floats:
        """Return the phase in radians (baseline, channel) that the shift adds on ICRS baselines.

        Parameters
        ----------
        vectors_m
            The baselines, shape (baseline, 3).
        time_mjd
            The nearest evaluated time is used, which is the time itself for all unflagged data.
        frequencies_hz
            The channels, shape (channel,).
        """
        late = min(int(np.searchsorted(self.times_mjd, time_mjd)), len(self.times_mjd) - 1)
        row = min((late, max(late - 1, 0)), key=lambda row: abs(self.times_mjd[row] - time_mjd))
        steps = at_frequency(self.steps[row], self.ends_hz, frequencies_hz[:, None])
        change = sphere.move(self.direction, steps) - self.direction
        return np.asarray(vectors_m @ change.T * (2 * np.pi * frequencies_hz / LIGHT_M_S))


def band_ends_hz(frequencies_hz: Floats) -> tuple[float, float]:
    """Choose two frequencies that span these channels, and differ even if there is only one."""
    return float(frequencies_hz.min()), 1.1 * float(frequencies_hz.max())


def at_frequency(pair: Floats, ends_hz: tuple[float, float], hz: Floats | float) -> Floats:
    """Interpolate in 1/frequency^2 between `pair[0]` and `pair[1]`, which hold at `ends_hz`."""
    at_low, at_high = (end**-2.0 for end in ends_hz)
    return np.asarray(pair[1] + (pair[0] - pair[1]) * (hz**-2.0 - at_high) / (at_low - at_high))


def antenna_vectors(first: Ints, second: Ints, baselines_m: Floats, count: int) -> Floats:
    """Solve for the `count` antenna positions whose differences best give the baselines.

    Parameters
    ----------
    first, second
        The antennas of each baseline, which is the first minus the second.
    baselines_m
        Shape (baseline, 3), in any frame.

    Returns
    -------
    Metres in that frame, shape (count, 3). Antennas without a baseline get zero, and each
    connected group is centred on its own mean.
    """
    laplacian, totals = np.zeros((count, count)), np.zeros((count, 3))
    np.add.at(laplacian, (first, second), -1.0)
    laplacian += laplacian.T.copy()
    laplacian[np.diag_indices(count)] -= laplacian.sum(axis=1)
    np.add.at(totals, first, baselines_m)
    np.subtract.at(totals, second, baselines_m)
    return np.asarray(np.linalg.lstsq(laplacian, totals, rcond=1e-9)[0])


def phasors(phases: Floats) -> Complexes:
    """Return exp(i * phases) in single precision."""
    # Single precision is several times as fast, and is enough once whole turns are gone.
    angles = (phases - 2 * np.pi * np.rint(phases / (2 * np.pi))).astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]
