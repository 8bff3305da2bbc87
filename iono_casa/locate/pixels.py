"""Go back to an image for a target: for its noise, to part it from a neighbour, and to draw it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.sources import Sources
from iono_casa.formats.images import open_image
from iono_casa.formats.images.grid import PixelGrid
from iono_casa.infield.finder.background import measure_background
from iono_casa.infield.finder.find import on_the_sky
from iono_casa.infield.finder.peaks import Footprints
from iono_casa.infield.finder.picture import Picture
from iono_casa.ladder.planes import sub_bands
from iono_casa.locate.epochs import Epoch

# The noise is measured within this many beams, which hold some 400 independent values.
_NOISE_BEAMS = 10
# Sources within this many sigmas of the beam are fitted together, on the pixels within the second.
_BLEND_SIGMAS, _FITTED_SIGMAS = 8.0, 3.0
# A source within the first number of sigmas of another may make no peak. A fit that seeks one there
# may move by the second, which is about half a beam.
_FLANK_SIGMAS, _STRAY_SIGMAS = 5.0, 1.2


@dataclass(frozen=True, eq=False)
class Cutout:
    """The `pixels` around a place, less their background, with their `x` and `y` in the image."""

    pixels: Floats
    x: Floats
    y: Floats
    noise: float


@dataclass(frozen=True, eq=False)
class Pixels:
    """The `picture` in which an epoch's sources were found, with its `grid` and `beam`."""

    picture: Picture
    grid: PixelGrid
    beam: Footprints

    def cutout(self, apparent: Floats, reach_pixels: float = 0.0) -> Cutout | None:
        """Cut out the surroundings of a direction, or give None if it has no pixel with a value."""
        centre = np.array(self.grid.to_pixel(apparent))
        if not np.all((centre > -0.5) & (centre < np.array(self.picture.shape[::-1]) - 0.5)):
            return None
        reach = int(max(reach_pixels, _NOISE_BEAMS * self.beam.major_pixels)) + 1
        column, row = np.rint(centre).astype(int)
        left, low = max(column - reach, 0), max(row - reach, 0)
        rows = slice(low, min(row + reach + 1, self.picture.shape[0]))
        pixels = self.picture.read(rows)[:, left : column + reach + 1].astype(float)
        y, x = np.indices(pixels.shape, float)
        flat = measure_background(pixels, max(pixels.shape))
        if flat is None or not np.isfinite(pixels[row - low, column - left]):
            return None
        return Cutout(pixels - flat.level[1, 1], x + left, y + low, float(flat.noise[1, 1]))

    def deblended(self, sources: Sources, row: int) -> tuple[Sources, float]:
        """Fit one source again together with its neighbours, all in the shape of the beam.

        Also gives the signal-to-noise ratio at which a lone source would be as well placed.
        """
        from scipy.optimize import least_squares

        apart = self._sigmas(sources.xyz, sources.xyz[row])
        group = sources[np.argsort(apart)[: np.sum(apart < _BLEND_SIGMAS)]]
        if (cutout := self.cutout(sources.xyz[row])) is None:
            return sources[row : row + 1], 0.0
        uv = np.stack([cutout.x, cutout.y], axis=-1) @ self.beam.to_beams
        xy = np.column_stack(self.grid.to_pixel(group.xyz))
        start = np.c_[xy @ self.beam.to_beams, group.flux_jy / cutout.noise]
        near = sphere.norm(uv[..., None, :] - start[:, :2]).min(axis=-1) < _FITTED_SIGMAS
        near &= np.isfinite(cutout.pixels)

        def misfit(values: Floats) -> Floats:
            each = values.reshape(-1, 3)
            steps = uv[near][:, None] - each[:, :2]
            model = np.exp(-sphere.dot(steps, steps) / 2) @ each[:, 2]
            return np.asarray(model - cutout.pixels[near] / cutout.noise)

        fit = least_squares(misfit, start.ravel())
        # A ridge keeps the variances finite for a source that has faded or strayed.
        normal = fit.jac.T @ fit.jac + 1e-6 * np.eye(start.size)
        together, alone = (np.trace(np.linalg.inv(m)[:2, :2]) for m in (normal, normal[:3, :3]))
        # The neighbours' freedom widens the error, and so does whatever the beam's shape misses.
        snr = np.maximum(fit.x[2:3], 0.1) / np.sqrt(together / alone * max(np.mean(fit.fun**2), 1))
        place, peak = fit.x[None, :2] @ self.beam.to_pixels, fit.x[2:3] * cutout.noise
        return on_the_sky(self.picture, self.beam, place, peak, snr), float(snr[0])

    def hidden(
        self, sources: Sources, apparent: Floats, noise: float, sigmas: float
    ) -> Sources | None:
        """Seek a source of `sigmas` times the `noise` near a direction, on a neighbour's flank."""
        if not len(sources):
            return None
        if not _STRAY_SIGMAS < self._sigmas(sources.xyz, apparent).min() < _FLANK_SIGMAS:
            return None
        trial = Sources.at(*sphere.to_radec(apparent), flux_jy=sigmas * noise)
        found, snr = self.deblended(Sources.join([trial, sources]), 0)
        stayed = self._sigmas(found.xyz, apparent)[0] < _STRAY_SIGMAS
        return found if snr > sigmas and stayed else None

    def _sigmas(self, xyz: Floats, origin: Floats) -> Floats:
        """Give the distances from a direction, in sigmas of the beam."""
        steps = np.column_stack(self.grid.to_pixel(xyz)) - np.array(self.grid.to_pixel(origin))
        return sphere.norm(steps @ self.beam.to_beams)


@contextmanager
def pixels_of(epoch: Epoch) -> Iterator[Pixels | None]:
    """Open the planes in which an epoch was measured. A source list gives None."""
    known = epoch.snapshot.observation
    if epoch.file.is_list or known.beam is None:
        yield None
        return
    with open_image(epoch.file.path) as whole:
        wanted = epoch.file.header.time_mjd or 0
        times = whole.by_time() if whole.has_times else [whole]
        image = min(times, key=lambda one: abs((one.observation.time_mjd or 0) - wanted))
        bands = sub_bands(image)
        band = min(bands, key=lambda one: abs((one.frequency_hz or 0) - (known.frequency_hz or 0)))
        yield Pixels(band.picture, image.grid, band.picture.footprints(known.beam))
