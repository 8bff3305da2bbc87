"""Use the plane near which the baselines of a short interval lie, in place of many w-planes.

If w = a u + b v, the sky is a plain transform at l + a (n - 1) and m + b (n - 1), as Cornwell,
Voronkov & Humphreys (2012) use it, and the warp takes that slant out. What is left of w, r, adds a
small phase, which a few plain transforms give as a series about the middle c of the range of n - 1:

    exp(2 pi i r (n - 1)) = exp(2 pi i r c) sum over k of (2 pi i r)^k / k! (n - 1 - c)^k
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.formats.ms.columns import Complexes
from iono_casa.imaging.canvas import Canvas
from iono_casa.imaging.store import Samples
from iono_casa.imaging.weighting import RESAMPLED_CYCLES

# The series ends where its next term has this rms, at the centre and the corners.
_LAST_TERM = 0.002
# More plain transforms than this take as long as ducc0's w-planes do.
_MOST_TERMS = 6
# A plane that moves the corners by more of the image than this costs more pixels than it saves.
_MOST_SLANT = 0.15
WIDEST_PLANE_RAD = 0.7
"""In a field of a larger radius the slanted sky can fold over itself."""
# The warp must be able to move all but this share of the weight.
_MOST_UNDERSAMPLED = 0.01


@dataclass(frozen=True, eq=False)
class BaselinePlane:
    """The `slant` (a, b), the `middle` c, and the series' `factors` of (n - 1 - c)^k / c^k."""

    slant: Floats
    middle: float
    factors: list[Complexes]

    def heights(self, side: int, cell_rad: float) -> Floats | float:
        """Give (n - 1 - c) / c at each pixel of a slanted image, if the series needs it."""
        if len(self.factors) == 1:
            return 0.0
        north = (np.arange(side, dtype=np.float32)[:, None] - side // 2) * np.float32(cell_rad)
        east, (a, b) = -north.T, self.slant.tolist()
        square, lean = east**2 + north**2, 1 - a * east - b * north
        # The root of (east - a d)^2 + (north - b d)^2 + (1 + d)^2 = 1, where d = n - 1.
        root = np.sqrt(np.maximum(lean**2 - (1 + a * a + b * b) * square, 0))
        return np.asarray(square / np.maximum(lean + root, 0.1) / -self.middle - 1)


def baseline_plane(samples: Samples, canvas: Canvas) -> BaselinePlane | None:
    """Fit the plane, or give None if w-planes are needed."""
    uv, w = samples.uvw[:, :2], samples.uvw[:, 2]
    share = samples.weights / samples.weights.sum(dtype=float)
    is_fine = np.abs(uv).max(axis=1) * canvas.cell_rad > RESAMPLED_CYCLES
    if share[is_fine].sum() > _MOST_UNDERSAMPLED or canvas.circle.radius_rad > WIDEST_PLANE_RAD:
        return None
    slant = np.linalg.lstsq(uv.T * share @ uv, uv.T * share @ w, rcond=None)[0]
    middle = -float(np.sin(canvas.circle.radius_rad / 2) ** 2)
    if 2 * np.abs(slant * middle).max() > _MOST_SLANT * canvas.size * canvas.cell_rad:
        return None
    phases = (2 * np.pi * middle * (w - uv @ slant)).astype(np.float32)
    sizes = [np.ones_like(phases)]
    for power in range(1, _MOST_TERMS + 1):
        sizes.append(sizes[-1] * phases / power)
        if share @ sizes[-1].astype(float) ** 2 < _LAST_TERM**2:
            turn = np.exp(1j * phases).astype(np.complex64)
            factors = [turn * 1j**k * size for k, size in enumerate(sizes[:-1])]
            return BaselinePlane(np.asarray(slant), middle, factors)
    return None
