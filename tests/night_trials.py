"""Fit a night of `night_sky`, and measure the fit against its truth."""

from dataclasses import replace

import night_sky
import numpy as np
from night_sky import ARCSEC, START_MJD

from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.sources import Sources
from iono_casa.infield.fit import fit_sightings
from iono_casa.infield.matching.match import Matching
from iono_casa.infield.problem import FitOptions
from iono_casa.infield.sightings import sightings_of
from iono_casa.infield.snapshot import Snapshot
from iono_casa.solution.content import SolutionData
from iono_casa.solution.mapping import SkyMapping

OPTIONS = FitOptions(frequency_hz=80e6)


def snapshots_of(sky, seen):
    """A snapshot for each time, with the right pairs. A reference of NaN is no counterpart."""
    circle, snapshots = Circle.of_degrees(sky.directions(np.zeros(2)), 7.1), []
    for epoch, time_mjd in enumerate(seen.times_mjd):
        rows = np.flatnonzero(seen.epoch == epoch)
        errors = dict.fromkeys(("east_error_arcsec", "north_error_arcsec"), seen.error_arcsec[rows])
        sources = Sources.at(*night_sky.radec_deg(seen.apparent[rows]), **errors)
        true = seen.reference[seen.source[rows]]
        paired = np.flatnonzero(np.isfinite(true[:, 0]))
        matching = Matching(paired, Sources.at(*night_sky.radec_deg(true[paired])))
        known = Observation(seen.mhz * 1e6, time_mjd=time_mjd)
        own = Snapshot(
            str(epoch), circle, known, sources, np.full(len(rows), ""), matching=matching
        )
        snapshots.append(replace(own, identities=seen.source[rows]))
    return snapshots


def fitted(snapshots, options=OPTIONS, relative=False):
    return fit_sightings(sightings_of([[one] for one in snapshots], relative=relative), options)


def solution_of(fit):
    epochs = tuple(zip(fit.times_mjd.tolist(), fit.fields, strict=True))
    return SolutionData(
        "infield", Observation(80e6), epochs=epochs, fixed=fit.fixed, intervals=fit.intervals
    )


def misses(sky, mapping, minute):
    """The error and the stated rms at places without a source, in arcsec."""
    places = night_sky.unseen_places(0)
    apparent = sky.apparent(places, minute)
    error = np.linalg.norm(mapping.correct(apparent) - sky.directions(places), axis=-1)
    return np.array([error, mapping.uncertainty(apparent)]) / ARCSEC


def night_misses(sky, solution, minutes):
    return np.hstack([misses(sky, solution.at(None, START_MJD + t / 1440), t) for t in minutes])


def separate_misses(sky, snapshots):
    found = []
    for snapshot in snapshots:
        minute = round((snapshot.observation.time_mjd - START_MJD) * 1440, 4)
        found.append(misses(sky, SkyMapping(((1.0, fitted([snapshot]).fields[0]),)), minute))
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
