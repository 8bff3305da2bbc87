"""Turn the covariance of a position into an error ellipse.

Errors follow a bivariate Student's t with n degrees of freedom, which is a Gaussian for infinite n.
If their covariance is C, a share p of them has (Kotz & Nadarajah 2004, section 1.7)

    rᵀ C⁻¹ r < (n - 2) [(1 - p)^(-2/n) - 1]
"""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError


def variance_per_axis(covariance: Floats) -> Floats:
    """Give the mean of the two variances of covariances of shape (..., 2, 2)."""
    return np.asarray((covariance[..., 0, 0] + covariance[..., 1, 1]) / 2)


def _determinant(covariance: Floats) -> Floats:
    return np.asarray(covariance[..., 0, 0] * covariance[..., 1, 1] - covariance[..., 0, 1] ** 2)


def squared_distance(steps: Floats, covariance: Floats) -> Floats:
    """Give rᵀ C⁻¹ r for `steps` (..., 2) and their `covariance` (..., 2, 2)."""
    east, north = steps[..., 0], steps[..., 1]
    squares = east**2 * covariance[..., 1, 1] + north**2 * covariance[..., 0, 0]
    return np.asarray(squares - 2 * east * north * covariance[..., 0, 1]) / _determinant(covariance)


def log_density(squared: Floats, covariance: Floats, heaviness: Floats) -> Floats:
    """Give the log of the probability per unit area of an error whose rᵀ C⁻¹ r is `squared`.

    `heaviness` is 1 / n, and lies above zero and below a half.
    """
    narrowing = 1 - 2 * heaviness
    peak = -np.log(2 * np.pi * narrowing * np.sqrt(_determinant(covariance)))
    return np.asarray(peak - (1 + 0.5 / heaviness) * np.log1p(squared * heaviness / narrowing))


def squared_radius(confidence: float, tail_dof: Floats | float | None) -> Floats:
    """Give the rᵀ C⁻¹ r within which a share `confidence` of the errors lies.

    `tail_dof` is n, which must exceed 2, or None for a Gaussian.
    """
    if not 0 < confidence < 1:
        raise IonoError(f"confidence={confidence:g} must lie between 0 and 1, as 0.95 does.")
    gaussian = -2 * np.log1p(-confidence)
    if tail_dof is None:
        return np.asarray(gaussian)
    return np.asarray((tail_dof - 2) * np.expm1(gaussian / tail_dof))


def ellipse_of(
    covariance: Floats, confidence: float, tail_dof: Floats | float | None
) -> tuple[Floats, Floats, Floats]:
    """Give the semi-major and semi-minor axes, and the position angle in degrees east of north.

    `covariance` has shape (..., 2, 2), east before north, and the axes have the unit of its root.
    """
    east, cross, north = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    mean, spread = (east + north) / 2, np.hypot((north - east) / 2, cross)
    squared = squared_radius(confidence, tail_dof)
    angle_deg = np.degrees(np.arctan2(2 * cross, north - east)) / 2 % 180
    minor = np.sqrt(squared * np.maximum(mean - spread, 0))
    return np.sqrt(squared * (mean + spread)), minor, np.where(spread < 1e-9 * mean, 0, angle_deg)
