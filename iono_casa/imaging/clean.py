"""The major cycle, around radler's minor one."""

from __future__ import annotations

import ctypes
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.constants import SIGMA_OVER_MAD
from iono_casa.imaging.beam import convolved, curvature_of, fitted_covariance
from iono_casa.imaging.canvas import Canvas, CleanComponents
from iono_casa.imaging.gridding import Gridded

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
# The noise is measured on about this many pixels a side, which gives it to 0.5%.
_NOISE_PIXELS = 256
# The images that radler needs room for, without and with multiscale, found under ulimit -v.
_RADLER_IMAGES = (12, 24)
_RADLER = threading.Lock()


@dataclass(frozen=True)
class CleanLimits:
    """When to stop: at `nsigma` times the noise, at `threshold_jy`, or after so many steps."""

    nsigma: float
    threshold_jy: float = 0.0
    iterations: int = 1_000_000
    major_cycles: int = 15
    multiscale: bool = False


class Deconvolution:
    """A model and its residual, on the way from a dirty image to a clean one."""

    def __init__(self, canvas: Canvas, psf: Gridded, threads: int) -> None:
        self.canvas, self.psf, self._threads = canvas, psf.image(), threads
        self.curvature = curvature_of(psf.moments / psf.weight, canvas)
        self.covariance = fitted_covariance(self.psf, self.curvature)
        self.beam = canvas.picture(self.psf).beam_of(self.covariance)
        self._on_sky = canvas.on_sky() if canvas.circle.radius_rad >= np.pi / 2 else None
        self.model, self.residual = np.zeros_like(self.psf), np.zeros_like(self.psf)
        self.iterations = self.major_cycles = 0
        self.has_diverged = self.has_converged = False

    @property
    def components(self) -> CleanComponents:
        """The model's components."""
        return CleanComponents.of(self.model)

    @property
    def noise_jy(self) -> float:
        """The noise of the residual, from its median deviation."""
        return noise_of(self.residual)

    def restored(self) -> Floats:
        """Give the model convolved with the beam, plus the residual."""
        return convolved(self.model, self.covariance) + self.residual

    def whole_sources(self) -> CleanComponents:
        """Give the components, with the flux that was left under the threshold at each source."""
        from scipy.ndimage import maximum_filter

        smooth = convolved(self.model, self.covariance)
        is_source = smooth > _SOURCE_SIGMAS * self.noise_jy
        is_source &= smooth == maximum_filter(smooth, 3)
        return CleanComponents.of(self.model + is_source * self.residual)

    def has_passed(self, limits: CleanLimits) -> bool:
        """Say whether the model may hold more than a clean within these limits would give."""
        goal_jy = max(limits.nsigma * self.noise_jy, limits.threshold_jy)
        is_deeper = goal_jy > float(np.abs(self.residual).max())
        return is_deeper or limits.multiscale or 2 * self.iterations > limits.iterations

    def forget(self) -> None:
        """Empty the model."""
        self.model[:], self.iterations = 0, 0

    def take_residual(self, residual: Floats) -> None:
        """Take the residual of the present model."""
        self.residual = residual if self._on_sky is None else residual * self._on_sky

    def run(
        self,
        residual_of: Callable[[CleanComponents], Floats],
        limits: CleanLimits,
        exact: bool = True,
    ) -> None:
        """Clean on from the present model and residual, or from the start if the model is empty.

        Unless `exact`, the last residual may be the minor cycle's own.
        """
        self.major_cycles, self.has_diverged, self.has_converged = 0, False, False
        if not self.iterations:
            self.take_residual(residual_of(self.components))
        brightest_jy = max(float(np.abs(self.residual).max()), float(self.model.max()))
        floor_jy = max(limits.threshold_jy, _DYNAMIC_RANGE * brightest_jy)
        while self.iterations < limits.iterations and self.major_cycles < limits.major_cycles:
            model, residual, noise_jy = self.model.copy(), self.residual.copy(), self.noise_jy
            peak_jy, goal_jy = (
                float(np.abs(residual).max()),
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
                self.model, self.residual, self.has_diverged = model, residual, True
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
        beam_rad = np.radians(self.beam.minor_arcsec / 3600)
        with _RADLER, _silence():
            # radler crashes if it is refused memory, so NumPy asks first and raises MemoryError.
            np.empty((_RADLER_IMAGES[limits.multiscale], *self.psf.shape), np.float32)
            cleaner = radler.Radler(settings, self.psf, self.residual, self.model, beam_rad)
            cleaner.perform(0)
            self.iterations += cleaner.iteration_number
            del cleaner  # it plans Fourier transforms, which only one thread may do or undo
        if self._on_sky is not None:
            self.model *= self._on_sky


def noise_of(image: Floats) -> float:
    """Give the rms of Gaussian noise with this median deviation. Zeros are off the sky."""
    step = max(len(image) // _NOISE_PIXELS, 1)
    values = image[::step, ::step]
    if not len(values := values[values != 0]):
        return 0.0
    return float(SIGMA_OVER_MAD * np.median(np.abs(values - np.median(values))))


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
