"""Simulate ionospheres whose offsets are the gradient of a sum of plane waves in TEC."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats

KINDS = ("waves", "turbulence", "ducts", "none")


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
    """Draw a random screen.

    Turbulence has Kolmogorov's spectrum from twice the field down to a twelfth of it. There are
    three travelling waves, of a quarter to four fifths of the field. Ducts are parallel to within a
    degree, and a twelfth to a third of the field apart.

    Parameters
    ----------
    rng
        The source of random numbers.
    kind
        One of `KINDS`.
    centre, width_rad
        The field's centre and width.
    rms_arcsec
        The radial rms of the offsets that the structure causes.
    shift_arcsec
        The size of the bulk shift, whose direction is random.
    """
    count = {"waves": 3, "turbulence": 300, "ducts": 12, "none": 0}[kind]
    shortest, longest = {"waves": (1 / 4, 0.8), "ducts": (1 / 12, 1 / 3)}.get(kind, (1 / 12, 2))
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
