"""Fit many elliptical Gaussians at once, each to a stamp of pixels."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats

# The columns of a fit: the peak, the centre (u, v), and the inverse covariance (uu, uv, vv).
PEAK, CENTRE, SHAPE = 0, slice(1, 3), slice(3, 6)
_UU, _UV, _VV = 3, 4, 5
# A fixed number of steps lets all stamps be fitted as one array. More only cost time.
_STEPS = 8
# These keep a fit to noise from diverging. The range holds the peak over its start, uu and vv.
_LONGEST_STEP, _RANGE, _MOST_CORRELATION = 0.4, (0.03, 6), 0.9


def beam_shaped(peaks: Floats) -> Floats:
    """Return Gaussians (n, 6) that have these peaks and the beam's shape, at the origin."""
    return np.column_stack([peaks, np.tile([0.0, 0, 1, 0, 1], (len(peaks), 1))])


def fit_gaussians(stamps: Floats, uv: Floats, start: Floats, stiffness: Floats | None) -> Floats:
    """Fit a Gaussian to each of `stamps` (n, pixels) by Gauss-Newton steps from `start` (n, 6).

    `uv` (pixels, 2) is where a stamp's pixels lie, in a frame in which the beam is a unit
    Gaussian. NaN pixels are left out. With `stiffness` None the shape stays as it starts;
    otherwise it is held toward the start that firmly (n,), which keeps faint sources in bounds.
    """
    free = 3 if stiffness is None else 6
    valid = np.isfinite(stamps)
    scale = start[:, PEAK, None]
    target, fit = np.where(valid, stamps, 0) / scale, start.copy()
    fit[:, PEAK] = 1
    ridge = np.full((len(fit), free), 1e-6)
    if stiffness is not None:
        ridge[:, SHAPE] += stiffness[:, None]
    for _ in range(_STEPS):
        peak, u0, v0, uu, cross, vv = fit.T[..., None]
        u, v = uv[:, 0] - u0, uv[:, 1] - v0
        pull_u, pull_v = uu * u + cross * v, cross * u + vv * v
        shape = np.exp(-0.5 * (pull_u * u + pull_v * v)) * valid
        model = peak * shape
        columns = [shape, model * pull_u, model * pull_v]
        if free == 6:
            columns += [-0.5 * model * u * u, -model * u * v, -0.5 * model * v * v]
        jacobian = np.stack(columns, axis=1)
        normal = jacobian @ jacobian.swapaxes(1, 2) + ridge[..., None] * np.eye(free)
        gradient = jacobian @ (target - model)[..., None]
        gradient[:, SHAPE, 0] -= ridge[:, SHAPE] * (fit - start)[:, :free][:, SHAPE]
        fit[:, :free] += np.clip(
            np.linalg.solve(normal, gradient)[..., 0], -_LONGEST_STEP, _LONGEST_STEP
        )
        fit[:, [PEAK, _UU, _VV]] = np.clip(fit[:, [PEAK, _UU, _VV]], *_RANGE)
        limit = _MOST_CORRELATION * np.sqrt(fit[:, _UU] * fit[:, _VV])
        fit[:, _UV] = np.clip(fit[:, _UV], -limit, limit)
    fit[:, PEAK, None] *= scale
    return fit


def widths(fit: Floats) -> tuple[Floats, Floats]:
    """Return the major and minor axes of fitted Gaussians (n, 6), in beams."""
    uu, uv, vv = fit[:, SHAPE].T
    mean, split = (uu + vv) / 2, np.hypot((uu - vv) / 2, uv)
    return (mean - split) ** -0.5, (mean + split) ** -0.5
