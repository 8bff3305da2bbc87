"""An image as the finder takes it: pixels, their directions, and the axes of the beam."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.constants import FWHM_OVER_SIGMA
from iono_casa.core.observation import Beam
from iono_casa.infield.finder.peaks import Footprints


@dataclass(frozen=True, eq=False)
class Picture:
    """An image without its file: `read` gives rows, and `to_xyz` the directions of pixels.

    `matrix_deg` takes a step in x and y to degrees east and north at the reference point.
    """

    read: Callable[[slice], Floats]
    shape: tuple[int, int]
    to_xyz: Callable[[Floats, Floats], Floats]
    matrix_deg: Floats

    def footprints(self, beam: Beam) -> Footprints:
        """The beam in pixels, in which an interferometer's is the same all over the image."""
        angle = np.radians(beam.angle_deg)
        axes = np.array([[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]])
        sigmas_deg = np.array([beam.major_arcsec, beam.minor_arcsec]) / 3600 / FWHM_OVER_SIGMA
        in_pixels = np.linalg.solve(self.matrix_deg, axes * sigmas_deg)
        return Footprints(in_pixels @ in_pixels.T)

    def beam_of(self, covariance: Floats) -> Beam:
        """The beam that has this covariance in pixels."""
        variances, directions = np.linalg.eigh(self.matrix_deg @ covariance @ self.matrix_deg.T)
        minor, major = (3600 * FWHM_OVER_SIGMA * np.sqrt(variances)).tolist()
        return Beam(major, minor, float(np.degrees(np.arctan2(*directions[:, 1])) % 180))
