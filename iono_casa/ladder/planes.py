"""Choose the planes of an image in which to find sources, and average them by their noise."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.constants import SIGMA_OVER_MAD
from iono_casa.core.observation import Beam
from iono_casa.formats.images import Image, Plane
from iono_casa.infield.finder.picture import Picture

# Offsets differ by a fifth across a sub-band. More planes would cost reading time for little depth.
_BAND_RATIO, _MOST_BANDS, _PLANES_A_BAND = 1.1, 5, 32
# A plane ten times as noisy as the usual one adds 1% of its weight, and perhaps its interference.
_MOST_NOISE = 10.0
# One that is far quieter is more likely to be empty than deep, so its weight is capped.
_LEAST_NOISE = 1 / 3


@dataclass(frozen=True, eq=False)
class SubBand:
    """A set of planes of an image within which the offsets hardly differ, each with its weight."""

    image: Image
    planes: Sequence[Plane]
    weights: Sequence[float]

    @property
    def frequency_hz(self) -> float | None:
        """The frequency whose offsets are those of the weighted mean."""
        stated = np.array([plane.frequency_hz or np.nan for plane in self.planes])
        if not (known := np.isfinite(stated)).any():
            return None
        return float(np.average(stated[known] ** -2, weights=np.array(self.weights)[known]) ** -0.5)

    @property
    def beam(self) -> Beam | None:
        """The median beam of the planes that have one."""
        beams = sorted((p.beam for p in self.planes if p.beam), key=lambda beam: beam.mean_arcsec)
        return beams[len(beams) // 2] if beams else None

    @property
    def picture(self) -> Picture:
        """The weighted mean of the planes, in the form that the source finder takes."""
        grid = self.image.grid
        matrix = grid.matrix_deg if grid.latitude_axis else grid.matrix_deg[::-1]
        return Picture(self._mean, self.image.shape, grid.to_xyz, matrix)

    def _mean(self, rows: slice) -> Floats:
        if len(self.planes) == 1:
            return self.image.read(self.planes[0], rows)
        shape = len(range(*rows.indices(self.image.shape[0]))), self.image.shape[1]
        total, weights = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        for plane, weight in zip(self.planes, self.weights, strict=True):
            pixels = self.image.read(plane, rows)
            good = np.isfinite(pixels)
            total += np.where(good, pixels, 0) * np.float32(weight)
            weights += good * np.float32(weight)
        return np.asarray(total / np.where(weights > 0, weights, np.nan))


def sub_bands(image: Image) -> list[SubBand]:
    """Split an image's total intensity into one or more sub-bands, from low frequency to high."""
    bright = [plane for plane in image.planes if plane.is_brightness] or image.planes[:1]
    choices = [
        planes
        for products in (("I",), ("XX", "YY", "RR", "LL"))
        if (planes := [plane for plane in bright if plane.stokes in products])
    ] or [bright[:1]]
    if sum(map(len, choices)) > 1:
        for planes in choices:
            if found := [band for some in _groups(planes) if (band := _weighted(image, some))]:
                return found
    return [SubBand(image, choices[0][:1], [1.0])]


def _groups(planes: list[Plane]) -> Iterator[list[Plane]]:
    """Group the planes into equal steps of the logarithm of frequency."""
    planes = [plane for plane in planes if plane.frequency_hz] or planes
    planes = sorted(planes, key=lambda plane: plane.frequency_hz or 0)
    span = np.log([plane.frequency_hz or 1 for plane in planes])
    count = int(np.clip(np.ceil(np.ptp(span) / np.log(_BAND_RATIO)), 1, _MOST_BANDS))
    numbers = ((span - span[0]) / (np.ptp(span) + 1e-9) * count).astype(int)
    for number in np.unique(numbers):
        yield [planes[k] for k in np.flatnonzero(numbers == number)]


def _weighted(image: Image, planes: list[Plane]) -> SubBand | None:
    """Weight an even spread of the planes by inverse variance, or give None if all are blank."""
    noises: dict[Plane, float] = {}
    step = -(-len(planes) // _PLANES_A_BAND)
    for start in range(0, len(planes), step):
        # Flagged channels often recur at a fixed step, so a blank one gives way to its neighbour.
        for plane in planes[start : start + step]:
            if noise := _noise(image.sample_rows(plane)):
                noises[plane] = noise
                break
    if not noises:
        return None
    # The lower median, so that of two planes the quieter is the usual one.
    usual = sorted(noises.values())[(len(noises) - 1) // 2]
    kept = {plane: noise / usual for plane, noise in noises.items() if noise < _MOST_NOISE * usual}
    return SubBand(image, list(kept), [max(noise, _LEAST_NOISE) ** -2 for noise in kept.values()])


def _noise(pixels: Floats) -> float:
    """Estimate the rms from the median absolute deviation, leaving out blanks and zeros."""
    values = pixels[np.isfinite(pixels) & (pixels != 0)].astype(float)
    deviation = float(np.median(np.abs(values - np.median(values)))) if len(values) else 0.0
    return SIGMA_OVER_MAD * deviation
