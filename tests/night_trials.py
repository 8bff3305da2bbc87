"""Fit a night of `night_sky`, and measure the fit against its truth."""

import night_sky
import numpy as np
from night_sky import ARCSEC, START_MJD

from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.infield.fit import FieldFitOptions
from iono_casa.infield.night.fit import fit_night
from iono_casa.infield.night.separate import fit_alone
from iono_casa.infield.night.sightings import Sightings
from iono_casa.solution.mapping import SkyMapping

KNOWN, OPTIONS = Observation(80e6), FieldFitOptions(frequency_hz=80e6)


def sightings_of(seen):
    ones, unstated = np.ones(len(seen.source)), np.full(len(seen.places), np.nan)
    rows = seen.source, seen.epoch, seen.apparent, seen.error_arcsec
    return Sightings(seen.times_mjd, *rows, ones, seen.reference, unstated)


def circle_of(sky):
    return Circle.of_degrees(sky.directions(np.zeros(2)), 7.1)


def fitted(sky, sightings, options=OPTIONS, start=None):
    return fit_night(sightings, circle_of(sky), KNOWN, options, start)


def misses(sky, mapping, minute):
    """The error and the stated rms at places without a source, in arcsec."""
    places = night_sky.unseen_places(0)
    apparent = sky.apparent(places, minute)
    error = np.linalg.norm(mapping.correct(apparent) - sky.directions(places), axis=-1)
    return np.array([error, mapping.uncertainty(apparent)]) / ARCSEC


def night_misses(sky, solution, minutes):
    return np.hstack([misses(sky, solution.at(None, START_MJD + t / 1440), t) for t in minutes])


def separate_misses(sky, sightings, epochs):
    found = []
    for epoch in epochs:
        rows = np.flatnonzero(sightings.epoch == epoch)
        field = fit_alone(sightings, rows, circle_of(sky), KNOWN, OPTIONS)[0].fields[0]
        minute = round((sightings.times_mjd[epoch] - START_MJD) * 1440, 4)
        found.append(misses(sky, SkyMapping(((1.0, field),)), minute))
    return np.hstack(found)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def inside(found):
    """The share of errors that are within the stated rms."""
    return float(np.mean(found[0] < found[1]))


def drift_miss(sky, motion):
    """The drift's miss: as a share of the speed, in degrees of heading, and in stated errors."""
    true = sky.drift_deg_per_min * 60
    found = np.array([motion.east_deg_per_hour, motion.north_deg_per_hour])
    errors = [motion.east_error_deg_per_hour, motion.north_error_deg_per_hour]
    ratio = complex(*found) / complex(*true)
    return abs(ratio) - 1, np.degrees(np.angle(ratio)), rms((found - true) / errors)


def wander_left(sky, solution, minutes):
    """How far places wander once corrected, over how far they did, and their misses of the mean."""
    places = night_sky.unseen_places(0)
    before = np.array([sky.apparent(places, t) for t in minutes])
    mappings = [solution.at(None, START_MJD + t / 1440) for t in minutes]
    after = np.array([one.correct(xyz) for one, xyz in zip(mappings, before, strict=True)])
    stated = [one.uncertainty(xyz) for one, xyz in zip(mappings, before, strict=True)]
    errors = np.linalg.norm(after - before.mean(axis=0), axis=-1)
    left = rms(after - after.mean(axis=0)) / rms(before - before.mean(axis=0))
    return left, np.array([errors.ravel(), np.ravel(stated)]) / ARCSEC
