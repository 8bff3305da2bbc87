"""Find travelling waves in the offsets, as starting points: the likelihood has many peaks."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.components.wave import Wave
from iono_casa.infield.gp.data import Data

_MAX_WAVES = 8
_MAX_SOURCES = 1500
_MIN_EXPLAINED = 0.09
_LOWEST_WAVENUMBER = 2.5


def find_waves(data: Data, noise: Floats) -> tuple[list[Wave], float]:
    """Waves that each explain much of what the stronger ones leave, and the share left at last.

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
        if not explained > max(_MIN_EXPLAINED, 12 / len(rows)) or _unresolved(trial):
            break
        vectors, residual, amplitudes, unexplained = trial, remaining, fitted, np.sum(remaining**2)
    waves = [_wave(vector, pair) for vector, pair in zip(vectors, amplitudes, strict=True)]
    return waves, float(unexplained / total) if waves else 1.0


def _unresolved(vectors: Floats) -> bool:
    """Waves that the field is too small to tell apart would only cancel each other."""
    every = np.vstack([vectors, -vectors])
    gaps = np.linalg.norm(every[:, None] - every, axis=-1)
    return bool(gaps[np.triu_indices(len(every), 1)].min() < 1.0)


def _periodogram_peak(xy: Floats, weighted: Floats) -> Floats:
    """The wave vector at the peak of the periodogram."""
    highest = 2.5 * np.sqrt(len(xy)) / max(np.ptp(xy, axis=0).max() / 2, 0.3)
    kx = np.linspace(-highest, highest, 2 * int(min(highest, 90)) + 1)
    ky = kx[len(kx) // 2 :]
    along_x = np.exp(1j * np.outer(kx, xy[:, 0]).astype(np.float32))
    along_y = np.exp(1j * np.outer(xy[:, 1], ky).astype(np.float32))
    power = sum(np.abs((along_x * part) @ along_y) ** 2 for part in weighted.T.astype(np.float32))
    power = np.where(np.hypot(kx[:, None], ky) >= _LOWEST_WAVENUMBER, power, 0)
    row, column = np.unravel_index(np.argmax(power), power.shape)
    return np.array([kx[row], ky[column]])


def _design(xy: Floats, vectors: Floats) -> Floats:
    phase = xy @ vectors.T
    return np.asarray(np.c_[np.cos(phase), np.sin(phase), np.ones(len(xy)), xy])


def _fit_amplitudes(
    xy: Floats, offsets: Floats, weights: Floats, vectors: Floats
) -> tuple[Floats, Floats]:
    """Weighted residuals of a plane and the waves, and amplitudes [wave, cos or sin, axis]."""
    design, target = _design(xy, vectors) * weights[:, None], offsets * weights[:, None]
    terms = _least_squares(design, target)
    return target - design @ terms, terms[:-3].reshape(2, -1, 2).transpose(1, 0, 2)


def _refine(xy: Floats, offsets: Floats, weights: Floats, vectors: Floats) -> Floats:
    """Gauss-Newton steps on all the wave vectors at once."""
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
    normal = design.T @ design
    ridge = 1e-9 * np.trace(normal) + 1e-30
    return np.asarray(np.linalg.solve(normal + ridge * np.eye(len(normal)), design.T @ target))


def _wave(vector: Floats, amplitudes: Floats) -> Wave:
    variances, directions = np.linalg.eigh(amplitudes.T @ amplitudes / 2)
    angle = np.arctan2(directions[1, 1], directions[0, 1]) - np.arctan2(vector[1], vector[0])
    return Wave.with_prior(variances[1], vector, (angle + np.pi / 2) % np.pi - np.pi / 2)
