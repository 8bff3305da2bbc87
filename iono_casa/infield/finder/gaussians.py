"""Fit many elliptical Gaussians at once, each to a stamp of pixels."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats

# A fixed number of steps lets all stamps be fitted as one array. More only cost time. Set by hand.
_STEPS = 8


def fit_gaussians(stamps: Floats, uv: Floats, start: Floats, stiffness: Floats | None) -> Floats:
    """Fit peak, u, v and the inverse covariance uu, uv, vv by Gauss-Newton steps: shape (n, 6).

    `uv` (pixels, 2) is where each stamp's pixels lie, in a frame in which the beam is a unit
    Gaussian. NaN pixels are left out. With `stiffness` None the shape stays as it starts;
    otherwise it is held toward the start that firmly, which keeps faint sources in bounds.
    """
    free = 3 if stiffness is None else 6
    valid = np.isfinite(stamps)
    scale = start[:, :1]
    target, fit = np.where(valid, stamps, 0) / scale, start.copy()
    fit[:, 0] = 1
    ridge = np.full((len(fit), free), 1e-6)
    if stiffness is not None:
        ridge[:, 3:] += stiffness[:, None]
    for _ in range(_STEPS):
        peak, u0, v0, uu, cross, vv = fit.T[..., None]
        u, v = uv[:, 0] - u0, uv[:, 1] - v0
        pull_u, pull_v = uu * u + cross * v, cross * u + vv * v
        shape = np.exp(-0.5 * (pull_u * u + pull_v * v)) * valid
        model = peak * shape
        columns = [shape, model * pull_u, model * pull_v]
        if free == 6:
            columns += [-0.5 * model * u * u, -model * u * v, -0.5 * model * v * v]
        slopes = np.stack(columns, axis=1)
        normal = slopes @ slopes.swapaxes(1, 2) + ridge[..., None] * np.eye(free)
        push = slopes @ (target - model)[..., None]
        push[:, 3:, 0] -= ridge[:, 3:] * (fit - start)[:, 3:free]
        fit[:, :free] += np.clip(np.linalg.solve(normal, push)[..., 0], -0.4, 0.4)
        fit[:, [0, 3, 5]] = np.clip(fit[:, [0, 3, 5]], 0.03, 6)
        limit = 0.9 * np.sqrt(fit[:, 3] * fit[:, 5])
        fit[:, 4] = np.clip(fit[:, 4], -limit, limit)
    fit[:, :1] *= scale
    return fit


def widths(fit: Floats) -> tuple[Floats, Floats]:
    """Return the major and minor axes of fitted Gaussians, in beams."""
    mean, split = (fit[:, 3] + fit[:, 5]) / 2, np.hypot((fit[:, 3] - fit[:, 5]) / 2, fit[:, 4])
    return (mean - split) ** -0.5, (mean + split) ** -0.5
