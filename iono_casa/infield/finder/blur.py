"""Measure how much wider than the restoring beam an image's compact sources are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.constants import SIGMA_OVER_MAD
from iono_casa.core.observation import Beam

# GLEAM-X measures its blur on compact sources above 10 sigma.
_LEAST_SNR, _FEWEST = 10.0, 5
# The fractional error of a fitted area is about this over the SNR (Condon 1997), and never under
# the floor, which keeps one bright source from deciding.
_AREA_NOISE, _AREA_FLOOR = 2.0, 0.015
# Sources are kept between these multiples of the spread. The upper one balances two biases of under
# 0.5% in simulations: that of resolved sources left in, and that of noisy ones left out.
_LOWEST, _HIGHEST, _PASSES = -3.0, 2.0, 6


@dataclass(frozen=True, eq=False)
class Shapes:
    """Each source's Gaussian of free shape: its `peak` (n,), and the `noise` (n,) around it.

    `covariance` (n, 2, 2) is in the frame of `Footprints.to_beams`, in which the restoring `beam`
    is a unit Gaussian.
    """

    beam: Beam
    peak: Floats
    noise: Floats
    covariance: Floats

    @property
    def area(self) -> Floats:
        """Each source's area over that of the beam."""
        return np.asarray(np.sqrt(np.linalg.det(self.covariance)))

    @property
    def area_error(self) -> Floats:
        """The fractional error of each area."""
        return np.asarray(np.hypot(_AREA_NOISE * self.noise / self.peak, _AREA_FLOOR))


@dataclass(frozen=True, eq=False)
class Blur:
    """The area of a point source over that of the beam, its error, and the sources that show it."""

    area: float
    error: float
    rows: Ints


def blur_of(shapes: Shapes, compact: Bools) -> Blur | None:
    """Measure the blur on the bright ones of the `compact` sources, or give None if they are few.

    A resolved source is only ever too large. So the spread is taken from the smaller sources, and
    those that lie beyond it are left out.
    """
    rows = np.flatnonzero(compact & (shapes.peak > _LEAST_SNR * shapes.noise))
    if len(rows) < _FEWEST:
        return None
    logs, errors = np.log(shapes.area[rows]), shapes.area_error[rows]
    middle = float(np.percentile(logs, 35, method="lower"))
    for _ in range(_PASSES):
        scores = (logs - middle) / errors
        spread = max(SIGMA_OVER_MAD * float(np.median(-scores[scores <= 1e-9])), 1.0)
        kept = (scores > _LOWEST * spread) & (scores < _HIGHEST * spread)
        middle = float(np.average(logs[kept], weights=errors[kept] ** -2))
    area = float(np.exp(middle))
    return Blur(area, area * spread * float(np.sum(errors[kept] ** -2)) ** -0.5, rows[kept])
