"""Evaluate the shift in one direction by time and frequency, and the phases that it causes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.constants import LIGHT_M_S
from iono_casa.formats.ms.columns import Complexes
from iono_casa.solution.content import SolutionData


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
        ends_hz = (float(frequencies_hz.min()), 1.1 * float(frequencies_hz.max()))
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
        steps = self._scaled(self.steps[:, 0], self.steps[:, 1], np.array(frequency_hz))
        return sphere.components(steps, sphere.east_north(self.direction)) / sphere.ARCSEC

    def phases(self, vectors_m: Floats, time_mjd: float, frequencies_hz: Floats) -> Floats:
        """Return the phase in radians (baseline, channel) that the shift adds on ICRS baselines.

        The nearest evaluated time is used, which is the time itself for all unflagged data.
        """
        late = min(int(np.searchsorted(self.times_mjd, time_mjd)), len(self.times_mjd) - 1)
        row = min((late, max(late - 1, 0)), key=lambda row: abs(self.times_mjd[row] - time_mjd))
        steps = self._scaled(self.steps[row, 0], self.steps[row, 1], frequencies_hz[:, None])
        change = sphere.move(self.direction, steps) - self.direction
        return np.asarray(vectors_m @ change.T * (2 * np.pi * frequencies_hz / LIGHT_M_S))

    def _scaled(self, low: Floats, high: Floats, frequency_hz: Floats) -> Floats:
        at_low, at_high = (hz**-2.0 for hz in self.ends_hz)
        return np.asarray(high + (low - high) * (frequency_hz**-2.0 - at_high) / (at_low - at_high))


def antenna_vectors(first: Ints, second: Ints, baselines_m: Floats, count: int) -> Floats:
    """Solve for the `count` antenna positions whose differences best give the baselines.

    Each baseline is antenna `first` minus antenna `second`. Antennas without a baseline get zero,
    and each connected group is centred on its own mean.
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
