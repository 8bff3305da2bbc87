"""What the fit of a night returns."""

from __future__ import annotations

from dataclasses import dataclass

from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.infield.night.solve import Window
from iono_casa.solution.content import SolutionData
from iono_casa.solution.drift import Interval
from iono_casa.solution.field import OffsetField
from iono_casa.solution.info import Motion, SolutionInfo


@dataclass(frozen=True, eq=False)
class LearnedWindows:
    """The windows of a night with their models, and the circle that is their unit plane."""

    plane: Circle
    windows: list[Window]


@dataclass(frozen=True, eq=False)
class NightFit:
    """A field for each time of a night, and what the fit says of each source and sighting.

    Attributes
    ----------
    times_mjd, fields
        The times of the `Sightings`, and the field at each.
    positions
        Each source's true direction: its reference, or else its mean position once corrected.
    residuals_arcsec
        Each sighting's offset, east and north, less the field of a fit without its source at any
        time. A source with no counterpart is placed by its other sightings, or has NaN if none.
    noise_arcsec
        Each sighting's noise per axis, without its source's fixed offset.
    outliers
        True for a sighting that was rejected, alone or with its whole source.
    learned
        The models, from which another fit may start.
    legs
        How the solution passes from each time to the next. Separate fits have none.
    storage_error_arcsec
        The rms by which the fields miss the model at the sources.
    motion
        The drift and the waves, or None if the snapshots do not inform one another through them.
    model
        The form of the offsets, one of `gp.learn.MODELS`.
    """

    times_mjd: Floats
    fields: list[OffsetField]
    positions: Floats
    residuals_arcsec: Floats
    noise_arcsec: Floats
    outliers: Bools
    learned: LearnedWindows
    legs: tuple[Interval, ...]
    storage_error_arcsec: float
    motion: Motion | None = None
    model: str = "field"

    def solution(self, observation: Observation) -> SolutionData:
        """Give the fields as a solution, which follows the drift between their times."""
        epochs = tuple(zip(self.times_mjd.tolist(), self.fields, strict=True))
        info = SolutionInfo(model=self.model, motion=self.motion)
        return SolutionData("infield", observation, epochs=epochs, info=info, legs=self.legs)
