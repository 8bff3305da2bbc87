"""The shape that an image's sources share, for when its beam is missing or does not fit them."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.constants import FWHM_OVER_SIGMA
from iono_casa.core.observation import Beam
from iono_casa.infield.finder.gaussians import SHAPE, beam_shaped, fit_gaussians, widths
from iono_casa.infield.finder.peaks import Footprints, Peaks, find_peaks
from iono_casa.infield.finder.picture import Picture

FEWEST_ALIKE = 5
# A search finds its way from a start three times too wide or too narrow, so these cover beams of
# 1 to 30 pixels.
_START_PIXELS = (4.0, 12.0)
_PASSES = 6
# The middle of a large image has sources enough, and is searched several times.
_MOST_SIDE = 3000
# Noise alone reaches 5 or 6 sigma in a large image, and 7 hardly ever.
_SIGMAS = 7.0
# At 7 sigma a width is known to about a seventh (Condon 1997), so this is twice its error.
_ALIKE = 0.3
_SETTLED = 0.04  # the fractional change of width at which the passes end


def free_fits(peaks: Peaks, around: Footprints) -> Floats:
    """Fit a Gaussian of free shape to each peak, in the form that `fit_gaussians` gives."""
    start = beam_shaped(peaks.height)
    uv = around.stamp.astype(float) @ around.to_beams
    return fit_gaussians(peaks.stamps, uv, start, stiffness=2 * (peaks.noise / peaks.height) ** 2)


def measure_beam(picture: Picture, guess: Beam | None = None) -> Beam | None:
    """Return the median shape of the bright sources, or None if too few of them are alike."""
    rows, columns = (
        slice(max(n - _MOST_SIDE, 0) // 2, min((n + _MOST_SIDE) // 2, n)) for n in picture.shape
    )
    pixels = np.ascontiguousarray(picture.read(rows)[:, columns])
    starts = [picture.footprints(guess)] if guess else []
    starts += [Footprints(np.eye(2) * (width / FWHM_OVER_SIGMA) ** 2) for width in _START_PIXELS]
    for around in starts:
        if (covariance := _settled_shape(pixels, around)) is not None:
            return picture.beam_of(covariance)
    return None


def _settled_shape(pixels: Floats, around: Footprints) -> Floats | None:
    """Search again with the median shape until that is the shape that was searched with."""
    shape = pixels.shape[0], pixels.shape[1]
    for _ in range(_PASSES):
        if around.major_pixels > min(shape) / 4:
            return None
        peaks = find_peaks(pixels.__getitem__, shape, around, _SIGMAS)
        # A peak that stands no higher than the troughs around it is a ripple of another source.
        rows = np.flatnonzero(peaks.height > 2 * peaks.trough)
        if len(rows) < FEWEST_ALIKE:
            return None
        fits = free_fits(peaks[rows[: int(np.clip(len(rows) // 3, 15, 300))]], around)
        uu, uv, vv = np.median(fits[:, SHAPE], axis=0)
        if uu * vv <= uv**2:
            return None
        better = Footprints(
            around.to_pixels @ np.linalg.inv([[uu, uv], [uv, vv]]) @ around.to_pixels
        )
        change = np.linalg.svd(better.to_pixels @ around.to_beams, compute_uv=False)
        if np.abs(np.log(change)).max() < _SETTLED:
            sizes = np.log(widths(fits))
            alike = (np.abs(sizes - np.median(sizes, axis=1, keepdims=True)) < _ALIKE).all(axis=0)
            enough = alike.sum() >= max(FEWEST_ALIKE, len(alike) / 2)
            return better.to_pixels @ better.to_pixels if enough else None
        around = better
    return None
