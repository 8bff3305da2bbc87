"""Measure each source's offset in each interval from what a model leaves of it.

A source with components c at x, misplaced by d, leaves the residual R = -d . grad(c * P), where P
is the point spread function. One step of least squares on the visibilities gives

    d = N^-1 sum(c grad R(x)),    N = -sum(c grad grad (c * P)(x)),

with the covariance N^-1 times the image's variance. The sidelobes of the other sources have gone
with the model, so a source need not be seen in a single interval, nor be a point.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.constants import FWHM_OVER_SIGMA
from iono_casa.core.sources import Sources
from iono_casa.imaging.beam import convolved, curvature_of
from iono_casa.imaging.canvas import Canvas, CleanComponents
from iono_casa.imaging.clean import Deconvolution, noise_of
from iono_casa.imaging.gridding import Gridded
from iono_casa.infield.finder.find import Detections, find_sources

# The central difference of eighth order, which is good to 1% at four pixels a beam.
_STENCIL = np.array([4 / 5, -1 / 5, 4 / 105, -1 / 280])
# Fainter sources than these would lengthen the fit, and add little weight to it.
_MOST_SOURCES = 300
_SIGMAS = 8.0
_LEAST_SIGMAS_AN_INTERVAL = 2.0
# A source owns the components within this many beams of its peak.
_REACH_BEAMS = 1.5
# A source can be placed if its weakest curvature is this share of that of a point as bright.
_LEAST_SHARPNESS = 0.05
# A source is this many times as high as the deepest trough within so many beams.
_OVER_TROUGH, _ARTEFACT_BEAMS = 1.5, 8
_NO_SOURCE = ("sidelobe", "narrower than the beam", "edge")


@dataclass(frozen=True, eq=False)
class ModelSources:
    """The sources of a model, in the true frame, with the components that each of them owns.

    `origins` are the x and y at which the model has them, and `owner` gives each component's
    source. `normal`, shape (sources, 2, 2), is N for the whole track, of which `modelled_share`
    comes from the model. The track's point spread function has the `curvature`.
    """

    canvas: Canvas
    found: Detections
    origins: Floats
    components: CleanComponents
    owner: Ints
    normal: Floats
    modelled_share: Floats
    curvature: Floats

    def seen_in(self, residual: Gridded) -> tuple[Floats, Floats]:
        """Give where an interval's residual puts each source in the true frame, and the error.

        The error is per axis, in arcseconds.
        """
        image, sources = residual.image(), self.found.sources
        own = curvature_of(residual.spread, self.canvas)
        turn = np.linalg.cholesky(own) @ np.linalg.inv(np.linalg.cholesky(self.curvature))
        inverse = np.linalg.inv(turn @ self.normal @ turn.T)
        pull = _sums(self.owner, self.components, _gradient(image, self.components), len(sources))
        step = (inverse @ pull[..., None])[..., 0]
        variance = self.modelled_share * np.trace(inverse, axis1=1, axis2=2) / 2
        error_pixels = noise_of(image) * np.sqrt(variance)
        xyz = self.canvas.grid.to_xyz(*(self.origins + step).T)
        off_sky = np.isnan(xyz[:, 0])  # a step at the horizon says nothing
        xyz[off_sky], error_pixels[off_sky] = sources.xyz[off_sky], self.canvas.size
        return xyz, error_pixels * self.canvas.cell_rad / sphere.ARCSEC


def model_sources(clean: Deconvolution, intervals: int) -> ModelSources:
    """List the sources of a clean image that one of this many intervals can place."""
    canvas, every = clean.canvas, clean.components
    smooth = convolved(clean.model, np.linalg.inv(clean.curvature))
    sigmas = max(_SIGMAS, _LEAST_SIGMAS_AN_INTERVAL * intervals**0.5)
    restored = clean.restored()
    found = find_sources(canvas.picture(restored), clean.beam, sigmas)
    # Sidelobes and the artefacts of a wrong model are as often negative as positive.
    reach = int(2 * _ARTEFACT_BEAMS * FWHM_OVER_SIGMA * clean.covariance.diagonal().max() ** 0.5)
    x, y = np.clip(np.rint(canvas.grid.to_pixel(found.sources.xyz)), 0, canvas.size - 1).astype(int)
    is_real = restored[y, x] > -_OVER_TROUGH * ndimage.minimum_filter(restored, reach + 1)[y, x]
    rows = np.flatnonzero(is_real & ~np.isin(found.reasons, _NO_SOURCE))[:_MOST_SOURCES]
    owner = _owners(clean, every, found.sources[rows])

    def owned(rows: Ints) -> tuple[CleanComponents, Ints]:
        mine = np.isin(owner, rows)
        return every[mine], np.searchsorted(rows, owner[mine])

    some, number = owned(np.arange(len(rows)))
    # What CLEAN left of a source moves with it, and so counts in N, but adds no noise to the sum.
    normal = _normal(smooth + clean.residual, some, number, len(rows))
    modelled = _normal(smooth, some, number, len(rows))
    # A source that the model lacks, or a ridge without an end, cannot be placed.
    point = found.sources.flux_jy[rows] ** 2 * np.linalg.eigvalsh(clean.curvature)[0]
    weakest = np.linalg.eigvalsh(np.array([normal, modelled]))[..., 0].min(axis=0)
    firm = np.flatnonzero(weakest > _LEAST_SHARPNESS * point)
    kept = Detections(found.sources[rows[firm]], found.reasons[rows[firm]], clean.beam)
    # The finder saw the residual too, whose pull must not count twice.
    pull = _sums(number, some, _gradient(clean.residual, some), len(rows))[firm]
    origins = np.stack(canvas.grid.to_pixel(kept.sources.xyz), axis=1)
    origins -= np.linalg.solve(normal[firm], pull[..., None])[..., 0]
    share = np.sqrt(np.linalg.det(modelled[firm]) / np.linalg.det(normal[firm]))
    return ModelSources(canvas, kept, origins, *owned(firm), normal[firm], share, clean.curvature)


def _normal(image: Floats, model: CleanComponents, owner: Ints, count: int) -> Floats:
    """Give minus the sum of flux times the image's second derivatives, for each source."""
    stencil = np.r_[-_STENCIL[::-1], 0, _STENCIL]
    slopes = (ndimage.correlate1d(image, stencil, axis) for axis in (1, 0))
    normal = np.stack([_sums(owner, model, _gradient(one, model), count) for one in slopes], axis=1)
    return np.asarray(normal + normal.swapaxes(1, 2)) / -2


def _owners(clean: Deconvolution, model: CleanComponents, sources: Sources) -> Ints:
    """Give each component the nearest source within reach, or the number of sources."""
    from scipy.spatial import cKDTree

    to_beams = np.linalg.cholesky(np.linalg.inv(clean.covariance)) / FWHM_OVER_SIGMA
    tree = cKDTree(np.stack(clean.canvas.grid.to_pixel(sources.xyz), axis=1) @ to_beams)
    places = np.stack([model.x, model.y], axis=1) @ to_beams
    return np.asarray(tree.query(places, distance_upper_bound=_REACH_BEAMS)[1])


def _gradient(image: Floats, at: CleanComponents) -> Floats:
    """Give the slopes in x and y at the components, shape (n, 2)."""
    steps, last = np.arange(1, len(_STENCIL) + 1), len(image) - 1
    y, x = at.y[:, None], at.x[:, None]
    along_x = image[y, np.minimum(x + steps, last)] - image[y, np.maximum(x - steps, 0)]
    along_y = image[np.minimum(y + steps, last), x] - image[np.maximum(y - steps, 0), x]
    return np.stack([along_x @ _STENCIL, along_y @ _STENCIL], axis=1)


def _sums(owner: Ints, model: CleanComponents, pairs: Floats, count: int) -> Floats:
    """Sum flux times `pairs` over the components of each of `count` sources."""
    return np.stack([np.bincount(owner, model.flux_jy * part, count) for part in pairs.T], axis=1)
