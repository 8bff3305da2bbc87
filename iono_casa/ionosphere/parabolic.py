"""By how much a parabolic layer bends a ray more than first order says: Komesaroff 1960."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats

# Below this sigma the closed form loses digits to cancellation, and a series is used.
_SERIES_BELOW = 1e-3


def spherical_gain(sigma: Floats) -> Floats:
    """Return the spherical refraction over its first-order value.

    It is 3 (M - 1) / sigma, for the M of Komesaroff's equation 30, and 1 at sigma = 0.
    """
    safe = np.where(sigma < _SERIES_BELOW, 0.5, sigma)
    closed = 3 * (np.arctanh(np.sqrt(safe)) / np.sqrt(safe) - 1) / safe
    return np.where(sigma < _SERIES_BELOW, 1 + sigma * (3 / 5 + sigma * 3 / 7), closed)


def wedge_gain(sigma: Floats) -> Floats:
    """Return the wedge refraction over its first-order value: Komesaroff's w, equation 26."""
    return np.asarray((3 + (1 + sigma) * spherical_gain(sigma)) / 4)
