"""Find travelling waves in the offsets, as starting points for the marginal likelihood.

The likelihood has many peaks in the wave vector, so an optimiser cannot find a wave from afar.
The search is by prewhitening: take the peak of the periodogram |Σ w_i r_i exp(iκ·x_i)|² of the
residuals, fit it together with the earlier waves and a plane, and repeat.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.components.wave import Wave
from iono_casa.infield.gp.data import Data

# These limits are set by hand. Each wave adds five parameters and a kernel to every later step.
_MAX_WAVES = 8
# More sources would find fainter waves, in a slower periodogram.
_MAX_SOURCES = 1500
# A wave must explain this share of the remaining variance. A lower limit takes the peaks of
# turbulence for waves, which the likelihood then spends time rejecting.
_MIN_EXPLAINED = 0.09
# In radians per field radius. A longer wave is too like the affine terms to be told from them.
_LOWEST_WAVENUMBER = 2.5


def find_waves(data: Data, noise: Floats) -> tuple[list[Wave], float]:
    """Return the waves found, strongest first, and the share of the variance that they leave.

    `noise` is the variance per axis of each offset.
    """
    rows = np.flatnonzero(data.points.epoch == 0)
    rows = rows[:: -(-len(rows) // _MAX_SOURCES)]
    points, gain = data.points[rows], data.points.ionospheric[rows]
    offsets, xy = data.offsets[rows] / gain[:, None], points.xy
    # What is not yet modelled acts as noise too, so no source may count for too much.
    weights = 1 / np.sqrt(noise[rows] / gain**2 + 2 * np.median(noise[rows] / gain**2))
    weights /= np.sqrt(np.sum(weights**2))
    vectors: Floats = np.zeros((0, 2))
    residual, amplitudes = _fit_amplitudes(xy, offsets, weights, vectors)
    total = unexplained = np.sum(residual**2)
    while unexplained > 1e-8 and len(vectors) < min(_MAX_WAVES, len(rows) // 12):
        trial = np.vstack([vectors, _periodogram_peak(xy, residual * weights[:, None])])
        trial = _refine(xy, offsets, weights, trial)
        remaining, fitted = _fit_amplitudes(xy, offsets, weights, trial)
        explained = 1 - np.sum(remaining**2) / unexplained
        # With few sources, the highest peak of pure noise explains more.
        if not explained > max(_MIN_EXPLAINED, 12 / len(rows)) or _unresolved(trial):
            break
        vectors, residual, amplitudes, unexplained = trial, remaining, fitted, np.sum(remaining**2)
    waves = [_wave(vector, pair) for vector, pair in zip(vectors, amplitudes, strict=True)]
    return waves, float(unexplained / total) if waves else 1.0


def _unresolved(vectors: Floats) -> bool:
    """Tell whether two waves are too close for the field to resolve, and would only cancel."""
    every = np.vstack([vectors, -vectors])
    gaps = np.linalg.norm(every[:, None] - every, axis=-1)
    return bool(gaps[np.triu_indices(len(every), 1)].min() < 1.0)


def _periodogram_peak(xy: Floats, weighted: Floats) -> Floats:
    """Return the wave vector at the peak of the periodogram of weighted residuals."""
    # Search to about the Nyquist wavenumber of the sources' mean spacing.
    highest = 2.5 * np.sqrt(len(xy)) / max(np.ptp(xy, axis=0).max() / 2, 0.3)
    kx = np.linspace(-highest, highest, 2 * int(min(highest, 90)) + 1)
    ky = kx[len(kx) // 2 :]
    along_x, along_y = _phasors(np.outer(kx, xy[:, 0])), _phasors(np.outer(xy[:, 1], ky))
    power = sum(np.abs((along_x * part) @ along_y) ** 2 for part in weighted.T.astype(np.float32))
    power = np.where(np.hypot(kx[:, None], ky) >= _LOWEST_WAVENUMBER, power, 0)
    row, column = np.unravel_index(np.argmax(power), power.shape)
    return np.array([kx[row], ky[column]])


def _phasors(phase: Floats) -> NDArray[np.complex64]:
    """Return exp(i phase) in single precision, from numpy's quick real sine and cosine."""
    single, phasors = phase.astype(np.float32), np.empty(phase.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(single), np.sin(single)
    return phasors


def _design(xy: Floats, vectors: Floats) -> Floats:
    """Return the design matrix: each wave's cosine, each wave's sine, a constant, x and y."""
    phase = xy @ vectors.T
    return np.asarray(np.c_[np.cos(phase), np.sin(phase), np.ones(len(xy)), xy])


def _fit_amplitudes(
    xy: Floats, offsets: Floats, weights: Floats, vectors: Floats
) -> tuple[Floats, Floats]:
    """Fit a plane and the waves. Return weighted residuals, and the waves' amplitudes.

    The amplitudes are indexed [wave, cosine or sine, axis].
    """
    design, target = _design(xy, vectors) * weights[:, None], offsets * weights[:, None]
    terms = _least_squares(design, target)
    return target - design @ terms, terms[:-3].reshape(2, -1, 2).transpose(1, 0, 2)


def _refine(xy: Floats, offsets: Floats, weights: Floats, vectors: Floats) -> Floats:
    """Improve all the wave vectors at once, by Gauss-Newton steps too short to leave a peak."""
    for _ in range(4):
        residual, amplitudes = _fit_amplitudes(xy, offsets, weights, vectors)
        design, count = _design(xy, vectors) * weights[:, None], len(vectors)
        cos, sin = design[:, :count, None], design[:, count : 2 * count, None]
        by_phase = (cos * amplitudes[:, 1] - sin * amplitudes[:, 0]).transpose(0, 2, 1)
        jacobian = (by_phase[..., None] * xy[:, None, None, :]).reshape(len(xy), -1)
        jacobian = jacobian - design @ _least_squares(design, jacobian)
        step = _least_squares(jacobian.reshape(2 * len(xy), -1), residual.ravel())
        vectors = vectors + np.clip(step, -0.7, 0.7).reshape(-1, 2)
    return vectors


def _least_squares(design: Floats, target: Floats) -> Floats:
    """Solve the normal equations, with a ridge just large enough to keep them regular."""
    normal = design.T @ design
    ridge = 1e-9 * np.trace(normal) + 1e-30
    return np.asarray(np.linalg.solve(normal + ridge * np.eye(len(normal)), design.T @ target))


def _wave(vector: Floats, amplitudes: Floats) -> Wave:
    """Build the component of a fitted wave, whose offsets lie along their principal axis."""
    variances, directions = np.linalg.eigh(amplitudes.T @ amplitudes / 2)
    angle = np.arctan2(directions[1, 1], directions[0, 1]) - np.arctan2(vector[1], vector[0])
    return Wave.with_prior(variances[1], vector, (angle + np.pi / 2) % np.pi - np.pi / 2)
