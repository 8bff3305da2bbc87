"""Fit one ionosphere to the sightings of a night."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.infield.fit import FieldFitOptions
from iono_casa.infield.night.separate import fit_alone
from iono_casa.infield.night.sightings import Sightings
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.info import Motion, SolutionInfo
from iono_casa.solution.mapping import SkyMapping


@dataclass(frozen=True, eq=False)
class NightFit:
    """The fitted night: a field for each time, and what the fit says of each sighting."""

    times_mjd: Floats
    fields: list[OffsetField]
    positions: Floats
    residuals_arcsec: Floats
    noise_arcsec: Floats
    outliers: Bools
    motion: Motion | None = None
    model: str = "field"
    storage_error_arcsec: float = 0.0

    def solution(self, observation: Observation) -> SolutionData:
        """Give the fields as a solution, which follows the drift between their times."""
        epochs = tuple(zip(self.times_mjd.tolist(), self.fields, strict=True))
        info = SolutionInfo(model=self.model, motion=self.motion)
        return SolutionData("infield", observation, epochs=epochs, info=info)


def fit_night(
    sightings: Sightings,
    circle: Circle,
    observation: Observation,
    options: FieldFitOptions,
    start: NightFit | None = None,
) -> NightFit:
    """Fit the sightings, of which there must be at least one, over `circle`."""
    positions, count = sightings.first_positions(), len(sightings)
    if sightings.is_relative:
        sightings = replace(sightings, reference=positions)
    residuals, noise, outliers = np.zeros((count, 2)), np.ones(count), np.zeros(count, bool)
    known, fitted = sightings.has_counterpart[sightings.source], {}
    for epoch in np.unique(sightings.epoch[known]):
        rows = np.flatnonzero(known & (sightings.epoch == epoch))
        fit, rows = fit_alone(sightings, rows, circle, observation, options)
        residuals[rows] = np.c_[fit.table["residual_east"], fit.table["residual_north"]]
        noise[rows], outliers[rows] = fit.table["error"], ~fit.table["used"]
        fitted[int(epoch)] = fit.fields[0]
    times = sightings.times_mjd
    fields = [fitted[min(fitted, key=lambda k: abs(times[k] - time))] for time in times]
    true = sightings.apparent.copy()
    for epoch, scale in np.unique(np.c_[sightings.epoch, sightings.scale][~known], axis=0):
        own = (sightings.epoch == epoch) & (sightings.scale == scale)
        true[own] = SkyMapping(((1.0, fields[int(epoch)]),), scale).correct(true[own])
    positions = replace(sightings, apparent=true).first_positions()
    steps = sphere.step_between(positions[sightings.source], true) / sphere.ARCSEC
    residuals[~known] = sphere.components(steps, sphere.east_north(true))[~known]
    noise[~known] = np.median(noise[known])
    return NightFit(times, fields, positions, residuals, noise, outliers)
