"""How offsets scatter about a smooth ionosphere: centroid noise, and structure in the TEC.

The structure matters most. A bowl of TEC over the site displaces sources almost exactly as the
Earth's curvature does, so its likely depth, judged from the structure that can be seen, sets the
error of a sounding.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.spatial import KDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import Chart
from iono_casa.ionosphere.first_order import pierce
from iono_casa.ionosphere.layers import EARTH_RADIUS_KM, PEAK_KM

# More cells resolve finer structure, but the cost of the likelihood grows as their cube.
_MOST_CELLS = 200
# The length scales of the Gaussian kernels whose sum models the structure, in steps of three.
_SCALES_KM = (80.0, 240.0, 720.0, 2160.0)
# The gain in log likelihood, a ratio of 20, at which structure is accepted. A lower one would widen
# the errors of quiet nights, and a higher one understate those of disturbed nights.
_EVIDENCE = 3.0
_GOLDEN_ANGLE_DEG = 137.508  # successive turns by it spread points evenly
# The natural log of a variance, over that which alone would explain the residuals, stays in these.
_LOG_VARIANCE_BOUNDS = (-14.0, 8.0)
_SKY = Chart(np.array([0.0, 0.0, 1.0]))


class Cells:
    """Sources averaged in patches of sky, so that the cost does not grow with their number.

    Directions are on the site's axes. A vector for each source becomes two numbers for each patch.
    """

    def __init__(self, local: Floats, error_rad: Floats, strength: Floats) -> None:
        """Group unit vectors `local` (n, 3), whose errors per axis are `error_rad` (n,), in cells.

        `strength` (n,) is each source's 1/frequency^2, in any unit.
        """
        count, self._axes = len(local), _SKY.axes(local)
        cell = np.arange(count)
        if count > _MOST_CELLS:
            # Even steps in zenith angle: the low sky, where the signal changes fastest, gets many.
            turns = np.arange(_MOST_CELLS) + 0.5
            zenith_deg = np.degrees(np.arccos(local[:, 2].min())) * np.sqrt(turns / _MOST_CELLS)
            seeds = sphere.to_xyz(turns * _GOLDEN_ANGLE_DEG, 90 - zenith_deg)
            cell = np.unique(KDTree(seeds).query(local)[1], return_inverse=True)[1]
        weights = error_rad**-2 / np.bincount(cell, error_rad**-2)[cell]
        self._mean = sparse.csr_array((weights, (cell, np.arange(count))))
        # A level array is foreshortened toward the horizon, so elevations are the less certain.
        rising = sphere.components(sphere.east_north(local)[:, 1], self._axes)
        stretch = rising * np.sqrt(1 / local[:, 2:] ** 2 - 1)
        shapes = np.eye(2) + np.zeros((count, 1, 1)), stretch[:, :, None] * stretch[:, None, :]
        blocks = [
            (shape * (weights * error_rad**2)[:, None, None]).reshape(-1, 4) for shape in shapes
        ]
        self.noises = [linalg.block_diag(*(self._mean @ b).reshape(-1, 2, 2)) for b in blocks]
        self.structures = _structures(sphere.unit(self._mean @ local), self._mean @ strength)

    def __call__(self, vectors: Floats) -> Floats:
        """Average tangent vectors (n, 3) in each cell, and return the components as one vector."""
        return np.asarray(self._mean @ sphere.components(vectors, self._axes)).ravel()

    def covariance(self, residual: Floats, design: Floats) -> tuple[Floats, bool]:
        """Estimate the residuals' covariance by restricted maximum likelihood.

        `residual` (m,) is in radians, two to a cell, and `design` (m, k) holds the fitted patterns.
        The flag is true if the covariance (m, m) includes structure in TEC.
        """
        basis = linalg.null_space((design / np.linalg.norm(design, axis=0).clip(1e-300)).T)
        parts = [*self.noises, *self.structures]
        seen = [basis.T @ part @ basis for part in parts]
        contrasts = basis.T @ residual
        plain, plain_cost = _variances(seen[: len(self.noises)], contrasts)
        full, full_cost = _variances(seen, contrasts)
        structured = plain_cost - full_cost > _EVIDENCE
        sizes = full if structured else plain
        return np.asarray(sum(s * part for s, part in zip(sizes, parts, strict=False))), structured


def _structures(local: Floats, strength: Floats) -> list[Floats]:
    """Return the covariance of the offsets that random TEC causes, for each length scale.

    `local` (c, 3) and `strength` (c,) are the cells' mean direction and 1/frequency^2. Each matrix
    is (2c, 2c), in any unit.
    """
    vertical, sec_k = pierce(local, PEAK_KM)
    axes = _SKY.axes(local)
    # Where the pierce point goes for a step along each axis; an offset is TEC's slope that way.
    slide = axes - local[:, None] * (sec_k[:, None] * sphere.components(vertical, axes))[..., None]
    slide = (slide * (sec_k * strength / strength.mean())[:, None, None]).reshape(-1, 3)
    points_km = np.repeat(vertical, 2, axis=0) * (EARTH_RADIUS_KM + PEAK_KM)
    along_km = sphere.dot(slide, points_km)[:, None] - slide @ points_km.T
    apart2 = ((points_km[:, None] - points_km) ** 2).sum(axis=-1)
    return [
        (slide @ slide.T + along_km * along_km.T / size**2) * np.exp(-apart2 / (2 * size**2))
        for size in _SCALES_KM
    ]


def _variances(parts: list[Floats], values: Floats) -> tuple[Floats, float]:
    """Fit a scale for each covariance (m, m) to `values` (m,), with minus the log likelihood."""
    power = max(float(values @ values), 1e-30)
    units = np.array([power / max(np.trace(part), 1e-300) for part in parts])
    stack = np.array(parts) * units[:, None, None]

    def cost(logs: Floats) -> tuple[float, Floats]:
        factor = linalg.cholesky(np.tensordot(np.exp(logs), stack, 1), lower=True)
        inverse = np.tril(linalg.lapack.dpotri(factor, lower=True)[0])
        inverse += np.tril(inverse, -1).T
        weighted = inverse @ values
        gradient = np.tensordot(stack, inverse - np.outer(weighted, weighted), 2) * np.exp(logs) / 2
        return float(values @ weighted / 2 + np.log(np.diag(factor)).sum()), gradient

    start, bounds = np.full(len(parts), -np.log(len(parts))), [_LOG_VARIANCE_BOUNDS] * len(parts)
    best = optimize.minimize(cost, start, jac=True, bounds=bounds, options={"ftol": 1e-6})
    return np.exp(best.x) * units, float(best.fun)
