"""Sub-pixel positions with errors, and a verdict on whether each source can calibrate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.constants import FWHM_OVER_SIGMA, SIGMA_OVER_MAD
from iono_casa.core.observation import Beam
from iono_casa.core.sources import Sources
from iono_casa.infield.finder.blur import Shapes
from iono_casa.infield.finder.gaussians import (
    CENTRE,
    PEAK,
    SHAPE,
    beam_shaped,
    fit_gaussians,
    widths,
)
from iono_casa.infield.finder.peaks import Footprints, Peaks, find_peaks
from iono_casa.infield.finder.picture import Picture
from iono_casa.infield.finder.shape import FEWEST_ALIKE, free_fits, measure_beam

# Sources this much wider or narrower than the beam are searched for again with their own shape.
# Between the two, stamps that are cut for the beam hold them well enough.
_WIDEST, _NARROWEST = 1.6, 0.7
# Bad pixels are all alike too, so a stated beam gives way to no shape as narrow as theirs.
_LEAST_PIXELS = 1.5
# Widths in beams: that of a bad pixel is under the first, and that of seeing under the second.
_BAD_PIXEL, _WORST_SEEING = 0.6, 1.8
# A source is extended if it is this much wider than the typical one, beyond what noise and the
# bright sources' own spread explain. Condon (1997) gives a width's error as about 1 / SNR.
_EXTENDED, _NOISE_SIGMAS, _SPREAD_SIGMAS, _MOST_SPREAD, _FEWEST_FOR_SPREAD = 1.15, 3.5, 3, 0.15, 15
# A fit that ends this far from its peak pixel, in pixels plus beams, has left its source.
_WANDER_PIXELS, _WANDER_BEAMS = 0.8, 0.3
# A neighbour makes a blend if it pulls a centroid by this many beams, and by this over its SNR.
_BLEND_BEAMS, _BLEND_NOISE = 0.01, 0.4
# A peak under the first multiple of its trough is a sidelobe. So is one under the second, if there
# is a source so many times as bright within so many beams.
_RIPPLE, _NEAR_RIPPLE, _SIDELOBE_CONTRAST, _SIDELOBE_BEAMS = 1.2, 2, 8, 25


@dataclass(frozen=True, eq=False)
class Detections:
    """Every source, and for each the reason not to use it, or an empty string.

    `beam` is the shape that was searched for, or None if none was known. `fits_beam` is False if
    the bright sources plainly have another. `shapes` are relative to the stated beam, and None
    without one.
    """

    sources: Sources
    reasons: NDArray[np.str_]
    beam: Beam | None
    fits_beam: bool = True
    shapes: Shapes | None = None

    @property
    def n_usable(self) -> int:
        """The number of sources that may serve as calibrators."""
        return int(np.sum(self.reasons == ""))


def find_sources(picture: Picture, beam: Beam | None, sigmas: float = 5.0) -> Detections:
    """Find and measure the peaks of over `sigmas` times the noise.

    If there is no beam, or it plainly does not fit the sources, their own shape is measured and
    used. With no beam and too few sources to show one, nothing is found.
    """
    if beam is None:
        measured = measure_beam(picture)
        return _search(picture, measured, sigmas, None) if measured else _nothing(None)
    found = _search(picture, beam, sigmas, beam)
    if found.fits_beam and found.n_usable >= FEWEST_ALIKE:
        return found
    if (measured := measure_beam(picture, beam)) is None:
        return found
    stated, own = picture.footprints(beam), picture.footprints(measured)
    ratios = np.linalg.svd(stated.to_beams @ own.to_pixels, compute_uv=False)
    if _near_the_beam(*ratios) or own.major_pixels < _LEAST_PIXELS:
        return found
    again = _search(picture, measured, sigmas, beam)
    # A few resolved sources may be alike by chance, while the rest do have the beam's shape.
    return again if again.n_usable > found.n_usable / 2 else found


def _nothing(beam: Beam | None) -> Detections:
    return Detections(Sources.at([], []), np.zeros(0, "U24"), beam)


def _near_the_beam(major: float, minor: float) -> bool:
    return bool(major < _WIDEST and minor > _NARROWEST)


def _search(picture: Picture, beam: Beam, sigmas: float, stated: Beam | None) -> Detections:
    around = picture.footprints(beam)
    peaks = find_peaks(picture.read, picture.shape, around, sigmas)
    if not len(peaks.xy):
        return _nothing(beam)
    snr, uv = peaks.height / peaks.noise, around.stamp.astype(float) @ around.to_beams
    start = beam_shaped(peaks.height)
    free = free_fits(peaks, around)
    narrow = widths(free)[1] < _BAD_PIXEL - 1 / snr
    # Seeing and smearing widen every source, so the typical bright one is the real beam.
    bright = _brightest(np.flatnonzero(~narrow))
    if len(bright) >= FEWEST_ALIKE and widths(typical := _median(free[bright]))[0] < _WORST_SEEING:
        start[:, SHAPE] = typical[:, SHAPE]
    fit = fit_gaussians(peaks.stamps, uv, start, stiffness=None)
    xy = peaks.xy + fit[:, CENTRE] @ around.to_pixels

    reasons = np.zeros(len(snr), "U24")
    size = widths(free)[0] / widths(start)[0]
    spread = 0.0
    if np.sum(~narrow) >= _FEWEST_FOR_SPREAD:
        spread = SIGMA_OVER_MAD * float(np.median(np.abs(size[bright] - np.median(size[bright]))))
    explained = np.hypot(_NOISE_SIGMAS / snr, _SPREAD_SIGMAS * min(spread, _MOST_SPREAD))
    reasons[size > _EXTENDED + explained] = "extended"
    reasons[narrow] = "narrower than the beam"
    wander_pixels = _WANDER_PIXELS + _WANDER_BEAMS * around.major_pixels
    reasons[sphere.norm(xy - peaks.xy) > wander_pixels] = "poor fit"
    blended, sidelobe = _crowding(peaks, xy @ around.to_beams / FWHM_OVER_SIGMA)
    reasons[blended] = "blend"
    reasons[sidelobe] = "sidelobe"
    centre = (sphere.norm(uv) <= 0.6 * FWHM_OVER_SIGMA) | (np.abs(around.stamp).max(axis=1) <= 1)
    reasons[np.isnan(peaks.stamps[:, centre]).any(axis=1)] = "edge"

    sources = on_the_sky(picture, around, xy, fit[:, PEAK], snr / np.maximum(size, 1))
    deconvolved = beam.mean_arcsec * np.sqrt(np.maximum(widths(free)[0] ** 2 - 1, 0))
    sources = replace(sources, size_arcsec=deconvolved)
    on_sky = np.isfinite(sources.east_error_arcsec)
    (major,), (minor,) = widths(_median(free[_brightest(np.arange(len(snr)))]))
    shapes = None
    if stated:
        to_stated = around.to_pixels @ picture.footprints(stated).to_beams
        covariance = to_stated.T @ np.linalg.inv(free[:, SHAPE][:, [[0, 1], [1, 2]]]) @ to_stated
        shapes = Shapes(stated, free[on_sky, PEAK], peaks.noise[on_sky], covariance[on_sky])
    return Detections(sources[on_sky], reasons[on_sky], beam, _near_the_beam(major, minor), shapes)


def _brightest(rows: Ints) -> Ints:
    """Return the first third of rows that come in order of significance, and at least five."""
    return rows[: max(len(rows) // 3, FEWEST_ALIKE)]


def _median(fits: Floats) -> Floats:
    return np.asarray(np.median(fits, axis=0, keepdims=True))


def _crowding(peaks: Peaks, beams: Floats) -> tuple[Bools, Bools]:
    """Mark the blends and the sidelobes among peaks whose positions (n, 2) are given in `beams`."""
    tree, height = cKDTree(beams), peaks.height
    distance, other = (a[:, 1:] for a in tree.query(beams, range(1, min(len(beams), 5) + 1)))
    pull = (height[other] / height[:, None] * distance * 4.0 ** -(distance**2)).sum(axis=1)
    blended = pull > np.maximum(_BLEND_BEAMS, _BLEND_NOISE * peaks.noise / height)
    sidelobe = height < _RIPPLE * peaks.trough
    for row in np.flatnonzero(~sidelobe & (height < _NEAR_RIPPLE * peaks.trough)):
        near = tree.query_ball_point(beams[row], _SIDELOBE_BEAMS)
        sidelobe[row] = height[near].max() > _SIDELOBE_CONTRAST * height[row]
    return blended, sidelobe


def on_the_sky(
    picture: Picture, around: Footprints, xy: Floats, peak: Floats, snr: Floats
) -> Sources:
    """Make sources at pixels `xy` (n, 2), with the errors of points of that `snr` in the beam."""
    # Condon (1997), for noise that is correlated over the beam; worse where pixels are coarse.
    errors = around.to_pixels * (np.hypot(1.1, 0.8 / around.minor_pixels) / snr)[:, None, None]
    x, y = xy.T
    xyz, step = picture.to_xyz(x, y), 0.25
    slopes = [picture.to_xyz(x + step, y) - xyz, picture.to_xyz(x, y + step) - xyz]
    on_sky = sphere.east_north(xyz) @ np.stack(slopes, axis=-1) @ errors / (step * sphere.ARCSEC)
    east, north = sphere.norm(on_sky).T
    return Sources.at(
        *sphere.to_radec(xyz),
        flux_jy=peak,
        east_error_arcsec=east,
        north_error_arcsec=north,
        error_correlation=sphere.dot(on_sky[:, 0], on_sky[:, 1]) / (east * north),
    )
