"""Fit parabolic layers to the offsets of sources across the sky, after Crane's method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.horizon import site_axes
from iono_casa.core.observation import Site
from iono_casa.ionosphere.first_order import first_order, opacity, shell_offsets
from iono_casa.ionosphere.layers import IonosphereState, ParabolicLayer, east_of
from iono_casa.ionosphere.parabolic import spherical_gain, wedge_gain
from iono_casa.predict import sky
from iono_casa.sounding.noise import Cells

_HEIGHT_KM, _THICKNESS_KM = 400.0, 250.0  # of a usual F layer
# For each layer in turn (F, E, topside): its TEC, and its mean height and thickness in km, each
# as a Gaussian prior's mean and standard deviation, and then the lower and upper bound.
_LAYERS = (
    ((10, 300, 0.01, 1000), (_HEIGHT_KM, 100, 200, 900), (_THICKNESS_KM, 100, 100, 700)),
    ((0.5, 5.0, 0.001, 100.0), (110.0, 15.0, 80.0, 170.0), (30.0, 10.0, 5.0, 60.0)),
    ((2.0, 10.0, 0.001, 300.0), (900.0, 250.0, 500.0, 1900.0), (500.0, 200.0, 100.0, 1200.0)),
)
# The same four numbers for each gradient of TEC, in TECU a degree. They hardly constrain the fit.
_GRADIENT = (0.0, 20.0, -100.0, 100.0)
# The real profile is not two parabolas. These are the rms parts of the column, height and thickness
# by which that misleads the fit, for Chapman and Gaussian layers without noise.
_SHAPE_ERRORS = (0.009, 0.03, 0.2)
# A safety factor on the variance of the unseen bowl of TEC, which only two saddles measure.
_BOWL_MARGIN = 2.0
# The most Gauss-Newton steps, and those at which the noise is estimated, which is slow.
_ROUNDS, _NOISE_ROUNDS = 25, (1, 3)
# Chosen by hand. Steps are shortened further after each run of this many, which ends oscillations.
_DAMPING_ROUNDS = 8
# The fit stops at the first squared step, in standard errors, and has converged under the second.
_STOPPING_STEP, _CONVERGED_STEP = 0.01, 0.1
_DERIVATIVE_STEP = 1e-4  # of each prior's width
_PINNING_WEIGHT = 1e8  # holds a parameter at its bound

MOST_LAYERS = len(_LAYERS)
EAST, NORTH, FIRST_LAYER = range(3)
"""The places of the two gradients, and of the first layer's TEC, in `Sounding.values`."""


@dataclass(frozen=True, eq=False)
class Measured:
    """The offsets that a sounding is fitted to.

    `local` (n, 3) holds apparent directions on the site's east, north and up axes, and
    `offsets_rad` (n, 3) tangent vectors on the same. `error_rad` (n,) is the error per axis.
    """

    site: Site
    local: Floats
    offsets_rad: Floats
    error_rad: Floats
    frequency_hz: Floats


@dataclass(frozen=True, eq=False)
class Sounding:
    """A fitted model of the ionosphere.

    `values` are TECU per degree of longitude and of latitude; then TECU, mean height and thickness
    for each layer; and last, in radians, the instrument's rotation about east, north and up and its
    phase slope east and north. `prior_sigmas` are the widths of the priors of all but the
    instrument's.
    """

    values: Floats
    covariance: Floats
    prior_sigmas: Floats
    residual_rad: float
    is_structured: bool
    has_converged: bool
    sectors: list[tuple[float, float, int, float, float]]
    """First and last azimuth, number of sources, and TEC above the whole sky's, with its error."""

    def total(self) -> tuple[float, float]:
        """Return the vertical TEC of all the layers, and its error."""
        columns = np.arange(FIRST_LAYER, len(self.prior_sigmas), 3)
        variance = self.covariance[np.ix_(columns, columns)].sum()
        return float(self.values[columns].sum()), float(np.sqrt(variance))


def _snapshot(values: Floats, site: Site) -> IonosphereState:
    """Build the ionosphere over a site from `values`: those of `Sounding`, less the instrument."""
    (per_lon, per_lat), rows = values[[EAST, NORTH]], values[FIRST_LAYER:].reshape(-1, 3)
    total = rows[:, 0].sum()

    def tec(lon_deg: Floats, lat_deg: Floats) -> Floats:
        east_deg, north_deg = east_of(lon_deg, site.longitude_deg), lat_deg - site.latitude_deg
        return np.asarray(total + per_lon * east_deg + per_lat * north_deg)

    return IonosphereState(
        tec, tuple(ParabolicLayer.balanced(row[1], row[2], row[0] / total) for row in rows)
    )


def _traced_offsets(values: Floats, data: Measured) -> Floats:
    snapshot = _snapshot(values, data.site)
    return np.asarray(
        sky.refraction(snapshot, data.site, data.local, data.frequency_hz, True).sum(0)
    )


def _approximate_offsets(snapshot: IonosphereState, data: Measured) -> Floats:
    """Approximate the ray-traced offsets at a tenth of the cost, for their derivatives."""
    ray = snapshot, data.site, data.local, data.frequency_hz
    (wedge, spherical), sigma = first_order(*ray), opacity(*ray).clip(0, sky.MOST_OPACITY)[:, None]
    return np.asarray(wedge * wedge_gain(sigma) + spherical * spherical_gain(sigma))


def _jacobian(values: Floats, increments: Floats, data: Measured) -> list[Floats]:
    """Return the change of the offsets (n, 3), in radians, with each of the k `values`.

    Each row of `increments` (k, k) is a small step in one of them.
    """
    here = _approximate_offsets(_snapshot(values, data.site), data)
    return [
        (_approximate_offsets(_snapshot(values + step, data.site), data) - here) / step.sum()
        for step in increments
    ]


def _instrument(local: Floats) -> list[Floats]:
    """Return the offsets (n, 3) at `local` (n, 3) from three rotations and two phase slopes."""
    turns = [np.cross(axis, local) for axis in np.eye(3)]
    return turns + [sky.offsets_of_slope(slope, local) for slope in np.eye(2)]


def _curvatures(data: Measured) -> list[Floats]:
    """Return the offsets from a bowl of TEC over the site, and from two saddles as steep."""
    axes, shells = site_axes(data.site), ParabolicLayer.balanced(_HEIGHT_KM, _THICKNESS_KM).shells()

    def offsets(form: Floats) -> Floats:
        def tec(lon_deg: Floats, lat_deg: Floats) -> Floats:
            place = sphere.to_xyz(lon_deg, lat_deg) @ axes[:2].T
            return sphere.dot(place @ form, place)

        return np.asarray(
            np.add(*shell_offsets(tec, shells, data.site, data.local, data.frequency_hz))
        )

    return [offsets(form) for form in (np.eye(2), np.diag([1.0, -1.0]), 1 - np.eye(2))]


def _noise(cells: Cells, data: Measured, residual: Floats, design: Floats) -> tuple[Floats, bool]:
    """Return the covariance (m, m) of the cells' offsets, and whether it includes structure.

    `residual` (m,) is in radians, and `design` (m, k) holds the patterns that are fitted.
    """
    noise, is_structured = cells.covariance(residual, design)
    if not is_structured:
        return noise, False
    # A bowl is hidden, but saddles are not, and a ridge has as much of one as of the other.
    bowl, *saddles = map(cells, _curvatures(data))
    both = np.column_stack([*saddles, design])
    weighted = np.linalg.solve(noise, both)
    covariance = _inverse(both.T @ weighted)
    steepness = (covariance @ weighted.T @ residual)[:2]
    variance = _BOWL_MARGIN * (steepness @ steepness) + np.trace(covariance[:2, :2])
    return noise + variance * np.outer(bowl, bowl), True


def fit_layers(data: Measured, count: int = 1, sectors: int = 0) -> Sounding:
    """Fit layers by Gauss-Newton steps, and estimate the noise from the residuals.

    Parameters
    ----------
    data
        The offsets of one moment.
    count
        The number of layers: F, then E, then the topside.
    sectors
        The number of sectors of azimuth in which the TEC is also fitted, or 0.
    """
    priors = [_GRADIENT, _GRADIENT, *(row for layer in _LAYERS[:count] for row in layer)]
    prior_means, prior_sigmas, least, most = np.array(priors).T
    cells, size = Cells(data.local, data.error_rad, data.frequency_hz**-2.0), len(prior_means)
    patterns, thicknesses = _instrument(data.local), np.arange(FIRST_LAYER + 2, size, 3)
    instrument = np.array([cells(pattern) for pattern in patterns]).T
    prior_precision = np.r_[prior_sigmas**-2.0, np.zeros(len(patterns))]
    values = prior_means.copy()
    noise, is_structured = cells.noises[0], False
    for iteration in range(_ROUNDS):
        slopes = _jacobian(values, np.diag(prior_sigmas * _DERIVATIVE_STEP), data)
        design = np.column_stack([*map(cells, slopes), instrument])
        model = (
            _traced_offsets(values, data)
            if iteration
            else _approximate_offsets(_snapshot(values, data.site), data)
        )
        residual = cells(data.offsets_rad - model)
        if iteration in _NOISE_ROUNDS:
            noise, is_structured = _noise(cells, data, residual, np.delete(design, thicknesses, 1))
        if is_structured or iteration == 0:
            design[:, thicknesses] = 0  # whose slight effect any structure would mimic
        weighted = linalg.cho_solve(linalg.cho_factor(noise), design)
        normal = design.T @ weighted + np.diag(prior_precision)
        gradient = (
            weighted.T @ residual
            + np.r_[(prior_means - values) * prior_sigmas**-2.0, [0] * len(patterns)]
        )
        covariance = _inverse(normal)
        step = (covariance @ gradient)[:size]
        at_bound = ((values <= least) & (step < 0)) | ((values >= most) & (step > 0))
        if at_bound.any():
            penalty = np.r_[at_bound * _PINNING_WEIGHT, np.zeros(len(patterns))] * np.diag(normal)
            step = (_inverse(normal + np.diag(penalty)) @ gradient)[:size]
        step /= max(1.0, np.abs(step / prior_sigmas).max(), 1 + iteration // _DAMPING_ROUNDS)
        values = np.clip(values + step, least, most)
        step_squared = float((step**2 / np.diag(covariance)[:size]).max())
        if iteration >= max(_NOISE_ROUNDS) and step_squared < _STOPPING_STEP:
            break
    shaped = np.arange(FIRST_LAYER, size)
    covariance[shaped, shaped] += (values[shaped] * np.tile(_SHAPE_ERRORS, count)) ** 2
    left = data.offsets_rad - _traced_offsets(values, data)
    own = linalg.cho_solve(linalg.cho_factor(noise), instrument)
    terms = _inverse(instrument.T @ own) @ own.T @ cells(left)
    left -= np.tensordot(terms, patterns, 1)
    by_sector = _sectors(data, cells, noise, left, slopes[FIRST_LAYER], sectors) if sectors else []
    scatter = float(np.median(np.linalg.norm(left, axis=-1)))
    has_converged, values = step_squared < _CONVERGED_STEP, np.r_[values, terms]
    return Sounding(
        values, covariance, prior_sigmas, scatter, is_structured, has_converged, by_sector
    )


def _inverse(normal: Floats) -> Floats:
    scale = np.sqrt(np.outer(np.diag(normal), np.diag(normal)))
    return np.asarray(np.linalg.inv(normal / scale + 1e-13 * np.eye(len(normal))) / scale)


def _sectors(
    data: Measured, cells: Cells, noise: Floats, left: Floats, pattern: Floats, count: int
) -> list[tuple[float, float, int, float, float]]:
    """Fit the extra TEC in each of `count` sectors of azimuth, with all else held fixed.

    `left` (n, 3) holds the residuals of the whole-sky fit to `data`, and `pattern` (n, 3) the
    offsets of one more TECU, in radians. `noise` (m, m) is the covariance of the `cells`' offsets.
    """
    width_deg = 360 / count
    azimuth_deg = np.degrees(np.arctan2(data.local[:, 0], data.local[:, 1]))
    sector = np.round(azimuth_deg / width_deg).astype(int) % count
    found = []
    for number in range(count):
        inside = sector == number
        template = cells(pattern * inside[:, None])
        extra, error = np.nan, np.nan
        if inside.sum() >= 3:
            # Only this sector's patches are used, so that its neighbours' misfit does not leak in.
            rows = np.flatnonzero(template)
            weighted = np.linalg.solve(noise[np.ix_(rows, rows)], template[rows])
            error = float(weighted @ template[rows]) ** -0.5
            extra = float(weighted @ cells(left * inside[:, None])[rows]) * error**2
        edges = (number - 0.5) * width_deg % 360, (number + 0.5) * width_deg
        found.append((*edges, int(inside.sum()), extra, error))
    return found
