"""Hold the shift of each facet, which adds to a solution's smooth field."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.circle import Circle
from iono_casa.core.facets import Facets
from iono_casa.solution.field import OffsetField

# At a corner, a direction may be passed between this many facets before one keeps it.
_MOST_TRIES = 4


@dataclass(frozen=True, eq=False)
class FacetOffsets:
    """A rigid shift for each facet. The facets are areas of the image, so of apparent directions.

    In the methods, `scale` is (the solution's frequency / the wanted one) squared, and `index`
    is as `Facets.index_of` gives it.

    Attributes
    ----------
    facets
        The polygons and their names.
    fixed_rad, ionospheric_rad
        Apparent minus true, east and north at each centre, shape (n, 2). The first is the same at
        every frequency. The second scales, and is zero unless several bands were fitted.
    error_rad
        The radial rms error of each shift.
    scatter_rad
        The radial rms of the shifts that the fit expects of a facet before seeing its sources.
    patches, sigma_rad
        A circle for each facet, and the radial rms error of the whole correction in that facet on
        the circle's `grid_nodes`, shape (n, m, m). It is less than the errors of the smooth field
        and the shift would add up to, since the sources measure their sum.
    in_series
        True if the solution has several times. Each time's field then has the error of the whole
        correction, and `sigma_rad` is the least that it is at any time.
    """

    facets: Facets
    fixed_rad: Floats
    ionospheric_rad: Floats
    error_rad: Floats
    scatter_rad: float
    patches: tuple[Circle, ...]
    sigma_rad: Floats
    in_series: bool = False

    def steps(self, xyz: Floats, index: Ints, scale: Floats | float = 1.0) -> Floats:
        """Give the shifts of those facets as tangent vectors at `xyz`. Facet -1 has none."""
        fixed, ionospheric = self._rotations
        rotation = fixed[index] + np.asarray(scale)[..., None] * ionospheric[index]
        return np.asarray(np.cross(rotation, xyz))

    def offsets(self, apparent: Floats, scale: Floats | float = 1.0) -> Floats:
        """Give the shift of the facet in which each direction lies, as a tangent vector."""
        return self.steps(apparent, self.facets.index_of(apparent), scale)

    def added(self, xyz: Floats, scale: float = 1.0) -> Floats:
        """Give the apparent directions that come to `xyz` when their `offsets` are taken out."""
        return sphere.move(xyz, self.steps(xyz, self.index_to_add(xyz, scale), scale))

    def index_to_add(self, xyz: Floats, scale: float) -> Ints:
        """Give the facet whose shift carries each direction into that same facet.

        Within a step of an edge there may be two such facets, or none. Then it is the one in which
        the direction itself lies.
        """
        flat = np.reshape(xyz, (-1, 3))
        index, rows = self.facets.index_of(flat), np.arange(len(flat))
        trial = index.copy()
        for _ in range(_MOST_TRIES):
            moved = sphere.move(flat[rows], self.steps(flat[rows], trial, scale))
            landed = self.facets.index_of(moved)
            kept = landed == trial
            index[rows[kept]] = trial[kept]
            rows, trial = rows[~kept], landed[~kept]
            if not len(rows):
                break
        return index.reshape(np.shape(xyz)[:-1])

    def uncertainty(self, apparent: Floats, index: Ints, smooth_rad: Floats) -> Floats:
        """Give the radial rms error of the whole correction, at the solution's own frequency.

        `smooth_rad` is the smooth field's. A direction in no facet may be off by as much again as
        a facet is.
        """
        sigma = np.array(np.hypot(smooth_rad, self.scatter_rad))
        for number in np.unique(index[index >= 0]).tolist():
            grid = replace(OffsetField.shift(self.patches[number]), sigma=self.sigma_rad[number])
            sigma[index == number] = grid.uncertainty(apparent[index == number])
        return np.maximum(sigma, smooth_rad) if self.in_series else sigma

    def scaling_error(self, index: Ints, unknown_share: float) -> Floats:
        """Give the radial rms error that is added for each unit by which `scale` differs from 1.

        `unknown_share` is the rms share of a shift that may scale, though it is taken not to.
        """
        own = np.hypot(self.error_rad, unknown_share * sphere.norm(self.fixed_rad))
        return np.asarray(np.r_[own, self.scatter_rad][index])

    @cached_property
    def _rotations(self) -> Floats:
        """Both parts of each shift as rotation vectors, and last a row of zeros for no facet."""
        centres = self.facets.centres
        steps = sphere.combine(
            np.stack([self.fixed_rad, self.ionospheric_rad]), sphere.east_north(centres)
        )
        return np.pad(np.cross(centres, steps), ((0, 0), (0, 1), (0, 0)))
