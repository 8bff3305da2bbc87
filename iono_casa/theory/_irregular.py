"""The irregular part of the refraction, which no prediction removes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy import units as u

from iono_casa.core import sphere
from iono_casa.core.constants import LIGHT_M_S
from iono_casa.ionosphere.first_order import pierce
from iono_casa.ionosphere.layers import PEAK_KM
from iono_casa.ionosphere.scatter import erickson_rad
from iono_casa.theory._units import arcmin, positive, to_unit, zenith_rad


@dataclass(frozen=True, eq=False)
class Fluctuations:
    """The rms of the phase at one antenna, of that across the baseline, and of the direction."""

    phase: u.Quantity
    baseline_phase: u.Quantity
    angle: u.Quantity


def mathur(
    frequency: u.Quantity,
    *,
    plasma_frequency: u.Quantity,
    contrast: float,
    scale: u.Quantity,
    depth: u.Quantity,
    baseline: u.Quantity = 0 * u.km,
    zenith_angle: u.Quantity = 0 * u.deg,
) -> Fluctuations:
    """Return the fluctuations from round irregularities in a slab (Mathur 1967, eqs. 3 to 5).

    The baseline phase levels off past the scale; his equation 4 is its limit for short baselines.

    Parameters
    ----------
    frequency, plasma_frequency
        The observing frequency, and the slab's plasma frequency.
    contrast, scale
        The irregularities' rms of dN/N, and their size.
    depth
        The slab's thickness.
    baseline, zenith_angle
        The distance between the antennas, and the source's angle from the zenith.
    """
    frequency_hz, scale_m = positive(frequency, u.Hz, "frequency"), positive(scale, u.m, "scale")
    path_m = positive(depth, u.m, "depth") / np.cos(zenith_rad(zenith_angle))
    ratio = to_unit(plasma_frequency, u.Hz, "plasma_frequency") / frequency_hz
    index = ratio**2 * np.abs(to_unit(contrast, u.one, "contrast"))
    phase = np.pi * np.sqrt(2 * path_m * scale_m) * frequency_hz / LIGHT_M_S * index
    structure_function = -2 * np.expm1(-((to_unit(baseline, u.m, "baseline") / scale_m) ** 2))
    angle = np.sqrt(path_m / scale_m) * index * u.rad
    return Fluctuations(
        phase * u.rad, phase * np.sqrt(structure_function) * u.rad, angle.to(u.arcsec)
    )


def erickson_scatter(frequency: u.Quantity) -> u.Quantity:
    """Return Erickson's uncorrected rms per axis at night: (80 MHz / f)^2 arcminutes."""
    return arcmin(erickson_rad(positive(frequency, u.Hz, "frequency")))


def slee_lee_scatter(
    frequency: u.Quantity, zenith_angle: u.Quantity
) -> tuple[u.Quantity, u.Quantity]:
    """Return the rms offsets in azimuth and in elevation, as arcs, at a zenith angle.

    These are Erickson's rule times sec k and sec^2 k, for the ray's angle k at 350 km. They follow
    Slee & Lee's tables, which end at 50 degrees.
    """
    sec_k = pierce(sphere.to_xyz(0, 90 - np.degrees(zenith_rad(zenith_angle))), PEAK_KM)[1]
    overhead = erickson_scatter(frequency)
    return overhead * sec_k, overhead * sec_k**2
