"""The simulated night as a user has it, in files, and the errors of a solution through its file."""

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time
from night_sky import START_MJD, radec_deg, unseen_places

from iono_casa import Solution

KNOWN = {"frequency": "74MHz", "beam": "90arcsec", "overwrite": True}


def time_of(minute):
    return Time(START_MJD + minute / 1440, format="mjd").isot


def coords_of(xyz):
    return SkyCoord(*radec_deg(xyz), unit="deg")


def write_list(path, xyz, minute=None, error_arcsec=None, true=None):
    """A FITS source list, dated in its header. With `true` it is a cross-match table."""
    table = Table(dict(zip(("ra", "dec"), radec_deg(xyz) * u.deg, strict=True)))
    if error_arcsec is not None:
        table["err_ra"] = table["err_dec"] = error_arcsec * u.arcsec
    if true is not None:
        table["RAJ2000"], table["DEJ2000"] = radec_deg(true) * u.deg
    if minute is not None:
        table.meta["DATE-AVG"] = time_of(minute)
    table.write(path, overwrite=True)
    return str(path)


def write_night(folder, seen, keep=True, paired=False):
    """A list for each time, of the sightings to `keep`, and the reference catalogue."""
    lists = []
    for k, minute in enumerate(seen.minutes):
        rows = np.random.default_rng(k).permutation(np.flatnonzero((seen.epoch == k) & keep))
        true = seen.reference[seen.source[rows]] if paired else None
        path = folder / f"t{k:04d}.fits"
        lists.append(write_list(path, seen.apparent[rows], minute, seen.error_arcsec[rows], true))
    return lists, write_list(folder / "reference.fits", seen.reference)


def errors(result, sky, minutes, places=None, scale=1.0, **when):
    """At places with no source: what is left, and the stated rms, in arcsec, as (times, places).

    What is left is a vector, with the three axes of the sphere last.
    """
    solution = Solution.read(result["solution"])
    places = unseen_places(0) if places is None else places
    left, stated = [], []
    for minute in minutes:
        apparent, time = coords_of(sky.apparent(places, minute, scale)), time_of(minute)
        corrected = solution.correct(apparent, time=time, **when).cartesian.xyz.value.T
        left.append(np.degrees(corrected - sky.directions(places)) * 3600)
        stated.append(solution.uncertainty(apparent, time=time, **when).arcsec)
    return np.array(left), np.array(stated)


def rms(vectors):
    return float(np.sqrt(np.mean(np.sum(np.square(vectors), axis=-1))))


def inside(vectors, stated):
    """The share of errors that are within the stated rms."""
    return float(np.mean(np.linalg.norm(vectors, axis=-1) < stated))


def wander(sky, minutes):
    """The rms about its own mean by which a place moves, before any correction."""
    offsets = np.array([sky.offsets_arcsec(unseen_places(0), minute) for minute in minutes])
    return rms(offsets - offsets.mean(axis=0))
