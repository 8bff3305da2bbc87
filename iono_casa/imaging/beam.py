"""The Gaussian that stands for a point spread function, and images restored with it."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from iono_casa.core.arrays import Floats
from iono_casa.imaging.canvas import Canvas

# The main lobe is fitted down to this share of its peak, as in CASA's tclean.
_LOBE = 0.35


def curvature_of(spread: Floats, canvas: Canvas) -> Floats:
    """Give minus the second derivatives in x and y of the point spread function at its peak.

    They are 4 pi^2 times `spread`, the weighted mean of (u, v) (u, v)^T. A little is added, so that
    the fan beam of one baseline is no longer than the image.
    """
    to_pixels = np.diag([-1.0, 1.0]) * 2 * np.pi * canvas.cell_rad
    return np.asarray(to_pixels @ spread @ to_pixels + np.eye(2) * (8 / canvas.size) ** 2)


def fitted_covariance(psf: Floats, curvature: Floats) -> Floats:
    """Fit a Gaussian of peak 1 to the main lobe, and give its covariance in x and y.

    If the lobe has too few pixels or no such shape, the Gaussian has the peak's `curvature`.
    """
    middle = len(psf) // 2
    reach = int(min(8 / np.sqrt(np.linalg.eigvalsh(curvature)[0]), middle - 1))
    near = psf[middle - reach : middle + reach + 1, middle - reach : middle + reach + 1]
    lobes = ndimage.label(near > _LOBE, np.ones((3, 3)))[0]
    y, x = np.nonzero(lobes == lobes[reach, reach])
    heights, x, y = near[y, x].astype(float), x - reach, y - reach
    terms = np.stack([x * x, 2 * x * y, y * y], axis=1) * heights[:, None]
    logs = -2 * np.log(np.maximum(heights, _LOBE)) * heights
    (xx, xy, yy), _, rank, _ = np.linalg.lstsq(terms, logs, rcond=None)
    fitted = np.array([[xx, xy], [xy, yy]])
    is_sound = rank == 3 and np.linalg.eigvalsh(fitted)[0] > (8 / len(psf)) ** 2
    return np.asarray(np.linalg.inv(fitted if is_sound else curvature), float)


def convolved(model: Floats, covariance: Floats) -> Floats:
    """Convolve a model with a Gaussian of peak 1 and of this covariance in x and y."""
    from scipy import fft

    reach = int(min(5.5 * np.sqrt(covariance.diagonal().max()) + 1, len(model) - 1))
    steps = np.stack(np.meshgrid(*[np.arange(-reach, reach + 1)] * 2), axis=-1)
    beam = np.exp(-0.5 * np.sum(steps @ np.linalg.inv(covariance) * steps, axis=-1))
    padded = (fft.next_fast_len(len(model) + reach, real=True),) * 2
    product = fft.rfft2(model, padded) * fft.rfft2(beam.astype(model.dtype), padded)
    whole = np.roll(fft.irfft2(product, padded), (-reach, -reach), axis=(0, 1))
    return np.ascontiguousarray(whole[: len(model), : len(model)])
