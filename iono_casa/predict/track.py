"""Reduce the times of an observation to a few epochs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.constants import DAY_S
from iono_casa.core.observation import Observation

# Each epoch costs one evaluation of the model, and the regular ionosphere changes little in a step.
_STEP_DAYS = 15 / 1440
# An observation as short as this has one epoch.
_SNAPSHOT_DAYS = 2.5 / 1440
# A longer track takes longer steps, to bound the time and the size of its solution.
_MOST_STEPS = 48


@dataclass(frozen=True)
class Track:
    """The epochs of an observation in rising order, and the share of the data that each has."""

    times_mjd: Floats
    weights: Floats

    @classmethod
    def through(cls, times_mjd: Floats) -> Track:
        """Choose epochs among the integrations, so that none falls in a gap between scans."""
        times = np.unique(times_mjd)
        if times[-1] - times[0] <= _SNAPSHOT_DAYS:
            return cls(np.array([times.mean()]), np.ones(1))
        step = _STEP_DAYS
        while len(epochs := _thinned(times, step)) > 2 * _MOST_STEPS or (
            len(epochs) > _MOST_STEPS + 1 and step < 2 * _STEP_DAYS
        ):
            step *= 1.5
        return cls(epochs, interpolation_weights(times, epochs).mean(axis=0))

    @property
    def middle_mjd(self) -> float:
        """The mean time of the data."""
        return float(self.weights @ self.times_mjd)

    def mean(self, values: Floats) -> Floats:
        """Average values over the epochs, which lie along their first axis."""
        return np.asarray(np.tensordot(self.weights, values, 1))


def _thinned(times: Floats, step_days: float) -> Floats:
    rows = [0]
    while rows[-1] < len(times) - 1:
        reach = int(np.searchsorted(times, times[rows[-1]] + 1.001 * step_days)) - 1
        rows.append(max(reach, rows[-1] + 1))
    return times[rows]


def interpolation_weights(times: Floats, known: Floats) -> Floats:
    """Make the matrix (times, known) that interpolates linearly, and holds past the ends."""
    place = np.interp(times, known, np.arange(len(known)))
    return np.asarray(np.maximum(1 - np.abs(place[:, None] - np.arange(len(known))), 0))


def integration_times(observation: Observation, middle_mjd: float) -> Floats:
    """Spread times evenly over an observation of which only the middle and length are known."""
    duration_days = (observation.duration_s or 0.0) / DAY_S
    return middle_mjd + duration_days * np.linspace(-0.5, 0.5, 481)
