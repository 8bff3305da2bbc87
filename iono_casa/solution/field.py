"""Hold an offset field, at one frequency and one time.

An offset is always the apparent direction minus the true one, given at the apparent direction.
However it was found, a field is kept as linear terms and a sampled remainder, with finer
samples where it needs them. So its file does not depend on the fit's model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.circle import Circle
from iono_casa.core.sphere import Chart
from iono_casa.solution.detail import Detail

# Samples added around the grid, so that the spline filter's own edge has no effect on it.
_PAD = 6
# Splines are larger than their fields, and a night has hundreds, so only the latest are kept.
_SPLINES_KEPT = 32


def linear_basis(xy: Floats) -> Floats:
    """Give the offsets along the chart's axes for each of six linear terms, shape (..., 2, 6).

    The first three are exact rotations of the sphere: east and north at the centre, and about
    the centre. The rest are a change of scale and two shears.
    """
    x, y = xy[..., 0], xy[..., 1]
    skew, cross = (x * x - y * y) / 4, x * y / 2
    along_x = np.stack([1 + skew, cross, -y, x, x, y], axis=-1)
    along_y = np.stack([cross, 1 - skew, x, y, -y, x], axis=-1)
    stretch = 1 + (x * x + y * y) / 4
    return np.asarray(np.stack([along_x, along_y], axis=-2) / stretch[..., None, None])


def grid_nodes(radius_rad: float, size: int) -> Floats:
    """Give the chart coordinates of a field's samples, shape (size, size, 2), indexed [y, x]."""
    ticks = np.linspace(-1, 1, size) * half_width(radius_rad)
    return np.stack(np.meshgrid(ticks, ticks), axis=-1)


def grid_directions(circle: Circle, size: int) -> Floats:
    """Give the directions of `grid_nodes` over a circle, shape (size, size, 3)."""
    return circle.chart.deproject(grid_nodes(circle.radius_rad, size))


def half_width(radius_rad: float) -> float:
    """Give half the side of the sampled square, which reaches a little past the field."""
    return 1.05 * Chart.plane_radius(radius_rad)


def fractions_on(radius_rad: float, xy: Floats) -> Floats:
    """Convert chart coordinates to fractions (2, n) of the sampled square, y first, clipped."""
    centred = np.nan_to_num(xy.reshape(-1, 2)[:, ::-1].T / half_width(radius_rad))
    return np.asarray((np.clip(centred, -1, 1) + 1) / 2)


def plane_at(radius_rad: float, fractions: Floats) -> Floats:
    """Convert fractions (2, n) of the sampled square to chart coordinates."""
    return np.asarray((2 * fractions[::-1].T - 1) * half_width(radius_rad))


@dataclass(frozen=True, eq=False)
class OffsetField:
    """Offsets and their uncertainty over a circle of sky. Every angle is in radians.

    `linear` holds the six terms of `linear_basis`. `remainder`, shape (2, n, n), holds the rest
    along the chart's axes, and `sigma`, shape (m, m), the radial rms; both lie on `grid_nodes`.
    Each of `details` is added to the remainder, and each of `sigma_details` replaces the
    uncertainty where it has samples. Both run from coarse to fine, over the same square.

    `shape`, of shape (2, m, m), holds the ellipticity of the errors on the grid of `sigma`, or is
    None if they are round. With C their covariance along the chart's axes, its two parts are
    (Cxx - Cyy) / sigma² and 2 Cxy / sigma².
    """

    circle: Circle
    linear: Floats
    remainder: Floats
    sigma: Floats
    details: tuple[Detail, ...] = ()
    sigma_details: tuple[Detail, ...] = ()
    shape: Floats | None = None

    @classmethod
    def sampled(
        cls,
        circle: Circle,
        function: Callable[[Floats], tuple[Floats, Floats]],
        size: int = 33,
    ) -> OffsetField:
        """Make a field from a function of apparent directions (n, 3).

        It returns tangent offsets (n, 3) and the radial rms (n,), and must be finite and smooth
        out to the corners of the square around the circle.
        """
        chart = circle.chart
        xy = grid_nodes(circle.radius_rad, size).reshape(-1, 2)
        xyz = chart.deproject(xy)
        offsets, sigma = function(xyz)
        pairs = sphere.components(offsets, chart.axes(xyz)).reshape(size, size, 2)
        sigma = np.broadcast_to(sigma, len(xy)).reshape(size, size)
        return cls.from_samples(circle, pairs, sigma)

    @classmethod
    def from_samples(cls, circle: Circle, pairs: Floats, sigma: Floats) -> OffsetField:
        """Make a field from offsets (n, n, 2) along the chart's axes, at its `grid_nodes`."""
        xy = grid_nodes(circle.radius_rad, len(pairs))
        basis, inside = linear_basis(xy), sphere.norm(xy) <= half_width(circle.radius_rad)
        linear = np.linalg.lstsq(basis[inside].reshape(-1, 6), pairs[inside].ravel(), rcond=None)[0]
        remainder = (pairs - basis @ linear).transpose(2, 0, 1)
        if np.abs(remainder).max() < 1e-4 * sphere.ARCSEC:
            remainder = np.zeros((2, 2, 2))
        return cls(circle, linear, remainder, sigma)

    @classmethod
    def shift(
        cls,
        circle: Circle,
        east_rad: float = 0.0,
        north_rad: float = 0.0,
        sigma_rad: float = 0.0,
    ) -> OffsetField:
        """Make the rigid shift that has these components at the centre."""
        linear = np.array([east_rad, north_rad, 0, 0, 0, 0], float)
        return cls(circle, linear, np.zeros((2, 2, 2)), np.full((2, 2), sigma_rad))

    @property
    def chart(self) -> Chart:
        """The plane on which the samples lie."""
        return self.circle.chart

    def offsets(self, xyz: Floats) -> Floats:
        """Give the offsets as tangent vectors. Past the grid, the remainder keeps its edge."""
        xy = self.chart.project(xyz)
        pairs, fractions = linear_basis(xy) @ self.linear, fractions_on(self.circle.radius_rad, xy)
        if self._splines:
            at = fractions * (self.remainder.shape[-1] - 1) + _PAD
            rest = [_interpolate(spline, at, order=3) for spline in self._splines]
            pairs = pairs + np.stack(rest, axis=-1).reshape(pairs.shape)
        for detail in self.details:
            pairs = pairs + detail.spline(fractions).T.reshape(pairs.shape)
        return sphere.combine(pairs, self.chart.axes(xyz))

    def uncertainty(self, xyz: Floats) -> Floats:
        """Give the radial rms. Past the samples it grows with the distance, as linear terms do."""
        xy = self.chart.project(xyz)
        fractions = fractions_on(self.circle.radius_rad, xy)
        inside = _interpolate(self.sigma.astype(float), fractions * (len(self.sigma) - 1), order=1)
        for detail in self.sigma_details:
            finer = detail.linear(fractions)[0]
            inside = np.where(np.isnan(finer), inside, finer)
        inside = inside.reshape(xy.shape[:-1])
        beyond = np.maximum(np.abs(xy).max(axis=-1) / half_width(self.circle.radius_rad) - 1, 0)
        drift = beyond * np.sqrt(2 * np.mean(np.square(self.remainder, dtype=float)))
        return np.asarray(np.hypot(inside * (1 + beyond), drift))

    def ellipticity(self, xyz: Floats) -> Floats:
        """Give the two parts of `shape` at each direction, on the last axis."""
        if self.shape is None:
            return np.zeros((*xyz.shape[:-1], 2))
        at = self.fractions(xyz) * (self.shape.shape[-1] - 1)
        parts = [_interpolate(part.astype(float), at, order=1) for part in self.shape]
        return np.stack(parts, axis=-1).reshape(*xyz.shape[:-1], 2)

    def covers(self, xyz: Floats) -> Bools:
        """Tell which directions lie in the circle, with a margin for corrected positions."""
        return np.asarray(
            sphere.norm(self.chart.project(xyz)) <= half_width(self.circle.radius_rad)
        )

    def linear_size(self, xyz: Floats) -> Floats:
        """Give the length of the offset that the linear terms alone cause."""
        return sphere.norm(linear_basis(self.chart.project(xyz)) @ self.linear)

    def fractions(self, xyz: Floats) -> Floats:
        """Give the places of directions as fractions (2, n) of the sampled square, y first."""
        return fractions_on(self.circle.radius_rad, self.chart.project(xyz))

    def directions(self, fractions: Floats) -> Floats:
        """Give the directions at fractions (2, n) of the sampled square."""
        return self.chart.deproject(plane_at(self.circle.radius_rad, fractions))

    @property
    def resolution_rad(self) -> float:
        """The spacing of the finest samples of the offsets."""
        side = max([self.remainder.shape[-1], *(detail.side for detail in self.details)])
        return 2 * half_width(self.circle.radius_rad) / side

    @property
    @lru_cache(_SPLINES_KEPT)  # noqa: B019
    def _splines(self) -> list[Floats]:
        if not self.remainder.any():
            return []
        from scipy.ndimage import spline_filter

        # An odd reflection keeps the slope at the edge, which a mirror would force to zero.
        return [
            spline_filter(np.pad(part.astype(float), _PAD, "reflect", reflect_type="odd"))
            for part in self.remainder
        ]


def _interpolate(samples: Floats, at: Floats, order: int) -> Floats:
    from scipy.ndimage import map_coordinates

    return np.asarray(map_coordinates(samples, at, order=order, mode="nearest", prefilter=False))
