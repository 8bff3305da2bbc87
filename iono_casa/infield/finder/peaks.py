"""Peaks above the local noise, each with its stamp of pixels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.constants import FWHM_OVER_SIGMA
from iono_casa.core.progress import progress
from iono_casa.core.sphere import norm
from iono_casa.infield.finder.background import measure_background

# Fainter peaks than these would add time and memory to the fit, and little weight.
MOST_PEAKS = 20_000
# An image is searched in strips of 32 MB. Smaller ones would spend more time on their margins.
_STRIP_PIXELS = 8_000_000
# The side of a cell of the background. A smaller one would follow the sources themselves.
_CELL_BEAMS, _LEAST_CELL_PIXELS = 11, 14


@dataclass(frozen=True, eq=False)
class Peaks:
    """Local maxima, each with a cutout of the pixels around it.

    `xy` is (n, 2). `height` and the `stamps` (n, pixels) are above the background, in the image's
    unit. `trough` is the depth of the deepest dip a few beams away, by which a sidelobe is known.
    """

    xy: Ints
    height: Floats
    noise: Floats
    trough: Floats
    stamps: Floats

    def __getitem__(self, rows: Ints) -> Peaks:
        return Peaks(*(getattr(self, field.name)[rows] for field in fields(self)))


class Footprints:
    """Pixel offsets (k, 2) around a peak, for a beam of this covariance (2, 2) in pixels.

    A peak is the highest of its `core`, is fitted on its `stamp`, and has its trough in its `ring`.
    """

    def __init__(self, beam: Floats) -> None:
        variances, directions = np.linalg.eigh(beam)
        variances = np.maximum(variances, FWHM_OVER_SIGMA**-2)  # no source is narrower than a pixel
        self.to_pixels = directions * np.sqrt(variances) @ directions.T
        self.to_beams = np.linalg.inv(self.to_pixels)
        self.minor_pixels, self.major_pixels = FWHM_OVER_SIGMA * np.sqrt(variances)
        self.core = self._between(inner=0, outer=0.55, stride=self.minor_pixels / 8)
        self.stamp = self._between(inner=0, outer=1.0, stride=self.minor_pixels / 6)
        self.ring = self._between(inner=1.3, outer=4, stride=self.minor_pixels / 2)

    def _between(self, inner: float, outer: float, stride: float) -> Ints:
        """Return the offsets from `inner` to `outer` beams away, about `stride` pixels apart."""
        step = max(int(stride), 1)
        reach = int(outer * self.major_pixels / step) + 1
        ticks = np.arange(-reach, reach + 1) * step
        offsets = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
        beams = norm(offsets.astype(float) @ self.to_beams) / FWHM_OVER_SIGMA
        touching = np.abs(offsets).max(axis=1) <= 1
        return np.asarray(offsets[(beams <= outer) & (beams >= inner) | touching & (inner == 0)])


def find_peaks(
    read: Callable[[slice], Floats], shape: tuple[int, int], around: Footprints, sigmas: float
) -> Peaks:
    """Find maxima over `sigmas` times the noise, best first. `read` gives rows of the image."""
    cell = max(_CELL_BEAMS * np.sqrt(around.major_pixels * around.minor_pixels), _LEAST_CELL_PIXELS)
    margin = int(max(cell, 4 * around.major_pixels)) + 2
    height = max(_STRIP_PIXELS // shape[1], 2 * margin)
    none = np.zeros(0)
    found = [Peaks(np.zeros((0, 2), int), none, none, none, np.zeros((0, len(around.stamp))))]
    for first in progress(range(0, shape[0], height), "finding sources"):
        start = max(first - margin, 0)
        pixels = read(slice(start, min(first + height + margin, shape[0])))
        own = range(first - start, min(first + height, shape[0]) - start)
        if (peaks := _in_strip(pixels, own, around, cell, sigmas)) is not None:
            peaks.xy[:, 1] += start
            found.append(peaks)
    every = Peaks(*(np.concatenate([getattr(p, f.name) for p in found]) for f in fields(Peaks)))
    return every[np.argsort(-every.height / every.noise)[:MOST_PEAKS]]


def _in_strip(
    pixels: Floats, own: range, around: Footprints, cell: float, sigmas: float
) -> Peaks | None:
    background = measure_background(pixels, cell)
    if background is None:
        return None
    bounds, bound_of_row = background.lowest_threshold(sigmas, pixels.shape)
    above = np.flatnonzero(
        pixels[own.start : own.stop] > bounds[bound_of_row[own.start : own.stop]]
    )
    y, x = np.divmod(above + own.start * pixels.shape[1], pixels.shape[1])

    def beside(dx: Ints | int, dy: Ints | int) -> Floats:
        row, column = np.add.outer(y, dy), np.add.outer(x, dx)
        inside = (row >= 0) & (row < pixels.shape[0]) & (column >= 0) & (column < pixels.shape[1])
        values = pixels[row * inside, column * inside]
        return np.where(inside & np.isfinite(values), values, np.nan)

    for dx, dy in around.core[np.argsort(norm(around.core.astype(float)))]:
        # Of two equal pixels, the first is the peak.
        other, here = beside(dx, dy), beside(0, 0)
        keep = np.isfinite(here) & ~((other >= here) if (dy, dx) < (0, 0) else (other > here))
        y, x = y[keep], x[keep]
    height, noise = pixels[y, x] - background.level_at(y, x), background.noise_at(y, x)
    best = np.argsort(-height / noise)[: min(MOST_PEAKS, int(np.sum(height > sigmas * noise)))]
    y, x, height, noise = y[best], x[best], height[best], noise[best]
    dx, dy = around.stamp.T
    stamps = beside(dx, dy) - background.level_at(y[:, None] + dy, x[:, None] + dx)
    lowest = np.fmin.reduce(beside(*around.ring.T), axis=1, initial=np.inf)
    return Peaks(np.c_[x, y], height, noise, background.level_at(y, x) - lowest, stamps)
