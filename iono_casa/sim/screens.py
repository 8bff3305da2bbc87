"""Simulate ionospheres whose offsets are the gradient of a sum of plane waves in TEC."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats

# For each kind: the number of waves, and the shortest and longest as shares of the field's width.
_KINDS = {
    "waves": (3, 1 / 4, 0.8),
    "turbulence": (300, 1 / 12, 2),
    "ducts": (12, 1 / 12, 1 / 3),
    "none": (0, 1, 1),
}


@dataclass(frozen=True, eq=False)
class SimulatedScreen:
    """A bulk shift plus plane waves, which are given in direction cosines about `centre`."""

    centre: Floats
    shift_rad: Floats
    wavevectors: Floats
    amplitudes_rad: Floats
    phases: Floats

    def distort(self, true: Floats) -> Floats:
        """Map true directions to apparent ones."""
        axes = sphere.east_north(self.centre)
        along = self.wavevectors / sphere.norm(self.wavevectors)[:, None]
        heights = np.cos(true @ axes.T @ self.wavevectors.T + self.phases) * self.amplitudes_rad
        step = (self.shift_rad + heights @ along) @ axes
        return sphere.move(true, step - true * sphere.dot(true, step)[..., None])

    def correct(self, apparent: Floats) -> Floats:
        """Map apparent directions to true ones, by fixed-point iteration."""
        true = apparent
        for _ in range(12):
            true = sphere.unit(true + apparent - self.distort(true))
        return true


def random_screen(
    rng: np.random.Generator,
    kind: str,
    centre: Floats,
    width_rad: float,
    *,
    rms_arcsec: float,
    shift_arcsec: float = 0.0,
) -> SimulatedScreen:
    """Draw a screen of that `kind`, over a field about the unit vector `centre`.

    Turbulence has Kolmogorov's spectrum, and ducts are parallel to within a degree. `rms_arcsec` is
    the radial rms of their offsets, and `shift_arcsec` a bulk shift in a random direction.
    """
    count, shortest, longest = _KINDS[kind]
    lengths = width_rad * np.exp(rng.uniform(np.log(shortest), np.log(longest), count))
    angles = rng.uniform(0, 2 * np.pi, count)
    if kind == "ducts":
        angles = angles[0] + np.radians(rng.normal(0, 0.5, count))
    amplitudes = lengths ** (-1 / 6) if kind == "turbulence" else rng.uniform(0.5, 1, count)
    amplitudes *= rms_arcsec * sphere.ARCSEC / np.sqrt(np.sum(amplitudes**2) / 2 or 1)
    wavevectors = 2 * np.pi * np.c_[np.cos(angles), np.sin(angles)] / lengths[:, None]
    toward = rng.uniform(0, 2 * np.pi)
    shift = shift_arcsec * sphere.ARCSEC * np.array([np.cos(toward), np.sin(toward)])
    return SimulatedScreen(centre, shift, wavevectors, amplitudes, rng.uniform(0, 2 * np.pi, count))
