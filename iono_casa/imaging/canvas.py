"""The square of sky that is imaged, and the point components of a model on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.circle import Circle
from iono_casa.formats.images.grid import PixelGrid
from iono_casa.infield.finder.picture import Picture


@dataclass(frozen=True, eq=False)
class Canvas:
    """A SIN projection about the phase centre, with north up and east to the left."""

    centre: Floats
    size: int
    cell_rad: float

    @cached_property
    def grid(self) -> PixelGrid:
        """The same as an image's coordinates."""
        return PixelGrid(
            shape=(self.size, self.size),
            ctype=("RA---SIN", "DEC--SIN"),
            crval_deg=np.array(sphere.to_radec(self.centre)),
            crpix=np.full(2, float(self.size // 2)),
            matrix_deg=np.degrees(np.diag([-self.cell_rad, self.cell_rad])),
            cards={"RADESYS": "ICRS", "LONPOLE": 180.0},
        )

    @cached_property
    def circle(self) -> Circle:
        """The circle through the corners, or the hemisphere if they are off the sky."""
        return Circle(self.centre, float(np.arcsin(min(self.size * self.cell_rad / 2**0.5, 1))))

    def on_sky(self) -> Floats:
        """Give an image that is 1 on the sky, and 0 beyond 90 degrees from the centre."""
        squares = ((np.arange(self.size) - self.size // 2) * self.cell_rad) ** 2
        return np.asarray(squares[:, None] + squares < 1, np.float32)

    def picture(self, pixels: Floats) -> Picture:
        """Give an image on this canvas as the source finder takes it."""
        return Picture(pixels.__getitem__, self.grid.shape, self.grid.to_xyz, self.grid.matrix_deg)


@dataclass(frozen=True, eq=False)
class CleanComponents:
    """The pixels of a model image that are not zero."""

    y: Ints
    x: Ints
    flux_jy: Floats

    @classmethod
    def of(cls, model: Floats) -> CleanComponents:
        """List the components of a model image."""
        y, x = np.nonzero(model)
        return cls(y, x, model[y, x])
