"""The square of sky that is imaged, and the point components of a model on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.circle import Circle
from iono_casa.formats.images.grid import PixelGrid
from iono_casa.imaging.spectra import WHOLE_BAND, SubBands
from iono_casa.infield.finder.picture import Picture

# A steeper index is that of a model of noise.
_STEEPEST = 4.0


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
    """The pixels of a model that are not zero. `planes_jy` has a row for each of the `bands`."""

    y: Ints
    x: Ints
    planes_jy: Floats
    bands: SubBands = WHOLE_BAND

    @classmethod
    def of(cls, planes: Floats, bands: SubBands = WHOLE_BAND) -> CleanComponents:
        """List the components of a model, shape (sub-bands, rows, columns)."""
        y, x = np.nonzero(planes.any(axis=0))
        return cls(y, x, planes[:, y, x], bands)

    def __getitem__(self, which: Bools) -> CleanComponents:
        return CleanComponents(self.y[which], self.x[which], self.planes_jy[:, which], self.bands)

    @cached_property
    def flux_jy(self) -> Floats:
        """The mean over the band."""
        return self.bands.mean(self.planes_jy)

    @cached_property
    def _coefficients(self) -> Floats:
        return self.bands.fitted(self.planes_jy)

    def at(self, frequency_hz: float) -> tuple[Floats, float]:
        """Give the fluxes at a frequency, and the spectral index there of the model as a whole."""
        log = np.log(frequency_hz / self.bands.reference_hz)
        flux_jy = np.asarray(polynomial.polyval(log, self._coefficients))
        slope_jy = polynomial.polyval(log, polynomial.polyder(self._coefficients))
        index = float(flux_jy @ slope_jy) / (float(flux_jy @ flux_jy) or 1.0)
        return flux_jy, float(np.clip(index, -_STEEPEST, _STEEPEST))


NO_COMPONENTS = CleanComponents.of(np.zeros((1, 0, 0)))
"""The empty model."""
