"""The major cycle, around radler's minor one."""

from __future__ import annotations

import ctypes
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.constants import FWHM_OVER_SIGMA, SIGMA_OVER_MAD
from iono_casa.imaging.beam import convolved, curvature_of, fitted_covariance
from iono_casa.imaging.canvas import Canvas, CleanComponents
from iono_casa.imaging.gridding import Gridded
from iono_casa.imaging.spectra import WHOLE_BAND, SubBands

# The share of the peak that one major cycle takes. WSClean's manual advises this for a PSF that
# changes across a wide field.
_MAJOR_GAIN = 0.8
# Cleaning has ended if a cycle that reached the threshold leaves more of the noise than this.
_SETTLED = 0.9
# Cleaning has diverged if a cycle raises the rms of the residual by this factor.
_DIVERGED = 1.1
# Below this share of the dirty peak lie only the errors of gridding.
_DYNAMIC_RANGE = 1e-5
# CLEAN takes less than this many times the noise from a peak of the noise.
_SOURCE_SIGMAS = 2.0
# An automatic mask follows emission down to this many times the noise.
_ISLAND_SIGMAS = 2.0
# The noise is measured on about this many pixels a side, which gives it to 0.5%.
_NOISE_PIXELS = 256
# The images that radler needs room for, without and with multiscale, found under ulimit -v.
_RADLER_IMAGES = (12, 24)
_RADLER = threading.Lock()


@dataclass(frozen=True, eq=False)
class CleanLimits:
    """When to stop: at `nsigma` times the noise, at `threshold_jy`, or after so many steps.

    Only the pixels of `mask` are cleaned, if there is one.
    """

    nsigma: float
    threshold_jy: float = 0.0
    iterations: int = 1_000_000
    major_cycles: int = 15
    multiscale: bool = False
    mask: Bools | None = None


class Deconvolution:
    """A model and its residual, on the way from a dirty image to a clean one.

    `models`, `residuals` and `psfs` have a plane for each sub-band. The singular is their mean.
    """

    def __init__(
        self, canvas: Canvas, psf: Gridded, threads: int, bands: SubBands = WHOLE_BAND
    ) -> None:
        self.canvas, self.bands, self._threads = canvas, bands, threads
        self.psfs = psf.planes()
        self.curvature = curvature_of(psf.spread, canvas)
        self.covariance = fitted_covariance(self.psf, self.curvature)
        self.beam = canvas.picture(self.psf).beam_of(self.covariance)
        self._on_sky = canvas.on_sky() if canvas.circle.radius_rad >= np.pi / 2 else None
        self.models, self.residuals = np.zeros_like(self.psfs), np.zeros_like(self.psfs)
        self.iterations = self.major_cycles = 0
        self.has_diverged = self.has_converged = False

    @property
    def psf(self) -> Floats:
        """The point spread function of the whole band."""
        return self.bands.mean(self.psfs)

    @property
    def model(self) -> Floats:
        """The model's mean over the band."""
        return self.bands.mean(self.models)

    @property
    def residual(self) -> Floats:
        """The residual of the whole band."""
        return self.bands.mean(self.residuals)

    @property
    def components(self) -> CleanComponents:
        """The model's components."""
        return CleanComponents.of(self.models, self.bands)

    @property
    def noise_jy(self) -> float:
        """The noise of the residual, from its median deviation."""
        return noise_of(self.residual)

    def restored(self) -> Floats:
        """Give the model convolved with the beam, plus the residual."""
        return convolved(self.model, self.covariance) + self.residual

    def restored_planes(self) -> Floats:
        """Give the same for each sub-band, with all smoothed to the widest one's beam.

        The residuals must be smoothed too, or a model that is a little wide has a false slope.
        """
        areas = np.array(
            [np.linalg.det(fitted_covariance(one, self.curvature)) ** 0.5 for one in self.psfs]
        )
        shape = self.covariance / np.linalg.det(self.covariance) ** 0.5
        planes = np.array([convolved(one, shape * areas.max()) for one in self.models])
        for plane, residual, area in zip(planes, self.residuals, areas, strict=True):
            kernel = shape * max(areas.max() - area, 1e-3)
            middle = len(residual) // 2
            total = convolved(np.ones_like(residual), kernel)[middle, middle]
            plane += convolved(residual, kernel) * (areas.max() / area / total)
        return planes

    def whole_sources(self) -> CleanComponents:
        """Give the components, with the flux that was left under the threshold at each source."""
        smooth = convolved(self.model, self.covariance)
        is_source = smooth > _SOURCE_SIGMAS * self.noise_jy
        is_source &= smooth == ndimage.maximum_filter(smooth, 3)
        return CleanComponents.of(self.models + is_source * self.residuals, self.bands)

    def has_passed(self, limits: CleanLimits) -> bool:
        """Say whether the model may hold more than a clean within these limits would give."""
        goal_jy = max(limits.nsigma * self.noise_jy, limits.threshold_jy)
        is_deeper = goal_jy > float(np.abs(self.residual).max())
        is_other = limits.multiscale or limits.mask is not None
        return is_deeper or is_other or 2 * self.iterations > limits.iterations

    def islands(self, sigmas: float) -> Bools:
        """Mark the emission around each peak of over `sigmas` times the noise.

        Each island runs out to where the image, smoothed with the beam, sinks into its own noise.
        """
        restored = self.restored()
        seeds = restored > sigmas * self.noise_jy
        smooth_noise = noise_of(convolved(self.residual, self.covariance))
        above = convolved(restored, self.covariance) > _ISLAND_SIGMAS * smooth_noise
        grown = ndimage.binary_propagation(seeds, mask=above | seeds)
        return np.asarray(ndimage.binary_dilation(grown, iterations=2))

    def extended_emission(self) -> Bools:
        """Mark where the model is positive throughout a square that is two beams wide."""
        side = int(2 * FWHM_OVER_SIGMA * self.covariance.diagonal().max() ** 0.5) | 1
        return np.asarray(ndimage.grey_opening(self.model > 0, side))

    def deepen(
        self,
        residual_of: Callable[[CleanComponents], Floats],
        limits: CleanLimits,
        within: Bools,
        sigmas: float,
    ) -> None:
        """Clean on `within` some pixels, down to a multiple of the noise as it is now.

        Cleaning below the noise lowers it, so a threshold that followed it would never be reached.
        """
        mask = within if limits.mask is None else within & limits.mask
        if self.iterations and self.has_converged and mask.any():
            threshold_jy = max(sigmas * self.noise_jy, limits.threshold_jy)
            self.run(residual_of, replace(limits, nsigma=0, threshold_jy=threshold_jy, mask=mask))

    def forget(self) -> None:
        """Empty the model."""
        self.models[:], self.iterations = 0, 0

    def take_residual(self, residuals: Floats) -> None:
        """Take the residual of the present model, in each sub-band."""
        self.residuals = residuals if self._on_sky is None else residuals * self._on_sky

    def run(
        self,
        residual_of: Callable[[CleanComponents], Floats],
        limits: CleanLimits,
        exact: bool = True,
        fresh: bool = True,
    ) -> None:
        """Clean on from the present model and residual, or from the start if the model is empty.

        Unless `exact`, the last residual may be the minor cycle's own. Unless `fresh`, the
        residual of an empty model is taken to be in place.
        """
        self.major_cycles, self.has_diverged, self.has_converged = 0, False, False
        if fresh and not self.iterations:
            self.take_residual(residual_of(self.components))
        brightest_jy = max(float(np.abs(self.residual).max()), float(self.model.max()))
        floor_jy = max(limits.threshold_jy, _DYNAMIC_RANGE * brightest_jy)
        while self.iterations < limits.iterations and self.major_cycles < limits.major_cycles:
            before = self.models.copy(), self.residuals.copy()
            residual, noise_jy = self.bands.mean(before[1]), self.noise_jy
            peak_jy, goal_jy = (
                float(np.abs(residual if limits.mask is None else residual * limits.mask).max()),
                max(limits.nsigma * noise_jy, floor_jy),
            )
            if peak_jy <= goal_jy:
                self.has_converged = True
                return
            self.minor_cycle(max(goal_jy, (1 - _MAJOR_GAIN) * peak_jy), limits)
            self.major_cycles += 1
            if exact or self.major_cycles < limits.major_cycles:
                self.take_residual(residual_of(self.components))
            if not np.std(self.residual) < _DIVERGED * np.std(residual):
                (self.models, self.residuals), self.has_diverged = before, True
                return
            if goal_jy >= (1 - _MAJOR_GAIN) * peak_jy and self.noise_jy > _SETTLED * noise_jy:
                self.has_converged = self.iterations < limits.iterations
                return

    def minor_cycle(self, threshold_jy: float, limits: CleanLimits) -> None:
        """Clean the residual down to a threshold, with the PSF of the centre."""
        import radler

        settings = radler.Settings()
        settings.trimmed_image_width = settings.trimmed_image_height = self.canvas.size
        settings.pixel_scale.x = settings.pixel_scale.y = self.canvas.cell_rad
        settings.absolute_threshold = threshold_jy
        settings.minor_iteration_count = limits.iterations - self.iterations
        settings.thread_count = self._threads
        if limits.multiscale:
            settings.algorithm_type = radler.AlgorithmType.multiscale
        bands, images = self.bands, (self.psfs, self.residuals, self.models)
        if bands.terms < len(bands):
            settings.spectral_fitting.mode = radler.SpectralFittingMode.polynomial
            settings.spectral_fitting.terms = bands.terms
        # radler's polynomial is in frequency. One in its log follows a power law far better.
        abscissae = np.repeat(1 + bands.logs - bands.logs[0], 2).reshape(-1, 2)
        beam_rad = np.radians(self.beam.minor_arcsec / 3600)
        with _RADLER, _silence(), _mask_file(limits.mask, self.canvas) as settings.fits_mask:
            # radler crashes if it is refused memory, so NumPy asks first and raises MemoryError.
            np.empty((_RADLER_IMAGES[limits.multiscale], *self.psfs.shape), np.float32)
            cleaner = radler.Radler(
                settings, *images, beam_rad, frequencies=abscissae, weights=bands.shares
            )
            cleaner.perform(0)
            self.iterations += cleaner.iteration_number
            del cleaner  # it plans Fourier transforms, which only one thread may do or undo
        if self._on_sky is not None:
            self.models *= self._on_sky


def noise_of(image: Floats) -> float:
    """Give the rms of Gaussian noise with this median deviation. Zeros are off the sky."""
    step = max(len(image) // _NOISE_PIXELS, 1)
    values = image[::step, ::step]
    if not len(values := values[values != 0]):
        return 0.0
    return float(SIGMA_OVER_MAD * np.median(np.abs(values - np.median(values))))


@contextmanager
def _mask_file(mask: Bools | None, canvas: Canvas) -> Iterator[str]:
    """Give the name of a FITS file that holds the mask, which is how radler takes one."""
    if mask is None:
        yield ""
        return
    from astropy.io import fits

    with tempfile.TemporaryDirectory() as folder:
        fits.writeto(name := f"{folder}/mask.fits", mask.astype(np.uint8), canvas.grid.header())
        yield name


@contextmanager
def _silence() -> Iterator[None]:
    """Discard what radler prints. It has no setting for that, and would spoil a result's JSON."""
    flush = ctypes.CDLL(None).fflush
    flush(None)
    kept, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, 1)
        yield
    finally:
        flush(None)
        os.dup2(kept, 1)
        os.close(kept)
        os.close(nowhere)
