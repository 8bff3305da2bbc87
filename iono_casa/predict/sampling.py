"""Make offset fields from values on a grid, and put their figures into words."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.sphere import ARCSEC
from iono_casa.solution.field import OffsetField, grid_directions

# A smaller grid would have its nodes too close together to give the linear terms.
_LEAST_RADIUS_RAD = np.radians(0.1)


class SampleGrid:
    """The directions at which a field's offsets, and more sparsely its errors, are worked out.

    `probes` are spread evenly over the field, for its medians. The first is the centre.
    """

    def __init__(self, circle: Circle) -> None:
        centre, radius_rad = circle.centre, circle.radius_rad
        self.circle = circle.with_radius(max(radius_rad, _LEAST_RADIUS_RAD))
        self._size = min(9 + 2 * int(np.degrees(radius_rad) / 2), 81)
        self._error_size = min(self._size, 25)
        self.nodes, self.error_nodes = (
            grid_directions(self.circle, size).reshape(-1, 3)
            for size in (self._size, self._error_size)
        )
        turns = np.arange(200.0)
        reach = 2 * np.arcsin(np.sqrt(turns / len(turns)) * np.sin(min(radius_rad, 2.6) / 2))
        pairs = sphere.sunflower(turns, reach)
        self.probes = sphere.move(centre, sphere.combine(pairs, sphere.east_north(centre)))

    def field(self, offsets: Floats, sigma_rad: Floats | None = None) -> OffsetField:
        """Make a field from tangent vectors at `nodes` and the radial rms at `error_nodes`."""
        made = OffsetField.sampled(self.circle, lambda _: (offsets, np.zeros(1)), self._size)
        sigma = np.zeros((2, 2)) if sigma_rad is None else sigma_rad.reshape(self._error_size, -1)
        return replace(made, sigma=sigma)


def median_arcsec(lengths_rad: Floats) -> float:
    """Give the median of angles in radians, in arcseconds."""
    return float(np.median(lengths_rad) / ARCSEC)


def angle_text(arcsec: float) -> str:
    """Write an angle to about three figures, in a unit that suits it."""
    if abs(arcsec) >= 600:
        return f"{arcsec / 60:.1f} arcmin"
    return f"{arcsec:.{1 if abs(arcsec) >= 1 else 2}f} arcsec"


def shift_text(east_arcsec: float, north_arcsec: float) -> str:
    """Write an offset in words, as in "3.0 arcsec east and 1.5 arcsec south"."""
    return (
        f"{angle_text(abs(east_arcsec))} {'west' if east_arcsec < 0 else 'east'} and "
        f"{angle_text(abs(north_arcsec))} {'south' if north_arcsec < 0 else 'north'}"
    )
