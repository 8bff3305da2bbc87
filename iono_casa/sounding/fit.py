"""Crane's sounding: the layers that explain the offsets of sources across the sky."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.observation import Site
from iono_casa.ionosphere.first_order import first_order, opacity, shell_offsets, site_axes
from iono_casa.ionosphere.layers import IonosphereState, ParabolicLayer, east_of
from iono_casa.ionosphere.parabolic import spherical_gain, wedge_gain
from iono_casa.predict import sky
from iono_casa.sounding.noise import Cells

# For each layer in turn (F, E, topside): its TEC, and its mean height and thickness in km, each
# with the spread and the range that are allowed before the data speak.
_LAYERS = (
    ((10.0, 300.0, 0.01, 1000.0), (400.0, 100.0, 200.0, 900.0), (250.0, 100.0, 100.0, 700.0)),
    ((0.5, 5.0, 0.001, 100.0), (110.0, 15.0, 80.0, 170.0), (30.0, 10.0, 5.0, 60.0)),
    ((2.0, 10.0, 0.001, 300.0), (900.0, 250.0, 500.0, 1900.0), (500.0, 200.0, 100.0, 1200.0)),
)
_GRADIENT = (0.0, 20.0, -100.0, 100.0)
# The real profile is not two parabolas. These are the rms parts of the column, height and thickness
# by which that misleads the fit, for Chapman and Gaussian layers without noise.
_SHAPE_ERRORS = (0.009, 0.03, 0.2)
_BOWL_MARGIN = 2.0  # on a variance that only two saddles measure
_ROUNDS, _NOISE_ROUNDS = 25, (1, 3)

MOST_LAYERS = len(_LAYERS)


@dataclass(frozen=True, eq=False)
class Measured:
    """Apparent directions and their offsets on the site's axes, with the noise per axis."""

    site: Site
    local: Floats
    offsets_rad: Floats
    error_rad: Floats
    frequency_hz: Floats


@dataclass(frozen=True, eq=False)
class Sounding:
    """The fitted numbers, with the `spreads` that the ionosphere's had before the fit.

    `values` are TECU per degree of longitude and of latitude; then TECU, mean height and thickness
    for each layer; and last, in radians, the instrument's rotation about east, north and up and
    its phase slope east and north.
    """

    values: Floats
    covariance: Floats
    spreads: Floats
    residual_rad: float
    is_structured: bool
    is_settled: bool
    sectors: list[tuple[float, float, int, float, float]]
    """First and last azimuth, number of sources, and TEC above the whole sky's, with its error."""

    def total(self) -> tuple[float, float]:
        """The vertical TEC of all the layers, and its error."""
        columns = np.arange(2, len(self.spreads), 3)
        variance = self.covariance[np.ix_(columns, columns)].sum()
        return float(self.values[columns].sum()), float(np.sqrt(variance))


def _snapshot(values: Floats, site: Site) -> IonosphereState:
    (per_lon, per_lat), rows = values[:2], values[2:].reshape(-1, 3)
    total = rows[:, 0].sum()

    def tec(lon_deg: Floats, lat_deg: Floats) -> Floats:
        east_deg, north_deg = east_of(lon_deg, site.longitude_deg), lat_deg - site.latitude_deg
        return np.asarray(total + per_lon * east_deg + per_lat * north_deg)

    return IonosphereState(
        tec, tuple(ParabolicLayer.balanced(row[1], row[2], row[0] / total) for row in rows)
    )


def _traced(values: Floats, data: Measured) -> Floats:
    snapshot = _snapshot(values, data.site)
    return np.asarray(
        sky.refraction(snapshot, data.site, data.local, data.frequency_hz, True).sum(0)
    )


def _quick(snapshot: IonosphereState, data: Measured) -> Floats:
    """Nearly the traced offsets, at a tenth of the cost: good enough for their derivatives."""
    ray = snapshot, data.site, data.local, data.frequency_hz
    (wedge, spherical), sigma = first_order(*ray), opacity(*ray).clip(0, sky.MOST_OPACITY)[:, None]
    return np.asarray(wedge * wedge_gain(sigma) + spherical * spherical_gain(sigma))


def _slopes(values: Floats, nudges: Floats, data: Measured) -> list[Floats]:
    here = _quick(_snapshot(values, data.site), data)
    return [
        (_quick(_snapshot(values + step, data.site), data) - here) / step.sum() for step in nudges
    ]


def _instrument(local: Floats) -> list[Floats]:
    """A rotation of the array or an error of time, and the slope that calibration leaves."""
    turns = [np.cross(axis, local) for axis in np.eye(3)]
    return turns + [sky.offsets_of_slope(slope, local) for slope in np.eye(2)]


def _curvatures(data: Measured) -> list[Floats]:
    """The offsets from a bowl of TEC over the site, and from two saddles that are as steep."""
    axes, shells = site_axes(data.site), ParabolicLayer.balanced(400.0, 250.0).shells()

    def offsets(form: Floats) -> Floats:
        def tec(lon_deg: Floats, lat_deg: Floats) -> Floats:
            place = sphere.to_xyz(lon_deg, lat_deg) @ axes[:2].T
            return sphere.dot(place @ form, place)

        return np.asarray(
            np.add(*shell_offsets(tec, shells, data.site, data.local, data.frequency_hz))
        )

    return [offsets(form) for form in (np.eye(2), np.diag([1.0, -1.0]), 1 - np.eye(2))]


def _noise(cells: Cells, data: Measured, residual: Floats, design: Floats) -> tuple[Floats, bool]:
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
    """Gauss-Newton steps on the traced offsets, with the noise learnt from what is left."""
    priors = [
        _GRADIENT,
        _GRADIENT,
        *(row for layer in _LAYERS[:count] for row in layer),
    ]
    middle, spreads, least, most = np.array(priors).T
    cells, size = Cells(data.local, data.error_rad, data.frequency_hz**-2.0), len(middle)
    patterns, thicknesses = _instrument(data.local), np.arange(4, size, 3)
    instrument = np.array([cells(pattern) for pattern in patterns]).T
    stiffness = np.r_[spreads**-2.0, np.zeros(len(patterns))]
    values = middle.copy()
    noise, is_structured = cells.noises[0], False
    for turn in range(_ROUNDS):
        slopes = _slopes(values, np.diag(spreads * 1e-4), data)
        design = np.column_stack([*map(cells, slopes), instrument])
        model = _traced(values, data) if turn else _quick(_snapshot(values, data.site), data)
        residual = cells(data.offsets_rad - model)
        if turn in _NOISE_ROUNDS:
            noise, is_structured = _noise(cells, data, residual, np.delete(design, thicknesses, 1))
        if is_structured or turn == 0:
            design[:, thicknesses] = 0  # whose slight effect any structure would mimic
        weighted = linalg.cho_solve(linalg.cho_factor(noise), design)
        normal = design.T @ weighted + np.diag(stiffness)
        pull = weighted.T @ residual + np.r_[(middle - values) * spreads**-2.0, [0] * len(patterns)]
        covariance = _inverse(normal)
        step = (covariance @ pull)[:size]
        held = ((values <= least) & (step < 0)) | ((values >= most) & (step > 0))
        if held.any():
            stiff = np.r_[held * 1e8, np.zeros(len(patterns))] * np.diag(normal)
            step = (_inverse(normal + np.diag(stiff)) @ pull)[:size]
        step /= max(1.0, np.abs(step / spreads).max(), 1 + turn // 8)
        values = np.clip(values + step, least, most)
        unrest = float((step**2 / np.diag(covariance)[:size]).max())
        if turn >= max(_NOISE_ROUNDS) and unrest < 0.01:
            break
    shaped = np.arange(2, size)
    covariance[shaped, shaped] += (values[shaped] * np.tile(_SHAPE_ERRORS, count)) ** 2
    left = data.offsets_rad - _traced(values, data)
    own = linalg.cho_solve(linalg.cho_factor(noise), instrument)
    terms = _inverse(instrument.T @ own) @ own.T @ cells(left)
    left -= np.tensordot(terms, patterns, 1)
    by_sector = _sectors(data, cells, noise, left, slopes[2], sectors) if sectors else []
    scatter = float(np.median(np.linalg.norm(left, axis=-1)))
    return Sounding(
        np.r_[values, terms], covariance, spreads, scatter, is_structured, unrest < 0.1, by_sector
    )


def _inverse(normal: Floats) -> Floats:
    scale = np.sqrt(np.outer(np.diag(normal), np.diag(normal)))
    return np.asarray(np.linalg.inv(normal / scale + 1e-13 * np.eye(len(normal))) / scale)


def _sectors(
    data: Measured, cells: Cells, noise: Floats, left: Floats, pattern: Floats, count: int
) -> list[tuple[float, float, int, float, float]]:
    """The extra column that each sector asks for, with everything else held."""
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
