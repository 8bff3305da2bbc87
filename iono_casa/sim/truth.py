"""Store a simulated ionosphere as an ordinary solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.constants import DAY_S
from iono_casa.core.observation import Observation
from iono_casa.sim.screens import SimulatedScreen
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.info import SolutionInfo


def solution_of(
    screen: SimulatedScreen, radius_rad: float, observation: Observation, drift_arcsec: float = 0.0
) -> SolutionData:
    """Sample a screen out to `radius_rad`, and return it as a solution.

    The shift moves `drift_arcsec` eastward between the start and the end of the observation.
    """

    def field(extra_arcsec: float) -> OffsetField:
        shift_rad = screen.shift_rad + np.array([extra_arcsec * sphere.ARCSEC, 0])
        moved = replace(screen, shift_rad=shift_rad)

        def offsets(xyz: Floats) -> tuple[Floats, Floats]:
            return -sphere.step_between(xyz, moved.correct(xyz)), np.zeros(len(xyz))

        waves_across = sphere.norm(screen.wavevectors).max(initial=0) * radius_rad / np.pi
        size = int(np.clip(9 * waves_across, 33, 161))
        return OffsetField.sampled(Circle(screen.centre, radius_rad), offsets, size)

    epochs: tuple[tuple[float, OffsetField], ...] = ()
    if drift_arcsec and observation.time_mjd and observation.duration_s:
        middle, days = observation.time_mjd, observation.duration_s / DAY_S
        epochs = tuple((middle + end * days, field(end * drift_arcsec)) for end in (-0.5, 0.5))
    info = SolutionInfo(model="simulated", summary=("The true offsets of a simulation.",))
    return SolutionData("theory", observation, field(0), epochs, info=info)
