"""Matched sources as data for the Gaussian process: the step from the sphere to the plane."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.sources import Sources
from iono_casa.core.sphere import Chart
from iono_casa.infield.gp.data import IDENTITY, STATED, Data, Points, mean_variance
from iono_casa.infield.gp.few import share_within
from iono_casa.infield.gp.noise import Noise
from iono_casa.infield.gp.outliers import scatter_about_neighbours
from iono_casa.infield.gp.parameters import Prior

# Fewer sources than this, set by hand, may cluster by chance.
_FEWEST_FOR_A_CORE = 30
# Two radio catalogues disagree by about this much per axis, however bright the sources.
_USUAL_FLOOR_ARCSEC = 1.5


def dense_core(circle: Circle, xyz: Floats) -> Circle:
    """Return the circle that holds the bulk of these sources, if much smaller than `circle`.

    The model's scales are fractions of the circle on which it is fitted, so a few distant
    sources must not set its size.
    """
    if len(xyz) < _FEWEST_FOR_A_CORE:
        return circle
    middle = sphere.unit(np.median(xyz, axis=0))
    # Nine tenths of a uniform square lie within 0.8 of the distance to its corners.
    radius_rad = float(np.percentile(sphere.separation(xyz, middle), 90)) / 0.8
    is_smaller = 0.01 * circle.radius_rad < radius_rad < 0.7 * circle.radius_rad
    return Circle(middle, radius_rad) if is_smaller else circle


def points_on(
    circle: Circle,
    xyz: Floats,
    ionospheric: ArrayLike = 1.0,
    instrumental: ArrayLike = 1.0,
    time: ArrayLike = 0.0,
) -> Points:
    """Project directions to the plane on which `circle` has radius one.

    The gains `ionospheric` and `instrumental`, and `time`, are as in `Points`.
    """
    radius = Chart.plane_radius(circle.radius_rad)
    return Points.at(circle.chart.project(xyz) / radius, radius, ionospheric, instrumental, time)


def stated_covariance(circle: Circle, sources: Sources) -> Floats:
    """Return stated position errors as covariances on the chart's axes, or zeros if none."""
    east, north = sources.east_error_arcsec, sources.north_error_arcsec
    east, north = np.where(east > 0, east, north), np.where(north > 0, north, east)
    known = (east > 0) & np.isfinite(east + north)
    if not known.any():
        return np.zeros((len(sources), 3))
    # A source without errors is one whose fit went badly more often than not.
    poor = np.percentile(np.maximum(east, north)[known], 90)
    east, north = np.where(known, east, poor), np.where(known, north, poor)
    cross = np.clip(np.nan_to_num(sources.error_correlation), -0.99, 0.99) * east * north
    matrix = np.stack([east**2, cross, cross, north**2], axis=-1).reshape(-1, 2, 2)
    turn = circle.chart.axes(sources.xyz) @ sphere.east_north(sources.xyz).transpose(0, 2, 1)
    return np.asarray((turn @ matrix @ turn.transpose(0, 2, 1)).reshape(-1, 4)[:, [0, 1, 3]])


def usual_structure_arcsec(circle: Circle, observation: Observation) -> float | None:
    """Estimate the rms per axis of offsets about their mean, on a usual night."""
    if observation.frequency_hz is None:
        return None
    # Half of Erickson's rule, since a shift takes the rest, and less across a small field.
    size = share_within(circle.radius_rad)
    return float(max(30 * (80e6 / observation.frequency_hz) ** 2 * size, 0.1))


def measured_noise_terms(circle: Circle, measured: Sources) -> Floats:
    """Return three noise terms for each measured source, shape (n, 3, 3).

    They are a constant floor, the stated errors, and a proxy for errors that are not stated. The
    proxy grows as the flux falls or, without fluxes, toward the edge of the field, where the
    primary beam is weak. Its form is set by hand, and `Noise` learns its weight.
    """
    stated, bright = stated_covariance(circle, measured), measured.flux_jy > 0
    if stated.any():
        error_proxy = np.zeros(len(measured))
    elif bright.any():
        typical = np.median(measured.flux_jy[bright])
        error_proxy = np.minimum(typical / np.where(bright, measured.flux_jy, typical), 10) ** 2
    else:
        error_proxy = np.minimum(
            sphere.separation(measured.xyz, circle.centre) / circle.radius_rad, 1.1
        )
        error_proxy = (error_proxy / 0.7) ** 4
    floor = np.broadcast_to(IDENTITY, stated.shape)
    return np.stack([floor, stated, error_proxy[:, None] * IDENTITY], axis=1)


def with_reference(noise_terms: Floats, covariance: Floats) -> Floats:
    """Append the covariance of each source's reference to its noise terms, as a fourth."""
    return np.concatenate([noise_terms, covariance[:, None]], axis=1)


def expected_noise(data: Data, beam_arcsec: float | None, from_hosts: bool = False) -> Noise:
    """Build the prior on the noise: stated errors are about right, with a floor added.

    A finder's errors leave out the reference's, and the shift of a source's centre from one beam
    and frequency to another, so the floor does not shrink with them. Without stated errors it
    follows from the beam. The errors of references that come `from_hosts` are learned already.

    The widths are set by hand: stated variances are trusted to a factor of two or three, and the
    guesses to ten or twenty.
    """
    reference = Prior(0.0, width=0.01 if from_hosts else 1.0)
    if from_hosts and data.n_sources == len(data):
        return Noise.of(
            log_variance_floor=Prior(np.log(1e-3), 1.0), log_variance_reference=reference
        )
    stated = float(np.median(mean_variance(data.noise_terms[:, STATED])))
    # Without stated errors, a position is taken to be good to 1/25 of the beam.
    guess = ((beam_arcsec or 100.0) / 25) ** 2
    floor = max(stated / 8, min(scatter_about_neighbours(data), _USUAL_FLOOR_ARCSEC**2))
    floor = floor if stated else guess
    priors = {
        "log_variance_floor": Prior(np.log(floor), width=2.2),
        "log_variance_stated": Prior(0.0, width=0.7),
        "log_variance_proxy": Prior(np.log(guess / 4), width=3.0),
        "log_variance_reference": reference,
    }
    if data.n_sources < len(data):
        own = Prior(np.log((floor + stated) / (100 if from_hosts else 2)), width=3.0)
        priors["log_variance_own"] = own
        if np.ptp(data.points.ionospheric):
            priors["log_variance_own_spectral"] = own
            priors["log_variance_beam"] = Prior(np.log(floor / 2), width=2.2)
    return Noise.of(**priors)
