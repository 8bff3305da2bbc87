"""Fit one epoch of a night by itself, as a single image is fitted."""

from __future__ import annotations

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.sources import Sources
from iono_casa.infield.fit import FieldFit, FieldFitOptions, fit_epochs
from iono_casa.infield.matching.match import Matching
from iono_casa.infield.night.sightings import Sightings
from iono_casa.infield.snapshot import Snapshot


def fit_alone(
    sightings: Sightings, rows: Ints, circle: Circle, known: Observation, options: FieldFitOptions
) -> tuple[FieldFit, Ints]:
    """Fit these sightings, which share an epoch and have counterparts.

    Returns the fit, and the sighting that each row of its table stands for.
    """
    snapshots, order = [], []
    for scale in np.unique(sightings.scale[rows]):
        own = rows[sightings.scale[rows] == scale]
        source = sightings.source[own]
        partners = _sources(sightings.reference[source], sightings.reference_error_arcsec[source])
        frequency_hz = options.frequency_hz and options.frequency_hz / float(scale) ** 0.5
        snapshots.append(
            Snapshot(
                f"snapshot {sightings.epoch[own[0]] + 1} of the series",
                circle,
                Observation(frequency_hz, beam=known.beam),
                _sources(sightings.apparent[own], sightings.error_arcsec[own]),
                np.full(len(own), ""),
                matching=Matching(np.arange(len(own)), partners),
            )
        )
        order.append(own)
    return fit_epochs([snapshots], options), np.concatenate(order)


def _sources(xyz: Floats, error_arcsec: Floats) -> Sources:
    errors = {"east_error_arcsec": error_arcsec, "north_error_arcsec": error_arcsec}
    return Sources.at(*sphere.to_radec(xyz), **errors)
