"""Local background and noise, on a mesh of cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.constants import SIGMA_OVER_MAD

# A cell is sampled at 20 x 20 pixels at most. More would steady its medians and take longer.
_SAMPLES_ACROSS = 20
# A share of the brightest pixel, which stands for the noise in an image that has none.
_LEAST_NOISE = 1e-5


@dataclass(frozen=True, eq=False)
class Background:
    """The background level and the noise of an image, on a mesh of cells.

    `level` and `noise` have a value for each cell of `cell` (rows, columns) pixels, and for a rim
    of cells outside the image, which carries a slope on to its edge.
    """

    level: Floats
    noise: Floats
    cell: tuple[float, float]

    def level_at(self, y: Floats | Ints, x: Floats | Ints) -> Floats:
        """Return the background at pixels, interpolated between the cells' centres."""
        return self._at(self.level, y, x)

    def noise_at(self, y: Floats | Ints, x: Floats | Ints) -> Floats:
        """Return the noise at pixels, interpolated between the cells' centres."""
        return self._at(self.noise, y, x)

    def lowest_threshold(self, sigmas: float, shape: tuple[int, ...]) -> tuple[Floats, Ints]:
        """Return a lower bound on the detection threshold, for a quick first cut.

        There is one for each row of cells and pixel column. The second array gives each pixel
        row's row of cells.
        """
        bound = ndimage.minimum_filter(self.level + sigmas * self.noise, 3, mode="nearest")
        rows, columns = (
            (np.arange(n) / size).astype(int) + 1 for n, size in zip(shape, self.cell, strict=True)
        )
        return bound.astype(np.float32)[:, columns], rows

    def _at(self, mesh: Floats, y: Floats | Ints, x: Floats | Ints) -> Floats:
        at = np.broadcast_arrays((y + 0.5) / self.cell[0] + 0.5, (x + 0.5) / self.cell[1] + 0.5)
        return np.asarray(ndimage.map_coordinates(mesh, at, order=1, mode="nearest"))


def measure_background(pixels: Floats, cell_pixels: float) -> Background | None:
    """Measure the median and the noise of `pixels` (rows, columns), in cells of about that side.

    The noise is from the median absolute deviation. The result is None if all is blank.
    """
    counts = [max(round(n / cell_pixels), 1) for n in pixels.shape]
    across = [
        min(n // count, _SAMPLES_ACROSS) for n, count in zip(pixels.shape, counts, strict=True)
    ]
    y, x = (
        ((np.arange(count * k) + 0.5) * n / (count * k)).astype(int)
        for n, count, k in zip(pixels.shape, counts, across, strict=True)
    )
    samples = pixels[y][:, x].astype(float)
    largest = np.abs(samples[np.isfinite(samples)]).max(initial=0)
    # Imagers pad with exact zeros, which would pass for a sky without noise.
    samples[(samples == 0) | np.isinf(samples)] = np.nan
    cell = (pixels.shape[0] / counts[0], pixels.shape[1] / counts[1])

    def cell_medians(values: Floats) -> Floats:
        cells = values.reshape(counts[0], across[0], counts[1], across[1]).swapaxes(1, 2)
        ordered = np.sort(cells.reshape(*counts, -1))
        valid = np.isfinite(ordered).sum(axis=-1, keepdims=True)
        median = np.take_along_axis(ordered, valid // 2 % ordered.shape[-1], axis=-1)[..., 0]
        empty = valid[..., 0] < ordered.shape[-1] / 4
        if empty.all():  # a model or a simulation: sources on exact zeros
            return np.zeros(counts)
        nearest = ndimage.distance_transform_edt(empty, return_distances=False, return_indices=True)
        return np.asarray(median[tuple(nearest)])

    if not largest:
        return None
    level = np.pad(cell_medians(samples), 1, "reflect", reflect_type="odd")
    down, along = (
        np.maximum(1 - np.abs((at[:, None] + 0.5) / size + 0.5 - np.arange(count)), 0)
        for at, size, count in zip((y, x), cell, level.shape, strict=True)
    )
    flat = samples - down @ level @ along.T  # as `level_at` would give, but far quicker on a grid
    noise = SIGMA_OVER_MAD * cell_medians(np.abs(flat))
    # One cell's estimate is rough: a low one is raised to its neighbours', a high one is kept.
    noise = np.maximum(ndimage.uniform_filter(ndimage.median_filter(noise, 3), 3), 0.9 * noise)
    noise = np.maximum(np.pad(noise, 1, "edge"), np.pad(noise, 1, "reflect", reflect_type="odd"))
    return Background(level, np.maximum(noise, _LEAST_NOISE * largest), cell)
