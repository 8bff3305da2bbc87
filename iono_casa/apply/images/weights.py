"""Work out the weight of an image's pixels, from its primary beam or from its local noise.

Beams and noise are smooth, so they are held on a square lattice of nodes that runs from the first
pixel to the last, as in `PixelGrid.lattice`.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.constants import SIGMA_OVER_MAD
from iono_casa.formats.images import Image, PixelGrid, Plane
from iono_casa.infield.finder.background import measure_background

# Interpolation between this many nodes follows a primary beam to 0.05% at its centre. A long cube
# gets half as many, to bound its memory.
_NODES, _LONG_CUBE = 129, 16
_SAMPLES_A_SIDE = 400
_ROWS_A_READ = 256
# The noise is averaged over a Gaussian of this sigma, in beams and in samples. That holds some 800
# independent values. The weights' errors then add under 1% to the noise of a sum.
_SMOOTHING_BEAMS, _SMOOTHING_SAMPLES = 6, 8
# Each pass measures what the last one left, which follows a steep rise at the edge without bias.
_PASSES = 3
# Values beyond this many sigma are sources. Gaussian noise keeps that share of its variance.
_CLIP, _CLIPPED_VARIANCE = 3.0, 0.9733
# A noise that varies by less than this factor is one number, since its errors are as large.
_FLAT = 1.2


def node_count(image: Image) -> int:
    """Give the number of nodes along each side of an image's maps."""
    return _NODES if len(image.planes) <= _LONG_CUBE else _NODES // 2 + 1


def at_pixels(maps: Floats, shape: tuple[int, int], x: Floats, y: Floats) -> Floats:
    """Interpolate a map on the nodes of an image of that shape. Outside, it keeps its edge."""
    at = [
        np.nan_to_num(pixel) * (nodes - 1) / max(side - 1, 1)
        for pixel, nodes, side in zip((y, x), maps.shape, shape, strict=True)
    ]
    return np.asarray(ndimage.map_coordinates(maps, at, order=1, mode="nearest"))


@dataclass(frozen=True, eq=False)
class SampledPlane:
    """Every few pixels of a plane, at `rows` and `columns`, with NaN for blanks and zeros.

    `peak` is the largest value of the whole plane, and `nodes` the side of the maps that it gives.
    """

    pixels: Floats
    rows: Ints
    columns: Ints
    peak: float
    nodes: int
    beam_pixels: float

    @classmethod
    def of(cls, image: Image, plane: Plane) -> SampledPlane:
        """Read a plane, a strip at a time."""
        rows, columns = (
            np.linspace(0, n - 1, min(n, _SAMPLES_A_SIDE)).round().astype(int) for n in image.shape
        )
        parts, peak = [], -np.inf
        for start in range(0, image.shape[0], _ROWS_A_READ):
            strip = image.read(plane, slice(start, start + _ROWS_A_READ))
            parts.append(strip[rows[rows // _ROWS_A_READ == start // _ROWS_A_READ] - start])
            parts[-1] = parts[-1][:, columns]
            peak = np.fmax(peak, np.fmax.reduce(strip, axis=None))
        pixels = np.concatenate(parts).astype(float)
        pixels[(pixels == 0) | np.isinf(pixels)] = np.nan
        beam = plane.beam or image.observation.beam
        beam_pixels = beam.mean_arcsec / image.grid.pixel_arcsec if beam else 4.0
        return cls(pixels, rows, columns, float(peak), node_count(image), beam_pixels)

    @property
    def has_data(self) -> Floats:
        """The share of the pixels around each node that are neither blank nor zero."""
        down, across = (_hats(at, self.nodes) for at in (self.rows, self.columns))
        counts = np.outer(down.sum(axis=0), across.sum(axis=0))
        return np.asarray(down.T @ np.isfinite(self.pixels) @ across / np.maximum(counts, 1e-9))

    def sigma(self, shape: Floats) -> float:
        """Estimate the rms of the pixels over `shape`, a map on the nodes, or give NaN."""
        with np.errstate(divide="ignore", invalid="ignore"):
            values = self._flat / self._spread(shape)
        values = np.abs(values[np.isfinite(values)])
        if not len(values) or not (rough := SIGMA_OVER_MAD * float(np.median(values))):
            return np.nan
        return float(np.sqrt(np.mean(values[values < _CLIP * rough] ** 2) / _CLIPPED_VARIANCE))

    @cached_property
    def local_noise(self) -> Floats:
        """The rms around each node, which is NaN for a plane that is blank or constant."""
        noise: Floats = np.ones((self.nodes, self.nodes))
        if not np.isfinite(overall := self.sigma(noise)) or self._start is None:
            return noise * np.nan
        noise = self._start[1]
        width = self._smoothing
        down, across = (
            np.exp(
                -0.5 * ((np.linspace(0, n - 1, self.nodes)[:, None] - np.arange(n)) / width) ** 2
            )
            for n in self.pixels.shape
        )
        for _ in range(_PASSES):
            squares = (self._flat / self._spread(noise)) ** 2
            kept = squares < _CLIP**2
            # One sample's worth of "no change" holds a node that has no data near it.
            mean = (down @ np.where(kept, squares, 0) @ across.T / _CLIPPED_VARIANCE + 1) / (
                down @ kept @ across.T + 1
            )
            noise = noise * np.sqrt(np.clip(mean, 0.25, 4))
        low, high = np.percentile(noise[self.has_data > 0], (2, 98))
        return np.full_like(noise, overall) if high < _FLAT * low else noise

    @property
    def _smoothing(self) -> float:
        step = (self.rows[-1] + 1) / len(self.rows)
        return float(max(_SMOOTHING_BEAMS * self.beam_pixels / step, _SMOOTHING_SAMPLES))

    @cached_property
    def _start(self) -> tuple[Floats, Floats] | None:
        """The source finder's background and noise, on the nodes."""
        if (found := measure_background(self.pixels, 2.5 * self._smoothing)) is None:
            return None
        y, x = (np.linspace(0, n - 1, self.nodes) for n in self.pixels.shape)
        return found.level_at(y[:, None], x), found.noise_at(y[:, None], x)

    @cached_property
    def _flat(self) -> Floats:
        """The pixels less the background, or all NaN if they are constant."""
        if self._start is None or np.nanmin(self.pixels) == np.nanmax(self.pixels):
            return self.pixels * np.nan
        return self.pixels - self._spread(self._start[0])

    def _spread(self, values: Floats) -> Floats:
        """Interpolate a map from the nodes to the samples. A NaN node spoils only its own cells."""
        down, across = (_hats(at, self.nodes) for at in (self.rows, self.columns))
        known = np.isfinite(values)
        spread = down @ np.where(known, values, 0) @ across.T
        return spread if known.all() else np.where(down @ ~known @ across.T > 0, np.nan, spread)


def _hats(pixels: Ints, nodes: int) -> Floats:
    """Give the weights (pixels, nodes) of linear interpolation along one side."""
    at = pixels * (nodes - 1) / max(pixels[-1], 1)
    return np.asarray(np.maximum(1 - np.abs(at[:, None] - np.arange(nodes)), 0))


def primary_beam(beam: Image, plane: Plane, grid: PixelGrid, nodes: int) -> Floats:
    """Give a beam image's values at the nodes of any grid, and NaN where it has none."""
    sample = SampledPlane.of(beam, plane)
    x, y = beam.grid.to_pixel(grid.to_xyz(*grid.lattice(nodes)))
    inside = (x > -1) & (x < beam.shape[1]) & (y > -1) & (y < beam.shape[0])
    at = [
        np.interp(np.nan_to_num(pixel), own, np.arange(len(own)))
        for pixel, own in ((y, sample.rows), (x, sample.columns))
    ]
    values = ndimage.map_coordinates(sample.pixels, at, order=1, mode="nearest")
    values = np.where(inside & (values > 0), values, np.nan).reshape(nodes, nodes)
    # A masked beam ends between two nodes. Carrying its slope on keeps the pixels up to that edge.
    logs = np.log(values)
    for _ in range(2):
        padded = np.pad(logs, 2, constant_values=np.nan)
        guesses = [
            (2 * np.roll(padded, step, axis) - np.roll(padded, 2 * step, axis))[2:-2, 2:-2]
            for axis in (0, 1)
            for step in (-1, 1)
        ]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # of nodes with no neighbour
            logs = np.where(np.isnan(logs), np.nanmean(guesses, axis=0), logs)
    return np.asarray(np.exp(logs))
